"""Acquisition: the first frame in a range of starts, with nothing known of it beforehand.

A cheap measure at every slot gives rough starts: the prefixes' correlation, or else the matched
pilots. The pilots then have to rule out noise and data there. Where pilots repeat, a start that is
whole symbols off passes too, so all starts that could match the same pilots compete.
"""

import numpy as np

from ..arrays import Array
from . import prefixes
from .layout import Layout
from .matching import MatchedFilters
from .stretch import Match, Stretch

# In deviations of noise. The pilots have the last word, so these only save work.
_BY_PREFIXES, _BY_PILOTS = 3.5, 6
# Signals from few directions correlate more by chance than noise does, but less than this share.
_SIDE_LOBE = 1 / 3
# Scores this close, in nats, differ by chance.
_ALIKE = 3


class Search:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._has_gaps = (
            layout,
            np.any(np.resize(layout.grid.gaps, len(layout.grid.is_data))[1:]),
        )
        self._filters = None if layout.prefix else MatchedFilters(layout)

    def first_match(self, stretch: Stretch, first: int, stop: int, *, whole: bool) -> Match | None:
        """With `whole`, frames that plainly lack their end are passed over."""
        roughs = self._rough_starts(stretch, first, stop, whole)
        return next(filter(None, map(stretch.match, map(int, roughs))), None)

    def best_rival(self, stretch: Stretch, match: Match) -> tuple[Match, float]:
        """Of a match and the later ones on the same pilots, and the nats that speak against it."""
        later = self._rough_starts(stretch, match.rough + 1, match.rough + self._layout.rivals + 1)
        matches = (
            self._at_one_offset(stretch, match, later)
            if self._layout.prefix
            else [match, *filter(None, map(stretch.match, map(int, later)))]
        )
        if len(matches) == len(match.pieces) == 1:
            return matches[0], 0.0
        against = stretch.objections(matches)
        scores = np.array([each.score for each in matches]) - against
        # Of equals the first leaves nothing unexplained, unless it has taken a gap for its data.
        best = np.flatnonzero(scores > scores.max() - _ALIKE)[-1 if self._has_gaps else 0]
        return matches[best], float(against[best])

    def _at_one_offset(self, stretch: Stretch, match: Match, later: Array) -> list[Match]:
        """Starts that are whole symbols apart have the same prefixes, and so the same offset."""
        if not len(later):
            return [match]
        roughs = np.array([match.rough, *later])
        fractions = np.angle(stretch.correlations(roughs).sum(axis=1)) / (2 * np.pi)
        offsets = fractions + np.rint(match.offset - fractions)
        return [each for each in stretch.matches(roughs, offsets, 0 * offsets) if each] or [match]

    def _rough_starts(self, stretch: Stretch, first: int, stop: int, whole: bool = False) -> Array:
        layout, around = self._layout, self._layout.around
        place, count = first - around - stretch.origin, stop - first + 2 * around
        if self._filters:
            strength = self._filters.strengths(stretch.bits, place, count) / _BY_PILOTS
        else:
            strength = prefixes.strengths(stretch.sums, place, count, layout) / _BY_PREFIXES
        if strength.max() < 1:
            return np.empty(0, int)
        close, far = (_highest_within(strength, x) for x in (layout.apart, around))
        is_peak = strength >= np.maximum(np.maximum(close, _SIDE_LOBE * far), 1)
        is_peak[1:] &= strength[1:] > strength[:-1]
        roughs = first + np.flatnonzero(is_peak[around : count - around])
        if not layout.prefix:
            return roughs
        # Every symbol of a frame is also the last of a start in the pause before it, and so on.
        each = stretch.correlations(roughs)
        is_off = prefixes.lacks_end(each, layout.data_symbols[::-1], layout, layout.antennas)
        if whole:
            is_off |= prefixes.lacks_end(each, layout.data_symbols, layout, layout.antennas)
        return np.asarray(roughs[~is_off])


def _highest_within(values: Array, reach: int) -> Array:
    """The maximum of each value's neighbours. Each pass doubles the width that it covers."""
    highest, width = np.pad(values, reach, "edge"), 1
    while step := min(width, 2 * reach + 1 - width):
        highest, width = np.maximum(highest[:-step], highest[step:]), width + step
    return highest
