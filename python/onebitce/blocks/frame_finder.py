"""Follows preambles through a stream of the ADCs' slots. It knows nothing of GNU Radio."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..dsp import preamble
from ..dsp.adc import is_packed, quantize
from ..dsp.arrays import Array, without_bad_rows
from ..dsp.link import Link
from ..dsp.preamble import LENGTH

_SEARCH_SLOTS = 512
# The slots before a preamble that are looked at, to tell a pause from the rest of a frame.
_LOOK_BACK = 24


class FrameFinder:
    """A frame is given up when the next preamble shows whether samples went missing inside it."""

    def __init__(self, link: Link) -> None:
        self._link, self._period = link, link.frame_slots
        self._users = link.num_users
        self.frames = self.lost_frames = self.gaps = 0
        self.restart(0)

    def restart(self, offset: int) -> None:
        self._chunks: list[Array] = []
        self._end = offset
        # Where the kept slots begin: at a preamble if locked, and otherwise where the search is.
        self.first = offset
        self.locked = False
        self._breaks: dict[int, int | None] = {}
        self._passed: Array | None = None  # The last slots before the kept ones.
        self._last: tuple[int, bool] | None = None  # The last preamble, and if its frame was whole.

    def feed(self, slots: Array, breaks: Mapping[int, int | None]) -> Iterator[tuple[int, Array]]:
        """Yields each whole frame without its preamble, after the offset of that preamble.

        `breaks` has the offsets before which slots are missing, and how many if that is known.
        """
        self._chunks.append(slots.copy())
        self._end += len(slots)
        since = self._last[0] if self._last else self.first
        self._breaks = {at: n for at, n in {**self._breaks, **breaks}.items() if at > since}
        while self._end - self.first >= LENGTH + self.locked * self._period:
            if self.locked:
                yield from self._close_frame()
            else:
                self._search()

    def flush(self) -> Iterator[tuple[int, Array]]:
        """The stream has ended, so the last frame has no preamble after it."""
        if self.locked and self._end - self.first >= self._period:
            yield from self._close_frame()
        self.restart(self._end)

    def _slots(self, start: int, stop: int) -> Array:
        """Counted from the first one kept."""
        if len(self._chunks) > 1:
            self._chunks = [np.concatenate(self._chunks)]
        return self._chunks[0][start:stop]

    def _signs(self, start: int, stop: int) -> Array:
        return self._signs_of(self._slots(start, stop))

    def _signs_of(self, slots: Array) -> Array:
        link = self._link
        if is_packed(slots):
            slots = link.adc.levels(slots[None], link.num_antennas, 1.0)[0]
        return without_bad_rows(np.where(slots == 0, slots, quantize(slots)))[0]

    def _advance(self, count: int, *, locked: bool) -> None:
        passed = self._slots(max(count - _LOOK_BACK, 0), count)
        earlier = passed[:0] if self._passed is None else self._passed
        self._passed = np.concatenate([earlier, passed])[-_LOOK_BACK:]
        self._chunks = [self._slots(count, self._end - self.first)]
        self.first, self.locked = self.first + count, locked
        if locked and self._last:
            self._count_losses(*self._last, self._passed)
            self._last = None

    def _count_losses(self, previous: int, was_whole: bool, passed: Array) -> None:
        """Between the previous preamble and this one lie lost frames, or only a pause."""
        distance = self.first - previous
        breaks = [n for at, n in self._breaks.items() if previous < at <= self.first + LENGTH]
        if distance == self._period and was_whole and not breaks:
            return
        self.gaps += 1
        between = passed[max(len(passed) - (distance - self._period), 0) :]
        if breaks or not was_whole or preamble.carries_data(self._signs_of(between)):
            elapsed = distance + sum(filter(None, breaks))
            self.lost_frames += max(-(-elapsed // self._period) - 1, 0)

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
        self.frames += whole
        self.lost_frames += not whole
        self._last = self.first, whole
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
