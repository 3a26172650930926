"""The finder works on signs alone, packed as a 1-bit ADC packs them: two bits an antenna."""

import functools

import numpy as np

from ... import _native
from ..arrays import Array, empty_aligned, parts
from ..front_end.adc import Adc, is_packed


@functools.lru_cache(maxsize=64)
def spread_antennas(total: int, count: int) -> Array:
    """All, or about `count` of them in groups of four, which fill a byte, across the array."""
    if count >= total:
        return np.arange(total)
    groups = np.arange(count // 4) * (total // 4) // (count // 4)
    return np.asarray(4 * groups[:, None] + np.arange(4)).ravel()


def pick_signs(slots: Array, adc: Adc, antennas: Array, delays: Array, bits: Array) -> None:
    """Adds to row t of `bits` each antenna's signs from slot t + its delay, where that exists."""
    for delay in np.unique(delays):
        low, high = max(-delay, 0), min(len(bits), len(slots) - delay)
        if low >= high:
            continue
        rows, columns = slots[low + delay : high + delay], (2 * antennas[:, None] + [0, 1]).ravel()
        if is_packed(slots):
            tops = (columns + 1) * int(adc.bits) - 1
            negative = np.unpackbits(rows, axis=1, bitorder="little")[:, tops] > 0
        else:
            negative = (parts(rows) < 0)[:, columns]
        negative &= (delays == delay).repeat(2)
        bits[low:high] |= np.packbits(negative, axis=1, bitorder="little")


def unpacked(bits: Array, antennas: int) -> Array:
    """(..., bytes) -> (..., antennas) values of ±1 ± j."""
    rows = np.ascontiguousarray(bits).reshape(1, -1, bits.shape[-1])
    signs = empty_aligned((1, rows.shape[1], antennas))
    if signs.size:
        _native.unpack(rows, signs)
    return signs.reshape(*bits.shape[:-1], antennas)


def lag_sums(bits: Array, antennas: int, lag: int) -> Array:
    """s[t] = Σ y[i]ᴴ y[i + lag] / 2 over i < t, (slots - lag + 1,). All are whole numbers.

    A slot that equals the next two is left out, since silence gives signs that never change.
    """
    signs = unpacked(bits, antennas)
    products = np.einsum("tb,tb->t", signs[:-lag].conj(), signs[lag:]) / 2
    same = (bits[1:] == bits[:-1]).all(axis=1)
    products[np.flatnonzero((same[1:] & same[:-1])[: len(products)])] = 0
    return np.concatenate([[0], np.cumsum(products, dtype=complex)])
