"""Soft decisions: what a noisy symbol says about the point that was sent, and about its bits."""

import numpy as np
from numpy.typing import ArrayLike

from ... import _native
from ..arrays import Array, as_complex, parts, power, stack
from ..transmit.modulation import bits_per_symbol, demodulate

_LEAST_VARIANCE, _ENDLESS = 1e-6, 1e12
_FIT_STEPS = 4
_LEAST_LLR = 1e-3
# How far an imperfect channel estimate tends to leave a user's gain from 1.
_GAIN_VARIANCE = 0.03
# The detector's own figure v counts as 2 + 100 v slots of evidence, and the gain's power is at
# most 1.2 + 1 / v.
_LEAST_PRIOR_SLOTS, _PRIOR_SLOTS_PER_VARIANCE, _HIGHEST_GAIN = 2, 100, 1.2
# Under this variance a detector sees the constellation well enough to have learnt its gain.
_CLEAR = 0.2
# Added to a frame's slots to give the degrees of freedom of Student's t.
_PRIOR_DEGREES = 8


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


def gaussian_llrs(symbols: Array, variance: Array, modulation: str) -> Array:
    """Exact log P(1) / P(0) for a stack with Gaussian noise: (frames, T, U, bits per symbol)."""
    observed, axis_bits = parts(symbols), bits_per_symbol(modulation) // 2
    by_bit = np.empty((len(symbols), axis_bits, *symbols.shape[1:], 2), np.float32)
    noise = _axis_noise(variance, observed.shape)
    _native.axis_llrs(observed, noise, axis_bits, by_bit.reshape(len(symbols), axis_bits, -1))
    return np.moveaxis(by_bit, 1, 3).reshape(*symbols.shape, 2 * axis_bits)


def likelier_gain(symbols: Array, variance: Array, mean: Array, doubt: Array) -> Array:
    """One EM step on each user's complex gain, given the posterior of what was sent."""
    trust, prior = 1 / variance, 1 / _GAIN_VARIANCE
    match = _sum_over_slots(symbols * mean.conj() * trust)
    energy = _sum_over_slots((power(mean) + doubt) * trust)
    return np.asarray((match + prior) / (energy + prior))


def calibrate(
    symbols: Array, expected: Array, modulation: str, *, turn: bool = True, least_gain: float = 0.0
) -> tuple[Array, Array]:
    """A stack of symbols with each user's gain divided out, and their variance as measured.

    A detector's own figure, `expected`, can't know the error of the channel estimate. So gain and
    variance are fitted to each frame by EM, with that figure as a prior where it isn't NaN. A NaN
    symbol comes back as 0 with an endless variance. Without `turn` the gain is real. The fit starts
    from the symbols' power, which is low for a payload of inner points, or from `least_gain`.
    """
    present = np.isfinite(symbols) & (expected != np.inf)
    profile: Array = np.ones((1, 1, 1), np.float32)
    if expected.shape[1] > 1:  # Each subcarrier has its own, and their ratios are kept.
        precision = np.where(present, 1 / (expected + _LEAST_VARIANCE), np.float32(0))
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = (
                present.sum(axis=1, keepdims=True, dtype=np.float32) / precision.sum(1)[:, None]
            )
        profile = np.where(present, precision * expected, np.float32(1))
    known = np.isfinite(expected)
    values = np.where(present, symbols, np.complex64(0))
    count = np.maximum(present.sum(axis=1, keepdims=True, dtype=np.float32), 1)
    total = _sum_over_slots(power(values) * profile) / count
    expected = np.where(known, expected, np.maximum(total - 1, 0.1 * total)) + _LEAST_VARIANCE
    # Where noise drowns the constellation the fit can't tell the two apart, but there the
    # detector's figure is good. So it counts as this many slots, and it bounds the gain.
    weight = np.where(
        known, _LEAST_PRIOR_SLOTS + _PRIOR_SLOTS_PER_VARIANCE * expected, np.float32(1)
    )
    highest = _HIGHEST_GAIN + 1 / expected
    signal = total - expected * (1 + 0.5 / np.sqrt(count))
    least = np.maximum(np.minimum(0.05 * total, 0.1), least_gain**2 * (expected < _CLEAR))
    gain = np.sqrt(np.maximum(signal, least) + 1e-12).astype(np.complex64)
    variance, weighted, counted = expected, values * profile, present * profile
    for _ in range(_FIT_STEPS):
        mean, doubt = posterior(values * (1 / gain), variance / power(gain) / profile, modulation)
        match = _sum_over_slots(weighted * mean.conj()) / count
        energy = _sum_over_slots((power(mean) + doubt) * counted) / count
        gain = ((match if turn else match.real) + 1e-9) / (energy + 1e-9)
        gain *= np.sqrt(np.minimum(highest / power(gain), 1))
        left = total - 2 * (gain.conj() * match).real + power(gain) * energy
        variance = (count * left + weight * expected) / (count + weight) + _LEAST_VARIANCE
    return values / gain, np.where(present, variance / power(gain) / profile, np.float32(_ENDLESS))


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
    shape = (*values.shape, bits_per_symbol(modulation))
    if values.size == 0:
        return np.zeros(shape, np.float32)
    frames = stack(values)
    unbiased, measured = calibrate(
        frames, stack(np.asarray(variance, np.float32)), modulation, least_gain=least_gain
    )
    sign = demodulate(frames, modulation) * np.float32(2) - 1
    confidence = np.maximum(gaussian_llrs(unbiased, measured, modulation) * sign, _LEAST_LLR)
    # The variance is itself estimated, which thickens the tails as in Student's t.
    dof = np.float32(frames.shape[1] + _PRIOR_DEGREES)
    result = sign * dof * np.log1p(confidence / dof)
    result[measured >= _ENDLESS] = 0
    return np.asarray(result.reshape(shape))
