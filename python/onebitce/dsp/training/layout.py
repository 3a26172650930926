"""Which of a grid's elements train the receiver, which carry data, and when they are sent."""

import functools
import weakref
import zlib

import numpy as np

from ..arrays import Array, power
from ..transmit.grid import Grid
from .solve import Solver, gram_of

# Pilots that leave more than this share of a user's channel unknown, at a high SNR, are too few.
_MOST_ERROR = 0.1
# A prefix's first slots still hold echoes of the symbol before. Its last quarter hardly does.
_CLEAN_SHARE = 0.25

# The places of a cycle mostly differ by a scrambling, which leaves G and so the solver the same.
_solvers: weakref.WeakValueDictionary[object, Solver] = weakref.WeakValueDictionary()


class Layout:
    """Of a grid without a cycle. Symbols are named by their numbers in the frame.

    `training` are the P symbols with pilots, and `pilots` is what is known of them, (K, P, U), with
    0 elsewhere. `data` are the M symbols with any data, and `known` has their elements, (K, M, U),
    with NaN for data. A symbol may be in both. `tones` are the known values that are no pilots.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, is_data = grid, grid.is_data
        self.data = np.flatnonzero(is_data.any(axis=1))
        self.known = grid.known[:, self.data].T
        # A tone beside all the data is there to show the drift, which would blur the channel.
        is_tone = is_data.any(axis=1, keepdims=True) & ~is_data.any(axis=0)
        self._train_on(~is_data & ~is_tone)
        if is_tone.any() and self.shortfall:
            self._train_on(~is_data)

    def _train_on(self, elements: Array) -> None:
        values = np.where(elements, self.grid.known, np.complex64(0))
        self.training = np.flatnonzero(values.any(axis=(0, 2)))
        self.pilots = np.ascontiguousarray(values[:, self.training].T)
        self.tones = np.where(elements[self.data].T[..., None], 0, np.nan_to_num(self.known))
        for name in ("solver", "shortfall"):
            vars(self).pop(name, None)

    @functools.cached_property
    def solver(self) -> Solver:
        grid, gram = self.grid, gram_of(self.pilots)
        band = grid.fft_size, grid.max_delay, grid.subcarriers.tobytes()
        # The shift keeps whole numbers, which are the usual entries, away from a rounding's edge.
        rounded = np.floor(gram.view(np.float32) * np.float32(1e3) + np.float32(0.37))
        key = band, gram.shape, zlib.crc32(rounded.data), float(rounded.sum(dtype=float))
        return _solvers.get(key) or _solvers.setdefault(key, Solver(grid, gram))

    @functools.cached_property
    def shortfall(self) -> str:
        """Why the pilots can't give the channel, or "" if they can."""
        users, delay = self.grid.num_users, self.grid.max_delay
        each = max(len(self.pilots) * delay // self.grid.fft_size, 1)
        count = np.count_nonzero(self.pilots.any(axis=2))
        if count < users * each:
            return (
                f"{users} users with max_delay={delay} have {users * each} unknowns at each "
                f"antenna, and there are {count} elements with a pilot"
            )
        error = self.solver.floor.mean(axis=0)
        if error.max() > _MOST_ERROR:
            return (
                f"with max_delay={delay} they leave {error.max():.0%} of user "
                f"{error.argmax()}'s channel unknown, for being too sparse, too weak "
                "or too much like another user's"
            )
        return ""

    @functools.cached_property
    def powers(self) -> Array:
        """What an antenna receives in each of the training symbols, where data give 1. (P,)"""
        sent = np.nan_to_num(power(self.grid.known[:, self.training]), nan=1.0)
        return np.asarray(sent.mean(axis=(0, 2), dtype=float))

    @functools.cached_property
    def origins(self) -> Array:
        """The slot in the middle of each user's pilots, where its channel is measured. (U,)"""
        energy = power(self.pilots).sum(axis=0, dtype=float)
        return np.asarray(self.middles(self.training) @ energy / energy.sum(axis=0))

    @functools.cached_property
    def durations(self) -> Array:
        """The root mean square distance of each user's pilot slots from its origin. (U,)"""
        energy = power(self.pilots).sum(axis=0, dtype=float)
        between = np.average(self.times(self.training) ** 2, axis=0, weights=energy)
        return np.asarray(np.sqrt(between + (self.grid.fft_size**2 - 1) / 12))

    def times(self, symbols: Array) -> Array:
        """The slots from each user's origin to the middle of these symbols, (symbols, U)."""
        return np.asarray(self.middles(symbols)[:, None] - self.origins)

    def middles(self, symbols: Array) -> Array:
        """The slot in the middle of each of these symbols' windows."""
        return np.asarray(self.grid.window_starts[symbols] + (self.grid.fft_size - 1) / 2)


@functools.lru_cache(maxsize=16)
def layouts_of(grid: Grid) -> list[Layout]:
    """One for each place in the grid's cycle."""
    return [Layout(grid.at(place)) for place in range(len(grid.cycle))]


def require_enough_pilots(grid: Grid) -> None:
    for layout in layouts_of(grid):
        if layout.shortfall:
            raise ValueError(
                f"the grid has too few pilots: {layout.shortfall}. Add pilots, or lower max_delay"
            )


@functools.lru_cache(maxsize=16)
def clean_prefix_slots(grid: Grid) -> Array:
    """Those from which the native receiver reads the SNR."""
    return grid.prefix_slots(loaded_symbols(grid), _CLEAN_SHARE)


def loaded_symbols(grid: Grid) -> Array:
    """Those with data, which have the power 1, or else all."""
    return np.flatnonzero(grid.is_data.any(axis=1) | ~grid.is_data.any())
