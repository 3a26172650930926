"""Brings whatever array a user has into the form that the kernels take."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native, checks

Array: TypeAlias = NDArray[Any]
# What an iteration takes at once: few enough for the cache, and enough to share Python's cost.
CACHED_SAMPLES = 2**19


def as_complex(name: str, values: ArrayLike) -> Array:
    """Native complex64, without a copy where it already is that."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    return array.astype(np.complex64, copy=False)


def as_slots(name: str, values: ArrayLike, min_axes: int = 2) -> Array:
    """A complex64 array whose last axis is a supported number of antennas."""
    array = as_complex(name, values)
    if array.ndim < min_axes:
        raise ValueError(f"{name} needs the shape (..., slots, antennas), not {array.shape}")
    checks.integer(f"the antennas (last axis) of {name}", array.shape[-1], 2, checks.MAX_ANTENNAS)
    return array


def stack(array: Array) -> Array:
    """(matrices, rows, columns) with each matrix dense; a view if the layout allows."""
    rows, columns = (1, 1, *array.shape)[-2:]
    result = array.reshape(math.prod(array.shape[:-2]), rows, columns)
    dense = result[:1].flags.c_contiguous and result.strides[0] % result.itemsize == 0
    return result if dense and result.flags.aligned else result.copy()


def empty_aligned(shape: tuple[int, ...]) -> Array:
    """Complex64 that starts on a cache line. NumPy's 16 bytes would split every wide store."""
    size = 8 * math.prod(shape)
    memory = np.empty(size + 64, np.uint8)
    return np.ndarray(shape, np.complex64, memory, -memory.__array_interface__["data"][0] % 64)


def parts(values: Array) -> Array:
    """Complex values as float32, real and imaginary parts alternating along the last axis."""
    return stack(values).view(np.float32).reshape(*values.shape[:-1], 2 * values.shape[-1])


def product(left: Array, right: Array, out: Array | None = None) -> Array:
    """left @ right for two complex64 stacks, and faster where one size is small."""
    out = empty_aligned((*left.shape[:2], right.shape[2])) if out is None else out
    _native.multiply(_dense_rows(left), _dense_rows(right), out, False)
    return out


def add_product(total: Array, left: Array, right: Array) -> None:
    """total += left @ right"""
    _native.multiply(_dense_rows(left), _dense_rows(right), total, True)


def _dense_rows(values: Array) -> Array:
    _, pitch, item = values.strides
    return values if item == 8 and pitch >= 8 * values.shape[2] else stack(values)


def inverse(gram: Array, loading: Array) -> Array:
    """(gram + diag(loading))^-1 for a stack of Gram matrices. `loading` is (1 or each, 1, U)."""
    out = np.empty(gram.shape, np.complex64)
    _native.invert(stack(gram), np.ascontiguousarray(loading, np.float32), out)
    return out


def scaled(values: Array, factors: ArrayLike) -> Array:
    """Complex rows times a real factor for each. NumPy would first make the factors complex."""
    return np.asarray(np.multiply(parts(values), factors, dtype=np.float32)).view(np.complex64)


def row_dot(first: Array, second: Array) -> Array:
    """Re(first second^H) for each row of two stacks, (frames, rows, 1)."""
    sums = np.empty((*first.shape[:2], 1), np.float32)
    _native.row_dot(stack(first), stack(second), sums)
    return sums


def row_power(values: Array) -> Array:
    """The mean of |value|^2 in each row of a stack, (frames, rows, 1)."""
    return np.asarray(row_dot(values, values) * np.float32(1 / values.shape[2]))


def column_dot(first: Array, second: Array) -> Array:
    """Re(first second^H) for each column, over all rows of two stacks, (columns,)."""
    sums = np.empty((1, 1, first.shape[2]), np.float32)
    _native.column_dot(stack(first), stack(second), sums)
    return sums.ravel()


def power(values: Array) -> Array:
    squared: Array = np.square(values.real)
    squared += np.square(values.imag)
    return squared


def mean_power(slots: Array) -> Array:
    """(slots, B) -> each antenna's mean power in float64. A NaN or Inf counts as 0."""
    values = parts(slots).astype(float)
    squares = np.einsum("tp,tp->p", values, values)
    if not np.isfinite(squares).all():
        return mean_power(np.nan_to_num(slots, nan=0, posinf=0, neginf=0))
    return np.asarray((squares[::2] + squares[1::2]) / max(len(slots), 1))


def hermitian(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def finite_rows(frames: Array) -> Array:
    """For each row of a complex64 stack, whether it is free of NaN and Inf."""
    finite = np.empty((*frames.shape[:-1], 1), bool)
    if finite.size:
        _native.finite_rows(stack(frames), stack(finite).view(np.uint8))
    return finite[..., 0]


def finite_frames(frames: Array) -> Array:
    """For each matrix of a stack, whether it is free of NaN and Inf."""
    return np.asarray(finite_rows(frames).all(axis=-1))


def without_bad_rows(frames: Array) -> tuple[Array, Array]:
    """A stack with zeros in each row that held a NaN or Inf, and which did, (frames, rows)."""
    bad = ~finite_rows(frames)
    return (np.where(bad[..., None], np.complex64(0), frames) if bad.any() else frames), bad


def in_cache_sized_parts(frames: Array) -> Iterator[slice]:
    """Slices of a stack, each small enough for an iteration to keep it in the cache."""
    step = max(1, CACHED_SAMPLES // max(1, frames[:1].size))
    return (slice(first, first + step) for first in range(0, len(frames), step))
