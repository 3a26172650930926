"""Follows frames through a stream of the ADCs' slots. It knows nothing of GNU Radio."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..arrays import Array, without_bad_rows
from ..front_end.adc import is_packed, quantize
from ..transmit import preamble
from ..transmit.preamble import LENGTH
from ..uplink import Uplink

_SEARCH_SLOTS = 512
# The slots before a preamble that are looked at, to tell a pause from the rest of a frame.
_LOOK_BACK = 24


class Finder:
    """Keeps the slots that a search still needs, from offset `first` on, and counts the frames."""

    def __init__(self, link: Uplink) -> None:
        self._link, self._period = link, link.frame_slots
        self.frames = self.lost_frames = self.gaps = 0
        self.restart(0)

    def restart(self, offset: int) -> None:
        self._chunks: list[Array] = []
        self.first = self._end = offset
        self._breaks: dict[int, int | None] = {}
        self._last: tuple[int, bool] | None = None  # The last frame, and whether it was whole.

    @property
    def locked(self) -> bool:
        """Whether the kept slots may hold a frame."""
        raise NotImplementedError

    def frames_so_far(self) -> Iterator[tuple[int, Array]]:
        raise NotImplementedError

    def last_frames(self) -> Iterator[tuple[int, Array]]:
        raise NotImplementedError

    def feed(self, slots: Array, breaks: Mapping[int, int | None]) -> Iterator[tuple[int, Array]]:
        """Yields each whole frame's offset, and its slots without the preamble.

        `breaks` has the offsets before which slots are missing, and how many if that is known.
        """
        self._chunks.append(slots.copy())
        self._end += len(slots)
        since = self._last[0] if self._last else self.first
        self._breaks = {at: n for at, n in {**self._breaks, **breaks}.items() if at > since}
        yield from self.frames_so_far()

    def flush(self) -> Iterator[tuple[int, Array]]:
        """The stream has ended, so nothing comes after the last frame."""
        yield from self.last_frames()
        self.restart(self._end)

    def _slots(self, start: int, stop: int) -> Array:
        """Counted from the first one kept."""
        if len(self._chunks) > 1:
            self._chunks = [np.concatenate(self._chunks)]
        return self._chunks[0][start:stop]

    def _signs_of(self, slots: Array) -> Array:
        link = self._link
        if is_packed(slots):
            slots = link.adc.levels(slots[None], link.num_antennas, 1.0)[0]
        return without_bad_rows(np.where(slots == 0, slots, quantize(slots)))[0]

    def _forget_before(self, offset: int) -> None:
        offset = min(offset, self._end)
        self._chunks = [self._slots(offset - self.first, self._end - self.first)]
        self.first = offset

    def _note_frame(self, offset: int, *, leeway: int = 0, follows_data: bool = False) -> None:
        """A frame starts here. Since the one before, there were lost frames or only a pause."""
        if self._last is None:
            return
        (previous, was_whole), self._last = self._last, None
        distance = offset - previous
        end = offset + self._link.preamble_slots + leeway
        breaks = [n for at, n in self._breaks.items() if previous < at <= end]
        self.gaps += abs(distance - self._period) > leeway or not was_whole or bool(breaks)
        if breaks or follows_data or not was_whole:
            elapsed = distance - leeway + sum(filter(None, breaks))
            self.lost_frames += max(-(-elapsed // self._period) - 1, 0)

    def _count_frame(self, offset: int, whole: bool) -> None:
        self.frames += whole
        self.lost_frames += not whole
        self._last = offset, whole


class FrameFinder(Finder):
    """Finds single-carrier frames by their preambles.

    A frame is given up when the next preamble shows whether samples went missing inside it.
    """

    def restart(self, offset: int) -> None:
        super().restart(offset)
        self._users = self._link.num_users
        self._at_preamble = False  # Otherwise the kept slots begin where the search is.
        self._passed: Array | None = None  # The last slots before the kept ones.

    @property
    def locked(self) -> bool:
        return self._at_preamble

    def frames_so_far(self) -> Iterator[tuple[int, Array]]:
        while self._end - self.first >= LENGTH + self.locked * self._period:
            if self.locked:
                yield from self._close_frame()
            else:
                self._search()

    def last_frames(self) -> Iterator[tuple[int, Array]]:
        if self.locked and self._end - self.first >= self._period:
            yield from self._close_frame()

    def _signs(self, start: int, stop: int) -> Array:
        return self._signs_of(self._slots(start, stop))

    def _advance(self, count: int, *, locked: bool) -> None:
        passed = self._slots(max(count - _LOOK_BACK, 0), count)
        earlier = passed[:0] if self._passed is None else self._passed
        self._passed = np.concatenate([earlier, passed])[-_LOOK_BACK:]
        self._forget_before(self.first + count)
        self._at_preamble = locked
        if locked and self._last:
            extra = self.first - self._last[0] - self._period
            between = self._signs_of(self._passed[max(len(self._passed) - extra, 0) :])
            self._note_frame(self.first, follows_data=preamble.carries_data(between))

    def _search(self) -> None:
        signs = self._signs(0, _SEARCH_SLOTS)
        found = preamble.find_preamble(signs, self._users)
        self._advance(len(signs) - LENGTH + 1 if found is None else found, locked=found is not None)

    def _close_frame(self) -> Iterator[tuple[int, Array]]:
        period = self._period
        whole, following = self._judge()
        whole &= not any(LENGTH < offset - self.first < period for offset in self._breaks)
        if whole:
            yield self.first, self._slots(LENGTH, period)
        self._count_frame(self.first, whole)
        # Where nothing was found, a preamble may still start in the last slots that were searched.
        self._advance(
            following or min(period, self._end - self.first - LENGTH + 1), locked=bool(following)
        )

    def _judge(self) -> tuple[bool, int | None]:
        """Whether the frame is whole, and where the next preamble is if that shows."""
        period = self._period
        due = self._signs(period, period + LENGTH)
        if len(due) == LENGTH and preamble.is_preamble(due, self._users, preamble.DUE):
            return True, period
        signs = self._signs(0, period + LENGTH - 1)
        found = preamble.find_preamble(signs[1:], self._users)
        if found is None:
            # A pause, or a gap that took the next preamble too and may have begun in this frame.
            data = self._link.split(signs[LENGTH:period])[1]
            return not preamble.channel_changed(data[:-8][:24], data[-8:]), None
        # Samples are missing either from this frame, or from the start of that preamble.
        early = found + 1
        missing = period - early
        return missing < LENGTH and not preamble.begins_whole(
            signs[early : early + LENGTH], missing
        ), early
