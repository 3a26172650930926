"""What a model draws for some drops: rays, which are summed at rest and taken apart in motion."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..dsp.arrays import Array, gaussian
from .steering import sum_paths
from .wideband import Sampling

# How far a cluster's rays fan out at the user's end.
_FAN_DEG = 10.0
# So many sinusoids follow Clarke's correlation closely over a frame.
_SCATTERED_RAYS = 64


class Rays(NamedTuple):
    """One user's P rays. Its taps are `pulses @ waves`, and a flat channel is one tap."""

    pulses: Array  # (L, P)
    waves: Array  # (P, B)
    headings: Array  # (P,), in radians from the user's motion


@dataclass(frozen=True)
class Paths:
    """Plane waves, (drops, U, P). `curvature` (drops, U, B) bends all those of a user."""

    gains: Array
    azimuth: Array
    elevation: Array
    shape: tuple[int, ...]
    cluster_of_path: Array
    sampling: Sampling | None = None
    delays: Array | None = None
    curvature: Array | None = None

    def summed(self) -> Array:
        """(drops, U, B), or taps (drops, U, L, B)."""
        angles = self.azimuth, self.elevation, self.shape
        if self.sampling is None or self.delays is None:
            flat = sum_paths(self.gains, *angles)
            return flat if self.curvature is None else flat * self.curvature
        taps = self.sampling.taps(self.gains, self.delays, *angles)
        return taps if self.curvature is None else taps * self.curvature[:, :, None]

    def rays(self, drop: int, user: int, rng: np.random.Generator) -> Rays:
        """Each cluster leaves the user in a direction of its own."""
        own = (x[drop, user, :, None] for x in (self.gains, self.azimuth, self.elevation))
        gains, azimuth, elevation = own
        waves, count = sum_paths(gains, azimuth, elevation, self.shape), len(gains)
        if self.curvature is not None:
            waves = waves * self.curvature[drop, user]
        pulses: Array = np.ones((1, count), np.float32)
        if self.sampling is not None and self.delays is not None:
            pulses = self.sampling.pulses(self.delays[drop, user])
        centres = rng.uniform(0, 2 * np.pi, count)[self.cluster_of_path]
        return Rays(pulses, waves, rng.normal(centres, np.radians(_FAN_DEG)))


@dataclass(frozen=True)
class Scatter:
    """Independent Gaussian entries (drops, U, B), or (drops, U, L, B) with each tap's size."""

    entries: Array
    decay: Array | None = None

    def summed(self) -> Array:
        """(drops, U, B), or taps (drops, U, L, B)."""
        return self.entries if self.decay is None else self.entries * self.decay[:, None]

    def rays(self, drop: int, user: int, rng: np.random.Generator) -> Rays:
        """Clarke's model: Gaussian rays from all around, whose sum is the drop.

        The taps are L rows of a unitary transform of the rays. So they stay independent however the
        rays turn, and the other rows can be drawn now.
        """
        entries = np.atleast_2d(self.entries[drop, user])
        (taps, antennas), count = entries.shape, max(_SCATTERED_RAYS, len(entries))
        rows = np.concatenate([entries, gaussian(rng, count - taps, antennas)])
        pulses = np.fft.fft(np.eye(taps, count), norm="ortho")
        if self.decay is not None:
            pulses *= self.decay[:, None]
        waves = np.fft.ifft(rows, axis=0, norm="ortho")
        headings = 2 * np.pi * (rng.permutation(count) + rng.random()) / count
        return Rays(pulses.astype(np.complex64), waves.astype(np.complex64), headings)


Drawn: TypeAlias = Paths | Scatter
