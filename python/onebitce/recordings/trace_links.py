"""The link of a trace, from the attributes that Agora or RENEW's Sounder wrote into it.

Their slot is a stretch here: zeros, one or more OFDM symbols, and zeros again. The trace has the
stretches of pilots and of uplink data, and none of what lay between them on the air.
"""

import json
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..dsp.arrays import Array
from ..dsp.link import Link
from ..dsp.transmit.band import MAX_FFT_SIZE
from ..dsp.transmit.grid import MAX_KNOWN_VALUES, Grid
from ..dsp.transmit.modulation import MODULATIONS

# Agora's kTransposeBlockSize, which its pilot_sc_group_size must equal.
_COMB_SPACING = 8


class Sizes(NamedTuple):
    """Of a frame, as the arrays have them."""

    antennas: int
    pilots: int  # stretches
    uplink: int
    slots: int  # in each stretch


class _Attributes:
    def __init__(self, stored: Mapping[str, Any]) -> None:
        self._stored = stored

    def __contains__(self, name: str) -> bool:
        return name in self._stored

    def values(self, name: str) -> Array:
        if name not in self or not np.size(values := self._stored[name]):
            raise ValueError(f"it lacks the attribute {name}")
        return np.ravel(values)

    def text(self, name: str) -> str:
        value = self.values(name)[0]
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def count(self, name: str, low: int = 0, high: int = checks.MAX_FRAME_SAMPLES) -> int:
        return checks.integer(name, self.values(name).tolist()[0], low, high)

    def places(self, name: str, size: int) -> list[int]:
        return [checks.integer(name, x, 0, size - 1) for x in self.values(name).tolist()]

    def complex_values(self, name: str, count: int) -> Array:
        parts = self.values(name)
        if parts.dtype.kind not in "fi" or len(parts) != 2 * count:
            raise ValueError(f"{name} must hold {count} pairs of I and Q, not {len(parts)} values")
        return np.asarray(parts[::2] + 1j * parts[1::2])


class _Symbols(NamedTuple):
    places: list[int]  # of the used subcarriers, in the shifted DFT
    pilots: Array  # (U, stretches, K)
    data: Array  # (K,) what every user sends in a data symbol
    skipped: int  # stretches at the start of the uplink
    labels: str


def link_of(stored: Mapping[str, Any], sizes: Sizes) -> Link:
    """A ValueError says what is missing, or what a link can't describe."""
    given = _Attributes(stored)
    size = given.count("FFT_SIZE", 2, MAX_FFT_SIZE)
    prefix, before, after = map(given.count, ("CP_LEN", "PREFIX_LEN", "POSTFIX_LEN"))
    count, rest = divmod(sizes.slots - before - after, size + prefix)
    if count < 1 or rest:
        raise ValueError(
            f"its slots of {sizes.slots} samples aren't PREFIX_LEN={before} zeros, whole symbols "
            f"of CP_LEN={prefix} and FFT_SIZE={size}, and POSTFIX_LEN={after} zeros"
        )
    modulation = checks.choice("CL_MODULATION", given.text("CL_MODULATION"), MODULATIONS)
    users = given.count("CL_NUM", 1, checks.MAX_USERS)
    if users * (sizes.pilots + sizes.uplink) * count * size > MAX_KNOWN_VALUES:
        raise ValueError(f"its frames pass a grid's limit of {MAX_KNOWN_VALUES} values")
    is_agora = "SOFTWARE" in given and given.text("SOFTWARE").upper() == "AGORA"
    symbols = (_agora if is_agora else _sounder)(
        given, given.complex_values("OFDM_PILOT_F", size), users, sizes.pilots, modulation
    )
    if sizes.uplink <= symbols.skipped:
        raise ValueError(
            f"all of its {sizes.uplink} uplink slots are UL_PILOT_SLOTS, and none data"
        )
    data = np.tile(symbols.data, (users, sizes.uplink - symbols.skipped, 1))
    known = np.concatenate([symbols.pilots, data], axis=1).repeat(count, axis=1)
    gaps = np.zeros(known.shape[1], int)
    gaps[::count] = after + before  # The first takes the zeros that end the frame before.
    gaps[sizes.pilots * count] += symbols.skipped * sizes.slots
    subcarriers = np.array(symbols.places) - size // 2
    grid = Grid(size, subcarriers, known, prefixes=prefix, gaps=tuple(gaps), labels=symbols.labels)
    # One file may hold a single antenna. The recording puts in the count of all.
    return Link(max(sizes.antennas, 2), users, modulation, waveform=grid)


def _in_turn(pilot: Array, users: int, stretches: int) -> Array:
    if stretches != users:
        raise ValueError(f"it has {stretches} pilot slots for CL_NUM={users} users, not one each")
    return np.asarray(np.eye(users)[:, :, None] * pilot)


def _agora(
    given: _Attributes, pilot: Array, users: int, stretches: int, modulation: str
) -> _Symbols:
    try:
        config = dict(json.loads(given.text("CONFIG"))) if "CONFIG" in given else {}
    except (ValueError, TypeError):
        raise ValueError("its attribute CONFIG is no JSON object") from None
    for key in filter(config.get, ("fft_in_rru", "freq_domain_channel")):
        raise ValueError(f"its CONFIG has {key}, so it holds spectra and not samples")
    # Its lists of subcarriers are stand-ins for Sounder's scripts, and wrong for an FFT of 64.
    places = np.flatnonzero(pilot)
    if config.get("freq_orthogonal_pilot"):
        name = "pilot_sc_group_size"
        spacing = checks.integer(name, config.get(name, _COMB_SPACING), users, len(pilot))
        is_own = np.arange(len(places)) % spacing == np.arange(users)[:, None, None]
        pilots = np.repeat(is_own * pilot[places], stretches, axis=1)
    else:
        pilots = _in_turn(pilot[places], users, stretches)
    # Only the users who are scheduled in a frame send the uplink's own pilots.
    skipped = given.count("UL_PILOT_SLOTS")
    labels = "802.11" if modulation == "qpsk" else "3gpp"
    return _Symbols([*map(int, places)], pilots, np.full(len(places), np.nan), skipped, labels)


def _sounder(
    given: _Attributes, pilot: Array, users: int, stretches: int, modulation: str
) -> _Symbols:
    places = given.places("OFDM_DATA_SC", len(pilot))
    data = np.full(len(places), np.nan)
    if "OFDM_PILOT_SC" in given:
        tones = given.places("OFDM_PILOT_SC", len(pilot))
        places = places + tones
        data = np.concatenate([data, given.complex_values("OFDM_PILOT_SC_VALS", len(tones))])
    if not pilot[places].all():
        raise ValueError("OFDM_PILOT_F is 0 on some of the subcarriers in OFDM_DATA_SC")
    if modulation == "64qam":
        warnings.warn(
            "Sounder numbers the 8 levels of each axis of 64-QAM in order, and the bits here are "
            "802.11's: each 3 are the Gray code of Sounder's",
            stacklevel=1,
        )
    return _Symbols(places, _in_turn(pilot[places], users, stretches), data, 0, "802.11")
