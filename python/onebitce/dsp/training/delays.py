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
_FAINTEST = 5e-3
_DELAYS_PER_DIMENSION = 2
# Neighbouring parts share this many periods of the latest echo's ripple, to keep their edges clean.
_OVERLAP = 3


class SubBand(NamedTuple):
    """A part of the band, whose response is fitted by itself."""

    fitted: Array  # (k,): its subcarriers, as places among the K
    kept: Array  # (k,): whether each lies outside the overlap that a neighbour does better
    pulses: Array  # L, (k, D)
    precision: Array  # (D, D): the inverse of the covariance of a, for a channel of the power 1


def resolved_delays(band: Band, subcarriers: Array) -> float:
    """How many delays up to `max_delay` the width of some subcarriers tells apart."""
    return float((np.ptp(subcarriers) + 1) * band.max_delay / band.fft_size)


def sub_bands(band: Band, most_delays: int) -> list[SubBand]:
    return [_sub_band(band, *part) for part in split_band(band, most_delays)]


def split_band(band: Band, most_delays: int) -> list[tuple[Array, Array]]:
    """The band in as few parts as have about `most_delays` dimensions each.

    The cost of a fit then grows with K, and not with its cube. Each part says which subcarriers it
    fits, and which it keeps.
    """
    place = band.subcarriers - band.subcarriers.min()
    count = math.ceil(resolved_delays(band, band.subcarriers) / most_delays)
    if count <= 1:
        return [(place >= 0, place >= 0)]
    width, overlap = (place.max() + 1) / count, _OVERLAP * band.fft_size / band.max_delay
    return [
        (abs(place + 0.5 - (n + 0.5) * width) < width / 2 + overlap, place // width == n)
        for n in np.unique(place // width)
    ]


def middle_path(band: Band) -> Array:
    """(K, 1): the response at half of `max_delay`, about which the pulses are mirrored."""
    return band.steering(np.array([band.max_delay / 2]))


def path_count(band: Band, fitted: Array) -> int:
    """So many evenly spaced paths stand for all delays on some of the subcarriers."""
    return int(_DELAYS_PER_DIMENSION * resolved_delays(band, band.subcarriers[fitted])) + 3


def real_basis(band: Band, is_fitted: Array) -> Array:
    """(k, D): orthonormal columns that span all paths, once `middle_path` is divided out."""
    delays = np.linspace(0, band.max_delay, path_count(band, is_fitted))
    centred = (band.steering(delays) / middle_path(band))[is_fitted]
    left, values, _ = np.linalg.svd(np.hstack([centred.real, centred.imag]), full_matrices=False)
    return np.asarray(left[:, values > _FAINTEST * values[0]])


def _sub_band(band: Band, is_fitted: Array, is_kept: Array) -> SubBand:
    middle, lateness = middle_path(band)[is_fitted], np.linspace(0, 1, path_count(band, is_fitted))
    paths = band.steering(lateness * band.max_delay)[is_fitted]
    pulses = middle * _mirrored_pulses(band, is_fitted, real_basis(band, is_fitted))
    profile, seen = np.exp(-_DECAY * lateness), hermitian(pulses) @ paths
    precision = np.linalg.inv(seen * (profile / profile.sum()) @ hermitian(seen))
    return SubBand(
        np.flatnonzero(is_fitted), is_kept[is_fitted], pulses.astype(np.complex64, "C"), precision
    )


def _mirrored_pulses(band: Band, is_fitted: Array, basis: Array) -> Array:
    """Any rotation of a real basis spans the same. This gives each column one delay, so few beams.

    The columns are D // 2 pulses, their conjugates, and a real one if D is odd.
    """
    size, count, half = band.fft_size, basis.shape[1], basis.shape[1] // 2
    delays, spectra = np.arange(size) - (size - 1) / 2, np.zeros((size, count), complex)
    spectra[band.subcarriers[is_fitted]] = basis * band.steering(delays[-1:])[is_fitted]
    taps = np.fft.ifft(spectra, axis=0)
    early = np.linalg.eigh(hermitian(taps) * delays @ taps)[1][:, :half]
    # The factorization keeps the columns orthonormal where delays coincide, and finds the odd one.
    turn = np.linalg.qr(np.hstack([early.real, early.imag]), "complete")[0]
    real, imag, odd = np.split(basis @ turn, [half, 2 * half], axis=1)
    return np.hstack([(real + 1j * imag) / np.sqrt(2), (real - 1j * imag) / np.sqrt(2), odd])
