"""A receiver's result."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from . import fit
from .arrays import Array, finite_frames
from .detectors.soft import llrs
from .transmit.modulation import demodulate, from_3gpp


@dataclass(frozen=True, eq=False)
class Reception:
    """What the receiver made of some frames. Its properties are worked out when first read.

    Args:
        channel: The estimate, (..., U, B), or (..., K, U, B) for OFDM.
        symbols: The equalized symbols, (..., T, U), or (..., M, data subcarriers, U).
        variance: The noise that the detector expects on the symbols, with 1 in place of T or M.
        llr_scale: A factor on the LLRs, (..., 1, U). The receivers leave it at 1.
        snr_db: Each frame's SNR, as given or as estimated.
        phase: Where the phase is tracked, the radians undone at the pilots, (..., 1, U).
        carrier_offset: Each user's offset in cycles a slot, in the same shape.
        modulation: "qpsk", "16qam" or "64qam".
        labels: Which bits stand for which point: "3gpp" or "802.11".
        least_gain: What is known of the symbols' scale, for `dsp.llrs`.
        antenna_faults: A `dsp.Fault` for each antenna, (..., B). Only `ep` and refinement look for
            them.
        antenna_offsets: The DC before each ADC, (..., B), which they find too.
        cycle_place: Each frame's place in its grid's cycle of known values, from 0.
        interferer_db: The power of any interferer over that of all users, or -inf. Only
            refinement looks for one.
        interferer_deg: The azimuth of its strongest path from broadside, or NaN.
        symbol_variance: What the LLRs rest on, (..., n, U), repeating along the symbols. After `ep`
            each symbol has a variance of its own.
    """

    channel: Array
    symbols: Array
    variance: Array
    llr_scale: Array
    snr_db: Array
    phase: Array
    carrier_offset: Array
    modulation: str
    labels: str = "3gpp"
    least_gain: float = 0.0
    antenna_faults: Array = field(default_factory=lambda: np.zeros(0))
    antenna_offsets: Array = field(default_factory=lambda: np.zeros(0))
    cycle_place: Array = field(default_factory=lambda: np.zeros(0))
    interferer_db: Array = field(default_factory=lambda: np.zeros(0))
    interferer_deg: Array = field(default_factory=lambda: np.zeros(0))
    symbol_variance: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if self.symbol_variance.ndim != self.snr_db.ndim + 2:
            each = self._by_frame(self.variance)
            object.__setattr__(
                self, "symbol_variance", each.reshape(self.snr_db.shape + each.shape[1:])
            )
        blanks = {"cycle_place": 0, "interferer_db": -np.inf, "interferer_deg": np.nan}
        for name, blank in blanks.items():
            if getattr(self, name).shape != self.snr_db.shape or not self.snr_db.size:
                object.__setattr__(self, name, np.full(self.snr_db.shape, blank))
        shape = (*self.snr_db.shape, self.channel.shape[-1])
        if self.antenna_faults.shape != shape:
            object.__setattr__(self, "antenna_faults", np.zeros(shape, np.uint8))
            object.__setattr__(self, "antenna_offsets", np.zeros(shape, np.complex64))

    @functools.cached_property
    def bits(self) -> Array:
        """uint8, in the shape of `symbols` with a last axis for each symbol's bits."""
        return from_3gpp(demodulate(self.symbols, self.modulation), self.labels)

    @functools.cached_property
    def llrs(self) -> Array:
        """log P(1) / P(0), in the shape of `bits`."""
        measured = llrs(
            self._by_frame(self.symbols),
            self.modulation,
            self._by_frame(self.symbol_variance),
            least_gain=self.least_gain,
        )
        measured *= self._by_frame(self.llr_scale)[..., None]
        return from_3gpp(measured.reshape(*self.symbols.shape, measured.shape[-1]), self.labels)

    @functools.cached_property
    def evm_db(self) -> Array:
        """Each user's mean squared distance from the nearest points, (..., U)."""
        return fit.decibels(self._figures[..., 0, :])

    @functools.cached_property
    def fit(self) -> Array:
        """For each user, (..., U): about 1 for clean symbols, and 0 for noise or turning ones.

        Any value is near some point of 64-QAM, so the EVM alone can't tell those apart.
        """
        return np.asarray(self._figures[..., 1, :] / fit.clean_coherence(self.modulation))

    @functools.cached_property
    def _figures(self) -> Array:
        found = fit.measure(self._by_frame(self.symbols), self.modulation)
        return found.reshape(self.snr_db.shape + found.shape[1:])

    @functools.cached_property
    def spoiled(self) -> Array:
        """For each frame, whether a NaN or Inf reached it. The bits it touched have LLR 0."""
        symbols, channel = (finite_frames(self._by_frame(x)) for x in (self.symbols, self.channel))
        return np.asarray(~(symbols & channel)).reshape(self.snr_db.shape)

    def _by_frame(self, values: Array) -> Array:
        rows = math.prod(values.shape[self.snr_db.ndim : -1])
        return values.reshape(self.snr_db.size, rows, values.shape[-1])

    def with_ready(self, **properties: Array) -> "Reception":
        """Takes the values of properties that the native receiver has already worked out.

        Args:
            properties: Any of `bits`, `llrs` and `spoiled`.
        """
        vars(self).update(properties)
        return self

    def reshaped(self, batch: tuple[int, ...]) -> "Reception":
        """A stack's result with other leading axes."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return replace(self, **{name: x.reshape(batch + x.shape[1:]) for name, x in arrays.items()})

    def part(self, frames: slice | Array) -> "Reception":
        return replace(self, **{name: getattr(self, name)[frames] for name in _ARRAYS})

    @staticmethod
    def joined(stacks: Sequence["Reception"]) -> "Reception":
        if len(stacks) == 1:
            return stacks[0]
        rows = max(part.symbol_variance.shape[1] for part in stacks)
        stacks = [replace(x, symbol_variance=_repeated(x.symbol_variance, rows)) for x in stacks]
        arrays = {
            name: np.concatenate([getattr(part, name) for part in stacks]) for name in _ARRAYS
        }
        return replace(stacks[0], **arrays)  # type: ignore[arg-type]


def _repeated(variance: Array, rows: int) -> Array:
    return np.tile(variance, (1, rows // variance.shape[1], 1))


_ARRAYS = [each.name for each in fields(Reception) if each.type is Array]
