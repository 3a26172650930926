"""How well equalized symbols x fit a square constellation. Each figure is of sums over a frame."""

import functools

import numpy as np

from .. import _native
from .arrays import Array, stack
from .transmit.modulation import bits_per_symbol, constellation

_TINY = np.float32(1e-20)


@functools.cache
def axis_levels(modulation: str) -> Array:
    """The values that I or Q takes, in rising order."""
    return np.asarray(np.unique(constellation(modulation).real))


def measure(symbols: Array, modulation: str) -> Array:
    """mean |x - the nearest point|^2, and the coherence: (frames, T, U) -> (frames, 2, U)."""
    figures = np.empty((len(symbols), 2, symbols.shape[2]), np.float32)
    given = stack(np.asarray(symbols, np.complex64))
    _native.symbol_fit(given, bits_per_symbol(modulation) // 2, figures)
    return figures


def coherence(symbols: Array) -> Array:
    """-sum |x|^2 cos(4 arg x) / sum |x|^2, (frames, T, U) -> (frames, U).

    It is 1 on the diagonals, and 0 for whatever has no preferred phase.
    """
    return measure(symbols, "qpsk")[:, 1]


@functools.cache
def clean_coherence(modulation: str) -> float:
    return float(coherence(constellation(modulation)[None, :, None])[0, 0])


def fit(symbols: Array, modulation: str) -> Array:
    """The coherence as a share of the constellation's own."""
    return coherence(symbols) / clean_coherence(modulation)


def fit_deviation(count: int, modulation: str) -> float:
    """How far the fit of so many symbols of noise scatters about 0."""
    return float(max(count, 1) ** -0.5 / clean_coherence(modulation))


def decibels(powers: Array) -> Array:
    return np.asarray(10 * np.log10(powers + _TINY))
