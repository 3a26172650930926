"""Recordings as sources and sinks of slots."""

import bisect
import os
from collections.abc import Generator, Iterator
from typing import Any

import pmt

from .. import checks
from ..dsp.arrays import Array
from ..dsp.link import Link, as_link
from ..recordings import Recorder, Recording
from ..recordings.reader import Paths
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.block import Block
from .runtime.tags import RX_TIME, SLOTS_LOST


def _fields_of_samples(link: Link, packed: bool) -> dict[str, Any]:
    """Samples that aren't packed may be stored before the ADCs, and any array's shape fits them."""
    left_out = ["num_antennas", "array_shape", *["adc_bits"] * (not packed)]
    return {name: value for name, value in link.fields().items() if name not in left_out}


class sigmf_source(Linked, Block):
    """Plays a `Recording`: SigMF in any of its forms, or raw files.

    Each gap that the metadata knows of gets an rx_time tag, and a slots_lost tag if its length is
    known too.

    Args:
        path: A recording, a pattern, a list with a file for each antenna, or a `Recording`.
        num_antennas: B. Metadata must agree with it.
        packed: Whether the slots are packed. Metadata must agree with it.
        datatype: The SigMF type of a raw file's samples.
        repeat: Start again at the end.
        link: A `dsp.Link`, in place of `num_antennas` and of the link that the metadata states.
        variable: The array of samples, in a .npz, .mat or HDF5 file that has several.
    """

    def __init__(
        self,
        path: Paths | Recording,
        num_antennas: int | None = None,
        *,
        packed: bool | None = None,
        datatype: str | None = None,
        repeat: bool = False,
        link: Link | None = None,
        variable: str | None = None,
    ) -> None:
        if link is not None:
            link = as_link(link, **{} if num_antennas is None else {"num_antennas": num_antennas})
        antennas = link.num_antennas if link else num_antennas
        if not isinstance(path, Recording):
            path = Recording(
                path,
                num_antennas=antennas,
                datatype="packed" if packed else datatype,
                adc_bits=link.adc_bits if link else 1,
                variable=variable or None,
            )
        elif antennas not in (None, path.num_antennas):
            raise ValueError(
                f"recording {path.name} has {path.num_antennas} antennas, not {antennas}"
            )
        self.recording = recording = path
        if packed is not None and checks.flag("packed", packed) != recording.packed:
            raise ValueError(f"recording {recording.name} needs packed={recording.packed}")
        if link and recording.packed_bits not in (0, link.adc_bits):
            raise ValueError(
                f"recording {recording.name} is packed with adc_bits={recording.packed_bits}, "
                f"not {link.adc_bits}"
            )
        known = link or recording.link
        bits = recording.packed_bits or 1
        self.link = known or as_link(num_antennas=recording.num_antennas, adc_bits=bits)
        self.packed = self.puts_out_packed()
        super().__init__([], [ports.slots(self.link, self.packed)])
        self.provided = _fields_of_samples(known, recording.packed) if known else {}
        if known:
            self.agreement.provide(self.provided, known.frame_slots)
        self._repeat = checks.flag("repeat", repeat)
        self._batches = self._play()

    def puts_out_packed(self) -> bool:
        return self.recording.packed

    def batches(self) -> Iterator[Array]:
        return self.recording.batches(ports.batch_items(self.outlets[0].port))

    def begin(self) -> None:
        self._batches = self._play()

    def process(self, inputs: list[Array], space: int) -> None:
        self.exhausted = not next(self._batches, False)

    def _play(self) -> Generator[bool, None, None]:
        outlet, gaps = self.outlets[0], self.recording.gaps
        while self.recording.slots:
            first = 0
            for slots in self.batches():
                end = first + len(slots)
                for gap in gaps[bisect.bisect_left(gaps, first) : bisect.bisect_left(gaps, end)]:
                    self._tag_gap(gap, outlet.offset + gap - first)
                for tag in self.agreement.tags(outlet.offset, outlet.offset + len(slots), ()):
                    self.move_tag(tag, tag.offset)
                outlet.write(slots)
                first = end
                yield True
            if not self._repeat:
                return

    def _tag_gap(self, slot: int, offset: int) -> None:
        """The time has UHD's form, but is counted in recorded slots."""
        seconds, fraction = divmod(slot / (self.recording.sample_rate or 1), 1)
        time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
        self.tag(offset, RX_TIME, time)
        if lost := self.recording.gap_lengths.get(slot):
            self.tag(offset, SLOTS_LOST, pmt.from_uint64(lost))


class sigmf_sink(Linked, Block):
    """Records slots. With a link, or `num_users`, the metadata says how to decode them.

    A radio's tags give the time, the sample rate and the frequency, and show where samples were
    lost. A second run appends, after a gap.

    Args:
        path: The recording's name, without or with its suffix.
        num_antennas: B.
        num_users: U, or 0 to leave the frame out of the metadata.
        data_slots: The slots of data in a frame.
        modulation: "qpsk", "16qam" or "64qam".
        pilots: "sequential" or "dft".
        preamble: Whether each frame starts with the preamble.
        datatype: A SigMF type, or "packed" for packed input.
        array_shape: (rows, columns) of a planar array.
        sample_rate: In hertz, or 0 to take it from an rx_rate tag.
        frequency: In hertz, or 0 to take it from an rx_freq tag.
        full_scale: The sample value that becomes an integer type's largest.
        overwrite: Replace a recording of that name.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        link: A `dsp.Link`, in place of the sizes, the frame, `array_shape` and `adc_bits`.
    """

    @takes_link
    def __init__(
        self,
        path: str | os.PathLike[str],
        num_antennas: int | None = None,
        num_users: int = 0,
        data_slots: int = 240,
        modulation: str = "qpsk",
        *,
        pilots: str = "sequential",
        preamble: bool = False,
        datatype: str = "cf32_le",
        array_shape: tuple[int, ...] | None = None,
        sample_rate: float = 0.0,
        frequency: float = 0.0,
        full_scale: float = 1.0,
        overwrite: bool = False,
        adc_bits: int | float = 1,
        link: Link | None = None,
    ) -> None:
        is_framed = link is not None or num_users != 0
        self.recorder = Recorder(
            path,
            self.link.num_antennas,
            datatype,
            link=self.link if is_framed else None,
            adc_bits=self.link.adc_bits,
            sample_rate=sample_rate,
            frequency=frequency,
            full_scale=full_scale,
            overwrite=overwrite,
        )
        packed = self.recorder.format.packed
        super().__init__([ports.slots(self.link, packed)], [])
        if is_framed:
            self.agreement.expect(_fields_of_samples(self.link, packed), self.link.frame_slots)
        elif packed:
            self.agreement.expect({"adc_bits": self.link.adc_bits})

    def begin(self) -> None:
        self.recorder.mark_gap()
        self.clock.sample_rate = self.recorder.sample_rate

    resume_after_loss = begin

    def acquire(self) -> None:
        self.recorder.open()

    def release(self) -> None:
        self.recorder.close()

    def process(self, inputs: list[Array], space: int) -> None:
        slots, offset, tags, missing = self.take(inputs[0])
        clock = self.clock
        is_timed = any(tag.name == RX_TIME and tag.offset == offset for tag in tags)
        if missing != 0:
            self.recorder.mark_gap(missing)
        self.recorder.describe(clock.time if is_timed else None, clock.sample_rate, clock.frequency)
        self.recorder.write(slots)
        self.consume(0, len(slots))
