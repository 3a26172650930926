"""The ADCs' slots in, PDUs out."""

import dataclasses
import time
from typing import Any

import numpy as np
import pmt

from ... import checks
from ...channels.calibration import Calibration
from ...dsp.arrays import Array
from ...dsp.diagnosis import Examination
from ...dsp.engine.batch import Wanted
from ...dsp.link import Link
from ...dsp.nr.pusch import NrPusch
from ...dsp.pipeline import PRESETS, Pipeline
from ...dsp.reception import Reception
from ..reception import receiver
from ..runtime.block import Stretch
from ..runtime.cutter import Piece
from ..runtime.ports import Port
from ..runtime.tags import RX_TIME, Tag
from .cells import FORMAT_VERSION, CellReader
from .coding import frame_code, rows_of
from .transmitter import PACKET_FIELDS, require_link
from .whole_blocks import BlockReader

_PORT = pmt.intern("pdus")
# Noise passes a cell's check once in 65,536 tries, but not twice in a row.
_FOREIGN_CELLS = 2
# One frame in so many gets the whole receiver anyway, which looks for broken antennas.
_SURVEY_PERIOD = 256


def _sound_users(settings: Pipeline, bodies: Array) -> Array:
    """For each user, whether any of its cells in these frames passes its check."""
    try:
        code = frame_code(settings.link)
    except ValueError:  # A guess at the link may leave no room for packets.
        return np.zeros(settings.link.num_users, bool)
    return np.asarray(
        ~code.decode(settings, bodies, settings(bodies).llrs).damaged.all(axis=(0, 2))
    )


