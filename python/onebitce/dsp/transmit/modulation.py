"""The Gray-mapped QAM of 3GPP TS 38.211, section 5.1: mapping and hard decisions."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from ... import _native, checks
from ..arrays import Array, as_complex, stack

MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6}
LABELS = ("3gpp", "802.11")


def bits_per_symbol(modulation: str) -> int:
    """2, 4 or 6.

    Args:
        modulation: "qpsk", "16qam" or "64qam".
    """
    return MODULATIONS[checks.choice("modulation", modulation, MODULATIONS)]


def constellation(modulation: str) -> Array:
    """The unit-energy points, indexed by their bits with the first bit most significant.

    Args:
        modulation: "qpsk", "16qam" or "64qam".
    """
    return _points(bits_per_symbol(modulation)).copy()


@functools.cache
def _points(width: int) -> Array:
    signs = 1.0 - 2.0 * (np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1)
    # Bits alternate between the axes, and each pair folds the axis once more, last pair innermost.
    levels = signs[:, -2:]
    for depth in range(1, width // 2):
        levels = signs[:, -2 * depth - 2 : -2 * depth] * (2**depth - levels)
    points = levels[:, 0] + 1j * levels[:, 1]
    return np.asarray(points / np.sqrt(np.mean(np.abs(points) ** 2)), np.complex64)


def modulate(bits: ArrayLike, modulation: str) -> Array:
    """The Gray map of 3GPP TS 38.211: (..., bits per symbol) -> (...) symbols of unit energy.

    Args:
        bits: Zeros and ones.
        modulation: "qpsk", "16qam" or "64qam".
    """
    width = bits_per_symbol(modulation)
    values = np.asarray(bits)
    if values.shape[-1:] != (width,):
        raise ValueError(
            f"bits needs the shape (..., {width}) for {modulation}, not {values.shape}"
        )
    if not np.all((values == 0) | (values == 1)):
        raise ValueError("bits must be 0 or 1, one to a value: unpack bytes first")
    index = np.zeros(values.shape[:-1], np.uint8)
    for position in range(width):
        index = 2 * index + (values[..., position] == 1)
    return np.asarray(_points(width).take(index))


def to_3gpp(bits: Array, labels: str, *, soft: bool = False) -> Array:
    """(..., bits per symbol) in other labels -> the bits that stand for the same point in ours.

    802.11 has all of I's bits before Q's, where 3GPP alternates, and every bit is the opposite.
    With `soft`, the values are their LLRs.
    """
    if labels == "3gpp":
        return bits
    ordered = bits[..., np.argsort(_axis_by_axis(bits.shape[-1]))]
    return np.asarray(-ordered if soft else 1 - ordered.astype(np.int16))


def from_3gpp(values: Array, labels: str) -> Array:
    """The reverse, for bits as uint8 or for their LLRs."""
    if labels == "3gpp":
        return values
    ordered = values[..., _axis_by_axis(values.shape[-1])]
    return np.ascontiguousarray(ordered ^ 1 if values.dtype == np.uint8 else -ordered)


def _axis_by_axis(width: int) -> list[int]:
    return [*range(0, width, 2), *range(1, width, 2)]


def demodulate(symbols: ArrayLike, modulation: str) -> Array:
    """The bits of the nearest point: (...) -> (..., bits per symbol), as uint8.

    Args:
        symbols: Complex values of any shape, on the scale of `constellation`.
        modulation: "qpsk", "16qam" or "64qam".
    """
    values = as_complex("symbols", symbols)
    bits = np.empty((*values.shape, bits_per_symbol(modulation)), np.uint8)
    demodulate_into(stack(values), modulation, bits)
    return bits


def demodulate_into(symbols: Array, modulation: str, out: Array) -> None:
    """Decides a stack of symbols into a dense array of the right size."""
    width = bits_per_symbol(modulation)
    count, slots, users = symbols.shape
    _native.hard_bits(symbols, width // 2, False, out.reshape(count, slots, users * width))
