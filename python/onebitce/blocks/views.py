"""What the Qt sinks can't compute themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, dsp
from ..dsp.arrays import power
from .linking import Linked, has_stages, takes_link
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

    On OFDM and on any grid, the input is the channel output of a source or a receiver, and the
    magnitudes are the root mean square over the subcarriers.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them. A stream of channels alone is known by its tag.
        user: The user to show, from 0.
        array_shape: (rows, columns) of a planar array.
        link: A `dsp.Link`, in place of the sizes and `array_shape`.
        in_db: Put out 20 log10 of the magnitudes, so that the floor between the beams shows.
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
        in_db: bool = False,
    ) -> None:
        link, self._in_db = self.link, checks.flag("in_db", in_db)
        shown = _Shown(checks.integer("user", user, 0, link.num_users - 1))
        self._takes_channels = not has_stages(link)
        length = link.channel_items if self._takes_channels else link.body_slots
        output = np.dtype((np.float32, (link.num_antennas,)))
        super().__init__(
            ports.slots(link), [output], length, shown, holds_items=self._takes_channels
        )
        self._shape = checks.array_shape(link.array_shape, link.num_antennas)
        self.inputs_per_output = length
        if length > link.num_users and not self._takes_channels:
            self.agreement.expect(self.framing(preamble=False), length)

    def set_user(self, user: int) -> None:
        """Shows another user from the next frame on.

        Args:
            user: The user to show, from 0.
        """
        self.change(user=checks.integer("user", user, 0, self.link.num_users - 1))

    def gains_reader(self, port: int, reader: Any) -> None:
        # The Qt vector sink draws its second item, even when it was given only one.
        if reader.name() == "vector_sink_f" and hasattr(reader, "set_output_multiple"):
            reader.set_output_multiple(2)

    def hold(self) -> int:
        return self.link.channel_items if self._takes_channels else 1

    def notice(self, stretch: Stretch) -> None:
        if self.agreement.has_channels_only():
            self._cutter.length = self.link.channel_items
        elif self._takes_channels and self.agreement.announced("waveform"):
            raise ValueError(
                "on a grid or on OFDM it takes the channel output of a source or a receiver"
            )

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        slot = self.settings.user - piece.position
        if 0 <= slot < piece.items.shape[1]:
            own = piece.items[:, slot :: self.link.num_users]
            own = own if self._takes_channels else own[:, :1]
            beams = np.sqrt(power(dsp.beamspace(own, array_shape=self._shape)).mean(axis=1))
            beams = 20 * np.log10(beams + 1e-5) if self._in_db else beams
            grids = beams.reshape(-1, *self._shape)
            self.outlets[0].write(np.fft.fftshift(grids, axes=tuple(range(1, grids.ndim))))


class angle_delay_view(Linked, FramedBlock[_Shown]):
    """One user's power over beams and delays, for a Qt time raster sink.

    The input is the channel output of an OFDM source or receiver. For each frame it puts out
    a row for each slot of delay, `max_delay` in all and at least one. A row is B floats: the power
    in dB below the peak, with broadside central. Set the sink's Update Period to 0, or it skips
    rows. It draws the first row at the top.

    Args:
        link: A `dsp.Link` with an OFDM waveform, or a grid that is not flat.
        user: The user to show, from 0.
    """

    @takes_link
    def __init__(self, link: dsp.Link, user: int = 0) -> None:
        if self.link.waveform.is_flat:
            raise ValueError("angle_delay_view needs an OFDM link; beam_view shows a flat one")
        shown = _Shown(checks.integer("user", user, 0, link.num_users - 1))
        length = link.channel_items
        super().__init__(ports.slots(link), [ports.FLOAT], length, shown, holds_items=True)
        self.least_batch = length

    def set_user(self, user: int) -> None:
        """Shows another user from the next frame on.

        Args:
            user: The user to show, from 0.
        """
        self.change(user=checks.integer("user", user, 0, self.link.num_users - 1))

    def hold(self) -> int:
        return self.link.channel_items

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        if piece.items.shape[1] == self.link.channel_items:
            channels = piece.items.reshape(-1, *self.link.channel_shape)[:, :, self.settings.user]
            plane = np.nan_to_num(dsp.angle_delay(channels, self.link))
            relative = plane / (plane.max(axis=(1, 2), keepdims=True) + 1e-38)
            self.outlets[0].write(10 * np.log10(relative + 1e-9))
