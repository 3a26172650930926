"""The sums by which an offset is searched for."""

import numpy as np

from ..arrays import Array

# Points for each cycle by which two frequencies part over the values' span.
_OVERSAMPLING = 8
# The times are rounded to a lattice with this many steps in a cycle of the highest frequency.
_STEPS_IN_A_CYCLE = 16


def spectrum(values: Array, slots: Array, limit: float) -> tuple[Array, Array]:
    """Frequencies f up to `limit` with 0 first, and for each the sum of x exp(-2 pi j f slot).

    Args:
        values: x, (n, ...).
        slots: The time of each in rising order, (n,), from the moment at which the phase is known.
        limit: In cycles a slot.
    """
    step = max(int(1 / (_STEPS_IN_A_CYCLE * limit)), 1)
    places, firsts = np.unique(np.rint((slots - slots[0]) / step).astype(int), return_index=True)
    lattice = np.zeros((places[-1] + 1, *values.shape[1:]), np.complex64)
    lattice[places] = np.add.reduceat(values, firsts)
    span = max(np.ptp(slots), np.abs(slots).max(), 1 / limit) / step
    size = 1 << int(_OVERSAMPLING * span).bit_length()
    frequencies = np.fft.fftfreq(size, step)
    near = np.abs(frequencies) <= limit
    start = np.exp(-2j * np.pi * frequencies[near] * slots[0])
    return frequencies[near], (np.fft.fft(lattice, size, axis=0)[near].T * start).T
