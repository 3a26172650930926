"""The ready-made receiver."""

import numpy as np

from .. import checks
from ..channels.calibration import Calibration, as_calibration
from ..dsp.arrays import CACHED_SAMPLES, Array
from ..dsp.diagnosis import Examination
from ..dsp.engine.batch import Room, Wanted
from ..dsp.estimators.snr import is_auto
from ..dsp.front_end.faults import Fault
from ..dsp.link import Link
from ..dsp.pipeline import Pipeline, preset_settings
from ..dsp.reception import Reception
from .linking import takes_link
from .runtime import ports
from .runtime.cutter import Piece
from .runtime.readings import FaultTally, RunningMean, RunningMeans, RunningSnr
from .runtime.tags import LINK, Tag
from .runtime.watch import FrameWatch
from .stages import ReceivingBlock

# However many threads there are, a call takes no more than this many bytes, or makes so many bits.
_MOST_BATCH_BYTES, _MOST_BATCH_BITS = 2**26, 2**22
# Threads wait for each other, and for Python, at the end of each call. Packed slots take little
# room, so in the linear receiver a thread gets this many frames at least, and as many more as have
# so many samples or give so many bits.
_PACKED_FRAMES, _PACKED_SAMPLES, _PACKED_BITS = 8, 2**21, 2**20


