"""Follows OFDM frames through a stream of the ADCs' slots. It knows nothing of GNU Radio."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..front_end.antennas import AntennaArray
from ..transmit.ofdm import Ofdm
from ..uplink import Uplink
from .frame_finder import Finder
from .search import MOST_ANTENNAS, FrameSearch


class OfdmFinder(Finder):
    """Finds frames by their pilots. A preamble is passed over like any other pause."""

    def __init__(self, link: Uplink, ofdm: Ofdm, array: AntennaArray) -> None:
        self._ofdm, self._array = ofdm, array
        spread = 0 if array.delays is None else int(np.abs(array.delays).max()) + 1
        # The slots that a search may look at after a frame, and before it.
        self._margin = 3 * ofdm.cp_length + spread
        self._lead = self._margin + link.preamble_slots + ofdm.symbol_slots
        super().__init__(link)

    def restart(self, offset: int) -> None:
        super().restart(offset)
        self._cursor, self._due = offset, offset + self._link.preamble_slots

    @property
    def locked(self) -> bool:
        return self._end - self._cursor >= self._link.body_slots - self._ofdm.cp_length

    def frames_so_far(self) -> Iterator[tuple[int, Array]]:
        needed = self._link.body_slots + self._ofdm.symbol_slots + self._margin
        while (stop := self._end - needed) > self._cursor:
            yield from self._search(min(stop, self._cursor + self._link.body_slots))

    def last_frames(self) -> Iterator[tuple[int, Array]]:
        while (stop := self._end - self._link.body_slots + self._ofdm.cp_length) > self._cursor:
            yield from self._search(stop)

    def _search(self, stop: int) -> Iterator[tuple[int, Array]]:
        link, prefix, origin = self._link, self._ofdm.cp_length, self._cursor - self._lead
        end = min(stop + link.body_slots + self._ofdm.symbol_slots + self._margin, self._end)
        signs = self._array.aligned(self._signs_of(self._padded(origin, end)))
        step = -(-link.num_antennas // MOST_ANTENNAS)
        search = FrameSearch(np.ascontiguousarray(signs[:, ::step]), link, self._ofdm)
        position, found = search.first_frame(self._lead, stop - origin)
        self._cursor = max(origin + position, self._cursor + 1)
        if found:
            start = origin + search.exact_start(position, self._due - origin)
            # At the stream's end, a little early is better than not at all.
            start -= min(max(start + link.body_slots - self._end, 0), prefix // 2)
            if start + link.body_slots <= self._end:
                yield from self._close_frame(start, search, position)
            else:
                self._cursor = self._end
        self._forget_before(max(self._cursor - self._lead, self.first))

    def _close_frame(
        self, start: int, search: FrameSearch, position: int
    ) -> Iterator[tuple[int, Array]]:
        link, prefix = self._link, self._ofdm.cp_length
        is_hit = any(prefix < offset - start < link.body_slots for offset in self._breaks)
        whole, follows_data = (
            not is_hit and search.is_whole(position),
            search.follows_a_symbol(position),
        )
        self._note_frame(start - link.preamble_slots, leeway=prefix, follows_data=follows_data)
        self._count_frame(start - link.preamble_slots, whole)
        if whole:
            yield start - link.preamble_slots, self._padded(start, start + link.body_slots)
        self._due = start + link.frame_slots
        self._cursor = start + (link.body_slots if whole else link.pilot_slots + 2 * prefix)

    def _padded(self, start: int, stop: int) -> Array:
        """The stream's slots, with zeros before its first."""
        slots = self._slots(max(start - self.first, 0), stop - self.first)
        return np.pad(slots, ((self.first - start, 0), (0, 0))) if start < self.first else slots
