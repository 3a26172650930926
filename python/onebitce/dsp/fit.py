"""How well equalized symbols x fit a square constellation. Each figure is of sums over a frame."""

import functools

import numpy as np

from .arrays import Array, parts
from .transmit.modulation import constellation

_TINY = np.float32(1e-20)


@functools.cache
def axis_levels(modulation: str) -> Array:
    """The values that I or Q takes, in rising order."""
    return np.asarray(np.unique(constellation(modulation).real))


@np.errstate(invalid="ignore")
def error_power(symbols: Array, modulation: str) -> Array:
    """mean |x - the nearest point|^2, (frames, T, U) -> (frames, U)."""
    levels = axis_levels(modulation)
    step, sizes = levels[1] - levels[0], np.abs(parts(symbols))
    errors = sizes - np.minimum((np.floor(sizes / step) + np.float32(0.5)) * step, levels[-1])
    sums = np.einsum("ftp,ftp->fp", errors, errors)
    return np.asarray((sums[:, ::2] + sums[:, 1::2]) / symbols.shape[1])


@np.errstate(invalid="ignore", over="ignore")
def coherence(symbols: Array) -> Array:
    """-sum |x|^2 cos(4 arg x) / sum |x|^2, (frames, T, U) -> (frames, U).

    It is 1 on the diagonals, and 0 for whatever has no preferred phase.
    """
    i, q = np.square(symbols.real), np.square(symbols.imag)
    size = i + q
    return np.asarray((8 * i * (q / (size + _TINY)) - size).sum(1) / (size.sum(1) + _TINY))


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
