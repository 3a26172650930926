"""The channel's basis: the responses that delays from 0 to `max_delay` can give.

A user's response on the K subcarriers is L a. Each column of L is a pulse around one delay, and
under the prior the D entries of a are independent and have the power 1. A flat link has D = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian
from ..transmit.band import Band

# The prior's power at the latest delay is exp(-4) of that at 0. Where pilots are delayed copies of
# each other, one user's latest delay looks like the next one's earliest, and this decides.
_DECAY = 4
# Dimensions in which the delays have less than this amplitude are left out.
_FAINTEST = 3e-3
_DELAYS_PER_DIMENSION = 2
# Neighbouring parts share this many periods of the latest echo's ripple, to keep their edges clean.
_OVERLAP = 3


class SubBand(NamedTuple):
    """A part of the band, whose response is fitted by itself."""

    fitted: Array  # (k,): its subcarriers, as places among the K
    kept: Array  # (k,): whether each lies outside the overlap that a neighbour does better
    pulses: Array  # L, (k, D)


def resolved_delays(band: Band) -> float:
    """How many delays up to `max_delay` the band's width tells apart."""
    return float((np.ptp(band.subcarriers) + 1) * band.max_delay / band.fft_size)


def sub_bands(band: Band, most_delays: int) -> list[SubBand]:
    """The band in as few parts as have about `most_delays` dimensions each.

    The cost of a fit then grows with K, and not with its cube.
    """
    place = band.subcarriers - band.subcarriers.min()
    count = math.ceil(resolved_delays(band) / most_delays)
    if count <= 1:
        return [
            SubBand(np.arange(len(place)), np.ones(len(place), bool), _pulses(band, place >= 0))
        ]
    width, overlap = (place.max() + 1) / count, _OVERLAP * band.fft_size / band.max_delay
    parts = []
    for part in np.unique(place // width):
        inside = np.abs(place + 0.5 - (part + 0.5) * width) < width / 2 + overlap
        kept = place[inside] // width == part
        parts.append(SubBand(np.flatnonzero(inside), kept, _pulses(band, inside)))
    return parts


def _pulses(band: Band, inside: Array) -> Array:
    resolved = (np.ptp(band.subcarriers[inside]) + 1) * band.max_delay / band.fft_size
    lateness = np.linspace(0, 1, int(_DELAYS_PER_DIMENSION * resolved) + 3)
    profile = np.exp(-_DECAY * lateness**2)
    paths = band.steering(lateness * band.max_delay)[inside] * np.sqrt(profile / profile.sum())
    left, values, right = np.linalg.svd(paths, full_matrices=False)
    size = np.count_nonzero(values > _FAINTEST * values[0])
    # Any rotation keeps the prior. This one gives each column one delay, and so few beams.
    by_delay = np.linalg.eigh(right[:size] * lateness @ hermitian(right[:size]))[1]
    return np.ascontiguousarray(left[:, :size] * values[:size] @ by_delay, np.complex64)
