"""Channels with delay spread, as taps (..., U, L, B) one slot apart."""

import warnings
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..dsp.arrays import Array, hermitian, power
from ..dsp.transmit.band import Band
from .steering import sum_paths

SAMPLE_RATE, NUM_TAPS = 61.44e6, 32
MAX_TAPS = 4096
# A path's filter rings before its peak too, so the first path arrives this many taps late.
LEAD_TAPS = 3
# The filter is flat on the middle three quarters of the band, and is a raised cosine beyond.
_ROLL_OFF = 0.25
# Taps count as a frequency response once they miss it by less than this share of its power.
_FIT_ERROR = 1e-4


@dataclass(frozen=True)
class Sampling:
    """How a model's paths become taps: `sample_rate` in hertz, and the number of taps L."""

    sample_rate: float = SAMPLE_RATE
    num_taps: int = NUM_TAPS

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "sample_rate", checks.number("sample_rate", self.sample_rate, 1, 1e12)
        )
        object.__setattr__(self, "num_taps", checks.integer("num_taps", self.num_taps, 1, MAX_TAPS))

    def pulses(self, delays: Array) -> Array:
        """Delays in seconds (..., paths) -> each path's share of each tap, (..., L, paths).

        Paths that come after the last tap are cut off.
        """
        lead = min(LEAD_TAPS, self.num_taps // 4)
        time = np.arange(self.num_taps)[:, None] - lead - delays[..., None, :] * self.sample_rate
        taper = np.sinc(_ROLL_OFF * time + 0.5) + np.sinc(_ROLL_OFF * time - 0.5)
        return np.asarray(np.sinc(time) * taper * np.pi / 4, np.float32)

    def taps(
        self, gains: Array, delays: Array, azimuth: Array, elevation: Array, shape: tuple[int, ...]
    ) -> Array:
        """Paths (..., paths) -> (..., L, B)."""
        waves = sum_paths(gains[..., None], azimuth[..., None], elevation[..., None], shape)
        return np.asarray(self.pulses(delays) @ waves)


def band_power(taps: Array, band: Band) -> Array:
    """Each user's mean power over the used subcarriers and the antennas, (..., U)."""
    steering = band.steering(np.arange(taps.shape[-2]))
    overlap = hermitian(steering) @ steering / len(steering)
    return np.asarray((taps.conj() * (overlap @ taps)).real.sum(axis=-2).mean(axis=-1))


def taps_of_response(response: Array, band: Band) -> Array:
    """(drops, U, k, B) on the K used subcarriers, or on all N in order of frequency -> taps.

    They are the fewest that fit. A response whose first path rings before the time 0 is delayed.
    """
    size, used = band.fft_size, len(band.subcarriers)
    if response.shape[2] == size != used:
        response = response[:, :, band.subcarriers + size // 2]
    elif response.shape[2] != used:
        raise ValueError(
            f"channel has {response.shape[2]} subcarriers, but the link uses {used} of {size}"
        )
    probe = response[:4] / np.abs(response[:4]).max()
    for lead, count in (
        (0, band.max_delay + 1),
        (LEAD_TAPS, band.max_delay + 1),
        (LEAD_TAPS, size),
    ):
        steering = band.steering(np.arange(count) - lead)
        fit = np.linalg.pinv(steering, 1e-3)
        if power(steering @ fit @ probe - probe).sum() < _FIT_ERROR * power(probe).sum():
            break
    if count > band.max_delay + 1:
        warnings.warn(
            f"the channel has echoes that are longer than the prefix or max_delay of "
            f"{band.max_delay} slots",
            stacklevel=1,
        )
    return np.asarray(fit @ response)


def convolve(sent: Array, taps: Array) -> Array:
    """(slots, U) through (U, L, B) -> (slots + L - 1, B)."""
    users, count, antennas = taps.shape
    padded = np.pad(sent, ((count - 1, count - 1), (0, 0)))
    recent = np.lib.stride_tricks.sliding_window_view(padded, count, axis=0)[..., ::-1]
    matrix, out = taps.reshape(-1, antennas), np.empty((len(recent), antennas), np.complex64)
    step = max(2**18 // (users * count), 1)
    for first in range(0, len(out), step):
        part = slice(first, first + step)
        np.matmul(
            np.ascontiguousarray(recent[part]).reshape(-1, users * count), matrix, out=out[part]
        )
    return out
