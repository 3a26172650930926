"""The linear step and the constellation step of a flat link, which `ep` and `refine` share."""

from typing import NamedTuple

import numpy as np

from ... import _native
from ..arrays import Array, hermitian, product, stack
from ..iterative.messages import Gaussian
from ..transmit.modulation import bits_per_symbol

# The constellation step's posterior counts as at most this share of its message's variance.
_MOST_DIVIDED = 0.6
_LEAST_EIGENVALUE = 1e-6


class Round(NamedTuple):
    """The means are (frames, T, U). The last two have one variance for each slot."""

    heard: Gaussian  # what the antennas say of each symbol, with its gain undone
    decided: Gaussian  # the posterior of the points
    prior: Gaussian  # what the constellation adds, for the next round
    posterior: (
        Gaussian  # the symbols under that prior, and the variance left on an antenna's signal
    )


class Modes:
    """The eigenvectors and eigenvalues of M M^H, for a stack of mixing matrices (frames, U, B)."""

    def __init__(self, mixing: Array) -> None:
        self.adjoint = stack(hermitian(mixing))
        self.gram = product(mixing, self.adjoint)
        values, vectors = np.linalg.eigh(self.gram)
        self._vectors, self._antennas = stack(vectors), np.float32(mixing.shape[2])
        values = np.maximum(values, _LEAST_EIGENVALUE)
        total = values.sum(axis=1, keepdims=True)
        self._values = np.stack([values, np.einsum("fuu->fu", self.gram).real / total], axis=1)
        # The power that an antenna receives, (frames, 1, 1).
        self.explained = total[..., None] / self._antennas

    def step(
        self, matched: Array, noise: Array, prior: Gaussian, gains: Array, modulation: str
    ) -> Round:
        """One round on observations y = s M + n. lib/symbols.cc has the equations.

        Args:
            matched: y M^H, (frames, T, U).
            noise: The variance of n in each slot, (frames, T, 1).
            prior: The belief about s, with one variance for each slot.
            gains: s is a point of the constellation times this, (frames, 1 or T, U).
            modulation: The constellation.
        """
        shape = matched.shape
        found = Round._make(
            Gaussian(np.empty(shape, np.complex64), np.empty((*shape[:2], width), np.float32))
            for width in (shape[2], shape[2], 1, 1)
        )
        given = map(stack, (matched, noise, *prior, gains, self._vectors, self._values))
        axis_bits = bits_per_symbol(modulation) // 2
        _native.symbol_step(*given, axis_bits, _MOST_DIVIDED, *(x for pair in found for x in pair))
        found.posterior.variance[:] /= self._antennas
        return found