class packet_receiver(receiver):
    """The `receiver`, with a decoder behind it. Sound packets leave by the port `pdus`.

    Their metadata has `user`, that user's `sequence` number from 0, `snr_db`, the computer's
    `time` in seconds since 1970, and the input `slot` at which the packet's last frame starts.
    Where the radio's time at that slot is known and no `frame_sync` is in front, it has `rx_time`
    too. On a PUSCH a packet is a transport block, and has its `slot_number` in place of a
    `sequence`. A receiver that joins late counts the earlier packets as lost.

    Args:
        link: A `dsp.Link`.
        snr_db: Signal over noise power at each antenna, or "auto" to estimate it for each frame.
        preset: "paper", "fast" or "best". The first two lose whole frames on some channels.
        estimator: One of `dsp.ESTIMATORS`, in place of the preset's.
        detector: One of `dsp.DETECTORS`, in place of the preset's.
        refine: The rounds of data-aided estimation, in place of the preset's.
        packed: The input is packed.
        calibration: A complex factor for each antenna, or a calibration file.
        channel_power: The mean power Eh of an entry of the channel.
        track_phase: Estimate and undo each user's carrier offset. On OFDM that is always done.
        quick_first: With the detector of "best", try "paper" on each frame first, and spend more
            only on frames that then fail their checks.
        threads: How many frames are worked on at once. The default is one for each core. The
            result is the same for any count.
    """

    published = (*receiver.published, "packets", "lost_packets")

    def __init__(
        self,
        link: Link,
        snr_db: float | str = "auto",
        preset: str = "best",
        *,
        estimator: str | None = None,
        detector: str | None = None,
        refine: int | None = None,
        packed: bool = False,
        calibration: Calibration = None,
        channel_power: float = 1.0,
        track_phase: bool = False,
        quick_first: bool = True,
        threads: int | None = None,
    ) -> None:
        self._quick_first = checks.flag("quick_first", quick_first)
        self._quick: Pipeline | None = None
        self._code = frame_code(require_link(link))
        super().__init__(
            link=link,
            snr_db=snr_db,
            preset=preset,
            estimator=estimator,
            detector=detector,
            refine=refine,
            packed=packed,
            calibration=calibration,
            channel_power=channel_power,
            track_phase=track_phase,
            threads=threads,
        )
        self.inputs_per_output = 1.0
        self.message_port_register_out(_PORT)
        self._forget_packets()

    def packets(self, user: int | None = None) -> int:
        """Packets put out in this run.

        Args:
            user: Whose to count. The default is all users'.
        """
        return sum(reader.packets for reader in self._readers_of(user))

    def lost_packets(self, user: int | None = None) -> int:
        """Packets that are known to have been sent, and were not put out.

        Args:
            user: Whose to count. The default is all users'.
        """
        return sum(reader.lost for reader in self._readers_of(user))

    def frames(self) -> int:
        """Whole frames decoded in this run."""
        return self._frames

    def summary(self) -> str:
        counts = f"{self.packets()} packets arrived, {self.lost_packets()} lost"
        return ", ".join(filter(None, [counts, super().summary()]))

    def publish(self, metadata: dict[str, Any], payload: bytes) -> None:
        content = pmt.init_u8vector(len(payload), [*payload])
        self.message_port_pub(_PORT, pmt.cons(pmt.to_pmt(metadata), content))

    def output_ports(self) -> list[Port]:
        return []

    def begin(self) -> None:
        super().begin()
        self._forget_packets()

    def adopt(self, settings: Pipeline) -> None:
        super().adopt(settings)
        pays = self._quick_first and settings.detector == PRESETS["best"]["detector"]
        self._quick = dataclasses.replace(settings, **PRESETS["paper"]) if pays else None
        self.agreement.expect(self.expected_fields(*PACKET_FIELDS), self.link.body_slots)

    def examination(self, slots: Array) -> Examination:
        return Examination(self.settings, slots, is_framed=True, checks=_sound_users)

    def release(self) -> None:
        super().release()
        for reader in self._readers:
            reader.break_off()

    def notice(self, stretch: Stretch) -> None:
        super().notice(stretch)
        if any(tag.name == RX_TIME for tag in stretch.tags):
            self._timed_slot = stretch.offset

    def fill_in(self, position: int) -> None:
        """There is no stream to keep in step."""

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        # Codewords are interleaved over the whole frame, so a part of one is of no use.
        if piece.items.shape[1] == self.link.body_slots:
            super().handle(piece, tags)

    def wanted(self) -> Wanted:
        # A quick result may have to be joined with a thorough one, which has its channel.
        return Wanted(channel=self._quick is not None, llrs=True)

    def receive(self, piece: Piece) -> Reception:
        """Also leaves the frames' cells for `put_out`."""
        quick, bodies = self._quick, piece.items
        result = quick(bodies, None, self.wanted()) if quick else self.receive_frames(bodies)
        self._cells, damaged = self._code.decode(quick or self.settings, bodies, result.llrs)
        is_redone = (self._frames + np.arange(len(bodies))) % _SURVEY_PERIOD == 0
        is_redone |= damaged.any(axis=(1, 2))
        if quick is None or not is_redone.any():
            return result
        thorough = self.receive_frames(bodies[is_redone])
        if not damaged.any():
            return result
        again = self._code.decode(self.settings, bodies[is_redone], thorough.llrs).cells
        self._cells[damaged] = again[damaged[is_redone]]
        # Each frame's place among the quick ones, and then the thorough ones.
        order = np.argsort(np.argsort(is_redone, kind="stable"))
        return Reception.joined([result.part(~is_redone), thorough]).part(order)

    def put_out(self, piece: Piece, tags: list[Tag], result: Reception) -> None:
        cells = iter(rows_of(self._cells))
        owners = [each for each in enumerate(self._readers) for _ in range(self._code.cells)]
        for frame in range(len(self._cells)):
            for (user, reader), cell in zip(owners, cells, strict=False):
                for sequence, payload in reader.read(cell):
                    self.publish(self._metadata(piece, result, frame, user, sequence), payload)
                if reader.foreign_cells >= _FOREIGN_CELLS:
                    self.warn_once(
                        f"user {user} doesn't send version {FORMAT_VERSION} of the packet format, "
                        "which this release reads: upgrade gr-onebitce"
                    )
        self._frames += len(self._cells)

    def _metadata(
        self, piece: Piece, result: Reception, frame: int, user: int, sequence: int
    ) -> dict[str, Any]:
        is_pusch = isinstance(self.link.waveform, NrPusch)
        number = (
            {"slot_number": int(result.cycle_place[frame])} if is_pusch else {"sequence": sequence}
        )
        times = self._times(piece.offset + frame * self.link.body_slots)
        return {"user": user, **number, "snr_db": float(result.snr_db[frame]), **times}

    def _times(self, slot: int) -> dict[str, Any]:
        times: dict[str, Any] = {"time": time.time(), "slot": slot}
        clock = self.clock
        # A block that marks the frames may have cut out the slots between them.
        if clock.time and clock.sample_rate and self._counts_frames():
            whole, fraction = divmod(
                clock.time[1] + (slot - self._timed_slot) / clock.sample_rate, 1
            )
            times["rx_time"] = clock.time[0] + int(whole), fraction
        return times

    def _readers_of(self, user: int | None) -> list[CellReader | BlockReader]:
        return self._readers if user is None else [self._readers[user]]

    def _forget_packets(self) -> None:
        self._readers = [self._code.reader() for _ in range(self.link.num_users)]
        self._frames = self._timed_slot = 0
