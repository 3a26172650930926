"""Follows frames through a stream of the ADCs' slots. It knows nothing of GNU Radio."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ..._native import FrameLayout, Lock, Match, Stretch
from ..arrays import Array
from ..front_end.antennas import AntennaArray
from ..uplink import Uplink
from .layout import Layout
from .stream import Stream
from .tally import Tally

# The most slots that one step takes on, unless a frame is longer.
_SEARCHED, _CONFIRMED = 2**13, 2**18
# A frame with so many nats against it may be whole symbols off, so no lock is built on it.
_DOUBTFUL = 10
# A lock takes as few antennas as make it sure, from so many on.
_FEWEST_ANTENNAS = 8


@dataclass(frozen=True)
class Run:
    """`count` whole frames back to back. It can be read until its finder goes on."""

    start: int  # The offset of the first one, with its preamble.
    count: int
    _link: Uplink
    _stream: Stream

    def bodies(self, out: Array | None = None) -> Array:
        """The frames without their preambles, (count, slots, width), in `out` if that is given."""
        link = self._link
        out = self._stream.empty(self.count, link.body_slots) if out is None else out
        self._stream.copy(self.start + link.preamble_slots, link.frame_slots, out)
        return out


@dataclass
class _Held:
    """A frame whose pilots have been seen, and which waits for what comes after it."""

    start: int
    place: int
    lock: Lock | None
    is_searched: bool = False  # Otherwise it was only confirmed.
    follows_a_signal: bool = False
    changes_channel: bool = False


class Finder:
    """A frame is handed on once the next lies where it is due, or none turns up inside it.

    Every step waits for all the slots that it looks at, so the batches make no difference.
    """

    def __init__(self, link: Uplink, layout: Layout, array: AntennaArray) -> None:
        self._link, self._layout, self._array = link, layout, array
        self._native = FrameLayout(layout)
        self._tally = Tally(layout.period, layout.leeway, int(layout.grid.window_starts[0]))
        # A frame is of use even if so many of its first slots are missing.
        self._spare = link.preamble_slots + max(int(link.body.window_starts[0]), layout.leeway)
        self._held: _Held | None = None
        self._last_place = 0
        self.restart(0)

    def restart(self, offset: int) -> None:
        """The stream goes on from this offset, and what was kept of it is lost."""
        if self._held:
            self._tally.drop()
        self._tally.restart()
        self._stream, self._held = Stream(self._link, self._array, offset), None
        self._origin = self._free = self._due = offset
        # A frame that began earlier must be seen for what it is, or it passes for a later one.
        self._cursor = offset - self._layout.rivals
        self._wanted, self._pace, self._stride = offset, 1, self._layout.period

    @property
    def frames(self) -> int:
        return self._tally.frames

    @property
    def lost_frames(self) -> int:
        return self._tally.lost_frames

    @property
    def gaps(self) -> int:
        return self._tally.gaps

    @property
    def first(self) -> int:
        """The offset of the first slot that is kept."""
        return self._stream.first

    @property
    def kept(self) -> int:
        """How many slots are."""
        return self._stream.end - self._stream.first

    @property
    def locked(self) -> bool:
        """Whether the kept slots may hold a frame."""
        unsearched = self._stream.end - max(self._cursor, self._origin)
        return bool(self._held) or unsearched + self._spare >= self._layout.period

    def feed(self, slots: Array, breaks: Mapping[int, int | None]) -> Iterator[Run]:
        """Yields the whole frames that these slots complete.

        `breaks` has the offsets before which slots are missing, and how many if that is known.
        """
        layout, stream = self._layout, self._stream
        stream.borrow(slots)
        self._tally.note_breaks(breaks)
        while stream.end >= self._wanted:
            yield from self._step(stream.end - layout.margin - stream.skew)
        oldest = self._again_from(self._held.start) if self._held else self._cursor
        stream.keep_from(oldest - layout.history - stream.skew)
        self._tally.forget_before(stream.first)

    def flush(self) -> Iterator[Run]:
        """The stream has ended, so nothing comes after the last frame."""
        end = self._stream.end
        while self._held or self._cursor < end - self._layout.period // 2:
            yield from self._step(None)
        self.restart(end)

    def _step(self, end: int | None) -> Iterator[Run]:
        """Looks at slots up to `end`, or with None at all, with zeros after them."""
        if self._held and self._held.lock:
            return self._follow(self._held, self._held.lock, end)
        return self._look(end)

    def _has(self, offset: int, end: int | None) -> bool:
        """Whether the slots up to an offset are in. If not, nothing happens until they are."""
        if end is not None and end < offset:
            self._wanted = self._stream.end + offset - end
        return end is None or end >= offset

    def _again_from(self, start: int) -> int:
        return start - self._layout.grid.fft_size // 2 - self._layout.leeway

    def _follow(self, held: _Held, lock: Lock, end: int | None) -> Iterator[Run]:
        layout, period = self._layout, self._layout.period
        if not self._has(held.start + period + layout.head_slots, end):
            return
        last = self._stream.end if end is None else end - layout.head_slots
        count = layout.back_to_back(held.place, min((last - held.start) // period, self._pace))
        if (unbroken := self._tally.unbroken(held.start)) is not None:
            count = min(count, unbroken // period)
        whole, move, is_lost = 0, 0, True
        if count:
            signs = self._frames_signs(held.start, count, lock.antennas)
            lead = layout.grid.lead_at(held.place + count)
            whole, move, is_lost = lock.confirm(signs, held.place, count, lead, held.is_searched)
        # Work on frames beyond the first that fails is wasted, so trust grows step by step.
        self._pace = 1 if is_lost else min(max(4 * whole, self._pace), -(-_CONFIRMED // period))
        if whole:
            yield self._hand_on(held, whole)
            start = held.start + whole * period + layout.grid.lead_at(held.place + whole) + move
            self._held = held = _Held(start, held.place + whole, lock)
            self._due = held.start
        if is_lost and held.is_searched:
            held.lock = None
        elif is_lost:
            self._held, self._cursor = None, self._again_from(held.start)

    def _look(self, end: int | None) -> Iterator[Run]:
        layout, held, first = self._layout, self._held, self._cursor
        stop = first + self._stride
        if held:
            stop = max(min(stop, held.start + layout.period), first)
        if not self._has(min(stop, first + layout.step) + layout.scan_slots, end):
            return
        stop = stop if end is None else min(stop, end - layout.scan_slots)
        origin, last = first - layout.history, stop + layout.rivals + layout.period + layout.margin
        stretch = Stretch(self._native, self._stream.signs(origin, last, layout.antennas), origin)
        match = stretch.first_match(first, stop, bool(held))
        self._cursor = match.rough if match else stop
        # Work beyond the first match is wasted, and a pause is often short.
        self._stride = (
            layout.period if match else max(min(2 * self._stride, _SEARCHED), layout.period)
        )
        if match and self._has(match.rough + layout.rivals + layout.period, end):
            yield from self._take(stretch, *stretch.best_rival(match))
        elif held and not match and stop >= held.start + layout.period:
            yield from self._settle(held, is_whole=not held.changes_channel)

    def _take(self, stretch: Stretch, match: Match, against: float) -> Iterator[Run]:
        layout, end = self._layout, self._stream.end
        start = stretch.exact_start(match, self._due)
        if held := self._held:
            is_whole = self._outlasts(held, stretch, match, start, against)
            yield from self._settle(held, is_whole=is_whole)
        # At the stream's end, a little early is better than not at all.
        start -= min(max(start + layout.period - end, 0), layout.leeway // 2)
        self._cursor = match.rough + layout.rivals + 1
        self._due = start + layout.period + layout.grid.lead_at(match.place + 1)
        if start + self._spare < self._origin or start + layout.period > end:
            return
        unbroken = self._tally.unbroken(start) or layout.period
        if start + self._spare < self._free or unbroken < layout.period or stretch.is_cut(match):
            self._tally.drop()
            return
        self._held = _Held(
            start,
            match.place,
            self._lock(match, start) if against < _DOUBTFUL else None,
            is_searched=True,
            follows_a_signal=stretch.follows_a_signal(match, start, self._free),
            changes_channel=stretch.changes_channel(start),
        )

    def _lock(self, match: Match, start: int) -> Lock:
        wanted = _FEWEST_ANTENNAS
        while True:
            antennas = min(wanted, self._layout.antennas)
            signs = self._frames_signs(start, 1, antennas)
            lock = Lock(self._native, signs, antennas, match, start)
            if lock.is_sure or antennas == self._layout.antennas:
                return lock
            wanted *= 2

    def _frames_signs(self, start: int, count: int, antennas: int) -> Array:
        layout = self._layout
        stop = start + count * layout.period + layout.head_slots + layout.margin
        return self._stream.signs(start - layout.margin, stop, antennas)

    def _outlasts(
        self, held: _Held, stretch: Stretch, match: Match, start: int, against: float
    ) -> bool:
        """Whether a frame is whole, given the next. If they overlap, one has lost samples."""
        layout = self._layout
        overlap = held.start + layout.period + layout.grid.lead_at(match.place) - start
        if overlap <= layout.leeway:
            return overlap >= -layout.leeway or not held.changes_channel
        is_taken = stretch.owns(match, start + overlap)
        if is_taken is None:  # Prefixes would have shown any loss but one of whole symbols.
            return against >= _DOUBTFUL or (bool(layout.prefix) and overlap < layout.grid.fft_size)
        return not is_taken

    def _settle(self, held: _Held, *, is_whole: bool) -> Iterator[Run]:
        self._held = None
        if is_whole:
            yield self._hand_on(held, 1)
        else:
            self._tally.drop()

    def _hand_on(self, held: _Held, count: int) -> Run:
        leads = self._layout.grid.leads_between(self._last_place, held.place)
        self._tally.add(held.start, count, leads, follows_a_signal=held.follows_a_signal)
        self._last_place = held.place + count - 1
        self._free = held.start + count * self._layout.period
        return Run(held.start, count, self._link, self._stream)
