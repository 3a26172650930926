"""Counts frames. This is the only place that does, and it knows nothing of GNU Radio."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Array


class Piece(NamedTuple):
    """The same stretch of one or more frames. Several come together only when they are whole."""

    items: Array  # (frames, slots, ...), valid until the next piece is asked for
    position: int  # of the first slot within its frame, and negative for the lead before one
    offset: int  # of the first slot within the stream

    def before(self, position: int) -> int:
        """How many of each frame's slots here come before that position."""
        return min(max(position - self.position, 0), self.items.shape[1])


def _texts(sources: Iterable[object]) -> set[str]:
    return set(map(str, sources))


class FrameCutter:
    """Cuts a stream into pieces that cross no frame boundary.

    The first `hold` slots of a frame come in one piece, unless the frame is cut short. Slots that
    are held just before a frame's start, and are as many as one of the `leads`, are its lead.
    """

    def __init__(self, length: int, hold: int = 1, leads: Collection[int] = ()) -> None:
        self.length, self.hold, self.leads = length, hold, leads
        self.position = 0
        self.short_frames = 0
        self._held: Array | None = None
        self._held_count = 0
        self._offset = 0
        self._marked: tuple[int, list[object]] = -1, []  # the last start, and who marked it

    @property
    def is_holding(self) -> bool:
        return self._held_count > 0

    def stray_starts(self, offset: int, marks: Iterable[tuple[int, object]]) -> set[int]:
        """Of the starts that sources mark from `offset` on, in order, those of another's frames.

        A frame is cut short only if all who marked its start say so.
        """
        stray, begun = set(), offset - self.position
        for start, group in itertools.groupby(marks, key=lambda mark: mark[0]):
            sources, (marked, markers) = [source for _, source in group], self._marked
            position = (start - begun) % self.length
            if position and marked == start - position and _texts(markers) - _texts(sources):
                stray.add(start)
            else:
                self._marked, begun = (start, sources), start
        return stray

    def cut(self, items: Array, offset: int, starts: Iterable[int] = ()) -> Iterator[Piece]:
        """`offset` is that of `items[0]`, and `starts` are offsets at which frames begin."""
        done = 0
        for start in sorted(starts):
            index = start - offset
            if (self.position + index - done) % self.length:
                yield from self._cut_on(items[done:index], offset + done)
                lead = self._held_count if self._held_count in self.leads else 0
                yield from (piece._replace(position=-lead) for piece in self.flush())
                self.short_frames += not lead
                done = index
        yield from self._cut_on(items[done:], offset + done)

    def flush(self) -> Iterator[Piece]:
        """Ends the frame here, and gives up what is held of it."""
        self.position = 0
        yield from self._release()

    def _cut_on(self, items: Array, offset: int) -> Iterator[Piece]:
        while len(items):
            position = self.position
            frames = len(items) // self.length if position == 0 else 0
            count = frames * self.length or min(len(items), self.length - position)
            must_hold = self.is_holding or position + count < self.hold
            if must_hold:
                count = min(count, self.hold - position)
            self.position = (position + count) % self.length
            if must_hold:
                self._keep(items[:count], offset)
                if self._held_count == self.hold:
                    yield from self._release()
            else:
                shape = (max(frames, 1), -1, *items.shape[1:])
                yield Piece(items[:count].reshape(shape), position, offset)
            items, offset = items[count:], offset + count

    def _keep(self, items: Array, offset: int) -> None:
        if self._held is None or len(self._held) < self.hold:
            self._held = np.empty((self.hold, *items.shape[1:]), items.dtype)
        if not self.is_holding:
            self._offset = offset
        self._held[self._held_count : self._held_count + len(items)] = items
        self._held_count += len(items)

    def _release(self) -> Iterator[Piece]:
        count, self._held_count = self._held_count, 0
        if count and self._held is not None:
            yield Piece(self._held[None, :count], 0, self._offset)
