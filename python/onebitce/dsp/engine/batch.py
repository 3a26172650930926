"""What crosses to the native receiver for each batch of frames, and what comes back."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, empty_aligned
from ..transmit.modulation import bits_per_symbol
from ..uplink import Uplink

# `ep` learns each user's gain, so its symbols have at least this much of their true scale.
LEARNT_GAIN = 0.8


class Room:
    """Memory that one batch's results take over from the last one's. Fresh pages are dear."""

    def __init__(self) -> None:
        self._blocks: dict[str, Array] = {}
        self._lent: dict[str, Array] = {}

    @contextlib.contextmanager
    def lent(self, name: str, memory: Array) -> Iterator[None]:
        """The next result of this name goes there if it fits, which spares its owner a copy."""
        self._lent[name] = memory
        try:
            yield
        finally:
            self._lent.clear()

    def empty(self, name: str, shape: tuple[int, ...], kind: type) -> Array:
        size = math.prod(shape) * np.dtype(kind).itemsize
        if (lent := self._lent.pop(name, None)) is not None and lent.nbytes >= size:
            return np.ndarray(shape, kind, lent.data)
        if name not in self._blocks or self._blocks[name].nbytes < size:
            self._blocks[name] = empty_aligned((-(-size // 8),))
        return np.ndarray(shape, kind, self._blocks[name].data)


class Wanted(NamedTuple):
    """What to work out beside the symbols. Bits and LLRs are otherwise made when first read."""

    channel: bool = True
    bits: bool = False
    llrs: bool = False
    room: Room | None = None  # for a caller that is done with each result before the next


class Effort(NamedTuple):
    """What the loop does after the linear pass."""

    fits_pilots: bool = False  # `bayes`
    detects: bool = False  # `ep`
    refinements: int = 0
    omitted: int = 0  # for the tests: a bit for each of `_native.LOOP_STEPS`

    @property
    def iterates(self) -> bool:
        return self.fits_pilots or self.detects or self.refinements > 0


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
    effort: Effort = Effort()
    least_gain: float = 0.0  # as `dsp.llrs` takes it


class Given(NamedTuple):
    frames: Array  # packed signs, or the levels for an input of the power 1
    channel: Array | None  # (frames, K U, B), to use in place of an estimate
    snr_db: Array  # (frames,), with NaN to read it from the prefixes
    to_unit_power: Array  # (frames,): what gives unquantized pilots the power 1, or else 0
    priors: Array | None = None  # (frames, T, U * bits): a decoder's, in 3GPP's labels


class Found:
    """The room for the results. lib/receiver/receiver.h and lib/loop/best.h explain them."""

    def __init__(
        self,
        link: Uplink,
        frames: int,
        symbols: int,
        variances: int,
        wanted: Wanted,
        iterates: bool = False,
    ) -> None:
        users, antennas = link.num_users, link.num_antennas
        decided = frames, symbols, users * bits_per_symbol(link.modulation)
        empty = (wanted.room or Room()).empty
        self.symbols = empty("symbols", (frames, symbols, users), np.complex64)
        self.variance = empty("variance", (frames, max(variances, 1), users), np.float32)
        self.symbol_variance = self.variance
        channels = frames, link.channel_items, antennas
        self.channel = empty("channel", channels, np.complex64) if wanted.channel else None
        self.bits = empty("bits", decided, np.uint8) if wanted.bits else None
        self.llrs = empty("llrs", decided, np.float32) if wanted.llrs else None
        self.faults = np.zeros((frames, 1, antennas), np.uint8)
        self.offsets = np.zeros((frames, 1, antennas), np.complex64)
        # Only the loop looks for one, and a search through zeros would hold up the linear receiver.
        self.interferers = np.zeros((frames, 1, antennas * iterates), np.complex64)
        self.lines, self.figures = np.empty((frames, 3, users)), np.empty((frames, 1, 5))
        self.phase, self.own_offset, self.delays = self.lines.swapaxes(0, 1)
        self.snr_db, self.place, self.common_offset, self.scale, self.spoiled = self.figures[:, 0].T
