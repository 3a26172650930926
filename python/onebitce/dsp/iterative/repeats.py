"""Payloads that repeat themselves, such as zeros, text and the fill of a short message.

Slots that are alike have the same quantization errors, where EP assumes independent ones. So in a
regression they must together count for little more than one. docs/beyond.md has the equations.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian, power, product
from ..transmit.modulation import constellation

# A slot counts in full until it has this many times the twins that random data would give it.
_ALLOWED = 2
# Slots are compared within stretches of this length at most, which keeps the cost linear.
_STRETCH = 512
# A varied frame is mostly like random data, or has this many distinct slots beside its pilots.
_LEAST_VARIETY, _LEAST_DISTINCT = 0.8, 12
_CUBIC_SHARE = 0.5
_MOST_BIAS = 0.45
# An OFDM symbol is peaky if it is this much less even in time than random data.
_LEAST_EVENNESS = 0.6
_FILL_CORRELATION = 0.9


class Repeats(NamedTuple):
    weights: Array  # (frames, slots, 1), from 0 to 1
    # (frames, 1, 1): the variance of a weighted mean of the slots' errors, where each has 1.
    mean_variance: Array
    is_varied: Array  # (frames,): whether the slots differ enough to learn a channel from


def find_repeats(sent: Array, dither: float) -> Repeats:
    """`sent` is (frames, slots, n), and noise of the power `dither` makes twins differ.

    Two slots with the correlation rho have errors whose correlation is about
    rho (0.5 |rho|^2 + 0.5 |rho|^8), by the arcsine law. Their being twins is measured by |rho|^8.
    """
    slots, size = sent.shape[1:]
    energy = power(sent).sum(axis=2, keepdims=True)
    directions = sent / np.sqrt(energy + np.float32(dither + 1e-12))
    # Unequal users are as alike by chance as fewer equal ones.
    each = power(directions).mean(axis=1, keepdims=True)
    rank = each.sum(axis=2, keepdims=True) ** 2 / ((each**2).sum(axis=2, keepdims=True) + 1e-20)
    rank = np.maximum(rank, 1)
    by_chance = 24 / (rank * (rank + 1) * (rank + 2) * (rank + 3)) / (1 + dither) ** 8
    stretches = np.array_split(directions, -(-slots // _STRETCH), axis=1)
    twins, same_way = np.concatenate([_twins(x) * (slots / x.shape[1]) for x in stretches], axis=2)
    allowed = _ALLOWED * (1 + by_chance * slots)
    # Few users repeat by chance too, which does no harm only among many different slots.
    variety = np.minimum(allowed / (1 + twins), 1).mean(axis=1, keepdims=True)
    # The mean direction shows one slot that comes over and over, even through much noise.
    bias = power(directions.mean(axis=1, keepdims=True)).sum(axis=2, keepdims=True)
    variety = np.minimum(variety, 1 - bias)
    weights = np.minimum((1 + (allowed - 1) * variety**2) / (1 + twins), np.float32(1))
    shares = weights / weights.sum(axis=1, keepdims=True)
    own, cross = ((shares**2 * x).sum(axis=1, keepdims=True) for x in (1, same_way))
    distinct = (1 / (1 + twins)).sum(axis=1, keepdims=True)
    is_varied = (variety > _LEAST_VARIETY) | (distinct > size + max(size / 2, _LEAST_DISTINCT))
    return Repeats(weights, own + np.maximum(cross, bias * ~is_varied), is_varied[:, 0, 0])


def _twins(directions: Array) -> Array:
    """Each slot's sums over the others of |rho|^8 and of their errors' correlation."""
    correlation = product(directions, hermitian(directions))
    np.einsum("ftt->ft", correlation)[:] = 0
    square = power(correlation)
    alike = np.square(np.square(square))
    shared = np.einsum(
        "fts,fts->ft", _CUBIC_SHARE * square + (1 - _CUBIC_SHARE) * alike, correlation.real
    )
    return np.asarray(np.stack([alike.sum(axis=2), shared])[..., None])


def is_peaky(symbols: Array) -> Array:
    """Which OFDM symbols of (K, M, U) put their energy into a few samples, (M,).

    Bits that repeat across the subcarriers do. The ADCs clip those samples, and see little else.
    """
    from scipy import fft

    users = symbols.shape[2]
    energy = power(fft.ifft(symbols, axis=0)).sum(axis=2, dtype=float)
    even = energy.mean(axis=0) ** 2 * (users + 1) / users
    return np.asarray(even < _LEAST_EVENNESS * np.square(energy).mean(axis=0))


def is_usual(symbols: Array) -> Array:
    """Which rows of (frames, rows, n) symbols resemble one that fills much of their frame."""
    directions = symbols / np.sqrt(power(symbols).sum(axis=2, keepdims=True) + np.float32(1e-12))
    mean = directions.mean(axis=1, keepdims=True)
    bias = power(mean).sum(axis=2, keepdims=True)
    along = (directions @ hermitian(mean)).real
    return np.asarray((bias > _MOST_BIAS + 4 / symbols.shape[1]) & (along > 0.5 * np.sqrt(bias)))


def starting_power(symbols: Array, modulation: str) -> Array | None:
    """A prior power for each row of (frames, rows, n) symbols, if some are a transmitter's fill.

    Signs hide a row's amplitude, so all-zero bits look the same as the outer points in that
    direction. Where more rows point that way than would by chance, they are taken to be the zeros.
    """
    fill, (rows, size) = constellation(modulation)[0], symbols.shape[1:]
    if modulation == "qpsk":
        return None
    along = (symbols.sum(axis=2, keepdims=True) * fill.conj()).real
    length = np.sqrt(power(symbols).sum(axis=2, keepdims=True) * size) * abs(fill)
    is_fill = along > _FILL_CORRELATION * length
    by_chance = rows * 4.0**-size
    is_fill &= is_fill.sum(axis=1, keepdims=True) > by_chance + 5 * by_chance**0.5
    return np.where(is_fill, np.float32(power(fill)), np.float32(1)) if is_fill.any() else None
