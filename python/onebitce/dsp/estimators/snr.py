"""The SNR, estimated for each frame from the ADCs' output alone.

The signal fills only some of the samples' dimensions, and the others show the noise. A prefix and
the slots that it repeats hold one signal. Without prefixes, U users fill U of the B antennas'
dimensions. Pilots that come alone leave most beams empty.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from ... import _native, typed
from ...checks import AUTO
from ..arrays import Array, power, unit_noise, without_bad_rows
from ..front_end.adc import Adc, quantize
from ..front_end.antennas import AntennaArray, beamspace
from ..front_end.model import SignalModel
from ..training.layout import loaded_symbols
from ..transmit.grid import Grid
from ..transmit.modulation import constellation
from ..uplink import Uplink

_GRID_DB = np.arange(-15, 31, 3.0)
# Bounds on the share of the ADCs' input that is taken for signal.
_LEAST_SIGNAL, _MOST_SIGNAL = 0.09, 0.99
_STAND_IN_DB = 10.0

Settings = TypeVar("Settings")


def is_auto(snr_db: object) -> bool:
    return typed.name(snr_db, [AUTO]) is not None


def model_for(snr_db: float | str, channel_power: float, adc_bits: int | float) -> SignalModel:
    """For a checked setting that may be "auto". That gets a stand-in until it has been measured."""
    return SignalModel(_STAND_IN_DB if isinstance(snr_db, str) else snr_db, channel_power, adc_bits)


def frame_by_frame(settings: Settings, snr_db: Array) -> Iterator[tuple[Settings, slice]]:
    """For each frame of a stack, the settings with that frame's own SNR, and the frame's slice."""
    for index, value in enumerate(map(float, snr_db)):
        yield dataclasses.replace(settings, snr_db=value), slice(index, index + 1)  # type: ignore[type-var]


def snr_without_prefixes(bodies: Array, grid: Grid, link: Uplink, pool: _native.Pool) -> Array:
    """(frames, slots, B) levels, or their packed signs -> dB."""
    slots, rank = grid.windows(loaded_symbols(grid)).ravel(), _rank(grid)
    if not data_suffices(link.num_antennas, rank, len(slots)):  # The frame was cut short.
        return np.full(len(bodies), _STAND_IN_DB, np.float32)
    return snr_from_data(bodies, link.num_antennas, rank, link.adc, pool, slots)


def require_measurable(grid: Grid, num_antennas: int) -> None:
    symbols, rank = loaded_symbols(grid), _rank(grid)
    has_prefixes = grid.symbol_prefixes[symbols].any()
    if not (has_prefixes or data_suffices(num_antennas, rank, len(symbols) * grid.fft_size)):
        raise ValueError(
            f'on a grid without prefixes, snr_db="auto" takes more than {rank} antennas and at '
            f"least {2 * rank + 4} slots of data: give the SNR"
        )


def _rank(grid: Grid) -> int:
    return grid.num_users * (grid.max_delay + 1)


def data_suffices(num_antennas: int, num_users: int, data_slots: int) -> bool:
    return num_antennas > num_users and data_slots >= 2 * num_users + 4


def snr_from_data(
    frames: Array,
    num_antennas: int,
    rank: int,
    adc: Adc,
    pool: _native.Pool | None = None,
    slots: Array | None = None,
) -> Array:
    """(frames, T, B) levels or packed signs -> dB, from the given `slots` or else from the first.

    The signal fills `rank` dimensions, and the rest show the noise. Quantization and the frame's
    size bend the signal's share in ways that have no closed form. So the SNR is read off a curve
    that is simulated once for each size.
    """
    part = max(64, 4 * rank)
    slots = (np.arange(frames.shape[1]) if slots is None else slots)[: 4 * part]
    antennas = min(part, num_antennas)
    shares = _signal_shares(frames, slots, antennas, rank, adc, pool)
    curve = _signal_share_curve(len(slots), antennas, rank, adc)
    return np.asarray(np.interp(shares, curve, _GRID_DB), np.float32)


def _signal_shares(
    frames: Array, slots: Array, antennas: int, rank: int, adc: Adc, pool: _native.Pool | None
) -> Array:
    """The sum of the `rank` largest eigenvalues of the antennas' covariance, over that of all."""
    shares, chosen = np.empty((len(frames), 1, 1), np.float32), slots.astype(np.int64)[None, None]
    _native.signal_shares(
        pool or _native.Pool(1), frames, chosen, antennas, rank, not adc.shows_amplitude, shares
    )
    return shares.ravel()


@functools.lru_cache(maxsize=16)
def _signal_share_curve(slots: int, antennas: int, users: int, adc: Adc) -> Array:
    rng = np.random.default_rng(0)
    frames = min(2**17 // (slots * antennas) + 1, 256)
    symbols = rng.choice(constellation("16qam"), (frames, slots, users))
    signal = symbols @ unit_noise(rng, frames, users, antennas) * np.float32(users**-0.5)
    noise = unit_noise(rng, frames, slots, antennas)
    amplitudes = (10 ** (-_GRID_DB / 20)).astype(np.float32)
    samples = (quantize(signal + level * noise, adc.bits) for level in amplitudes)
    shares = (_signal_shares(x, np.arange(slots), antennas, users, adc, None) for x in samples)
    return np.maximum.accumulate([each.mean() for each in shares])


def snr_from_pilots(observed: Array, array: AntennaArray, model: SignalModel) -> Array:
    """(frames, U, B) despread pilots -> dB, from the floor between the channel's beams.

    This is rough, and too low for a channel that isn't sparse. The model's own SNR only sets the
    scale of the levels.
    """
    beams = beamspace(array.corrected(without_bad_rows(observed)[0]), array_shape=array.shape)
    # A quarter of an exponential law lies under ln(4/3) of its mean.
    floor = np.quantile(power(beams), 0.25, axis=(1, 2)) / np.log(4 / 3)
    if model.adc.is_ideal:
        ratio = np.clip(model.channel_power / (floor + 1e-38), 0.1, 1e6)
    else:
        # That floor is D0, the output's power less alpha^2 Eh.
        signal = (model.output_power - floor) / (model.alpha**2 * model.input_power)
        signal = np.clip(signal, _LEAST_SIGNAL, _MOST_SIGNAL)
        ratio = signal / (1 - signal)
    return np.asarray(10 * np.log10(ratio), np.float32)
