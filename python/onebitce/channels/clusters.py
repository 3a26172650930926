"""A geometric cluster model of the 60 GHz urban micro-cell, flat or with its delays.

The parameters are the base-station side of mmMAGIC deliverable D2.2, table 4.2, and subpaths
follow its section 4.5.3 as QuaDRiGa reads it.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp.arrays import Array
from .placement import place_users
from .rays import Paths
from .steering import wavefront_curvature
from .wideband import Sampling

WAVELENGTH_M = 299_792_458 / 60e9


@dataclass(frozen=True)
class Scenario:
    """Pairs are a mean and a deviation; spreads are log10 of degrees or of seconds."""

    clusters: int  # counting the direct path
    subpaths: int
    k_factor_db: tuple[float, float] | None
    azimuth_spread: tuple[float, float]
    elevation_spread: tuple[float, float]
    cluster_azimuth_deg: float
    cluster_elevation_deg: float
    delay_spread: tuple[float, float]
    cluster_delay_s: float
    delay_scaling: float
    cluster_shadowing_db: float
    loss_db_per_decade: float
    shadowing_db: float


LOS = Scenario(
    clusters=3,
    subpaths=20,
    k_factor_db=(11.8, 5.86),
    azimuth_spread=(1.40, 0.28),
    elevation_spread=(0.47, 0.33),
    cluster_azimuth_deg=3.0,
    cluster_elevation_deg=1.2,
    delay_spread=(-7.65, 0.24),
    cluster_delay_s=16e-9,
    delay_scaling=4.48,
    cluster_shadowing_db=6.67,
    loss_db_per_decade=19.2,
    shadowing_db=2.0,
)
NLOS = Scenario(
    clusters=4,
    subpaths=26,
    k_factor_db=None,
    azimuth_spread=(0.88, 0.30),
    elevation_spread=(-0.20, 0.26),
    cluster_azimuth_deg=10.0,
    cluster_elevation_deg=0.3,
    delay_spread=(-7.20, 0.28),
    cluster_delay_s=23.5e-9,
    delay_scaling=2.06,
    cluster_shadowing_db=3.0,
    loss_db_per_decade=45.0,
    shadowing_db=7.82,
)


def draw_clusters(
    scenario: Scenario,
    rng: np.random.Generator,
    count: int,
    num_users: int,
    shape: tuple[int, ...],
    sampling: Sampling | None = None,
) -> Paths:
    """The paths of `count` drops, before power control.

    The constant part of the path loss is left out.
    """
    users = place_users(rng, count, num_users)
    lateness = _lateness(scenario, rng, (count, num_users, scenario.clusters - 1))
    powers = _cluster_powers(scenario, rng, lateness)
    subpath_lateness = _lateness(scenario, rng, (*lateness.shape, scenario.subpaths))
    shares = np.exp(-subpath_lateness)
    shares /= shares.sum(axis=-1, keepdims=True)
    azimuth = users.azimuth[..., None] + _path_values(
        _cluster_angles(rng, powers, scenario.azimuth_spread, np.pi),
        _subpath_angles(rng, shares, scenario.cluster_azimuth_deg),
    )
    elevation = users.elevation[..., None] + _path_values(
        _cluster_angles(rng, powers, scenario.elevation_spread, np.pi / 2),
        _subpath_angles(rng, shares, scenario.cluster_elevation_deg),
    )
    amplitudes = np.sqrt(_path_values(powers, shares, np.multiply))
    gains = amplitudes * np.exp(2j * np.pi * rng.random(amplitudes.shape))
    loss_db = scenario.loss_db_per_decade * np.log10(users.distance)
    loss_db += rng.normal(0, scenario.shadowing_db, loss_db.shape)
    gains *= 10 ** (-loss_db[..., None] / 20)
    # 256 antennas span 0.64 m, which puts the whole cell in their near field.
    curvature = wavefront_curvature(
        users.distance / WAVELENGTH_M, users.azimuth, users.elevation, shape
    )
    cluster_of_path = np.repeat(range(scenario.clusters), scenario.subpaths)[
        scenario.subpaths - 1 :
    ]
    if sampling is None:
        return Paths(gains, azimuth, elevation, shape, cluster_of_path, curvature=curvature)
    within = subpath_lateness - subpath_lateness.min(axis=-1, keepdims=True)
    within *= scenario.cluster_delay_s / _spread(within, shares)
    delays = _path_values(_cluster_delays(scenario, rng, lateness, powers), within)
    return Paths(gains, azimuth, elevation, shape, cluster_of_path, sampling, delays, curvature)


def _path_values(per_cluster: Array, per_subpath: Array, combine: np.ufunc = np.add) -> Array:
    """One value for each path, (drops, U, paths): the direct one, then every cluster's subpaths."""
    scattered = combine(per_cluster[..., 1:, None], per_subpath)
    return np.concatenate([per_cluster[..., :1], scattered.reshape(*scattered.shape[:2], -1)], -1)


