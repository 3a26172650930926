"""Linear detectors for the Bussgang model r = A s + d, in which each antenna has the power 2.

For signs A = (2 / sqrt(pi)) D^-1/2 G. Each detector takes a stack of A^T, (frames, U, B), and gives
unbiased weights.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _native
from ..arrays import Array, finite_frames, power
from ..front_end.adc import is_packed
from ..front_end.model import SignalModel

# Of the signal's power. With less, float32 loses the noise beside the signal.
_LEAST_NOISE = 1e-4


class Weights(NamedTuple):
    """`matrix` is (frames, U, B); `variance` is each output's modelled noise, (frames, 1, U)."""

    matrix: Array
    variance: Array

    def apply(self, slots: Array, out: Array) -> tuple[Array, None]:
        kernel = _native.apply_weights_packed if is_packed(slots) else _native.apply_weights
        kernel(slots, self.matrix, out)
        return self.variance, None


def prepare(detector: Callable[[Array], Weights], channel: Array, model: SignalModel) -> Weights:
    """A detector's weights for a stack of channels, to be applied to the model's levels."""
    if not model.adc.shows_amplitude:
        linear = np.empty(channel.shape, np.complex64)
        _native.linearize(channel, model.noise_power, linear)
        return detector(linear)
    with np.errstate(invalid="ignore"):
        users, unit = channel.shape[1], model.channel_power**-0.5
        signal = power(channel * np.float32(unit)).mean(axis=1, keepdims=True, dtype=float)
        floor = _LEAST_NOISE * (signal + signal.mean(axis=2, keepdims=True)) + 1e-30
        arriving = signal + np.maximum(model.noise_power * unit**2, floor)
        gain, leaving = model.adc.bussgang(arriving, model.input_power * unit**2)
        to_power_2 = (np.sqrt(2 / leaving) * unit).astype(np.float32)
        weights = detector(channel * (to_power_2 * gain / math.sqrt(users)).astype(np.float32))
        return Weights(weights.matrix * to_power_2, weights.variance)


def _from_kernel(kernel: Callable[..., None], linear: Array) -> Weights:
    count, users, _ = linear.shape
    weights = Weights(np.empty_like(linear), np.empty((count, 1, users), np.float32))
    kernel(linear, *weights)
    return weights


def bmmse(linear: Array) -> Weights:
    """W = A^H C^-1, with the covariance C of r from the arcsine law (Nguyen et al. 2019)."""
    return _from_kernel(_native.bmmse, linear)


def bmmse_fast(linear: Array) -> Weights:
    """The same with the distortion taken as uncorrelated, which leaves one U x U solve."""
    return _from_kernel(_native.bmmse_fast, linear)


def bzf(linear: Array) -> Weights:
    """W = (A^H A)^-1 A^H, or the pseudo-inverse where users can't be told apart."""
    finite = np.where(finite_frames(linear)[:, None, None], linear, 0).astype(np.complex128)
    return _unbiased(np.linalg.pinv(finite.swapaxes(1, 2), rcond=1e-6), linear)


def bmrc(linear: Array) -> Weights:
    """W = A^H"""
    return _unbiased(linear.conj(), linear)


@np.errstate(invalid="ignore", divide="ignore")
def _unbiased(weights: Array, linear: Array) -> Weights:
    response = weights @ linear.swapaxes(1, 2)
    gain = np.einsum("fuu->fu", response).real
    silent = gain <= 1e-20
    scale = np.where(silent, 0, 1 / gain)
    distortion = 2 - power(linear).sum(axis=1, keepdims=True)
    output_power = power(response).sum(axis=2) + (power(weights) * distortion).sum(axis=2)
    variance = np.where(silent, np.inf, output_power * scale**2 - 1)
    return Weights(
        np.ascontiguousarray(weights * scale[..., None], np.complex64),
        variance[:, None].astype(np.float32),
    )
