"""The linear MMSE channel under the fixed delay prior, from pilots X and observations Y.

On subcarrier k, Y = X H + n, and user u's response is L a_u. With G = X^H X and m = L^H X^H Y,

    a = (Gamma + s I)^-1 m,    Gamma[u, v] = L^H diag(G[:, u, v]) L.

The loading s is fixed, so the inverse is made once, and serves every antenna of every frame.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian, power, product
from ..transmit.band import Band
from .delays import SubBand, sub_bands

# The noise that the loading stands for, beside a signal of the power 1. It is low, since the
# denoiser that follows shrinks each delay by what it finds there.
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
    directions: Array  # (k, D): an orthonormal basis of its pulses
    inverses: list[Array]  # for each group of n users, (n D, n D)
    noise: Array  # (U, D): the variance of a, where an element's noise has the variance 1
    error: Array  # (U,): the response's error at the design noise, summed over the kept subcarriers


class Solver:
    """For one band and one G. `groups` lists the users that have to be solved for together."""

    def __init__(self, band: Band, gram: Array) -> None:
        self._users = users = gram.shape[1]
        self.loading = _DESIGN_NOISE / band.amplitude(users) ** 2
        self.groups = _groups(gram)
        delays = _UNKNOWNS // max(map(len, self.groups))
        bands = sub_bands(band, min(max(delays, _FEWEST_DELAYS), _MOST_DELAYS))
        self.parts = [self._factored(each, gram[each.fitted]) for each in bands]
        self.noise = np.hstack([part.noise for part in self.parts])
        # Each user's, for a channel of the power 1.
        self.error = sum(part.error for part in self.parts) / len(gram)

    def rows(self, matched: Array, gram: Array | None = None) -> Array:
        """X^H Y, (K, U, B) -> a, (U, D, B), with the sub-bands' rows one after another.

        Where carrier offsets have changed the pilots, `gram` is their own G.
        """
        found = []
        for part in self.parts:
            fitted, _, pulses = part.band
            target = _projected(pulses, matched[fitted] if len(self.parts) > 1 else matched)
            is_plain = gram is None
            found.append(
                self._solved(part, target) if is_plain else self._iterated(part, target, gram)
            )
        return np.hstack(found)

    def response(self, rows: Array, out: Array) -> None:
        """a, (U, D, B) -> the channel, (K, U, B)."""
        first = 0
        for (fitted, kept, pulses), *_ in self.parts:
            out[fitted[kept]] = _expanded(pulses[kept], rows[:, first : first + pulses.shape[1]])
            first += pulses.shape[1]

    def at_delays(self, values: Array) -> Array:
        """(K, n, B) -> (n, D, B): the part of each of n responses that the delays can give."""
        return np.hstack([_projected(x.directions, values[x.band.fitted]) for x in self.parts])

    def _factored(self, band: SubBand, gram: Array) -> Part:
        pulses, size = band.pulses, band.pulses.shape[1]
        noise, error = np.empty((self._users, size), np.float32), np.empty(self._users)
        inverses, kept = [], gram_of(pulses[band.kept])
        for group in self.groups:
            system = np.empty((len(group), size, len(group), size), complex)
            for row, user in zip(system, group, strict=True):
                weighted = gram[:, user, group, None] * pulses[:, None]
                row[:] = (hermitian(pulses) @ weighted.reshape(len(gram), -1)).reshape(row.shape)
            system = system.reshape(len(group) * size, -1)
            inverse = np.linalg.inv(system + self.loading * np.eye(len(system)))
            inverses.append(inverse.astype(np.complex64))
            # The diagonal of C Gamma C, for C = (Gamma + s I)^-1.
            passed = inverse.diagonal().real - self.loading * power(inverse).sum(axis=1)
            noise[group] = np.maximum(passed, 1e-12).reshape(-1, size)
            own = np.einsum("udue->ude", inverse.reshape(len(group), size, -1, size))
            error[group] = self.loading * np.einsum("ude,ed->u", own, kept).real
        return Part(band, np.linalg.qr(pulses)[0], inverses, noise, error)

    def _solved(self, part: Part, target: Array) -> Array:
        rows = np.empty_like(target)
        for group, inverse in zip(self.groups, part.inverses, strict=True):
            stacked = target[group].reshape(len(inverse), -1)
            rows[group] = (inverse @ stacked).reshape(len(group), *target.shape[1:])
        return rows

    def _iterated(self, part: Part, target: Array, gram: Array) -> Array:
        """Conjugate gradients, with the inverse for the plain pilots as their preconditioner."""
        fitted, _, pulses = part.band
        rows, step = np.zeros_like(target), self._solved(part, target)
        left = start = np.vdot(target, step).real
        for _ in range(_MOST_STEPS):
            if not left > _LEFT * start:
                break
            image = _projected(pulses, gram[fitted] @ _expanded(pulses, step)) + self.loading * step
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
