"""GNU Radio's buffers as NumPy arrays."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ... import _native
from ...dsp.arrays import Array
from ...dsp.link import Link
from .tags import Tag

Port = np.dtype[Any]
BYTE, FLOAT = np.dtype(np.uint8), np.dtype(np.float32)


def vector(length: int) -> Port:
    return np.dtype((np.complex64, (length,)))


def slots(link: Link, packed: bool = False) -> Port:
    if packed:
        return np.dtype((np.uint8, (link.adc.packed_size(link.num_antennas),)))
    return vector(link.num_antennas)


def fixed_signature(ports: Sequence[Port]) -> Any:
    """For a hierarchical block, which can't vary its ports but lets outputs go unconnected."""
    return gr.py_io_signature(len(ports), len(ports), ports).gr_io_signature()


def batch_items(port: Port) -> int:
    """Items for one call: enough to hide Python's cost, few enough to stay in the cache.

    Small items are capped too, as a block learns that its reader is done only on a full buffer.
    """
    return max(1, min(2**21 // port.itemsize, 2**13 if port.shape else 2**17))


def view(capsule: object, port: Port, count: int) -> Array:
    """GNU Radio's own helper defines a class on every call, and costs ten times as much."""
    return np.ndarray(
        (count, *port.shape), port.base, _native.memory(capsule, count * port.itemsize)
    )


class Outlet:
    """An output that takes any number of items. What doesn't fit waits for a later call."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.backlog: deque[Array] = deque()
        self.connected = False
        self.offset = 0  # of the next item to be reserved
        self.filled = 0
        # Tags by offset and name. They wait for their item, so a pause leaves one of each name.
        self.states: dict[tuple[int, str], Tag] = {}
        self._buffer = np.empty((0, *port.shape), port.base)

    def restart(self) -> None:
        """GNU Radio counts items from 0 again, in a new run and after a lock."""
        self.backlog.clear()
        self.states.clear()
        self.offset, self.connected = 0, False

    def open(self, capsule: object, space: int) -> None:
        self._buffer, self.filled, self.connected = view(capsule, self.port, space), 0, True
        self.drain()

    def drain(self) -> None:
        """Moves as much of the backlog into the buffer as fits."""
        while self.backlog and self.filled < len(self._buffer):
            items = self.backlog.popleft()
            count = min(len(items), len(self._buffer) - self.filled)
            self._buffer[self.filled : self.filled + count] = items[:count]
            self.filled += count
            if count < len(items):
                self.backlog.appendleft(items[count:])

    def settled_states(self) -> list[tuple[int, Tag]]:
        """Gives up those whose items are reserved, with their offsets."""
        settled = [place for place in self.states if place[0] < self.offset]
        return [(place[0], self.states.pop(place)) for place in settled]

    @property
    def room(self) -> Array:
        """Where the next items will be reserved, as far as they fit. Writing them there is free."""
        return self._buffer[len(self._buffer) if self.backlog else self.filled :]

    def reserve(self, count: int) -> Array:
        """The next `count` items, to be filled before this call ends."""
        self.offset += count
        if not self.backlog and self.filled + count <= len(self._buffer):
            self.filled += count
            return self._buffer[self.filled - count : self.filled]
        items = np.empty((count, *self.port.shape), self.port.base)
        if self.connected:
            self.backlog.append(items)
        return items

    def reserve_frames(self, frames: int, length: int) -> Array:
        return self.reserve(frames * length).reshape(frames, length, *self.port.shape)

    def write(self, items: Array) -> None:
        flat = items.reshape(-1, *self.port.shape)
        self.reserve(len(flat))[:] = flat
