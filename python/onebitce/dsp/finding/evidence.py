"""How unlikely a delay profile is if the slots hold noise or data, and not the pilots, in nats."""

import numpy as np

from ... import _native
from ..arrays import Array
from .pilots import Pilots, Profiles


def evidence(profiles: Profiles, pilots: Pilots, antennas: int) -> Array:
    """Of each piece, (tries, G), in the window of max_delay delays where they have most.

    Under random data a peak z is Σ λ_b e_b, with exponential e_b and the eigenvalues λ of the
    antennas' covariance, which sum to 1. The likeness is s = Σ λ², and no λ can be larger than
    θ = 1 / B + sqrt((s - 1 / B)(1 - 1 / B)). Chernoff's bound then gives (s / θ²)(w - log(1 + w))
    nats, with w = (z - 1) θ / s. So a small peak rules out noise, but only a large one a lone
    user's data.

    A template counts with its few peaks, each less the log of the window's width, or with its
    whole profile if that is uneven enough to give more. Neighbouring delays count as one where the
    pilots, or the signal, fill only part of the band.
    """
    peaks, level, elements, likeness = profiles
    found = np.empty(likeness.shape, np.float32)
    # With one delay more, pilots that are max_delay apart would count a path at the edge twice.
    width, stacked = max(pilots.grid.max_delay, 1), peaks.reshape(-1, *peaks.shape[2:])
    _native.pilot_evidence(
        stacked, level, elements, likeness[None], pilots.density[None], antennas, width, found[None]
    )
    return found
