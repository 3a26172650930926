"""The part of a stream that a finder still needs, as slots and as the signs of a few antennas."""

import functools

import numpy as np

from ... import _native
from ..arrays import Array
from ..front_end.adc import is_packed
from ..front_end.antennas import AntennaArray
from ..uplink import Uplink


@functools.lru_cache(maxsize=64)
def spread_antennas(total: int, count: int) -> list[int]:
    """All, or about `count` of them in groups of four, which fill a byte, across the array."""
    if count >= total:
        return list(range(total))
    groups = (group * (total // 4) // (count // 4) for group in range(count // 4))
    return [4 * group + member for group in groups for member in range(4)]


class Stream:
    """Slots from offset `first` up to `end`. Zeros stand for all others.

    A batch is read where its owner has it, and only what is left of it at the end is copied.
    """

    def __init__(self, link: Uplink, array: AntennaArray, offset: int) -> None:
        self._antennas, self._adc = link.num_antennas, link.adc
        delays = np.zeros(link.num_antennas) if array.delays is None else array.delays
        self._delays = np.rint(delays).astype(int)
        # The signs of a slot come from slots that lie up to so far from it.
        self.skew = int(np.abs(self._delays).max())
        self.first = self.end = offset
        nothing: Array = np.empty((0, 0), np.uint8)
        self._kept = self._batch = self._store = nothing
        self._used = 0  # The kept slots end here in the store.

    def borrow(self, slots: Array) -> None:
        self._batch = np.ascontiguousarray(slots, np.uint8 if is_packed(slots) else np.complex64)
        self.end += len(slots)

    def keep_from(self, offset: int) -> None:
        """Forgets all before it, and lets go of the batch."""
        drop = min(max(offset, self.first), self.end) - self.first
        old, new = self._kept[drop:], self._batch[max(drop - len(self._kept), 0) :]
        total = len(old) + len(new)
        if not len(old) or self._used + len(new) > len(self._store):
            if len(self._store) < 2 * total:
                self._store = np.empty((3 * total, *new.shape[1:]), new.dtype)
            if len(old):
                self._store[: len(old)] = old
            self._used = len(old)
        if len(new):
            self._store[self._used : self._used + len(new)] = new
        self._used += len(new)
        self._kept, self._batch = self._store[self._used - total : self._used], new[:0].copy()
        self.first += drop

    def empty(self, *shape: int) -> Array:
        """Room for slots of this stream's kind."""
        return np.empty((*shape, *self._batch.shape[1:]), self._batch.dtype)

    def copy(self, start: int, step: int, out: Array) -> None:
        """Fills a dense (count, slots, width) with stretches that start `step` slots apart."""
        count, length = out.shape[:2]
        inside = min(max(-((start - self.end + len(self._batch)) // step), 0), count)
        for index in range(inside):
            self._copy_one(start + index * step, out[index])
        if inside < count:
            # As rows of bytes, each is copied in one go.
            rest, row = self._batch[start + inside * step - self.end :], self._batch.strides[0]
            shape, strides = (count - inside, length * row), (step * row, 1)
            rows: Array = np.ndarray(shape, np.uint8, rest.data, 0, strides)
            out[inside:].view(np.uint8).reshape(shape)[:] = rows

    def signs(self, start: int, stop: int, antennas: int) -> Array:
        """Of so many antennas, with their delays undone, packed as a 1-bit ADC packs them.

        The shape is (1, stop - start, bytes).
        """
        chosen = spread_antennas(self._antennas, antennas)
        bits = np.zeros((1, stop - start, -(-len(chosen) // 4)), np.uint8)
        for offset, slots in self._parts():
            delays = (self._delays[chosen] + start - offset).tolist()
            if is_packed(slots):
                _native.pick_packed_signs(slots[None], int(self._adc.bits), chosen, delays, bits)
            else:
                _native.pick_signs(slots[None], chosen, delays, bits)
        return bits

    def _parts(self) -> list[tuple[int, Array]]:
        both = (self.first, self._kept), (self.first + len(self._kept), self._batch)
        return [(offset, slots) for offset, slots in both if len(slots)]

    def _copy_one(self, start: int, out: Array) -> None:
        out[: max(self.first - start, 0)] = 0
        for offset, slots in self._parts():
            low, high = max(start, offset), min(start + len(out), offset + len(slots))
            if low < high:
                out[low - start : high - start] = slots[low - offset : high - offset]
