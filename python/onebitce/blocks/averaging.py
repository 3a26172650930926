"""The base of blocks that follow a running mean of each antenna: its DC, or its power."""

from typing import Generic

from ..dsp.arrays import Array
from ..dsp.front_end.running import STEP as STEP
from ..dsp.front_end.running import RunningMean
from .runtime import ports
from .runtime.cutter import Piece
from .runtime.framed import FramedBlock, Settings


def front_batch(port: ports.Port) -> int:
    """With few antennas, the front end's work on the usual batch would cost less than the call."""
    return max(2**21 // port.itemsize, 1)


class AveragingBlock(FramedBlock[Settings], Generic[Settings]):
    """If it `waits`, the first slots are held until they can be given their own mean."""

    follows_tags = False

    def __init__(
        self,
        source: ports.Port,
        output: ports.Port,
        settings: Settings,
        mean: RunningMean,
        *,
        waits: bool,
    ) -> None:
        super().__init__(source, [output], STEP, settings, holds_items=waits)
        self._mean, self._waits = mean, waits
        self.take_batches_of(front_batch(source))

    def correct(self, steps: Array, position: int, out: Array) -> None:
        """Follows the mean over a stack of steps, and puts them out."""
        raise NotImplementedError

    def begin(self) -> None:
        self._mean.forget()
        super().begin()

    def hold(self) -> int:
        return self._cutter.length if self._waits and not self._mean.is_known else 1

    def follow_mean(self, piece: Piece) -> None:
        out = self.outlets[0].reserve_frames(*piece.items.shape[:2])
        self.correct(piece.items, piece.position, out)
        self._cutter.hold = self.hold()
