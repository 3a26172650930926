"""Each user's offset from its pilots alone, where they lie so far apart that it would blur them.

Ten pilot symbols in a row cancel each other at an offset of a tenth of a subcarrier. So the first
channel estimate is made at the offset under which the user's pilots add up best.
"""

import functools

import numpy as np

from ..arrays import Array, power
from ..training.layout import Layout
from .spectrum import spectrum
from .tracker import NEGLIGIBLE_TURN, reach_of

# Pilots that the largest offset turns by less than this many radians need no search.
_HARMLESS_TURN = 0.6
# An offset must gather this many times the energy that none does.
_WORTH = 1.1
# An offset at which a user's pilots overlap another's by this much would find that other user.
_MISTAKEN = 0.5
_MOST_ANTENNAS = 16


def turns_pilots(offsets: Array, layout: Layout) -> bool:
    """Whether these offsets, (U,), change the pilots by more than a phase for each user."""
    return bool((2 * np.pi * np.abs(offsets) * layout.durations).max() > NEGLIGIBLE_TURN)


def needs_search(layout: Layout) -> bool:
    return bool(_limits(layout).any())


def offsets_from_pilots(layout: Layout, observed: Array) -> Array:
    """(K, P, B) training symbols -> each user's offset in cycles a slot, (U,), or NaN."""
    offsets, limits = np.full(layout.grid.num_users, np.nan), _limits(layout)
    times, some = (
        layout.times(layout.training),
        observed[..., :: -(-observed.shape[2] // _MOST_ANTENNAS)],
    )
    for user in np.flatnonzero(limits):
        sent = layout.pilots[..., user].any(axis=0)
        matches = layout.solver.at_delays(layout.pilots[:, sent, user, None].conj() * some[:, sent])
        tried, sums = spectrum(matches, times[sent, user], limits[user])
        # Of offsets that the pilots can't tell apart, the smallest wins.
        energy = power(sums).sum(axis=(1, 2)) * (1 - 0.01 * np.abs(tried) / limits[user])
        offsets[user] = tried[energy.argmax()] if energy.max() > _WORTH * energy[0] else 0
    return offsets


@functools.lru_cache(maxsize=128)
def _limits(layout: Layout) -> Array:
    """How far each user's offset is searched for, which is 0 where there is no need."""
    pilots, times, most = layout.pilots, layout.times(layout.training), reach_of(layout.grid).most
    total = power(pilots).sum(axis=(0, 1))
    limits = most * (2 * np.pi * most * layout.durations > _HARMLESS_TURN)
    for user in np.flatnonzero(limits):
        overlaps = np.einsum("kp,kpv->pv", pilots[..., user].conj(), pilots)
        overlaps[:, user] = 0
        tried, sums = spectrum(overlaps, times[:, user], 2 * most)
        is_mistaken = (power(sums) > _MISTAKEN**2 * total[user] * total).any(axis=1)
        limits[user] = np.abs(tried[is_mistaken]).min(initial=most)
    return np.asarray(limits)
