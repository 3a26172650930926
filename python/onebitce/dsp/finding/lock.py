"""Confirmation: whether the frames go on where they are due, for many frames at once."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import prefixes, timing
from .evidence import evidence
from .layout import Layout
from .pilots import Tries
from .signs import prefix_sums
from .stream import Stream
from .stretch import Match

# A lock takes the fewest antennas, from 8 on, that give a piece of pilots so many nats.
_FEWEST_ANTENNAS, _AMPLE = 8, 80
# A piece's evidence may change by this factor and so many nats before its start is in doubt.
_FACTOR, _LESS, _MORE = 8, 2, 15


class Verdict(NamedTuple):
    whole: int  # so many frames are whole, and each has the next one after it
    move: int  # the frame after those starts so much later than it was due
    is_lost: bool  # that frame is in doubt, or the one after it is not there


class Lock:
    """What a search has found out about a frame, against which the next ones are held."""

    def __init__(self, stream: Stream, layout: Layout, match: Match, start: int) -> None:
        self._stream, self._layout, self._offset = stream, layout, match.offset
        # Other users' paths lie beyond the window. But drift leaves a very narrow one at once.
        delay, leeway = layout.grid.max_delay, layout.leeway
        self._delays = range(delay) if delay > 2 else range(-min(leeway, 1), leeway + 1)
        most = -(-leeway // 4)
        self._moves = np.arange(-most, most + 1)
        self._merits = timing.merits(np.subtract.outer(self._delays, self._moves), layout)
        # The prefixes are looked at where they fitted best, and half of one to either side.
        self._timings = match.rough - start + np.array([0, -1, 1]) * -(-layout.prefix // 2)
        self._antennas = min(_FEWEST_ANTENNAS, layout.antennas)
        while True:
            bits = self._signs(start, 1)
            self._pieces = self._pilots(bits, np.array([0]), np.array([match.place]))[0][0]
            if self._pieces.max() >= _AMPLE or self._antennas == layout.antennas:
                break
            self._antennas = min(2 * self._antennas, layout.antennas)
        self._usual = abs(self._correlations(bits, 1)[0, 0].sum()) if layout.prefix else 0
        self._noise = 2 * np.sqrt(layout.grid.symbol_prefixes.sum() * self._antennas)

    def confirm(self, start: int, place: int, count: int, *, is_checked: bool) -> Verdict:
        """For `count` frames back to back, the first of which has its pilots at `start`.

        A frame is whole if its prefixes lie where they should, and the next frame's pilots too.
        With `is_checked`, a search has seen the first frame's prefixes.
        """
        layout, bits = self._layout, self._signs(start, count)
        later = np.arange(1, count + 1)
        places = (place + later) % len(layout.grid.cycle)
        starts = later * layout.period
        starts[-1] += layout.grid.lead_at(place + count)
        pieces, moves = self._pilots(bits, starts, places)
        is_whole = pieces.sum(axis=1) > layout.threshold / 2
        if pieces.shape[1] > 1:
            # Pilots that repeat also match whole symbols off, but then not in the same pieces.
            low, high = self._pieces / _FACTOR - _LESS, self._pieces * _FACTOR + _MORE
            is_whole &= ((pieces >= low) & (pieces <= high)).all(axis=1)
        if layout.prefix:
            has_prefixes = self._has_prefixes(self._correlations(bits, count))
            has_prefixes[0] |= is_checked
            is_whole &= has_prefixes
        for frame in map(int, np.flatnonzero(~is_whole | (moves != 0))[:1]):
            if is_whole[frame]:
                return Verdict(frame + 1, int(moves[frame]), False)
            return Verdict(frame, 0, True)
        return Verdict(count, 0, False)

    def _signs(self, start: int, count: int) -> Array:
        layout = self._layout
        stop = start + count * layout.period + layout.head_slots + layout.margin
        return self._stream.signs(start - layout.margin, stop, self._antennas)

    def _pilots(self, bits: Array, starts: Array, places: Array) -> tuple[Array, Array]:
        """Each piece's evidence, (frames, G), and how far each frame's start should move."""
        tries = Tries(starts + self._layout.margin, places, np.full(len(starts), self._offset))
        found = self._layout.head.profiles(bits, self._antennas, tries, self._delays)
        nats = evidence(found, self._layout.head, self._antennas)
        # The floor's scatter must not move the start, nor may a few peaks among many like paths.
        profile = found.peaks.sum(axis=(1, 2))
        scatter = np.sqrt(
            np.maximum(found.likeness, 1 / self._antennas).sum(axis=1) * found.peaks.shape[2]
        )
        floor = np.minimum(
            found.level[0].size + 4 * scatter, (profile.min(axis=1) + profile.max(axis=1)) / 2
        )
        paths = np.maximum(profile - floor[:, None], 0)
        return nats, timing.best_moves(paths @ self._merits, self._moves, 0)

    def _correlations(self, bits: Array, count: int) -> Array:
        """(frames, 3 timings, S)"""
        layout = self._layout
        starts = layout.margin + layout.period * np.arange(count)[:, None] + self._timings
        return prefix_sums(bits, self._antennas, starts, layout.grid)

    def _has_prefixes(self, correlations: Array) -> Array:
        layout = self._layout
        total = np.abs(correlations.sum(axis=-1))
        is_there = total[:, 0] + self._noise >= total.max(axis=1, initial=self._usual / 2)
        is_cut = prefixes.lacks_end(correlations[:, 0], layout.data_symbols, layout, self._antennas)
        return np.asarray(is_there & ~is_cut)
