"""The elements that the native loop works on. lib/loop/steps.h explains the fields."""

import functools
from typing import NamedTuple

import numpy as np

from ... import _native
from ..arrays import Array
from ..training.delays import middle_path, path_count, real_basis, split_band
from ..training.layout import Layout, layouts_of
from ..transmit.grid import Grid
from .plan import lanes_of
from .timeline import BLOCK

# As `kMostTerms` in lib/loop/steps.h.
_TERMS = 3
# A part of the band has about this many unknowns for all users, within bounds on its delays.
_UNKNOWNS, _FEWEST_DELAYS, _MOST_DELAYS = 768, 12, 48
# The cost of solving for all users at once is the cube of their unknowns.
_MOST_UNKNOWNS = 4096


class DelayBand(NamedTuple):
    fitted: Array
    kept: Array
    basis: Array
    transposed: Array
    paths: Array


class Sheet(NamedTuple):
    detected: int
    starts: Array
    known: Array
    is_sent: Array
    times: Array
    across: Array
    terms: Array
    centre: Array
    bands: list[DelayBand]


@functools.lru_cache(maxsize=16)
def _bands_of(grid: Grid) -> list[DelayBand]:
    most_delays = int(np.clip(_UNKNOWNS // grid.num_users, _FEWEST_DELAYS, _MOST_DELAYS))
    return [_delay_band(grid, *part) for part in split_band(grid, most_delays)]


def require_few_unknowns(grid: Grid) -> None:
    unknowns = grid.num_users * max(band.basis.shape[1] for band in _bands_of(grid))
    if unknowns > _MOST_UNKNOWNS:
        raise ValueError(
            f"bayes, ep and refine take {_MOST_UNKNOWNS} unknowns for each antenna at most, and "
            f"these users and delays make {unknowns}: use the paper or the fast preset"
        )


@functools.lru_cache(maxsize=16)
def sheets_of(grid: Grid) -> _native.Sheets:
    """For each place in the cycle: the whole frame, and the symbols that have pilots."""
    layouts, lanes, bands, nothing = layouts_of(grid), lanes_of(grid), _bands_of(grid), np.arange(0)
    origin = float(layouts[0].origins.mean())
    return _native.Sheets(
        [
            _sheet(x, x.data, np.setdiff1d(x.training, x.data), lanes, origin, bands)
            for x in layouts
        ],
        [_sheet(x, nothing, x.training, lanes, origin, bands) for x in layouts],
    )


def _delay_band(grid: Grid, is_fitted: Array, is_kept: Array) -> DelayBand:
    basis = real_basis(grid, is_fitted)
    delays = np.linspace(0, grid.max_delay, path_count(grid, is_fitted) if grid.max_delay else 1)
    paths = basis.T @ (grid.steering(delays) / middle_path(grid))[is_fitted]
    return DelayBand(
        np.flatnonzero(is_fitted).astype(np.int32),
        is_kept[is_fitted].astype(np.uint8),
        basis.astype(np.float32, "C"),
        basis.T.astype(np.float32, "C"),
        paths.astype(np.complex64, "C"),
    )


def _sheet(
    layout: Layout, data: Array, pilots: Array, lanes: Array, origin: float, bands: list[DelayBand]
) -> Sheet:
    """Of the `data` symbols and then the `pilots`. A flat link fills each up to whole rows."""
    grid = layout.grid
    if grid.is_flat:
        data, pilots = (np.pad(x, (0, -len(x) % BLOCK), constant_values=-1) for x in (data, pilots))
        lanes = lanes[:1]
    symbols = np.concatenate([data, pilots])
    is_sent = (symbols[:, None] >= 0) & (lanes >= 0)
    times = layout.middles(symbols) - origin

    def by_element(values: Array) -> Array:
        return np.broadcast_to(values, (*values.shape[:-2], *is_sent.shape)).astype(np.float32, "C")

    return Sheet(
        len(data) * len(lanes),
        np.where(symbols < 0, -1, grid.window_starts[symbols]).astype(np.int32),
        np.where(is_sent, grid.known[:, symbols[:, None], lanes], 0).astype(np.complex64, "C"),
        by_element(is_sent),
        by_element(times[:, None]),
        by_element(grid.subcarriers[None, lanes] / grid.fft_size),
        by_element(_polynomials(grid)[:, symbols, None]),
        middle_path(grid)[:, 0].astype(np.complex64),
        bands,
    )


def _polynomials(grid: Grid) -> Array:
    """(terms, S), orthonormal over the grid's symbols. The first is 1, and those too many are 0."""
    starts = grid.window_starts
    times = (starts - starts.mean()) / (np.ptp(starts) + 1)
    basis, triangle = np.linalg.qr(np.vander(times, _TERMS, increasing=True))
    found = (basis * np.sign(triangle.diagonal()) * len(times) ** 0.5).T
    return np.pad(found, ((0, _TERMS - len(found)), (0, 0)))
