"""All that the native receiver knows of a grid. lib/receiver/plan.h explains the fields."""

import functools
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from ... import _native
from ..arrays import Array, hermitian, power
from ..training.delays import middle_path
from ..training.layout import Layout, clean_prefix_slots, layouts_of
from ..training.solve import Solver, gram_of
from ..transmit.grid import Grid
from .shortcuts import Shortcut, shortcuts
from .timeline import BLOCK, lattice, reach_of, timeline_of

# So many symbols stand for a frame, and so many pairs of subcarriers for its band.
_MOST_SYMBOLS, _MOST_FLAT_SLOTS, _PAIRS = 16, 1024, 16
# Pilots that the largest offset turns by less than this many radians need no search.
_HARMLESS_TURN = 0.6
# An offset at which a user's pilots overlap another's by this much would find that other user.
_MISTAKEN = 0.5


@functools.lru_cache(maxsize=16)
def plan_of(grid: Grid) -> _native.Plan:
    layouts = layouts_of(grid)
    data, origin = layouts[0].data, float(layouts[0].origins.mean())
    solvers = _solvers(layouts)
    distinct = list(dict.fromkeys(solvers))
    lanes, elements = _lanes(grid, distinct[0], len(data))
    is_data = grid.is_data[data]
    sent = is_data
    across: Array = np.zeros(1)
    if not grid.is_flat:
        sent, across = is_data[:, lanes] & (lanes >= 0), grid.subcarriers[lanes] / grid.fft_size
    times = layouts[0].middles(data) - origin
    telling = _telling_symbols(grid)
    plan = SimpleNamespace(
        users=grid.num_users,
        size=grid.fft_size,
        slots=grid.slots,
        rows=-(-len(data) // BLOCK) if grid.is_flat else len(data),
        width=len(lanes),
        bins=_places(grid.subcarriers % grid.fft_size),
        neighbours=_neighbours(grid),
        lanes=_places(lanes),
        windows=_places(grid.window_starts[data]),
        telling=_places(grid.window_starts[telling]),
        order=_places(elements[is_data]),
        prefixes=_places(grid.prefix_slots(np.arange(len(grid.is_data)))),
        data_prefixes=_places(grid.prefix_slots(data[:_MOST_SYMBOLS])),
        prefix_ends=_places(clean_prefix_slots(grid)),
        timeline=timeline_of(grid, origin, times, across, sent),
        solvers=[_solver(each, lanes, grid) for each in distinct],
        layouts=[
            _layout(
                layout,
                distinct.index(solver),
                telling,
                elements,
                shortcuts(layout, solver, len(layouts)),
            )
            for layout, solver in zip(layouts, solvers, strict=True)
        ],
    )
    return _native.Plan(plan)


def lanes_of(grid: Grid) -> Array:
    """Each lane's subcarrier, or -1."""
    return _lanes(grid, _solvers(layouts_of(grid))[0], 0)[0]


def _places(values: ArrayLike) -> Array:
    return np.ascontiguousarray(values, np.int32)


def _complex(values: Array) -> Array:
    return np.ascontiguousarray(values, np.complex64)


def _solvers(layouts: list[Layout]) -> list[Solver]:
    """All places of a cycle share the lanes, and so must share the sub-bands."""
    fewest = min(layout.solver.most_delays for layout in layouts)
    return [
        x.solver if x.solver.most_delays == fewest else Solver(x.grid, gram_of(x.pilots), fewest)
        for x in layouts
    ]


def _kept(is_kept: Array, is_flat: bool) -> Array:
    """A sub-band's lanes, as places among its fitted subcarriers."""
    kept = np.zeros(BLOCK) if is_flat else np.flatnonzero(is_kept)
    return _places(np.pad(kept, (0, -len(kept) % BLOCK), constant_values=-1))


def _lanes(grid: Grid, solver: Solver, symbols: int) -> tuple[Array, Array]:
    """Each lane's subcarrier, and the number of each element of the data symbols, (M, K)."""
    bands = [(part.band.fitted, _kept(part.band.kept, grid.is_flat)) for part in solver.parts]
    lanes = np.concatenate([np.where(kept < 0, -1, fitted[kept]) for fitted, kept in bands])
    if grid.is_flat:
        return lanes, np.arange(symbols)[:, None]
    lane_of = np.argsort(lanes)[-len(grid.subcarriers) :]
    return lanes, np.arange(symbols)[:, None] * len(lanes) + lane_of


def _neighbours(grid: Grid) -> Array:
    """Some subcarriers, and then the one above each. Where none has one, it stands in itself."""
    order = np.argsort(grid.subcarriers)
    lower = np.flatnonzero(np.diff(grid.subcarriers[order]) == 1)
    lower, step = (lower, 1) if len(lower) else (np.arange(len(order)), 0)
    chosen = lower[(2 * np.arange(_PAIRS) + 1) * len(lower) // (2 * _PAIRS)]
    return _places(order[np.concatenate([chosen, chosen + step])])


def _telling_symbols(grid: Grid) -> Array:
    """Those with the most pilots come first."""
    pilots = np.count_nonzero(np.nan_to_num(grid.cycle[0]).any(axis=0), axis=1)
    return np.argsort(-pilots, kind="stable")[: _MOST_FLAT_SLOTS if grid.is_flat else _MOST_SYMBOLS]


def _solver(solver: Solver, lanes: Array, grid: Grid) -> SimpleNamespace:
    users, bands, first_row, first_lane = np.concatenate(solver.groups), [], 0, 0
    for (fitted, is_kept, pulses, precision), inverses, noise in solver.parts:
        kept, half = _kept(is_kept, grid.is_flat), len(precision) // 2
        middle = middle_path(grid)[fitted][kept]
        centred = (pulses[kept] / middle * (kept >= 0)[:, None]).T
        parts = np.vstack([centred[:half].real, centred[:half].imag, centred[2 * half :].real])
        band = SimpleNamespace(
            delays=len(precision),
            first_row=first_row,
            first_lane=first_lane,
            kept_share=is_kept.mean() / len(solver.floor),
            fitted=_places(fitted),
            kept=kept,
            real_pulses=np.ascontiguousarray(parts, np.float32),
            middle=_complex(middle),
            pulses=_complex(pulses),
            adjoint=_complex(hermitian(pulses)),
            prior=_complex(solver.loading * precision),
            inverses=[_complex(inverse) for inverse in inverses],
        )
        bands.append(band)
        first_row, first_lane = first_row + noise.size, first_lane + len(band.kept)
    return SimpleNamespace(
        bands=bands,
        groups=_places([len(group) for group in solver.groups]),
        users=_places(users),
        noise=np.concatenate([part.noise[users].ravel() for part in solver.parts]),
        floor=np.ascontiguousarray(solver.floor[lanes].T),
    )


def _layout(
    layout: Layout, solver: int, telling: Array, elements: Array, products: list[Shortcut]
) -> SimpleNamespace:
    def sparse(values: Array) -> SimpleNamespace:
        is_sent = values.any(axis=2)
        return SimpleNamespace(
            elements=_places(elements.T[is_sent]), values=_complex(values[is_sent].T)
        )

    energy = power(layout.pilots).sum(axis=(0, 2), dtype=float)
    phases = np.array(layout.grid.phases, float).ravel()
    turns = np.exp(1j * phases[telling, None]) if len(phases) else 1
    return SimpleNamespace(
        solver=solver,
        windows=_places(layout.grid.window_starts[layout.training]),
        pilots=_complex(layout.pilots.T),
        is_sent=np.ascontiguousarray(layout.pilots.any(axis=0).T, np.uint8),
        powers=layout.powers,
        shares=energy / energy.sum(),
        origins=layout.origins,
        durations=layout.durations,
        limits=_limits(layout),
        telling=_complex(np.nan_to_num(layout.grid.known[:, telling]) * turns),
        phase_windows=_places(layout.grid.window_starts[: len(phases)]),
        phase_cycles=phases / (2 * np.pi),
        known=sparse(np.nan_to_num(layout.known)),
        tones=sparse(layout.tones),
        shortcuts=products,
    )


def _limits(layout: Layout) -> Array:
    """How far each user's pilots are searched for an offset, which is 0 where there is no need."""
    pilots, times, most = layout.pilots, layout.times(layout.training), reach_of(layout.grid).most
    total = power(pilots).sum(axis=(0, 1))
    limits = most * (2 * np.pi * most * layout.durations > _HARMLESS_TURN)
    for user in np.flatnonzero(limits):
        overlaps = np.einsum("kp,kpv->pv", pilots[..., user].conj(), pilots)
        overlaps[:, user] = 0
        places, step, size = lattice(times[:, user], most)
        sums = np.zeros((size, len(total)), complex)
        np.add.at(sums, places, overlaps)
        energy = power(np.fft.fft(sums, axis=0))
        is_mistaken = (energy > _MISTAKEN**2 * total[user] * total).any(axis=1)
        limits[user] = np.abs(np.fft.fftfreq(size, step)[is_mistaken]).min(initial=most)
    return np.asarray(limits)
