"""The finder works on signs alone, packed as a 1-bit ADC packs them: two bits an antenna."""

import functools

import numpy as np

from ... import _native
from ..arrays import Array, empty_aligned
from ..front_end.adc import Adc, is_packed
from ..transmit.grid import Grid


@functools.lru_cache(maxsize=64)
def spread_antennas(total: int, count: int) -> Array:
    """All, or about `count` of them in groups of four, which fill a byte, across the array."""
    if count >= total:
        return np.arange(total)
    groups = np.arange(count // 4) * (total // 4) // (count // 4)
    return np.asarray(4 * groups[:, None] + np.arange(4)).ravel()


def pick_signs(slots: Array, adc: Adc, antennas: Array, delays: Array, bits: Array) -> None:
    """Adds to row t of `bits` each antenna's signs from slot t + its delay, where that exists."""
    picks = as_row(antennas), as_row(delays), bits[None]
    if is_packed(slots):
        _native.pick_packed_signs(slots[None], int(adc.bits), *picks)
    else:
        _native.pick_signs(slots[None], *picks)


def as_row(values: Array, kind: type = np.int64) -> Array:
    """As a kernel takes a list: (1, 1, n)."""
    return np.ascontiguousarray(values, kind).reshape(1, 1, -1)


def unpacked(bits: Array, antennas: int) -> Array:
    """(..., bytes) -> (..., antennas) values of ±1 ± j."""
    rows = np.ascontiguousarray(bits).reshape(1, -1, bits.shape[-1])
    signs = empty_aligned((1, rows.shape[1], antennas))
    if signs.size:
        _native.unpack(rows, signs)
    return signs.reshape(*bits.shape[:-1], antennas)


def transformed(values: Array, *, inverse: bool = False) -> Array:
    """The unnormalised DFT along the last axis, in place if that is dense complex64.

    NumPy 1 would work in double precision, and SciPy's costs 15 MB and a quarter second to import.
    """
    rows = np.ascontiguousarray(values, np.complex64)
    _native.transform_rows(rows.reshape(1, -1, rows.shape[-1]), inverse)
    return rows


def lag_sums(bits: Array, antennas: int, lag: int) -> Array:
    """s[t] = Σ y[i]ᴴ y[i + lag] / 2 over i < t, (slots - lag + 1,). All are whole numbers.

    A slot that equals the next two is left out, since silence gives signs that never change.
    """
    sums = np.empty(len(bits) - lag + 1, complex)
    _native.lag_sums(bits[None], antennas, lag, sums[None, None])
    return sums


def prefix_sums(bits: Array, antennas: int, starts: Array, grid: Grid) -> Array:
    """The terms of `lag_sums` over each prefix alone, for frames at these rows: (..., S)."""
    spans = as_row(starts), as_row(grid.window_starts), as_row(grid.symbol_prefixes)
    sums = np.empty((1, starts.size, len(grid.is_data)), complex)
    _native.span_sums(bits[None], antennas, grid.fft_size, *spans, sums)
    return sums.reshape(*starts.shape, -1)