def _lateness(scenario: Scenario, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
    """Exponential delays, in the unit in which a path's power falls by the factor e."""
    return rng.exponential(scenario.delay_scaling - 1, size)


def _cluster_delays(
    scenario: Scenario, rng: np.random.Generator, lateness: Array, powers: Array
) -> Array:
    """Seconds from the first path, stretched to a spread drawn for each user."""
    if not scenario.k_factor_db:
        lateness = lateness - lateness.min(axis=-1, keepdims=True)
    delays = np.pad(lateness, ((0, 0), (0, 0), (1, 0)))
    wanted = 10 ** rng.normal(*scenario.delay_spread, (*powers.shape[:-1], 1))
    return np.asarray(delays * wanted / _spread(delays, powers))


def _cluster_powers(scenario: Scenario, rng: np.random.Generator, lateness: Array) -> Array:
    """(drops, U, clusters), summing to 1, with the direct path first."""
    powers, size = np.exp(-lateness), lateness.shape[:2]
    powers *= 10 ** (rng.normal(0, scenario.cluster_shadowing_db, powers.shape) / 10)
    powers /= powers.sum(axis=-1, keepdims=True)
    direct: Array = np.zeros((*size, 1))
    if scenario.k_factor_db:
        direct = 10 ** (rng.normal(*scenario.k_factor_db, direct.shape) / 10)
    return np.asarray(np.concatenate([direct, powers], axis=-1) / (1 + direct))


def _cluster_angles(
    rng: np.random.Generator, powers: Array, log_spread: tuple[float, float], widest: float
) -> Array:
    """Radians from the direct path, stretched to a spread drawn for each user."""
    angles = rng.uniform(-1, 1, powers.shape)
    angles[..., 0] = 0
    wanted = np.radians(10 ** rng.normal(*log_spread, (*powers.shape[:-1], 1)))
    # A strong direct path can put that spread out of reach: stop at the widest angle.
    return np.asarray(angles * np.minimum(wanted / _spread(angles, powers), widest))


def _subpath_angles(rng: np.random.Generator, shares: Array, spread_deg: float) -> Array:
    """Radians from the cluster's centre: even quantiles of a Laplace law, in random order."""
    quantiles = np.linspace(-1, 1, shares.shape[-1] + 2)[1:-1]
    offsets = np.sign(quantiles) * np.log1p(-np.abs(quantiles))
    angles = rng.permuted(np.broadcast_to(offsets, shares.shape), axis=-1)
    return np.asarray(angles * np.radians(spread_deg) / _spread(angles, shares))


def _spread(angles: Array, powers: Array) -> Array:
    """The power-weighted deviation along the last axis."""
    mean = np.sum(powers * angles, axis=-1, keepdims=True)
    return np.asarray(
        np.sqrt(np.sum(powers * (angles - mean) ** 2, axis=-1, keepdims=True) + 1e-18)
    )
