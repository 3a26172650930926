"""Soft decisions: what a noisy symbol says about its bits."""

import numpy as np
from numpy.typing import ArrayLike

from ... import _native
from ..arrays import Array, as_complex, stack
from ..transmit.modulation import bits_per_symbol


def _expected(variance: ArrayLike, symbols: Array) -> Array:
    """For a stack of symbols, (frames, n, U), where the n rows repeat along the slots."""
    given = stack(np.asarray(variance, np.float32))
    frames, slots, users = symbols.shape
    if len(given) not in (1, frames) or slots % given.shape[1] or given.shape[2] not in (1, users):
        raise ValueError(f"variance {np.shape(variance)} does not fit symbols {symbols.shape}")
    return np.ascontiguousarray(np.broadcast_to(given, (frames, given.shape[1], users)))


def llrs(
    symbols: ArrayLike, modulation: str, variance: ArrayLike = np.nan, *, least_gain: float = 0.0
) -> Array:
    """Calibrated log P(1) / P(0): (..., T, U) symbols -> (..., T, U, bits per symbol).

    Each user's gain g and noise v are fitted to its T symbols x in each frame, by expectation
    maximization with soft decisions d of variance u. The expected variance v0 counts as n slots:

        g = sum(x d*) / sum(|d|^2 + u)      v = (sum(|x - g d|^2 + |g|^2 u) + n v0) / (T + n)

    Since v is only an estimate, a Gaussian LLR of size L becomes k log(1 + L / k) with k = T + 8,
    as in Student's t distribution. The fit assumes evenly spread symbols, so scramble the data.
    The sign is always that of the hard decision, and a NaN symbol or a user with no channel
    gives 0.

    Args:
        symbols: Equalized symbols, of which each (T, U) is one frame.
        modulation: "qpsk", "16qam" or "64qam".
        variance: The noise that the detector expects on them, if that is known.
        least_gain: The fit of the gain starts from no less than this. A value above 0 is for a
            detector that feeds its decisions back, such as `ep`. That draws the symbols towards
            the points, so the fitted variance is then never less than the given one.
    """
    values = as_complex("symbols", symbols)
    width, frames = bits_per_symbol(modulation), stack(values)
    found = np.zeros((*values.shape, width), np.float32)
    if found.size:
        out = found.reshape(*frames.shape[:2], -1)
        _native.llrs(frames, _expected(variance, frames), width // 2, False, least_gain, out)
    return found
