"""How unlikely a delay profile is if the slots hold noise or data, and not the pilots, in nats."""

import numpy as np

from ..arrays import Array
from .pilots import Pilots, Profiles

# Data match an element's pilot by chance one time in four, so no match counts for more than that.
_BEST_MATCH = 0.75
_DEEPEST_HOLE = 0.05


def surprise(profiles: Profiles, antennas: int) -> Array:
    """-log of Chernoff's bound on the chance of each peak z, (..., G, T, delays).

    Under random data z is Σ λ_b e_b, with exponential e_b and the eigenvalues λ of the antennas'
    covariance, which sum to 1. The likeness is s = Σ λ², and no λ can be larger than
    θ = 1 / B + sqrt((s - 1 / B)(1 - 1 / B)). That gives (s / θ²)(w - log(1 + w)) with
    w = (z - 1) θ / s. So a small peak rules out noise, but only a large one a lone user's data.
    """
    white = 1 / antennas
    s = np.maximum(profiles.likeness, white).astype(np.float32)[..., None, None]
    z, n = profiles.peaks, np.maximum(profiles.elements, 2)[..., None]
    # A hole has the lighter tail of 1 / s equal eigenvalues.
    theta = np.where(z > 1, white + np.sqrt(np.maximum(s - white, 0) * (1 - white)), s)
    # The n elements have only so much power, which makes the last of it the hardest to gather.
    excess = (1 - n) * np.log((n - np.minimum(z, _BEST_MATCH * n)) / (n - 1))
    w = np.where(z > 1, excess, np.maximum(z, _DEEPEST_HOLE) - 1) * (theta / s)
    return np.asarray(s / theta**2 * (w - np.log1p(w)))


def evidence(profiles: Profiles, pilots: Pilots, antennas: int) -> Array:
    """Of each piece, (tries, G), in the window of max_delay delays where they have most.

    A template shows either a few peaks, or a profile that is uneven all over the window.
    """
    # With one more, pilots that are max_delay apart would count a path at the edge twice.
    width = max(pilots.grid.max_delay, 1)
    nats = surprise(profiles, antennas)
    found = _in_windows(
        np.maximum(nats - np.float32(np.log(width) + 1), 0) * (profiles.peaks > 1), width
    )
    if width > 1:
        # Neighbouring delays are alike where the pilots, or the signal, fill only part of the band.
        share = np.minimum(np.maximum(profiles.elements * pilots.density, 1 / width), 1)
        found = share[..., None] * np.maximum(found, _in_windows(nats - 1, width))
    pieces = found.sum(axis=2)
    return np.asarray(pieces[np.arange(len(pieces)), :, pieces.sum(axis=1).argmax(axis=1)])


def _in_windows(values: Array, width: int) -> Array:
    sums = values.cumsum(axis=-1)
    sums[..., width:] -= sums[..., :-width].copy()
    return sums[..., width - 1 :]
