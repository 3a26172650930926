"""Soft decisions: what a noisy symbol says about the point that was sent, and about its bits."""

import numpy as np
from numpy.typing import ArrayLike

from ... import _native
from ..arrays import Array, as_complex, parts, power, stack
from ..transmit.modulation import bits_per_symbol

# How far an imperfect channel estimate tends to leave a user's gain from 1.
_GAIN_VARIANCE = 0.03


def _axis_noise(variance: Array, shape: tuple[int, ...]) -> Array:
    noise, half = np.empty(shape, np.float32), variance * np.float32(0.5)
    noise[:] = half if half.shape[-1:] in ((), (1,)) else half.repeat(2, axis=-1)
    return noise


def _sum_over_slots(values: Array) -> Array:
    """(frames, 1, U). BLAS is several times as fast at this as NumPy's own sum."""
    return np.asarray(np.ones((1, values.shape[1]), values.dtype) @ values)


def posterior(symbols: Array, variance: Array, modulation: str) -> tuple[Array, Array]:
    """The sent symbol's mean and variance, for a stack with Gaussian noise of that variance."""
    observed = parts(symbols)
    mean, spread = np.empty(observed.shape, np.float32), np.empty(observed.shape, np.float32)
    noise = _axis_noise(variance, observed.shape)
    _native.axis_posterior(observed, noise, bits_per_symbol(modulation) // 2, mean, spread)
    return mean.view(np.complex64), spread[..., ::2] + spread[..., 1::2]


def likelier_gain(symbols: Array, variance: Array, mean: Array, doubt: Array) -> Array:
    """One EM step on each user's complex gain, given the posterior of what was sent."""
    trust, prior = 1 / variance, 1 / _GAIN_VARIANCE
    match = _sum_over_slots(symbols * mean.conj() * trust)
    energy = _sum_over_slots((power(mean) + doubt) * trust)
    return np.asarray((match + prior) / (energy + prior))


def _expected(variance: ArrayLike, symbols: Array) -> Array:
    """For a stack of symbols, (frames, n, U), where the n rows repeat along the slots."""
    given = stack(np.asarray(variance, np.float32))
    frames, slots, users = symbols.shape
    if len(given) not in (1, frames) or slots % given.shape[1] or given.shape[2] not in (1, users):
        raise ValueError(f"variance {np.shape(variance)} does not fit symbols {symbols.shape}")
    return np.ascontiguousarray(np.broadcast_to(given, (frames, given.shape[1], users)))


def calibrate(
    symbols: Array, expected: Array, modulation: str, *, least_gain: float = 0.0
) -> tuple[Array, Array]:
    """A stack of symbols with each user's gain divided out, and their variance as measured.

    A detector's own figure, `expected`, can't know the error of the channel estimate. So gain and
    variance are fitted to each frame by EM, with that figure as a prior where it isn't NaN. A NaN
    symbol comes back as 0 with an endless variance. The fit starts from the symbols' power, which
    is low for a payload of inner points, or from `least_gain`.
    """
    found = np.empty(symbols.shape, np.complex64), np.empty(symbols.shape, np.float32)
    axis_bits = bits_per_symbol(modulation) // 2
    _native.calibrate(stack(symbols), _expected(expected, symbols), axis_bits, least_gain, *found)
    return found


def llrs(
    symbols: ArrayLike, modulation: str, variance: ArrayLike = np.nan, *, least_gain: float = 0.0
) -> Array:
    """Calibrated log P(1) / P(0): (..., T, U) symbols -> (..., T, U, bits per symbol).

    Each user's gain and noise are fitted in each frame. The sign is always that of the hard
    decision, and a NaN symbol or a user with no channel gives 0.

    Args:
        symbols: Equalized symbols, of which each (T, U) is one frame.
        modulation: "qpsk", "16qam" or "64qam".
        variance: The noise that the detector expects on them, if that is known.
        least_gain: The fit of the gain starts from no less than this.
    """
    values = as_complex("symbols", symbols)
    width, frames = bits_per_symbol(modulation), stack(values)
    found = np.zeros((*values.shape, width), np.float32)
    if found.size:
        out = found.reshape(*frames.shape[:2], -1)
        _native.llrs(frames, _expected(variance, frames), width // 2, False, least_gain, out)
    return found