def _frames_in_a_batch(settings: Pipeline, source: ports.Port) -> int:
    link = settings.link
    samples = link.body_slots * link.num_antennas
    each = max(1, CACHED_SAMPLES // samples)
    if source.base == np.uint8 and not settings.iterates:
        each = max(_PACKED_FRAMES, min(_PACKED_SAMPLES // samples, _PACKED_BITS // link.frame_bits))
    fitting = _MOST_BATCH_BYTES // (link.body_slots * source.itemsize)
    return max(1, min(settings.workers * each, fitting, _MOST_BATCH_BITS // link.frame_bits))


class receiver(ReceivingBlock[Pipeline]):
    """`dsp.Link.receive` as a block: the ADCs' slots in, bits or LLRs out, a frame at a time.

    The optional output 1 has each frame's estimates, one item for each user, and on OFDM for
    each subcarrier in turn. Output 2 has the symbols, U to an item.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them.
        snr_db: Signal over noise power at each antenna, or "auto" to estimate it for each frame.
        modulation: "qpsk", "16qam" or "64qam".
        pilots: "sequential" or "dft".
        preset: "paper", "fast" or "best".
        estimator: One of `dsp.ESTIMATORS`, in place of the preset's.
        detector: One of `dsp.DETECTORS`, in place of the preset's.
        refine: The rounds of data-aided estimation, in place of the preset's.
        soft: Put out a float LLR for each bit, in place of a byte.
        packed: The input is packed.
        calibration: A complex factor for each antenna, or a calibration file.
        channel_power: The mean power Eh of an entry of the channel.
        normalize: Scale each slot's symbols to unit mean energy.
        array_shape: (rows, columns) of a planar array.
        track_phase: Estimate and undo each user's carrier offset. On OFDM that is always done.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        link: A `dsp.Link`, in place of the sizes, `modulation`, `pilots`, `array_shape` and
            `adc_bits`.
        threads: How many frames are worked on at once. The default is one for each core. The
            result is the same for any count.
    """

    published: tuple[str, ...] = (
        "snr_db",
        "carrier_offset",
        "carrier_offsets",
        "evm_db",
        "bad_antennas",
        "short_frames",
        "spoiled_frames",
        "fit",
    )

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        num_users: int | None = None,
        data_slots: int | None = None,
        snr_db: float | str | None = None,
        modulation: str = "qpsk",
        *,
        pilots: str = "sequential",
        preset: str = "paper",
        estimator: str | None = None,
        detector: str | None = None,
        refine: int | None = None,
        soft: bool = False,
        packed: bool = False,
        calibration: Calibration = None,
        channel_power: float = 1.0,
        normalize: bool = False,
        array_shape: tuple[int, ...] | None = None,
        track_phase: bool = False,
        adc_bits: int | float = 1,
        link: Link | None = None,
        threads: int | None = None,
    ) -> None:
        link, self.soft = self.link, checks.flag("soft", soft)
        link.require_data()
        settings = Pipeline(
            link,
            snr_db,  # type: ignore[arg-type]
            **preset_settings(preset, estimator=estimator, detector=detector, refine=refine),
            channel_power=channel_power,
            normalize=normalize,
            calibration=as_calibration(calibration),
            track_phase=track_phase,
            threads=threads,
        )
        source = ports.slots(link, checks.flag("packed", packed))
        outputs = self.output_ports()
        super().__init__(source, outputs, link.body_slots, settings, holds_items=bool(outputs))
        self.snr_readings, self._offset = RunningSnr(), RunningMean()
        self._offsets, self._error_power, self._fit = RunningMeans(), RunningMeans(), RunningMeans()
        self._is_evm_asked, self._is_fit_asked, self._faults = False, False, FaultTally()
        self._watch = FrameWatch(link.body_slots, self.examination, self.warn_once)
        self._interferer: tuple[float, float] | None = None
        frames = _frames_in_a_batch(settings, source)
        self.least_batch, self._room = frames * link.body_slots, Room()
        self.take_batches_of(self.least_batch)
        if outputs and frames * link.frame_bits > ports.batch_items(outputs[0]):
            # A buffer keeps one item free, and a batch that doesn't fit would be copied twice.
            self.set_min_output_buffer(0, 2 * min(frames * link.frame_bits, _MOST_BATCH_BITS) + 1)
        self.inputs_per_output, self.leads = link.data_slots / link.frame_bits, link.body.leads

    def set_preset(
        self,
        preset: str,
        estimator: str | None = None,
        detector: str | None = None,
        refine: int | None = None,
    ) -> None:
        """Changes the estimator, the detector and the refinement together, from the next frame on.

        Args:
            preset: "paper", "fast" or "best".
            estimator: One of `dsp.ESTIMATORS`, in place of the preset's.
            detector: One of `dsp.DETECTORS`, in place of the preset's.
            refine: The rounds of data-aided estimation, from 0 to 20, in place of the preset's.
        """
        self.change(
            **preset_settings(preset, estimator=estimator, detector=detector, refine=refine)
        )

    def set_refine(self, refine: int) -> None:
        """Changes the rounds of refinement from the next frame on.

        Args:
            refine: The rounds of data-aided estimation, from 0 to 20.
        """
        self.change(refine=refine)

    def set_estimator(self, estimator: str) -> None:
        """Changes the estimator from the next frame on.

        Args:
            estimator: One of `dsp.ESTIMATORS`.
        """
        self.change(estimator=estimator)

    def set_detector(self, detector: str) -> None:
        """Changes the detector from the next frame on.

        Args:
            detector: One of `dsp.DETECTORS`.
        """
        self.change(detector=detector)

    def carrier_offset(self) -> float:
        """Where the phase is tracked, the users' mean offset of late, in cycles a slot."""
        return self._offset.value

    def carrier_offsets(self) -> Array | None:
        """Each user's offset of late, in cycles a slot. None unless the phase is tracked."""
        return self._offsets.value

    def snr_db(self) -> float:
        """The SNR that the receiver works with: its setting, or with "auto" its estimate."""
        given = self.settings.snr_db
        return self.estimated_snr_db() if is_auto(given) else float(given)

    def evm_db(self) -> Array | None:
        """Each user's error vector magnitude of late, from the nearest constellation points.

        It is measured from the first call on, or while its port is connected, and None till then.
        """
        self._is_evm_asked, error_power = True, self._error_power.value
        return None if error_power is None else 10 * np.log10(error_power + 1e-20)

    def fit(self) -> Array | None:
        """Each user's fit of late: about 1 for clean symbols, and 0 for noise or turning ones.

        It is measured from the first call on, or while its port is connected, and None till then.
        """
        self._is_fit_asked = True
        return self._fit.value

    def interferer(self) -> tuple[float, float] | None:
        """The latest frame's interferer, if it had one. Only `best` looks for one.

        The figures are its power over that of all users in dB, and its azimuth in degrees.
        """
        return self._interferer

    def diagnosis(self) -> str | None:
        """Why a strong signal has given garbage in this run, if it has. It is also logged."""
        return str(self._watch.finding) if self._watch.finding else None

    def stuck_antennas(self) -> list[int]:
        """The antennas whose output was stuck in most recent frames. Only `best` looks for them."""
        return self._faults.antennas(Fault.STUCK)

    def dead_antennas(self) -> list[int]:
        """The same for antennas that carried only noise."""
        return self._faults.antennas(Fault.DEAD)

    def bad_antennas(self) -> list[int]:
        """The stuck and the dead antennas together."""
        return sorted(self.stuck_antennas() + self.dead_antennas())

    def summary(self) -> str:
        is_measured = is_auto(self.settings.snr_db) and not np.isnan(self.snr_db())
        words = [f"SNR {self.snr_db():.1f} dB"] * is_measured
        words += [f"bad antennas {self.bad_antennas()}"] if self.bad_antennas() else []
        if self._interferer:
            words.append("an interferer of {:.0f} dB at {:.0f} degrees".format(*self._interferer))
        return ", ".join(words)

    def examination(self, slots: Array) -> Examination:
        return Examination(self.settings, slots, is_framed=True)

    def begin(self) -> None:
        self._watch = FrameWatch(self.link.body_slots, self.examination, self.warn_once)
        super().begin()

    def release(self) -> None:
        self._watch.conclude()

    def adopt(self, settings: Pipeline) -> None:
        self._watch.break_off()  # The gathered frames are those of the old ADCs.
        super().adopt(settings)
        self._offsets, self._error_power, self._fit = RunningMeans(), RunningMeans(), RunningMeans()
        self.agreement.expect(self.expected_fields("pilots", "modulation"), self.link.body_slots)

    def output_ports(self) -> list[ports.Port]:
        decided = ports.FLOAT if self.soft else ports.BYTE
        return [decided, ports.slots(self.link), ports.vector(self.link.num_users)]

    def hold(self) -> int:
        return self.link.body_slots

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        link = self.link
        if piece.items.shape[1] < link.pilot_slots:
            return
        result = self.receive(piece)
        self.count_spoiled(piece, result.spoiled)
        self._measure(result)
        self.put_out(piece, tags, result)
        self._watch.see(piece.items, result)

    def receive(self, piece: Piece) -> Reception:
        with self._room.lent("llrs" if self.soft else "bits", self.outlets[0].room):
            return self.receive_frames(piece.items)

    def receive_frames(self, bodies: Array) -> Reception:
        return self._faults.count(self.settings(bodies, None, self.wanted()), self.settings)

    def wanted(self) -> Wanted:
        return Wanted(self.outlets[1].connected, not self.soft, self.soft, self._room)

    def put_out(self, piece: Piece, tags: list[Tag], result: Reception) -> None:
        link = self.link
        tags = [tag for tag in tags if tag.name != LINK]
        if self.outlets[1].connected:
            self.forward_tags(piece, tags, link.channel_items_in, port=1)
            self.write_channels(result.channel, port=1)
        if self.outlets[2].connected:
            self.forward_tags(piece, tags, link.symbols_in, port=2)
            self.outlets[2].write(result.symbols)
        self.forward_tags(piece, tags, link.bits_in, to_bits=True)
        decided = result.llrs if self.soft else result.bits
        self.write_bits(decided, link.bits_in(piece.items.shape[1]))

    def _measure(self, result: Reception) -> None:
        for level, azimuth in zip(
            result.interferer_db[-1:], result.interferer_deg[-1:], strict=True
        ):
            self._interferer = (float(level), float(azimuth)) if np.isfinite(level) else None
        if is_auto(self.settings.snr_db):
            self.snr_readings.add(result.snr_db)
        if self.settings.tracks_phase:
            self._offset.add(result.carrier_offset.mean(axis=(1, 2)))
            self._offsets.add(result.carrier_offset[:, 0])
        is_evm_heard = self._is_evm_asked or "evm_db" in self.publisher.heard
        is_fit_heard = self._is_fit_asked or "fit" in self.publisher.heard
        if result.symbols.size and is_evm_heard:
            self._error_power.add(10 ** (result.evm_db / 10))
        if result.symbols.size and is_fit_heard:
            self._fit.add(result.fit)

    def fill_in(self, position: int) -> None:
        link, (decided, _, symbols) = self.link, self.outlets
        decided.reserve(link.frame_bits - link.bits_in(position))[:] = 0
        if position < link.pilot_slots and self.outlets[1].connected:
            self.write_channels(np.full(link.channel_shape, np.nan, np.complex64), port=1)
        symbols.reserve(link.symbols_in(link.body_slots) - link.symbols_in(position))[:] = 0
