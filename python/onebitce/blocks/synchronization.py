"""Frame synchronisation."""

from collections import deque
from collections.abc import Iterable

import pmt

from .. import checks
from ..channels.calibration import Calibration, as_calibration
from ..dsp.arrays import Array
from ..dsp.diagnosis import Examination
from ..dsp.finding import Run, is_findable, new_finder
from ..dsp.front_end.adc import is_packed, quantize
from ..dsp.front_end.antennas import AntennaArray
from ..dsp.link import Link
from ..dsp.pipeline import Pipeline
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.block import Block
from .runtime.tags import FRAME_START, STATES, Tag
from .runtime.watch import SearchWatch

# A call costs as much as confirming dozens of short frames. A long frame that fits into a batch is
# copied less often.
_BATCH_SLOTS, _BATCH_BYTES, _MOST_BYTES = 2**18, 2**23, 2**24


class frame_sync(Linked, Block):
    """Finds the frames in the ADCs' slots, and hands on whole ones without their preambles.

    Each frame is tagged frame_start, and one with samples missing is dropped. A frame is found by
    its pilots, prefixes and silences, and a single-carrier preamble counts among the pilots. It
    comes out once the next frame's first pilots are in, or up to a frame later before a pause.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them.
        packed: The slots are packed.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        calibration: A calibration file, for its delays between the antennas of an OFDM link.
        link: A `dsp.Link`, in place of the sizes and `adc_bits`.
    """

    published = ("frames", "lost_frames", "gaps")

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        num_users: int | None = None,
        data_slots: int | None = None,
        *,
        packed: bool = False,
        calibration: Calibration = None,
        adc_bits: int | float = 1,
        link: Link | None = None,
    ) -> None:
        if link is None:
            self.link = self.link.replace(preamble=True)
        elif not is_findable(link):
            raise ValueError(
                "frame_sync needs preamble=True on a single-carrier link, and on any other grid "
                "prefixes or more pilots"
            )
        link = self.link
        port = ports.slots(link, checks.flag("packed", packed))
        super().__init__([port], [port], holds_items=True)
        batch = min(_BATCH_SLOTS, 256 * link.frame_slots, _BATCH_BYTES // port.itemsize)
        batch = max(batch, min(2 * link.frame_slots, _MOST_BYTES // port.itemsize), 1)
        self.take_batches_of(batch)
        self.set_min_output_buffer(0, 2 * max(batch, ports.batch_items(port)))
        # Packed slots are copied in less time than the many calls for a nearly full buffer take.
        self._least_batch = max(batch // 2 * packed, 1)
        self._offered, self._lengths = batch, (link.frame_slots, link.body_slots)
        self._calibration = as_calibration(calibration)
        self._array = AntennaArray(link.num_antennas, link.array_shape, self._calibration)
        expected = self.framing(preamble=True, adc_bits=link.adc_bits)
        if not link.body.is_flat:  # A preamble is then passed over like any pause.
            del expected["preamble"]
        self.agreement.expect(expected, link.frame_slots)
        self.agreement.provide(self.framing(preamble=False), link.body_slots)
        self._tags: deque[Tag] = deque()
        self.begin()

    def frames(self) -> int:
        """Frames handed on in this run."""
        return self._finder.frames

    def lost_frames(self) -> int:
        """Frames dropped or passed over. Only rx_time tags show those that a gap swallowed."""
        return self._finder.lost_frames

    def summary(self) -> str:
        return f"{self.frames()} frames, {self.lost_frames()} lost"

    def gaps(self) -> int:
        """How often the frame had to be found again."""
        return self._finder.gaps

    def diagnosis(self) -> str | None:
        """Why a strong signal has given no frames in this run, if it has. It is also logged."""
        return str(self._watch.finding) if self._watch.finding else None

    def examination(self, slots: Array) -> Examination:
        # A stream's resolution can change, and its signs are enough to find frames.
        link = self.link if is_packed(slots) else self.link.replace(adc_bits=1)
        settings = Pipeline(link, "auto", calibration=self._calibration, track_phase=True)
        return Examination(
            settings, slots if is_packed(slots) else quantize(slots), is_framed=False
        )

    def release(self) -> None:
        self._watch.conclude()

    def begin(self) -> None:
        self._watch = SearchWatch(self.link.frame_slots, self.examination, self.warn_once)
        self._finder = new_finder(self.link, self._array)
        self._tags.clear()

    def resume_after_loss(self) -> None:
        self._finder.restart(0)
        self._tags.clear()

    def is_holding(self) -> bool:
        return self._finder.locked

    def flush(self) -> None:
        self._hand_on(self._finder.flush())

    def process(self, inputs: list[Array], space: int) -> None:
        # The frame that is held needs room too, or it would be copied once more.
        slots = inputs[0][: max(space - self._finder.kept, space // 2, self._least_batch)]
        breaks = self._read_tags(slots)
        if self.agreement.announced("adc_bits") is None:
            self.link.adc.levels(slots[None, :1], self.link.num_antennas, 1.0)  # Only to check.
        before = self.frames()
        self._hand_on(self._finder.feed(slots, breaks))
        if self.frames() == before:
            self._watch.see(slots)
        self._move_tags(self._finder.first, 0)
        self.consume(0, len(slots))

    def _read_tags(self, slots: Array) -> dict[int, int | None]:
        """Keeps the slots' tags, and returns the offsets before which some are missing."""
        breaks, done = {}, 0
        while done < len(slots):
            # Each stretch reads all tags in what it is offered, so it isn't offered much more.
            taken, offset, tags, missing = self.take(slots[done : done + self._offered], done)
            self._tags.extend(tag for tag in tags if tag.name != FRAME_START)
            if missing != 0:
                breaks[offset] = missing
            done += len(taken)
            if done < len(slots):
                self._offered = len(taken) * (2 if len(taken) == self._offered else 1) + 1
        return breaks

    def _hand_on(self, runs: Iterable[Run]) -> None:
        outlet, length = self.outlets[0], self._lengths[1]
        add_tag, key, source = self.gateway.add_item_tag, pmt.intern(FRAME_START), self.alias_pmt()
        for run in runs:
            for offset in range(outlet.offset, outlet.offset + run.count * length, length):
                add_tag(0, offset, key, pmt.PMT_T, source)
            self._move_tags(run.start, run.count)
            run.bodies(outlet.reserve_frames(run.count, length))
            self._watch.found_frame()

    def _move_tags(self, start: int, count: int) -> None:
        """The tags of the frames from `start` on follow their slots. Those before are dropped."""
        period, length = self._lengths
        while self._tags and self._tags[0].offset < start + count * period:
            tag = self._tags.popleft()
            if tag.offset >= start or tag.name in STATES:
                frame, slot = divmod(max(tag.offset - start, 0), period)
                slot = frame * length + max(slot - (period - length), 0)
                self.move_tag(tag, self.outlets[0].offset + slot)
