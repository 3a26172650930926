"""Waves on a half-wavelength array: equation (1) of the paper, and its near-field correction."""

import math

import numpy as np

from ..dsp.arrays import Array, phasors


def sum_paths(gains: Array, azimuth: Array, elevation: Array, shape: tuple[int, ...]) -> Array:
    """Paths (..., L) -> channels (..., B). A planar array's rows are stacked vertically."""
    across = np.pi * np.sin(azimuth) * np.cos(elevation)
    if len(shape) == 2:
        rows, columns = shape
        down = np.pi * np.sin(elevation)
    else:
        # Folding a line into a square takes 2 sqrt(B) phasors a path instead of B.
        columns = math.isqrt(shape[0])
        rows, down = -(-shape[0] // columns), across * columns
    weighted = gains.astype(np.complex64)[..., None] * _progression(down, rows)
    grid = weighted.swapaxes(-1, -2) @ _progression(across, columns)
    return np.asarray(grid.reshape(*gains.shape[:-1], rows * columns)[..., : math.prod(shape)])


def wavefront_curvature(
    wavelengths_away: Array, azimuth: Array, elevation: Array, shape: tuple[int, ...]
) -> Array:
    """Sources (...) -> the factors (..., B) that bend a plane wave into Fresnel's spherical one."""
    rows, columns = (1, *shape)[-2:]
    row, column = np.indices((rows, columns), np.float32).reshape(2, -1)
    up, side = (row - (rows - 1) / 2) / 2, (column - (columns - 1) / 2) / 2
    towards = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)
    along = towards.astype(np.float32) @ np.stack([side, up])
    bend = (np.pi / wavelengths_away[..., None]).astype(np.float32)
    return phasors(bend * (along**2 - side**2 - up**2))


def _progression(step: Array, count: int) -> Array:
    wrapped = (step - 2 * np.pi * np.rint(step / (2 * np.pi))).astype(np.float32)
    return phasors(wrapped[..., None] * np.arange(count, dtype=np.float32))
