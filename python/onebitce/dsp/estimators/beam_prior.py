"""The beam step of `bayes`: what mmWave channels look like, and the posterior that follows.

Each beam is Gaussian with one of ten variances. Along the beams, that level is a Markov chain: it
mostly stays or moves one step, as within a cluster, and sometimes jumps, as at a path. The chain's
constants suit our own channel models and hold no path count. A flat prior competes with it.
"""

import functools

import numpy as np

from ... import _native
from ..arrays import Array, row_dot, scaled
from ..front_end.antennas import AntennaArray

# The lowest level's variance. The highest is B, which is all of a channel's energy in one beam.
_FAINTEST = 3e-4
# How strongly the better grid is preferred, for each unit of log evidence.
_GRID_PREFERENCE = 0.02
# From beam to beam: the chances of a step to the next level, and of a jump to any level.
_STEP, _JUMP = 0.12, 0.012
# The further chance of a step down from a peak, which is a level far above this variance.
_PEAK_DECAY, _PEAK_VARIANCE = 0.72, 10


@functools.cache
def beam_chain(num_antennas: int) -> Array:
    """The rows of `BeamChain` in lib/kernels.h, with a column for each level."""
    variances = np.geomspace(_FAINTEST, num_antennas, _native.MIXTURE_LEVELS)
    landing = np.minimum(1, variances**-0.25)
    jump = _JUMP * landing / landing.sum()
    # A peak is narrow, so the high levels are soon left.
    fall = _STEP + _PEAK_DECAY * variances / (variances + _PEAK_VARIANCE)
    rise = np.full_like(fall, _STEP)
    fall[0] = rise[-1] = 0
    stay = 1 - _JUMP - fall - rise
    transition = np.diag(fall[1:], -1) + np.diag(stay) + np.diag(rise[:-1], 1) + jump
    settled = np.linalg.matrix_power(transition, 4096)[0]
    return np.array([variances, settled, fall, stay, rise, jump], np.float32)


@functools.lru_cache(maxsize=16)
def _grid_phases(shape: tuple[int, ...], offset: float) -> Array:
    """Shifts the DFT grid by part of a bin, and turns it so that the chain ends at endfire."""
    turns = sum(
        index * (0.5 + offset / size) for index, size in zip(np.indices(shape), shape, strict=True)
    )
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)


def _on_grid(grid: Array, noise: Array, offset: float) -> tuple[Array, Array]:
    """(vectors, *array shape) -> posterior means, and (vectors, 2): variance, log evidence."""
    shape, phases = grid.shape[1:], _grid_phases(grid.shape[1:], offset)
    shifted = np.multiply(grid, phases, order="C").reshape(1, len(grid), -1)
    mean, summary = np.empty_like(shifted), np.empty((1, len(grid), 2), np.float32)
    chain = beam_chain(shifted.shape[2])[None]
    _native.mixture_denoise(shifted, noise.reshape(1, -1, 1), shape, chain, mean, summary)
    return mean.reshape(grid.shape) * phases.conj(), summary[0]


def sparse_posterior(
    vectors: Array, variance: Array, shape: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """(n, B) vectors -> the mean, variance and log evidence under the chain, on two DFT grids."""
    grid = vectors.reshape(-1, *shape)
    first, first_summary = _on_grid(grid, variance, 0.0)
    # On a planar array the second chain runs down the columns.
    second, second_summary = _on_grid(grid.swapaxes(1, -1), variance, 0.5)
    # The mean of the two grids beats either, unless a path lies right on one of them.
    lean = 0.5 + 0.5 * np.tanh(_GRID_PREFERENCE * (first_summary - second_summary)[:, 1:])
    mean = scaled(first.reshape(vectors.shape), lean)
    mean += scaled(second.swapaxes(1, -1).reshape(vectors.shape), 1 - lean)
    spread, evidence = np.hsplit((first_summary + second_summary) / 2, 2)
    return mean, spread, evidence


def sparse_share(evidence: Array, vectors: Array, variance: Array) -> Array:
    """The chain's posterior probability against independent antennas of power 1."""
    energy = row_dot(vectors[None], vectors[None])[0]
    flat_evidence = -vectors.shape[1] * np.log1p(variance) - energy / (1 + variance)
    return np.asarray(0.5 + 0.5 * np.tanh((evidence - flat_evidence) / 2))


def denoise(noisy: Array, noise: Array, array: AntennaArray) -> tuple[Array, Array]:
    """(..., B) unit-power channels in Gaussian noise (..., 1) -> posterior means and variances."""
    vectors = array.corrected(noisy).reshape(-1, noisy.shape[-1])
    variance = np.ascontiguousarray(noise, np.float32).reshape(-1, 1)
    sparse, sparse_variance, evidence = sparse_posterior(vectors, variance, array.shape)
    share, flat_gain = sparse_share(evidence, vectors, variance), 1 / (1 + variance)
    mean = scaled(sparse, share) + scaled(vectors, (1 - share) * flat_gain)
    spread = share * sparse_variance + (1 - share) * flat_gain * variance
    return array.as_measured(mean.reshape(noisy.shape)), spread.reshape(noise.shape)
