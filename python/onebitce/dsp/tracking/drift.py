"""Each user's carrier offset on a flat link, from the native tracker."""

import functools
from typing import NamedTuple

import numpy as np

from ... import _native
from ..arrays import Array, phasors, stack
from ..engine.timeline import Timeline, timeline_of
from ..transmit.frames import SingleCarrier
from ..transmit.modulation import bits_per_symbol


class Drift(NamedTuple):
    """Each user's line, (frames, 1, U): radians at the pilots, and cycles a slot."""

    phase: Array
    offset: Array

    @staticmethod
    def none(frames: int, users: int) -> "Drift":
        return Drift(*np.zeros((2, frames, 1, users), np.float32))

    def turns(self, times: Array) -> Array:
        """The phasors (frames, slots, U), at `times` (slots, 1 or U) from the pilots."""
        return phasors((self.phase + 2 * np.pi * self.offset * times).astype(np.float32))


def slot_timeline(times: Array) -> Timeline:
    """Of data slots at `times` (T, 1 or U) from the pilots. It counts from the first user's."""
    return _slot_timeline(times[:, 0].astype(float).tobytes())


@functools.lru_cache(maxsize=16)
def _slot_timeline(times: bytes) -> Timeline:
    slots = np.frombuffer(times)
    return timeline_of(SingleCarrier(), 0.0, slots, np.zeros(1), np.ones((len(slots), 1), bool))


def fit_drift(symbols: Array, variance: Array, modulation: str, times: Array) -> Drift:
    """For a stack of equalized symbols, (frames, T, U), whose variance is (frames, 1, U)."""
    frames, _, users = symbols.shape
    lines, origins = np.empty((frames, 2, users)), np.zeros((1, 1, users)) + times[0, 0] - times[0]
    noise = np.ascontiguousarray(np.broadcast_to(variance, (frames, 1, users)), np.float32)
    axis_bits = bits_per_symbol(modulation) // 2
    _native.fit_drift(slot_timeline(times), stack(symbols), noise, origins, axis_bits, lines)
    return Drift(*lines.swapaxes(0, 1)[:, :, None].astype(np.float32))
