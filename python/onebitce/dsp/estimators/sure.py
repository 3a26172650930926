"""The denoisers tuned by Stein's unbiased risk estimate: sections III and IV of the paper."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _native, checks
from ..arrays import Array, as_slots, empty_aligned, stack
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel

_KERNELS = {"beaches": _native.beaches, "sand": _native.sand}


def _run(
    kernel: Callable[..., None], observed: Array, array: AntennaArray, variance: float, gain: float
) -> Array:
    denoised = empty_aligned(observed.shape)
    kernel(array.corrected(observed), array.shape, variance, gain, denoised, None)
    return array.as_measured(denoised)


def beaches(observed: Array, model: SignalModel, array: AntennaArray) -> Array:
    """BEACHES(y, N0), for unquantized input."""
    return _run(_native.beaches, observed, array, model.noise_power, 1.0)


def one_beaches(observed: Array, model: SignalModel, array: AntennaArray) -> Array:
    """BEACHES(r, Q0)"""
    return _run(_native.beaches, observed, array, model.error_power, 1.0)


def alpha_beaches(observed: Array, model: SignalModel, array: AntennaArray) -> Array:
    """BEACHES(r / alpha, D0 / alpha^2), which is BEACHES(r, D0) / alpha."""
    return _run(_native.beaches, observed, array, model.distortion_power, 1 / model.alpha)


def sand(observed: Array, model: SignalModel, array: AntennaArray) -> Array:
    """gamma eta(F r, tau), with the pair that Algorithm 1 picks."""
    return _run(_native.sand, observed, array, model.distortion_power, 1 / model.alpha)


class Denoised(NamedTuple):
    """`vectors` is gamma F^H eta(F y, tau), with one gamma and one tau for each vector."""

    vectors: Array
    gamma: Array
    tau: Array


def sure_denoise(y: ArrayLike, rule: str, variance: float, *, alpha: float = 1.0) -> Denoised:
    """Denoises any y = alpha h + e, and also returns the gamma and tau that it chose.

    Args:
        y: The noisy vectors, (..., B).
        rule: "beaches", which chooses the threshold tau, or "sand", which chooses the gain gamma
            too.
        variance: The power of each entry of e.
        alpha: The gain on h, which is divided out.
    """
    noisy = as_slots("y", y, min_axes=1)
    kernel = _KERNELS[checks.choice("rule", rule, _KERNELS)]
    variance = checks.number("variance", variance, 0, 1e30)
    gain = 1 / checks.number("alpha", alpha, 1e-15, 1e15)
    denoised = np.empty(noisy.shape, np.complex64)
    chosen = np.empty((*noisy.shape[:-1], 2), np.float32)
    kernel(
        stack(noisy), noisy.shape[-1:], variance, gain, stack(denoised), chosen.reshape(1, -1, 2)
    )
    return Denoised(denoised, chosen[..., 0], chosen[..., 1])
