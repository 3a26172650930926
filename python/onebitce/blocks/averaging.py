"""The base of blocks that follow a running mean of each antenna: its DC, or its power."""

import math
from typing import Any, Generic

import numpy as np

from ..dsp.arrays import Array
from .runtime.cutter import Piece
from .runtime.framed import FramedBlock, Settings
from .runtime.ports import Port

# The mean moves once in this many slots, whatever the scheduler's batches.
STEP = 256


class AveragingBlock(FramedBlock[Settings], Generic[Settings]):
    """The mean is over about `memory` slots. The first slots wait, to be given their own."""

    follows_tags = False

    def __init__(
        self, source: Port, output: Port, settings: Settings, memory: int, *, waits: bool
    ) -> None:
        super().__init__(source, [output], STEP, settings, holds_items=waits)
        self._memory: float = memory
        self._waits = waits
        self._steps: float = 0
        self._count = 0
        self._mean: Any = 0.0
        self._sum: Any = 0.0
        self._known: Array | None = None

    def total(self, slots: Array) -> Array:
        """What is averaged, summed over (slots, B)."""
        raise NotImplementedError

    def correct(self, slots: Array, mean: Array, out: Array) -> None:
        raise NotImplementedError

    def start_from(self, mean: Array, *, fixed: bool) -> None:
        """For a stream whose mean was measured beforehand. If `fixed`, that mean stays."""
        self._known, self._memory = mean, math.inf if fixed else self._memory

    def begin(self) -> None:
        self.forget()
        super().begin()

    def forget(self) -> None:
        self._steps, self._count, self._sum = 0, 0, 0.0
        if self._known is not None:
            self._mean, self._steps = self._known, self._memory

    def hold(self) -> int:
        return self._cutter.length if self._waits and not self._steps else 1

    @np.errstate(invalid="ignore")
    def follow_mean(self, piece: Piece) -> None:
        out = self.outlets[0].reserve_frames(*piece.items.shape[:2])
        for slots, corrected in zip(piece.items, out, strict=True):
            self._sum, self._count = self._sum + self.total(slots), self._count + len(slots)
            if not self._steps:
                self._update()
            self.correct(slots, self._mean, corrected)
            if self._count and piece.position + len(slots) == STEP:
                self._update()

    def _update(self) -> None:
        self._steps += 1
        weight = 1 / min(self._steps, max(self._memory / STEP, 1))
        self._mean = (1 - weight) * self._mean + weight * self._sum / self._count
        self._count, self._sum = 0, 0.0
        self._cutter.hold = self.hold()
