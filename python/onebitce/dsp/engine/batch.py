"""What crosses to the native receiver for each batch of frames, and what comes back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, empty_aligned
from ..transmit.modulation import bits_per_symbol
from ..uplink import Uplink


class Wanted(NamedTuple):
    """What to work out beside the symbols. Bits and LLRs are otherwise made when first read."""

    channel: bool = True
    bits: bool = False
    llrs: bool = False


class Method(NamedTuple):
    array_shape: tuple[int, ...]
    factors: Array  # the calibration, (1, 1 or K, B)
    cells: int  # of the ADCs, with 0 for none
    step: float
    # "sand", "beaches", or a function of (1, n, B) rows and the SNR, which denoises them in place
    rule: str | Callable[[Array, float], None]
    detector: str
    tracks: bool
    axis_bits: int
    is_802_11: bool


class Given(NamedTuple):
    frames: Array  # packed signs, or the levels for an input of the power 1
    channel: Array | None  # (frames, K U, B), to use in place of an estimate
    snr_db: Array  # (frames,), with NaN to read it from the prefixes
    to_unit_power: Array  # (frames,): what gives unquantized pilots the power 1, or else 0


class Found:
    """The room for the results. lib/receiver/receiver.h explains `lines` and `figures`."""

    def __init__(
        self, link: Uplink, frames: int, symbols: int, variances: int, wanted: Wanted
    ) -> None:
        users, antennas = link.num_users, link.num_antennas
        decided = frames, symbols, users * bits_per_symbol(link.modulation)
        self.symbols = empty_aligned((frames, symbols, users))
        self.variance = np.empty((frames, max(variances, 1), users), np.float32)
        channels = frames, link.channel_items, antennas
        self.channel = empty_aligned(channels) if wanted.channel else None
        self.bits = np.empty(decided, np.uint8) if wanted.bits else None
        self.llrs = np.empty(decided, np.float32) if wanted.llrs else None
        self.lines, self.figures = np.empty((frames, 3, users)), np.empty((frames, 1, 5))
        self.phase, self.own_offset, self.delays = self.lines.swapaxes(0, 1)
        self.snr_db, self.place, self.common_offset, self.scale, self.spoiled = self.figures[:, 0].T
