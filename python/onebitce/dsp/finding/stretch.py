"""A stretch of the stream's signs, and what it says of a frame at a given start."""

import functools
from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from ..carrier import band_evidence, whole_shifts
from . import directions, prefixes, timing
from .evidence import evidence
from .layout import Layout
from .pilots import Pilots, Tries
from .signs import lag_sums, transformed, unpacked
from .stream import Stream

# In nats, as the next three are. Beyond this, a piece of pilots gains little by being stronger.
_AMPLE = 8
# Offsets whose band is less likely than this are not tried, and none is held to be less likely.
_UNLIKELY = 12
# Where nothing else decides, a smaller offset is preferred by so much for each factor of e.
_UNUSUAL = 2
# The most that counts against a frame for one symbol that holds what it should not.
_WORST = 25
_BAND_SYMBOLS = 8
# The most delay profiles' values that are held at once.
_AT_ONCE = 2**16
# Of the runs of slots by which directions are compared, and of that at a frame's end.
_RUN, _END = 24, 8


class Match(NamedTuple):
    """The pilots at a rough start, which lies among the paths."""

    rough: int
    offset: float  # of the carrier, in subcarriers
    place: int  # in the cycle
    pieces: Array  # the evidence of each
    score: float


class Stretch:
    """Enough signs for frames from offset `first` up to `last`, and for a symbol before them."""

    def __init__(self, stream: Stream, layout: Layout, first: int, last: int) -> None:
        self._layout, self._size = layout, layout.grid.fft_size
        self.origin = first - self.lead(layout)
        self.bits = stream.signs(self.origin, last + layout.period + layout.margin, layout.antennas)

    @staticmethod
    def lead(layout: Layout) -> int:
        return layout.margin + 2 * layout.grid.fft_size + 2 * _RUN

    @functools.cached_property
    def sums(self) -> Array:
        return lag_sums(self.bits, self._layout.antennas, self._size)

    def correlations(self, starts: Array | int) -> Array:
        """Of each symbol's prefix, (..., S)."""
        return prefixes.correlations(self.sums, np.subtract(starts, self.origin), self._layout)

    def match(self, rough: int) -> Match | None:
        """The offset and the place in the cycle under which the pilots match best, if they do."""
        if self._layout.prefix:
            return self._match(rough, np.angle(self.correlations(rough).sum()) / (2 * np.pi))
        if self._layout.grid.is_flat:
            return self._match(rough, 0)
        # Without prefixes the fraction has to be tried, more finely once anything matches.
        found = [self._match(rough, each) for each in (0, 0.5)]
        if any(found):
            found += [self._match(rough, each) for each in (-0.25, 0.25)]
        return max(filter(None, found), key=lambda match: match.score, default=None)

    def matches(self, roughs: Array, offsets: Array, priors: Array) -> list[Match | None]:
        """For each start and its offset, at the best place in the cycle. `priors` are nats."""
        layout, pilots, lead = self._layout, self._layout.pilots, self._layout.prefix // 2
        cycle, delays = len(pilots.templates), self._near_delays()
        most = max(_AT_ONCE // (len(pilots) * pilots.templates.shape[2] * len(delays)), 1)
        found = []
        for first in range(0, len(roughs) * cycle, most):
            each, places = np.divmod(
                np.arange(first, min(first + most, len(roughs) * cycle)), cycle
            )
            tries = Tries(roughs[each] - self.origin - lead, places, offsets[each])
            profiles = pilots.profiles(self.bits, layout.antennas, tries, delays)
            found.append(evidence(profiles, pilots, layout.antennas))
        pieces = np.concatenate(found).reshape(len(roughs), cycle, -1)
        places = pieces.sum(axis=2).argmax(axis=1)
        pieces = pieces[np.arange(len(roughs)), places]
        scores = _AMPLE * np.log1p(pieces / _AMPLE).sum(axis=1) + priors
        rows = zip(
            map(int, roughs), map(float, offsets), places.tolist(), pieces, scores, strict=True
        )
        return [Match(*row) if row[3].sum() > layout.threshold else None for row in rows]

    def objections(self, matches: list[Match]) -> Array:
        """For each match, the nats against it from what its symbols hold.

        Data must hold a signal other than pilots, and silent symbols none. Pilots may be silent,
        but if they hold a signal it must be theirs. A gap may hold anything.
        """
        layout, roughs = self._layout, np.array([match.rough for match in matches])
        if layout.prefix:
            is_held = self._held_by_prefix(roughs)
        else:  # A chirp under the wrong offset may have put a rough start far from the symbols.
            roughs = np.array([self.exact_start(match, match.rough) for match in matches])
            is_held = self._held_by_direction(roughs)
        is_held = is_held.clip(-_WORST, _WORST)
        unmatched = (1 - np.array([match.pieces for match in matches]) / _AMPLE).clip(0, 1)
        return np.asarray(
            np.maximum(-is_held[:, layout.data_symbols], 0).sum(axis=1)
            + self._ends_in_pilots(roughs, matches)
            + np.maximum(is_held[:, layout.silent_symbols], 0).sum(axis=1)
            + (np.maximum(is_held[:, layout.pilots.symbols[:, 0]], 0) * unmatched).sum(axis=1)
        )

    def exact_start(self, match: Match, due: int) -> int:
        """The start that puts the paths within 0 to max_delay, or `due` if that is as good."""
        layout, grid, shape = self._layout, self._layout.grid, None
        if not layout.near:
            return match.rough
        peaks, level = self._paths(match, layout.tapered)
        if layout.prefix:
            starts = (grid.window_starts - layout.prefix)[grid.symbol_prefixes == layout.prefix]
            edges = np.arange(-layout.near, layout.near + layout.prefix + 1)
            sums = self.sums[match.rough - self.origin + starts[:, None] + edges].sum(axis=0)
            shape = (np.diff(sums) * np.exp(-2j * np.pi * match.offset)).real
        profile = np.einsum("gtd,gt->d", peaks, level)
        return match.rough + timing.placed(profile, shape, due - match.rough, layout)

    def owns(self, match: Match, stop: int) -> bool | None:
        """Whether the slots up to offset `stop` are this frame's, or None if no pilots tell.

        If they are, leaving them out takes their share from the pilots' peaks.
        """
        pilots, size = self._layout.pilots, self._size
        peaks, level = self._paths(match, pilots)
        is_peak = peaks > max(peaks.max() / 2, 1)
        whole = (peaks * level[..., None] * is_peak).sum(axis=(1, 2))
        first = match.rough - self._layout.prefix // 2 + pilots.windows
        has = pilots.is_used.any(axis=-1)
        left = ((first + size - stop).clip(0, size) * has).sum(axis=1) / (size * has.sum(axis=1))
        expected, without = whole @ left**2, np.where(left < 1, whole, 0).sum()
        if without <= whole.sum() / (2 * len(pilots)):
            return None
        peaks, level = self._paths(match, pilots, stop)
        found = (peaks * level[..., None] * is_peak).sum()
        return bool(2 * np.sqrt(found) < np.sqrt(expected) + np.sqrt(whole.sum()))

    def follows_a_signal(self, match: Match, start: int, since: int) -> bool:
        """Whether the slots from offset `since` up to this frame end as another frame would."""
        layout = self._layout
        if not layout.prefix:
            slots = np.arange(max(since + layout.leeway, start - _RUN), start) - self.origin
            between = self._signs(slots)
            if 0 < len(slots) < _END and directions.goes_on(
                self._signs(slots[0] - _END + np.arange(_END)), between
            ):
                return True
            return directions.carries_signal(between, self._data_runs(start)[0])
        each, prefix = self.correlations(match.rough), layout.grid.symbol_prefixes[-1]
        end = match.rough - self.origin - self._size
        found = (self.sums[end] - self.sums[end - prefix]) * np.exp(-2j * np.pi * match.offset)
        usual = abs(each.sum()) * prefix / layout.grid.symbol_prefixes.sum()
        return bool(found.real > max(usual / 3, 3 * np.sqrt(prefix * layout.antennas)))

    def is_cut(self, match: Match) -> bool:
        """Whether the frame's last symbols are not where its first ones say."""
        layout = self._layout
        if not layout.prefix:
            return False
        each = self.correlations(match.rough)[None]
        return bool(prefixes.lacks_end(each, layout.data_symbols, layout, layout.antennas))

    def changes_channel(self, start: int) -> bool:
        """Without prefixes: whether the last data come from other directions than the first."""
        return not self._layout.prefix and directions.channel_changed(*self._data_runs(start))

    def _data_runs(self, start: int) -> tuple[Array, Array]:
        """The signs of some slots across the first half of the data, and of the last few."""
        slots = start - self.origin + self._layout.grid.windows(self._layout.data_symbols).ravel()
        early, late = slots[:-_END], slots[-_END:]
        return self._signs(early[:: max(len(slots) // (2 * _RUN), 1)][:_RUN]), self._signs(late)

    def _signs(self, slots: Array) -> Array:
        return unpacked(self.bits[slots], self._layout.antennas)

    def _match(self, rough: int, fraction: float) -> Match | None:
        shifts, priors = self._likely_shifts(rough, fraction)
        found = self.matches(np.full(len(shifts), rough), shifts + fraction, priors)
        return max(filter(None, found), key=lambda match: match.score, default=None)

    def _likely_shifts(self, rough: int, fraction: float) -> tuple[Array, Array]:
        """Whole offsets and their nats, from the band's edges. To a chirp they are delays."""
        layout, grid = self._layout, self._layout.grid
        shifts = whole_shifts(grid)
        if len(shifts) == 1:
            return shifts, np.zeros(1)
        symbols = np.concatenate([layout.data_symbols, layout.pilots.symbols[:, 0]])
        windows = (
            rough - self.origin - layout.prefix // 2 + grid.window_starts[symbols[:_BAND_SYMBOLS]]
        )
        slots = np.arange(self._size)
        seen = self._signs(windows + slots[:, None]).reshape(self._size, -1)
        seen *= np.exp(-2j * np.pi * fraction / self._size * slots).astype(np.complex64)[:, None]
        bin_power = power(transformed(seen.T)).mean(axis=0)
        nats = band_evidence(bin_power, seen.shape[1], grid)
        # Filters and spurs can mislead, so the runners-up and no offset at all get their chance.
        is_tried = (nats >= min(-_UNLIKELY, np.sort(nats)[-3:][0])) | (shifts == 0)
        nats = np.maximum(nats, -_UNLIKELY) - _UNUSUAL * np.log1p(4 * np.abs(shifts + fraction))
        return shifts[is_tried], nats[is_tried]

    def _paths(self, match: Match, pilots: Pilots, since: int | None = None) -> tuple[Array, Array]:
        """The peaks at all N delays and their level, from the slots at offset `since` on."""
        lead = self._layout.prefix // 2
        one = np.array([match.rough - self.origin - lead]), np.array([match.place])
        tries = Tries(*one, np.array([match.offset]), 0 if since is None else since - self.origin)
        found = pilots.profiles(
            self.bits, self._layout.antennas, tries, range(lead, lead + self._size)
        )
        return found.peaks[0], found.level[0]

    def _ends_in_pilots(self, roughs: Array, matches: list[Match]) -> Array | float:
        """The nats that a last symbol without pilots holds some, which are the next frame's."""
        layout, grid, first = self._layout, self._layout.grid, self._layout.pilots[:1]
        if grid.is_flat or layout.pilots.symbols.max() == len(grid.is_data) - 1:
            return 0.0
        lead = layout.prefix // 2
        starts = roughs - self.origin - lead + grid.window_starts[-1] - first.windows[0, 0]
        places = np.array([match.place + 1 for match in matches]) % len(grid.cycle)
        tries = Tries(starts, places, np.array([match.offset for match in matches]))
        found = first.profiles(self.bits, layout.antennas, tries, self._near_delays())
        return np.asarray((evidence(found, first, layout.antennas)[:, 0] - _AMPLE).clip(0, _WORST))

    def _near_delays(self) -> range:
        """The DFT's window starts half a prefix before a rough start, so that all paths fit."""
        lead, near = self._layout.prefix // 2, self._layout.near
        return range(lead - near, lead + near + 1)

    def _held_by_prefix(self, roughs: Array) -> Array:
        """The log-likelihood ratio that each symbol holds a signal, (starts, S)."""
        products = self._layout.grid.symbol_prefixes * self._layout.antennas
        each = prefixes.in_phase(self.correlations(roughs))
        # Some symbols are weaker than the mean, so the line is drawn at a third of that.
        usual = 2 / 3 * each.sum(axis=1).max() / products.sum()
        return np.asarray(usual * (2 * each - usual * products))

    def _held_by_direction(self, roughs: Array) -> Array:
        """The same from the antennas. A run of short symbols has its ratio at the first of them."""
        layout, grid = self._layout, self._layout.grid
        count = -(-_RUN // self._size)
        runs = [np.unique(piece) for piece in layout.pilots.symbols]
        for symbols in (layout.data_symbols, layout.silent_symbols):
            runs += [symbols[first : first + count] for first in range(0, len(symbols), count)]
        found, pairs = np.zeros((2, len(roughs), len(grid.is_data)))
        for run in runs:
            slots = grid.windows(run).ravel()
            signs = self._signs(roughs[:, None] - self.origin + slots)
            found[:, run[0]] = [directions.alike(each) for each in signs]
            pairs[:, run[0]] = len(slots) * (len(slots) - 1) / 2
        # Many users together are much less alike than one user's pilots are.
        usual = found.max() / max(2 * grid.num_users, 8)
        return np.asarray(pairs * usual * (found - usual / 2))
