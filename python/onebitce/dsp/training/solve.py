"""The linear MMSE channel under the fixed delay prior, from pilots X and observations Y.

On subcarrier k, Y = X H + n, and user u's response is L a_u, where a_u has the covariance R. With
G = X^H X and m = L^H X^H Y,

    a = C m,    C = (Gamma + s R^-1)^-1,    Gamma[u, v] = L^H diag(G[:, u, v]) L.

The noise s is fixed, so C is made once, and serves every antenna of every frame.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian, product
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
# Conjugate gradients end when they have left this share of the power.
_LEFT, _MOST_STEPS = 1e-4, 12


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

    def __init__(self, band: Band, gram: Array) -> None:
        self._loading = _DESIGN_NOISE / band.amplitude(gram.shape[1]) ** 2
        self.groups, self.floor = _groups(gram), np.empty(gram.shape[:2], np.float32)
        delays = _UNKNOWNS // max(map(len, self.groups))
        bands = sub_bands(band, min(max(delays, _FEWEST_DELAYS), _MOST_DELAYS))
        self.parts = [self._factored(each, gram[each.fitted]) for each in bands]
        self.noise = np.hstack([part.noise for part in self.parts])

    def rows(self, matched: Array, gram: Array | None = None) -> Array:
        """X^H Y, (K, U, B) -> a, (U, D, B), with the sub-bands' rows one after another.

        Where carrier offsets have changed the pilots, `gram` is their own G.
        """
        found = []
        for part in self.parts:
            target = _projected(part.band.pulses, matched[part.band.fitted])
            if gram is None:
                found.append(self._solved(part, target))
            else:
                found.append(self._iterated(part, target, gram[part.band.fitted]))
        return np.hstack(found)

    def response(self, rows: Array, out: Array) -> None:
        """a, (U, D, B) -> the channel, (K, U, B)."""
        first = 0
        for (fitted, kept, pulses, _), *_ in self.parts:
            out[fitted[kept]] = _expanded(pulses[kept], rows[:, first : first + pulses.shape[1]])
            first += pulses.shape[1]

    def at_delays(self, values: Array) -> Array:
        """(K, n, B) -> (n, D, B): the part of each of n responses that the delays can give."""
        return np.hstack([_projected(x.band.pulses, values[x.band.fitted]) for x in self.parts])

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
            prior = self._loading * np.kron(np.eye(len(group)), precision)
            inverse = np.linalg.inv(np.vstack(list(rows)) + prior)
            inverses.append(inverse.astype(np.complex64))
            # Each user's block of C s R^-1 C, by which the noise C Gamma C falls short of C.
            by_user = inverse.reshape(len(group), size, -1)
            bias = by_user @ prior @ hermitian(by_user)
            passed = inverse.diagonal().reshape(-1, size) - np.einsum("udd->ud", bias)
            noise[group] = np.maximum(passed.real, 1e-12)
            floor = ((pulses[kept] @ bias) * pulses[kept].conj()).real.sum(axis=2)
            self.floor[fitted[kept, None], group] = self._loading * floor.T
        return Part(band, inverses, noise)

    def _solved(self, part: Part, target: Array) -> Array:
        rows = np.empty_like(target)
        for group, inverse in zip(self.groups, part.inverses, strict=True):
            stacked = target[group].reshape(len(inverse), -1)
            rows[group] = (inverse @ stacked).reshape(len(group), *target.shape[1:])
        return rows

    def _iterated(self, part: Part, target: Array, gram: Array) -> Array:
        """Conjugate gradients, with the inverse for the plain pilots as their preconditioner."""
        pulses, prior = part.band.pulses, (self._loading * part.band.precision).astype(np.complex64)
        rows, step = np.zeros_like(target), self._solved(part, target)
        left = start = np.vdot(target, step).real
        for _ in range(_MOST_STEPS):
            if not left > _LEFT * start:
                break
            image = _projected(pulses, gram @ _expanded(pulses, step)) + prior @ step
            length = left / np.vdot(step, image).real
            rows, target = rows + length * step, target - length * image
            towards, before = self._solved(part, target), left
            left = np.vdot(target, towards).real
            step = towards + left / before * step
        return rows


def _projected(pulses: Array, values: Array) -> Array:
    """(k, U, B) -> (U, D, B)"""
    adjoint = np.ascontiguousarray(hermitian(pulses))
    return product(
        np.broadcast_to(adjoint, (values.shape[1], *adjoint.shape)), values.swapaxes(0, 1)
    )


def _expanded(pulses: Array, rows: Array) -> Array:
    """(U, D, B) -> (k, U, B)"""
    return product(np.broadcast_to(pulses, (len(rows), *pulses.shape)), rows).swapaxes(0, 1)


def _groups(gram: Array) -> list[Array]:
    overlap = np.abs(gram).sum(axis=0)
    is_tied = overlap > _APART * np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    labels = np.arange(len(overlap))
    for user, ties in enumerate(is_tied):
        labels[np.isin(labels, labels[ties])] = labels[user]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]
