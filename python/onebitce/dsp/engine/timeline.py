"""When each element is sent, and how far a carrier offset is searched for."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..transmit.band import Band

# The lanes of a row come in blocks of this many, as `kBlock` in lib/receiver/plan.h.
BLOCK = 16
MAX_OFFSET = 5e-3  # on a flat link, in cycles a slot
# Offsets are tried so many times in each cycle by which two of them part over a frame.
_OVERSAMPLING = 8
# Times are rounded to a lattice with this many steps in a cycle of the highest frequency.
_STEPS_IN_A_CYCLE = 16


class Reach(NamedTuple):
    """How far the offsets go, in cycles a slot."""

    most: float
    usual: float  # between one user and the others
    common: float  # the deviation of the offset that all share, or 0 where that is already undone


def reach_of(band: Band) -> Reach:
    if band.is_flat:
        return Reach(MAX_OFFSET, 3e-4, MAX_OFFSET / 2)
    return Reach(0.125 / band.fft_size, 0.015 / band.fft_size, 0)


def lattice(slots: Array, limit: float) -> tuple[Array, int, int]:
    """For a DFT that finds frequencies up to `limit`: each slot's place, their step, and its size.

    Args:
        slots: In rising order, counted from the moment at which the phase is known.
        limit: In cycles a slot.
    """
    exact = int(np.gcd.reduce(np.rint(np.diff(slots)).astype(int), initial=0))
    step = max(int(1 / (_STEPS_IN_A_CYCLE * limit)), exact, 1)
    span = max(np.ptp(slots), np.abs(slots).max(), 1 / limit) / step
    places = np.rint((slots - slots[0]) / step).astype(np.int32)
    return places, step, 1 << int(_OVERSAMPLING * max(span, 1)).bit_length()


class Timeline(NamedTuple):
    """lib/receiver/plan.h explains the fields."""

    run: int
    origin: float
    times: Array
    across: Array
    is_data: Array
    places: Array
    first_time: float
    step: float
    spectrum: int
    most: float
    usual: float
    common: float


def timeline_of(band: Band, origin: float, times: Array, across: Array, is_data: Array) -> Timeline:
    """Of M symbols at `times` from the `origin`, whose lanes have the shape of `is_data`.

    Args:
        band: The subcarriers.
        origin: The slot from which the times count.
        times: (M,).
        across: Each lane's subcarrier over N, (lanes,).
        is_data: (M, lanes). On a flat link there is one lane, and the slots are put side by side.
    """
    reach, run = reach_of(band), is_data.shape[1]
    filling = -is_data.size % BLOCK
    times = np.pad(times, (0, filling), "edge") if len(times) else np.zeros(1)
    # The fourth power turns four times as fast, and a prefix shows up to half a subcarrier.
    places, step, size = lattice(times, 4 * reach.most * (1 if band.is_flat else 4))
    elements = times.repeat(run), np.tile(across, len(times)), np.pad(is_data.ravel(), (0, filling))
    when, where, what = (x.astype(np.float32) for x in elements)
    return Timeline(run, origin, when, where, what, places, times[0], step, 4 * size, *reach)
