"""Brings whatever array a user has into the form that the kernels take."""

import math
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


def phasors(angles: Array) -> Array:
    """exp(j angles), as complex64."""
    # NumPy vectorises the real functions, but not the complex exponential.
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def gaussian(rng: np.random.Generator, *size: int) -> Array:
    """Circular, of the power 2."""
    return rng.standard_normal((*size, 2), np.float32).view(np.complex64)[..., 0]


def unit_noise(rng: np.random.Generator, *size: int) -> Array:
    """The same with the power 1."""
    return gaussian(rng, *size) * np.float32(0.5**0.5)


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
