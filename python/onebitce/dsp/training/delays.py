"""The channel's basis: the responses that delays from 0 to `max_delay` can give.

A user's response on the K subcarriers is L a. The D columns of L are orthonormal, and each is a
pulse around one delay. A fixed profile of delays gives a its prior. A flat link has D = 1.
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
    precision: Array  # (D, D): the inverse of the covariance of a, for a channel of the power 1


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
        return [_sub_band(band, place >= 0, place >= 0)]
    width, overlap = (place.max() + 1) / count, _OVERLAP * band.fft_size / band.max_delay
    return [
        _sub_band(
            band, abs(place + 0.5 - (n + 0.5) * width) < width / 2 + overlap, place // width == n
        )
        for n in np.unique(place // width)
    ]


def _sub_band(band: Band, is_fitted: Array, is_kept: Array) -> SubBand:
    subcarriers, size = band.subcarriers[is_fitted], band.fft_size
    resolved = (np.ptp(subcarriers) + 1) * band.max_delay / size
    lateness = np.linspace(0, 1, int(_DELAYS_PER_DIMENSION * resolved) + 3)
    profile = np.exp(-_DECAY * lateness)
    paths = band.steering(lateness * band.max_delay)[is_fitted] * np.sqrt(profile / profile.sum())
    left, values, _ = np.linalg.svd(paths, full_matrices=False)
    left, values = (x[..., values > _FAINTEST * values[0]] for x in (left, values))
    # Any rotation spans the same responses. This one gives each column one delay, and so few beams.
    spectra = np.zeros((size, len(values)), complex)
    spectra[subcarriers] = left
    delays = np.arange(size) + (band.max_delay - size) // 2
    taps = np.fft.ifft(spectra, axis=0)[delays]
    turn = np.linalg.eigh(hermitian(taps) * delays @ taps)[1]
    pulses = np.ascontiguousarray(left @ turn, np.complex64)
    return SubBand(
        np.flatnonzero(is_fitted), is_kept[is_fitted], pulses, hermitian(turn) / values**2 @ turn
    )
