"""What a finder needs to know of a grid, worked out once."""

import functools

import numpy as np

from ... import _native
from ..arrays import Array
from ..transmit.band import whole_shifts
from ..transmit.grid import Grid
from .matching import MatchedFilters, matched_filters
from .pilots import Pilots, pilots_of

# A frame is found where noise or data would match as well once in exp(22) tries.
_CERTAIN = 22
# With fewer spare elements, even perfect pilots are not that certain. Each piece's first few count
# for nothing, since its gain is unknown.
_FEWEST_SPARE, _SPENT = 24, 3
# With so many for each user, more pilots add nothing to a first look.
_AMPLE_SPARE = 96
# Antennas times spare elements: beyond this, more antennas add more cost than certainty.
_AMPLE_SAMPLES, _FEWEST_ANTENNAS, _MOST_ANTENNAS = 6144, 16, 64
# Antennas times prefix slots: with fewer, the pilots show a frame better than the prefixes do.
_FEWEST_PRODUCTS = 256


class Layout:
    """All lengths are in slots."""

    def __init__(self, grid: Grid, pilots: Pilots, num_antennas: int) -> None:
        self.grid, self.pilots, self.period = grid, pilots, grid.slots
        size, spare = grid.fft_size, int(pilots.spare.sum())
        has_data = grid.is_data.any(axis=1)
        # Any user may be silent, so only the symbols with data are sure to hold a signal.
        self.data_symbols: Array = np.flatnonzero(has_data)
        self.silent_symbols: Array = np.flatnonzero(~grid.cycle.any(axis=(0, 1, 3)))
        self.has_gaps = bool(np.any(np.resize(grid.gaps, len(has_data))[1:]))

        self.tapered, self.first_piece = pilots.tapered(), pilots[:1]
        ample = pilots.first_of_each_user(_AMPLE_SPARE)
        last = max(pilots.symbols[ample].max(), grid.pilot_symbols - 1)
        # What a lock checks: up to the first data too, since pilots may repeat until there.
        self.head = pilots[pilots.symbols[:, 0] <= last]
        each = pilots.spare @ pilots.senders
        wanted = _AMPLE_SAMPLES // max(each[each > 0].min(initial=spare), 1) // 4 * 4
        self.antennas = int(min(max(wanted, _FEWEST_ANTENNAS), _MOST_ANTENNAS, num_antennas))

        sure = grid.symbol_prefixes[has_data] if has_data.any() else grid.symbol_prefixes
        usual = int(np.median(sure))
        is_enough = sure.sum() * self.antennas >= _FEWEST_PRODUCTS or not _are_enough(pilots)
        # The usual prefix, or 0 where frames are found by their pilots alone.
        self.prefix = usual if is_enough else 0
        # Paths up to this late leave the data's symbols clear of one another.
        self.room = min(grid.max_delay, usual)

        self.shifts = whole_shifts(grid)
        self._ample, self._tries = pilots[ample], len(self.shifts) * len(grid.cycle)
        templates = np.count_nonzero(pilots.templates[0].any(axis=(-2, -1)))
        # Each template that matches nothing still adds a little.
        self.threshold = float(_CERTAIN + np.log(self._tries) + templates / 8)
        if self.prefix:  # The prefixes have ruled out noise, so a tiny grid may ask for less.
            self.threshold = min(self.threshold, spare / 3 + 1)

        # Two frames that are this close to a period apart are back to back.
        self.leeway = 0 if grid.is_flat else max(grid.max_delay, 1)
        # The paths lie this close to a rough start.
        self.near = max(grid.max_delay, self.prefix or (size - 1) // 2)
        piece = int(np.ptp(pilots.windows, axis=1).max()) + size
        # A rough start is the best one this far around.
        self.apart = self.prefix or piece // 2
        # Starts that are this far apart may match the same pilots.
        span = int(np.ptp(pilots.windows)) + size + self.near
        self.rivals = max(min(span, self.period - self.leeway - self.near - 1), 0)
        # It is also held against the best one this far around.
        self.around = max(self.apart, (size + self.prefix) // 2)
        # What any step may look at, before a frame and after it.
        self.margin = 2 * self.near + self.prefix + self.around + 2
        # A search also looks so far before its first start, at the end of an earlier frame.
        self.history = self.margin + 2 * size + 2 * _native.Stretch.RUN
        # What has to follow a start before it is looked at.
        self.scan_slots = self.period if self.prefix else int(pilots.windows.max()) + size
        self.head_slots = int(self.head.windows.max()) + size + max(grid.leads, default=0)
        # The least that is worth a search.
        self.step = max(size, 32)

    @functools.cached_property
    def filters(self) -> MatchedFilters | None:
        """What gives the rough starts where the prefixes don't."""
        return None if self.prefix else matched_filters(self._ample, self.antennas, self._tries)

    def back_to_back(self, place: int, most: int) -> int:
        """How many frames from this place on have no lead between them, up to `most`."""
        later = range(1, most) if self.grid.leads else ()
        return next((count for count in later if self.grid.lead_at(place + count)), most)


@functools.lru_cache(maxsize=8)
def layout_of(grid: Grid, num_antennas: int) -> Layout | None:
    """None if the grid's frames can't be found."""
    pilots = pilots_of(grid)
    if not len(pilots):
        return None
    layout = Layout(grid, pilots, num_antennas)
    return layout if layout.prefix or _are_enough(pilots) else None


def _are_enough(pilots: Pilots) -> bool:
    return bool(np.maximum(pilots.spare - _SPENT, 0).sum() >= _FEWEST_SPARE)
