"""Parts of the native loop as stages of the paper's chain, which see only pilots or only data."""

import functools

import numpy as np

from ... import _native
from ..arrays import Array, stack
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel
from ..transmit.frames import SingleCarrier
from ..transmit.grid import Grid
from ..transmit.modulation import bits_per_symbol
from ..uplink import Uplink
from .batch import Effort, Found, Given, Method, Wanted
from .plan import plan_of
from .sheet import sheets_of


@functools.lru_cache(maxsize=16)
def paper_grid(pilots: str, users: int, data_slots: int) -> Grid:
    return SingleCarrier(data_slots, pilots).grid(users)


def run_stage(
    link: Uplink,
    model: SignalModel,
    array: AntennaArray,
    levels: Array,
    effort: Effort,
    channel: Array | None = None,
    tracks: bool = False,
) -> Found:
    """For (frames, U + T, B) of the `model`'s levels. Channels are as measured, in its units."""
    adc, unit, count = model.adc, np.float32(model.channel_power**0.5), len(levels)
    grid = paper_grid(link.single_carrier.pilots, link.num_users, levels.shape[1] - link.num_users)
    factors = array.slopes(grid, whole=False)
    axis_bits = bits_per_symbol(link.modulation) // 2
    adcs = 0 if adc.is_ideal else adc.cells, adc.step(1.0)
    method = Method(
        array.shape, factors, *adcs, "beaches", "mmse", tracks, axis_bits, False, effort
    )
    with np.errstate(invalid="ignore"):
        if adc.shows_amplitude:
            levels = levels / (unit if adc.is_ideal else np.float32(model.input_power**0.5))
        known = None if channel is None else stack(channel * (factors / unit))
        snr_db = np.full(count, model.snr_db, np.float32)
        given = Given(stack(levels), known, snr_db, np.zeros(count, np.float32))
        wanted = Wanted(channel=channel is None)
        found = Found(link, count, grid.data_shape[0], 1, wanted, iterates=True)
        _native.receive_grid(_native.Pool(1), plan_of(grid), sheets_of(grid), method, given, found)
        if found.channel is not None:
            found.channel *= unit * factors.conj()
    return found
