"""The linear MMSE channel under the fixed delay prior, from pilots X and observations Y.

On subcarrier k, Y = X H + n, and user u's response is L a_u, where a_u has the covariance R. With
G = X^H X and m = L^H X^H Y,

    a = C m,    C = (Gamma + s R^-1)^-1,    Gamma[u, v] = L^H diag(G[:, u, v]) L.

The noise s is fixed, so C is made once, and serves every antenna of every frame.
lib/receiver/estimate.cc applies it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian
from ..transmit.band import Band
from .delays import SubBand, sub_bands

# The noise that s stands for, beside a signal of the power 1. It is low, since the denoiser that
# follows shrinks each delay by what it finds there.
_DESIGN_NOISE = 1e-2
# Users whose pilots overlap less than this are solved for apart.
_APART = 1e-4
# A sub-band has about this many unknowns for the users that are solved for together, within bounds
# on its delays.
_UNKNOWNS, _FEWEST_DELAYS, _MOST_DELAYS = 1024, 12, 96


def gram_of(pilots: Array) -> Array:
    """(K, P, U) -> G, (K, U, U)."""
    return np.asarray(hermitian(pilots) @ pilots)


class Part(NamedTuple):
    """One sub-band's share of the solution."""

    band: SubBand
    inverses: list[Array]  # C for each group of n users, (n D, n D)
    noise: Array  # (U, D): the variance of a, where an element's noise has the variance 1


class Solver:
    """For one band and one G.

    `groups` lists the users that have to be solved for together. `floor`, (K, U), is the error that
    is left in a channel of the power 1 when there is no noise, because the pilots can't tell all
    responses apart.
    """

    def __init__(self, band: Band, gram: Array, most_delays: int = _MOST_DELAYS) -> None:
        self.loading = _DESIGN_NOISE / band.amplitude(gram.shape[1]) ** 2
        self.groups, self.floor = _groups(gram), np.empty(gram.shape[:2], np.float32)
        delays = _UNKNOWNS // max(map(len, self.groups))
        self.most_delays = min(max(delays, _FEWEST_DELAYS), most_delays)
        bands = sub_bands(band, self.most_delays)
        self.parts = [self._factored(each, gram[each.fitted]) for each in bands]

    def _factored(self, band: SubBand, gram: Array) -> Part:
        fitted, kept, pulses, precision = band
        size, inverses = len(precision), []
        noise = np.empty((gram.shape[1], size), np.float32)
        for group in self.groups:
            rows = (
                hermitian(pulses)
                @ (gram[:, user, group, None] * pulses[:, None]).reshape(len(gram), -1)
                for user in group
            )
            prior = self.loading * np.kron(np.eye(len(group)), precision)
            inverse = np.linalg.inv(np.vstack(list(rows)) + prior)
            inverses.append(inverse.astype(np.complex64))
            # Each user's block of C s R^-1 C, by which the noise C Gamma C falls short of C.
            by_user = inverse.reshape(len(group), size, -1)
            bias = by_user @ prior @ hermitian(by_user)
            passed = inverse.diagonal().reshape(-1, size) - np.einsum("udd->ud", bias)
            noise[group] = np.maximum(passed.real, 1e-12)
            floor = ((pulses[kept] @ bias) * pulses[kept].conj()).real.sum(axis=2)
            self.floor[fitted[kept, None], group] = self.loading * floor.T
        return Part(band, inverses, noise)


def _groups(gram: Array) -> list[Array]:
    overlap = np.abs(gram).sum(axis=0)
    is_tied = overlap > _APART * np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    labels = np.arange(len(overlap))
    for user, ties in enumerate(is_tied):
        labels[np.isin(labels, labels[ties])] = labels[user]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]
