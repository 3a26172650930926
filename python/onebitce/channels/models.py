"""The channel models, and `draw`."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .. import checks
from ..dsp.arrays import Array, gaussian
from ..dsp.threads import one_blas_thread
from ..dsp.transmit.ofdm import Ofdm
from .clusters import LOS, NLOS, draw_clusters
from .placement import place_users, power_control
from .rays import Drawn, Paths, Scatter
from .wideband import NUM_TAPS, Sampling

# Users drawn at once, which bounds the working memory.
_USERS_PER_STEP = 128
# The simple models' delays are exponential, with the non-LoS scenario's typical spread.
_DELAY_SPREAD_S = 10 ** NLOS.delay_spread[0]


def _rayleigh(
    rng: np.random.Generator,
    count: int,
    users: int,
    shape: tuple[int, ...],
    sampling: Sampling | None = None,
) -> Scatter:
    if sampling is None:
        return Scatter(gaussian(rng, count, users, math.prod(shape)))
    decay = np.exp(-np.arange(sampling.num_taps) / (2 * _DELAY_SPREAD_S * sampling.sample_rate))
    return Scatter(gaussian(rng, count, users, len(decay), math.prod(shape)), decay)


def _paths(
    rng: np.random.Generator,
    count: int,
    users: int,
    shape: tuple[int, ...],
    sampling: Sampling | None = None,
    num_paths: int = 3,
) -> Paths:
    """The paper's L-path model in free space: one path from the user, the rest from anywhere."""
    placed = place_users(rng, count, users)
    size = (count, users, num_paths)
    azimuth = np.arcsin(rng.uniform(-1, 1, size))
    elevation = np.arcsin(rng.uniform(-1, 1, size)) if len(shape) == 2 else np.zeros(size)
    azimuth[..., 0] = placed.azimuth
    if len(shape) == 2:
        elevation[..., 0] = placed.elevation
    gains = gaussian(rng, *size) / placed.distance[..., None]
    if sampling is None:
        return Paths(gains, azimuth, elevation, shape, np.arange(num_paths))
    delays = rng.exponential(_DELAY_SPREAD_S, size) * (np.arange(num_paths) > 0)
    return Paths(gains, azimuth, elevation, shape, np.arange(num_paths), sampling, delays)


MODELS: dict[str, Callable[..., Drawn]] = {
    "los": partial(draw_clusters, LOS),
    "nlos": partial(draw_clusters, NLOS),
    "paths": _paths,
    "rayleigh": _rayleigh,
}


def check_num_paths(num_paths: object) -> int:
    return checks.integer("num_paths", num_paths, 1, 1024)


def draw_in_steps(
    model: str,
    rng: np.random.Generator,
    count: int,
    users: int,
    shape: tuple[int, ...],
    sampling: Sampling | None,
    num_paths: int,
) -> Iterator[tuple[range, Drawn]]:
    """The numbers of a few drops at a time, and their rays."""
    generate, step = MODELS[model], max(1, _USERS_PER_STEP // users)
    if model == "paths":
        generate = partial(generate, num_paths=num_paths)
    for first in range(0, count, step):
        numbers = range(first, min(first + step, count))
        yield numbers, generate(rng, len(numbers), users, shape, sampling)


@one_blas_thread
def draw(
    model: str,
    num_antennas: int,
    num_users: int,
    count: int,
    *,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    channel_power: float = 1.0,
    num_paths: int = 3,
    array_shape: tuple[int, ...] | None = None,
    sample_rate: float | None = None,
    num_taps: int = NUM_TAPS,
) -> Array:
    """`count` independent, power-controlled drops: (count, U, B) complex64, or taps.

    Args:
        model: "los", "nlos", "rayleigh", or "paths" for the paper's model.
        num_antennas: B.
        num_users: U.
        count: The number of drops.
        seed: One seed always gives the same drops.
        channel_power: The mean power Eh of an entry. Taps have it over the default OFDM band.
        num_paths: The paths of the "paths" model.
        array_shape: (rows, columns) of a planar array.
        sample_rate: In hertz. With it the paths have delays, and the result is (count, U, L, B).
        num_taps: L. Later paths are cut off.
    """
    sampling = None if sample_rate is None else Sampling(sample_rate, num_taps)
    taps = (sampling.num_taps,) if sampling else ()
    model = checks.choice("model", model, MODELS)
    antennas, users = checks.num_antennas(num_antennas), checks.num_users(num_users)
    count = checks.integer(
        "count", count, 0, checks.MAX_CHANNEL_SAMPLES // math.prod((antennas, users, *taps))
    )
    shape = checks.array_shape(array_shape, antennas)
    if model == "paths":
        num_paths = check_num_paths(num_paths)
    if not isinstance(seed, (np.random.SeedSequence, np.random.Generator)):
        seed = checks.seed(seed)
    rng = np.random.default_rng(seed)
    drops = np.empty((count, users, *taps, antennas), np.complex64)
    band = Ofdm() if sampling else None
    for numbers, drawn in draw_in_steps(model, rng, count, users, shape, sampling, num_paths):
        drops[numbers] = power_control(drawn.summed(), channel_power, waveform=band)
    return drops
