"""The ready-made source: random bits, transmitter and channel."""

from typing import Any

from gnuradio import gr

from .. import checks
from ..channels.air import AnyAir
from ..channels.link import random_frame
from ..channels.source import Channel
from ..channels.wideband import SAMPLE_RATE
from ..dsp.arrays import Array
from ..dsp.link import Link
from .linking import Linked, takes_link
from .propagation import mmwave_channel
from .runtime import ports
from .runtime.block import Block
from .transmission import uplink_transmitter


class bit_source(Block):
    """The bits that `seed` stands for, in `frames` frames or without end."""

    def __init__(self, link: Link, frames: int, seed: int) -> None:
        super().__init__([], [ports.BYTE])
        self.set_min_output_buffer(0, 2**19)
        self._link, self._frames, self._seed = link, frames, seed
        self._frame = 0

    def begin(self) -> None:
        self._frame = 0

    def process(self, inputs: list[Array], space: int) -> None:
        # Many frames at once, whatever the space, but few enough for a short call.
        for _ in range(min(2**18 // max(self._link.frame_bits, 1) + 1, 256)):
            self.outlets[0].write(random_frame(self._link, self._seed, self._frame))
            self._frame += 1
            if self._frame == self._frames:
                self.exhausted = True
                return


class mmwave_source(Linked, gr.hier_block2):  # type: ignore[misc]
    """Random bits through `uplink_transmitter` and `mmwave_channel`.

    Output 0 has the unquantized slots. The optional output 1 has each frame's true channel, one
    item for each user, and output 2 has the bits.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them.
        snr_db: Signal over noise power at each antenna.
        modulation: "qpsk", "16qam" or "64qam".
        channel: A model's name, a file, or an array of drops.
        pilots: "sequential" or "dft".
        preamble: Whether each frame starts with the preamble.
        frames: How many frames to send. With 0 it never ends.
        seed: Every run with one seed gives the same result.
        channel_power: The mean power Eh of an entry of the channel.
        num_paths: The paths of the "paths" model.
        array_shape: (rows, columns) of a planar array.
        variable: The array to read from a file that has several.
        axes: That array's axes in order, such as "bud" for antenna, user, drop.
        sample_rate: Slots a second, for a model's delays on OFDM and for what `air` has in hertz.
        num_taps: On OFDM, the taps that a model has. By default they reach up to `max_delay`.
        air: Motion, phase noise and an interferer: a `channels.Air`, or a dict of its fields.
        link: A `dsp.Link`, in place of the sizes, `modulation`, `pilots`, `preamble` and
            `array_shape`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int = 256,
        num_users: int = 16,
        data_slots: int = 240,
        snr_db: float = 10.0,
        modulation: str = "qpsk",
        channel: Channel = "los",
        *,
        pilots: str = "sequential",
        preamble: bool = False,
        frames: int = 0,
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
        transmitter = uplink_transmitter(link=self.link)
        random_frame(self.link, 0, 0)  # It raises on a frame that is too short for its code.
        medium = mmwave_channel(
            link=self.link,
            snr_db=snr_db,
            channel=channel,
            seed=seed,
            channel_power=channel_power,
            num_paths=num_paths,
            variable=variable,
            axes=axes,
            sample_rate=sample_rate,
            num_taps=num_taps,
            air=air,
        )
        bits = bit_source(self.link, checks.integer("frames", frames, 0), medium.seed)
        outputs = [(medium, 0), (medium, 1), (bits, 0)]
        signature = ports.fixed_signature([block.outlets[port].port for block, port in outputs])
        super().__init__("mmwave_source", ports.fixed_signature([]), signature)
        self.connect(bits, transmitter, medium)
        for port, output in enumerate(outputs):
            self.connect(output, (self, port))
        self.seed, self._channel = medium.seed, medium

    def message_end(self, port: str) -> Any:
        """The channel takes this block's commands, since it has the same setters."""
        return self._channel.message_end(port)

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise from the next frame on.

        Args:
            snr_db: Signal over noise power at each antenna.
        """
        self._channel.set_snr_db(snr_db)

    def set_channel(self, channel: Channel) -> None:
        """Changes the channel from the next frame on.

        Args:
            channel: A model's name, a file, or an array of drops.
        """
        self._channel.set_channel(channel)

    def set_air(self, air: AnyAir) -> None:
        """Changes motion, phase noise and the interferer from the next frame on.

        Args:
            air: A `channels.Air`, or a dict of its fields. What it leaves out is off.
        """
        self._channel.set_air(air)
