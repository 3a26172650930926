"""What the cyclic prefixes show: where symbols lie, which hold a signal, and the offset's fraction.

A prefix's correlation with its symbol's end is a difference of two `lag_sums`. It is largest at the
paths' median delay, and its angle is 2π times the carrier offset in subcarriers.
"""

import numpy as np

from ... import _native
from ..arrays import Array
from .layout import Layout
from .signs import as_row


def correlations(sums: Array, starts: Array, layout: Layout) -> Array:
    """Of each symbol, for frames at these places in the `sums`: (..., S)."""
    ends = starts[..., None] + layout.grid.window_starts
    return np.asarray(sums[ends] - sums[ends - layout.grid.symbol_prefixes])


def strengths(sums: Array, first: int, count: int, layout: Layout) -> Array:
    """For each of so many starts, the whole frame's correlation in deviations of noise's."""
    grid, total = layout.grid, np.zeros(count, complex)
    for end, prefix in zip(grid.window_starts + first, grid.symbol_prefixes, strict=True):
        total += sums[end : end + count]
        total -= sums[end - prefix : end - prefix + count]
    return np.asarray(np.abs(total) / np.sqrt(grid.symbol_prefixes.sum() * layout.antennas))


def in_phase(each: Array) -> Array:
    """The part of each symbol's correlation that agrees with the whole frame's."""
    total = each.sum(axis=-1, keepdims=True)
    return np.asarray((each * total.conj()).real / (np.abs(total) + 1e-9))


def lacks_end(each: Array, symbols: Array, layout: Layout, antennas: int) -> Array:
    """Whether the last of some symbols, or their last quarter, plainly hold less than the rest do.

    `each` are the `correlations`, (frames, S). Plainly less is under 0.4 of the usual, by three
    deviations of noise.
    """
    lengths, is_lacking = as_row(layout.grid.symbol_prefixes), np.empty(len(each), np.uint8)
    _native.lacks_end(
        np.ascontiguousarray(each)[None], lengths, as_row(symbols), antennas, is_lacking[None, None]
    )
    return is_lacking.view(bool)
