"""The pseudo-random sequence of 3GPP TS 38.211, section 5.2.1."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array

_LENGTH, _SKIPPED = 31, 1600


def gold(seeds: ArrayLike, count: int) -> Array:
    """The first `count` bits for each value of c_init, (..., count)."""
    total = _SKIPPED + count
    both = _register(np.array(1), (0, 3), total) ^ _register(np.asarray(seeds), range(4), total)
    return np.ascontiguousarray(both[..., _SKIPPED:])


def _register(seeds: Array, taps: tuple[int, ...] | range, count: int) -> Array:
    """x(n + 31) is the sum of x(n + tap). That also holds with all distances doubled."""
    bits = np.zeros((*seeds.shape, count), np.uint8)
    bits[..., :_LENGTH] = seeds[..., None] >> np.arange(_LENGTH) & 1
    done = _LENGTH
    while done < count:
        stretch = 1 << (done // _LENGTH).bit_length() - 1
        more = min((_LENGTH - max(taps)) * stretch, count - done)
        for tap in taps:
            first = done - (_LENGTH - tap) * stretch
            bits[..., done : done + more] ^= bits[..., first : first + more]
        done += more
    return bits
