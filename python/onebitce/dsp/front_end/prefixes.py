"""What the cyclic prefixes show.

A prefix repeats its symbol's end, N slots later. So the two differ only by their noise, and by the
angle through which the carrier has turned. Signs suffice to see both, at any resolution.
"""

import numpy as np

from ..arrays import Array


def _signs(values: Array) -> Array:
    """np.sign would branch on every value."""
    real = values.view(np.float32)
    signs = (real > 0).view(np.int8) - (real < 0).view(np.int8)
    return np.asarray(signs, np.float32).view(np.complex64)


def lagged_products(early: Array, late: Array) -> Array:
    """The mean over antennas of sign(late) sign(early)*, which is 1 where the two agree."""
    first, second = (_signs(x) for x in (early, late))
    return np.asarray(np.einsum("tb,tb->t", second, first.conj()) / (2 * early.shape[1]))


def correlation(products: Array) -> complex:
    """The correlation before the ADCs, from that of the signs, by the arcsine law."""
    mean = complex(products.mean())
    return complex(np.sin(np.pi / 2 * mean.real), np.sin(np.pi / 2 * mean.imag))
