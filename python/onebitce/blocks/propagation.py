"""The channel: what the users send in, what the antennas receive out."""

import functools
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..channels.air import AnyAir
from ..channels.link import Echoes, middle_of_pilots, propagate
from ..channels.source import Channel, ChannelSource, resolve_seed
from ..channels.wideband import SAMPLE_RATE
from ..dsp.link import Link
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.cutter import Piece
from .runtime.framed import FramedBlock
from .runtime.tags import Tag


@dataclass(frozen=True)
class _Conditions:
    source: ChannelSource
    snr_db: float

    def __post_init__(self) -> None:
        checks.snr_db(self.snr_db)


class mmwave_channel(Linked, FramedBlock[_Conditions]):
    """Block fading with a new, power-controlled drop for every frame, and noise.

    The optional output 1 has each frame's true channel, one item for each user. On OFDM the
    channel has delay spread, one frame's echoes reach into the next, and output 1 has the users of
    each subcarrier in turn. Where users move, it has the channel in the middle of the pilots.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them.
        snr_db: Signal over noise power at each antenna.
        channel: A model's name, a file, or an array: (drops, U, B), or on OFDM also taps
            (drops, U, L, B) or a response (drops, K, U, B).
        preamble: Whether each frame starts with the preamble.
        seed: Every run with one seed gives the same channels and noise.
        channel_power: The mean power Eh of an entry of the channel.
        num_paths: The paths of the "paths" model.
        array_shape: (rows, columns) of a planar array.
        variable: The array to read from a file that has several.
        axes: That array's axes in order, such as "bud" for antenna, user, drop.
        sample_rate: Slots a second, for a model's delays on OFDM and for what `air` has in hertz.
        num_taps: On OFDM, the taps that a model has. By default they reach up to `max_delay`.
        air: Motion, phase noise and an interferer: a `channels.Air`, or a dict of its fields.
        link: A `dsp.Link`, in place of the sizes, `preamble` and `array_shape`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        num_users: int | None = None,
        data_slots: int | None = None,
        snr_db: float | None = None,
        channel: Channel = "los",
        *,
        preamble: bool = False,
        seed: int | None = None,
        channel_power: float = 1.0,
        num_paths: int = 3,
        array_shape: tuple[int, ...] | None = None,
        variable: str | None = None,
        axes: str | None = None,
        sample_rate: float = SAMPLE_RATE,
        num_taps: int | None = None,
        air: AnyAir = None,
        link: Link | None = None,
    ) -> None:
        link = self.link
        self._open_source = functools.partial(
            ChannelSource,
            num_antennas=link.num_antennas,
            num_users=link.num_users,
            channel_power=channel_power,
            num_paths=num_paths,
            array_shape=link.array_shape,
            variable=variable,
            axes=axes,
            waveform=link.waveform,
            sample_rate=sample_rate,
            num_taps=num_taps,
        )
        settings = _Conditions(self._open_source(channel, air=air), checks.snr_db(snr_db))
        source, outputs = ports.vector(link.num_users), [ports.slots(link)] * 2
        super().__init__(source, outputs, link.frame_slots, settings, holds_items=True)
        self.seed, self._frame, self.leads = resolve_seed(seed), 0, link.body.leads
        self.agreement.expect(self.framing(), link.frame_slots)
        self.agreement.provide(self.framing(), link.frame_slots)

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise from the next frame on.

        Args:
            snr_db: Signal over noise power at each antenna.
        """
        self.change(snr_db=snr_db)

    def set_channel(self, channel: Channel) -> None:
        """Changes the channel from the next frame on.

        Args:
            channel: A model's name, a file, or an array of drops.
        """
        self.change(source=self._open_source(channel, air=self._wanted.source.air))

    def set_air(self, air: AnyAir) -> None:
        """Changes motion, phase noise and the interferer from the next frame on.

        Args:
            air: A `channels.Air`, or a dict of its fields. What it leaves out is off.
        """
        self.change(source=self._wanted.source.with_air(air))

    def begin(self) -> None:
        super().begin()
        self._frame, self._echoes = 0, Echoes()

    def hold(self) -> int:
        return self.link.frame_slots

    def handle_lead(self, piece: Piece) -> None:
        out, conditions = self.outlets[0].reserve_frames(1, -piece.position), self.settings
        propagate(
            piece.items,
            conditions.source,
            conditions.snr_db,
            self.seed,
            self._frame,
            out,
            self._echoes,
        )

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        (frames, slots, _), length = piece.items.shape, self.link.frame_slots
        self.pass_tags(tags, piece.offset)
        sent = piece.items
        out = whole = self.outlets[0].reserve_frames(frames, slots)
        if slots < length:
            # BLAS rounds by shape, and a frame's start must not depend on whether it is cut off.
            sent = np.pad(sent, ((0, 0), (0, length - slots), (0, 0)))
            whole = np.empty((frames, length, out.shape[2]), np.complex64)
        source, snr_db = self.settings.source, self.settings.snr_db
        middle = middle_of_pilots(self.link)
        drops = propagate(sent, source, snr_db, self.seed, self._frame, whole, self._echoes, middle)
        if slots < length:
            out[:] = whole[:, :slots]
        self._frame += frames
        if self.outlets[1].connected:
            link, channel = self.link, source.truth(drops).reshape(frames, -1, out.shape[2])
            arrived = max(slots - link.preamble_slots, 0)
            self.write_channels(channel[:, : link.channel_items_in(arrived)], port=1)
