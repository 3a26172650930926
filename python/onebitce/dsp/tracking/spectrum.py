"""The sums by which an offset is searched for."""

import numpy as np

from ..arrays import Array
from ..transmit.band import Band

# Points for each cycle by which two frequencies part over the values' span.
_OVERSAMPLING = 8


def spectrum(values: Array, slots: Array, limit: float, band: Band) -> tuple[Array, Array]:
    """Frequencies f up to `limit` with 0 first, and for each the sum of x exp(-2 pi j f slot).

    Args:
        values: x, (n, ...).
        slots: The time of each, (n,), counted from the moment at which the phase is known.
        limit: In cycles a slot.
        band: Its symbols lie whole steps of N / 64 slots apart, nearly enough for an FFT.
    """
    step = max(band.fft_size // 64, 1)
    places = np.rint((slots - slots.min()) / step).astype(int)
    span = max(np.ptp(slots), np.abs(slots).max(), 1 / limit) / step
    lattice = np.zeros((places.max() + 1, *values.shape[1:]), np.complex64)
    lattice[places] = values
    size = 1 << int(_OVERSAMPLING * span).bit_length()
    frequencies = np.fft.fftfreq(size, step)
    near = np.abs(frequencies) <= limit
    start = np.exp(-2j * np.pi * frequencies[near] * slots.min())
    return frequencies[near], (np.fft.fft(lattice, size, axis=0)[near].T * start).T
