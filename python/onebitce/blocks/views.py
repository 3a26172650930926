"""What the Qt sinks can't compute themselves."""

from dataclasses import dataclass

import numpy as np

from .. import checks, dsp
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.block import Stretch
from .runtime.cutter import Piece
from .runtime.framed import FramedBlock
from .runtime.tags import Tag


@dataclass(frozen=True)
class _Shown:
    user: int


class beam_view(Linked, FramedBlock[_Shown]):
    """The beamspace magnitudes of one user's pilot slot, once a frame, with broadside central.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them. A stream of channels alone is known by its tag.
        user: The user to show, from 0.
        array_shape: (rows, columns) of a planar array.
        link: A `dsp.Link`, in place of the sizes and `array_shape`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        num_users: int = 1,
        data_slots: int = 0,
        user: int = 0,
        *,
        array_shape: tuple[int, ...] | None = None,
        link: dsp.Link | None = None,
    ) -> None:
        link = self.link
        shown = _Shown(checks.integer("user", user, 0, link.num_users - 1))
        length = link.body_slots
        output = np.dtype((np.float32, (link.num_antennas,)))
        super().__init__(ports.slots(link), [output], length, shown, holds_items=False)
        self._shape = checks.array_shape(link.array_shape, link.num_antennas)
        self.inputs_per_output = length
        if length > link.num_users:
            self.agreement.expect(self.framing(preamble=False), length)

    def set_user(self, user: int) -> None:
        self.change(user=checks.integer("user", user, 0, self.link.num_users - 1))

    def notice(self, stretch: Stretch) -> None:
        if self.agreement.has_channels_only():
            self._cutter.length = self.link.num_users

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        slot = self.settings.user - piece.position
        if 0 <= slot < piece.items.shape[1]:
            beams = np.abs(dsp.beamspace(piece.items[:, slot], array_shape=self._shape))
            grids = beams.reshape(-1, *self._shape)
            self.outlets[0].write(np.fft.fftshift(grids, axes=tuple(range(1, grids.ndim))))
