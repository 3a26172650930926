"""A transmitter that isn't ours, as the array sees it."""

import math

import numpy as np

from ..dsp.arrays import Array, gaussian, power
from ..dsp.transmit.band import Band
from ..dsp.transmit.ofdm import Ofdm
from .air import Air
from .placement import SECTOR_DEG
from .steering import sum_paths

# The direct path and two echoes.
_PATHS_DB, _PATH_SLOTS = np.array([0, -8, -11]), (0, 2, 6)


def interference(
    air: Air, slots: int, shape: tuple[int, ...], band: Band | None, rng: np.random.Generator
) -> Array:
    """i(t) = sum over paths of gain s(t - delay) a(azimuth), (slots, B), of the mean power 1.

    Args:
        air: Has the kind of s, and may have the direct path's azimuth.
        slots: The frame's length.
        shape: The array's.
        band: The link's, or None on a flat link, where echoes have no delay.
        rng: Gives s and the paths.
    """
    azimuth = rng.uniform(-SECTOR_DEG / 2, SECTOR_DEG / 2, (len(_PATHS_DB), 1))
    if air.interferer_deg is not None:
        azimuth[0] = air.interferer_deg
    gains = 10 ** (_PATHS_DB[:, None] / 20) * np.exp(2j * np.pi * rng.random(azimuth.shape))
    waves = sum_paths(gains, np.radians(azimuth), np.zeros_like(azimuth), shape)
    delays = np.array(_PATH_SLOTS) * (band is not None)
    signal = _SIGNALS[str(air.interferer)](slots + delays.max(), band, rng).astype(np.complex64)
    arrived = signal[np.arange(slots)[:, None] + delays.max() - delays] @ waves
    return np.asarray(arrived / math.sqrt(power(arrived).mean(dtype=float)))


def _noise(slots: int, band: Band | None, rng: np.random.Generator) -> Array:
    return gaussian(rng, slots)


def _tone(slots: int, band: Band | None, rng: np.random.Generator) -> Array:
    """Anywhere in the used band, and so between two subcarriers."""
    frequency = rng.uniform(-0.5, 0.5)
    if band:
        frequency = (frequency + rng.choice(band.subcarriers)) / band.fft_size
    return np.asarray(np.exp(2j * np.pi * frequency * np.arange(slots)))


def _ofdm(slots: int, band: Band | None, rng: np.random.Generator) -> Array:
    """QPSK on the link's subcarriers, from anywhere in a symbol."""
    band = band or Ofdm()
    size, length = band.fft_size, band.fft_size + band.max_delay
    spectra = np.zeros((slots // length + 2, size), complex)
    spectra[:, band.subcarriers] = 1j ** rng.integers(4, size=(len(spectra), len(band.subcarriers)))
    symbols = np.fft.ifft(spectra)[:, np.arange(-band.max_delay, size) % size]
    return np.asarray(symbols.ravel()[rng.integers(length) :][:slots])


_SIGNALS = {"noise": _noise, "tone": _tone, "ofdm": _ofdm}
