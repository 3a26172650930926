"""A receiver's result."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .arrays import Array, finite_frames
from .modulation import demodulate, from_3gpp
from .soft import llrs


@dataclass(frozen=True, eq=False)
class Reception:
    """What the receiver made of some frames. Bits and LLRs are worked out when first read."""

    channel: Array  # (..., U, B), or (..., K, U, B) for OFDM
    symbols: Array  # (..., T, U), or (..., M, data subcarriers, U)
    variance: Array  # what the detector's model expects on the symbols, with 1 in place of T or M
    llr_scale: Array  # (..., 1, U): under 1 where the symbols look surer than they are
    snr_db: Array  # (...): as given, or as estimated
    phase: Array  # (..., 1, U): where the phase is tracked, the radians undone at the pilots
    carrier_offset: Array  # (..., 1, U): and the cycles a slot
    modulation: str
    labels: str = "3gpp"

    @functools.cached_property
    def bits(self) -> Array:
        """uint8, in the shape of `symbols` with a last axis for each symbol's bits."""
        return from_3gpp(demodulate(self.symbols, self.modulation), self.labels)

    @functools.cached_property
    def llrs(self) -> Array:
        """log P(1) / P(0), in the shape of `bits`."""
        variance = self.variance
        if self.symbols.ndim > self.llr_scale.ndim:
            variance = np.broadcast_to(variance, self.symbols.shape)
        measured = llrs(self._by_frame(self.symbols), self.modulation, self._by_frame(variance))
        measured *= self._by_frame(self.llr_scale)[..., None]
        return from_3gpp(measured.reshape(*self.symbols.shape, measured.shape[-1]), self.labels)

    @property
    def spoiled(self) -> Array:
        """For each frame, whether a NaN or Inf reached it. The bits it touched have LLR 0."""
        symbols, channel = (finite_frames(self._by_frame(x)) for x in (self.symbols, self.channel))
        return np.asarray(~(symbols & channel)).reshape(self.snr_db.shape)

    def _by_frame(self, values: Array) -> Array:
        rows = math.prod(values.shape[self.snr_db.ndim : -1])
        return values.reshape(self.snr_db.size, rows, values.shape[-1])

    def reshaped(self, batch: tuple[int, ...]) -> "Reception":
        """A stack's result with other leading axes."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return replace(self, **{name: x.reshape(batch + x.shape[1:]) for name, x in arrays.items()})

    def part(self, frames: slice) -> "Reception":
        return replace(self, **{name: getattr(self, name)[frames] for name in _ARRAYS})

    @staticmethod
    def joined(stacks: Sequence["Reception"]) -> "Reception":
        if len(stacks) == 1:
            return stacks[0]
        arrays = {
            name: np.concatenate([getattr(part, name) for part in stacks]) for name in _ARRAYS
        }
        return replace(stacks[0], **arrays)  # type: ignore[arg-type]


_ARRAYS = [field.name for field in fields(Reception) if field.name not in ("modulation", "labels")]
