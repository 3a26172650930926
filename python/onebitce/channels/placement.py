"""Where the users stand, and their power control: section V-A of the paper."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..dsp.arrays import Array, power
from ..dsp.transmit.band import Band
from .wideband import band_power

SECTOR_DEG = 120.0
SEPARATION_DEG = 4.0
NEAREST_M, FARTHEST_M = 10.0, 110.0
ARRAY_ABOVE_USERS_M = 10.0 - 1.5
POWER_SPREAD_DB = 6.0


class Users(NamedTuple):
    """Each (drops, U), as seen from the array. Angles are radians from broadside."""

    azimuth: Array
    elevation: Array
    distance: Array


def separation_deg(num_users: int) -> float:
    """The paper's 4 degrees, or less, with a warning, where the users can't fit that way."""
    if (num_users - 1) * SEPARATION_DEG <= SECTOR_DEG:
        return SEPARATION_DEG
    narrowed = SECTOR_DEG / num_users
    warnings.warn(
        f"{num_users} users can't stand {SEPARATION_DEG:g} degrees apart in a "
        f"{SECTOR_DEG:g} degree sector, so they stand {narrowed:.2f} degrees apart or more",
        stacklevel=1,
    )
    return narrowed


def place_users(rng: np.random.Generator, count: int, num_users: int) -> Users:
    # Drawing in what the gaps leave of the sector, then adding the gaps, gives the distribution
    # that rejection sampling would, without its unbounded loop.
    gaps = separation_deg(num_users) * np.arange(num_users)
    packed = np.sort(rng.uniform(0, SECTOR_DEG - gaps[-1], (count, num_users)), axis=1)
    azimuth = rng.permuted(packed + gaps - SECTOR_DEG / 2, axis=1)
    ground = rng.uniform(NEAREST_M, FARTHEST_M, (count, num_users))
    return Users(
        np.radians(azimuth),
        -np.arctan2(ARRAY_ABOVE_USERS_M, ground),
        np.hypot(ARRAY_ABOVE_USERS_M, ground),
    )


def power_control(
    channel: ArrayLike, channel_power: float = 1.0, *, waveform: Band | None = None
) -> Array:
    """Turns users down to 6 dB above the weakest, then scales each drop to `channel_power`.

    Args:
        channel: Drops at any scale, (..., U, B).
        channel_power: The mean power Eh of an entry of the channel.
        waveform: Unless it is flat, the channel is taps, (..., U, L, B), and its power is the mean
            over the used subcarriers.
    """
    waveform = None if waveform is None or waveform.is_flat else waveform
    drops = np.asarray(channel, np.complex128)
    if drops.ndim < (3 if waveform else 2):
        axes = "users, taps, antennas" if waveform else "users, antennas"
        raise ValueError(f"channel needs the shape (..., {axes}), not {drops.shape}")
    received = band_power(drops, waveform) if waveform else power(drops).mean(axis=-1)
    if not np.all(np.isfinite(received) & (received > 0)):
        raise ValueError("channel has a user that is all zero, or holds a NaN or Inf")
    limit = received.min(axis=-1, keepdims=True) * 10 ** (POWER_SPREAD_DB / 10)
    allowed = np.minimum(received, limit)
    allowed *= checks.channel_power(channel_power) / allowed.mean(axis=-1, keepdims=True)
    factor = np.sqrt(allowed / received)[..., None]
    return np.ascontiguousarray(drops * (factor[..., None] if waveform else factor), np.complex64)
