"""The base of blocks that work on frames, with settings that change between frames."""

import dataclasses
import math
import threading
from collections import deque
from collections.abc import Callable, Collection, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from ...dsp.arrays import Array
from .block import Block, Stretch
from .cutter import FrameCutter, Piece
from .ports import Port
from .tags import FILL, FRAME_START, SETTINGS_CHANGED, STATES, Tag, without_bit

Settings = TypeVar("Settings")


class FramedBlock(Block, Generic[Settings]):
    """Subclasses write `handle`, which gets each piece of the input once, in order."""

    # Input items for each item of output 0, roughly. It only sizes the batches.
    inputs_per_output = 1.0
    # Input items worth taking even when their output has to wait for room.
    least_batch = 1
    follows_tags = True
    # The lengths of the leads that its input may have between frames.
    leads: Collection[int] = ()

    def __init__(
        self,
        source: Port,
        outputs: Sequence[Port],
        length: int,
        settings: Settings,
        *,
        holds_items: bool,
    ) -> None:
        """Every output after the first is optional."""
        optional = len(outputs[1:])
        super().__init__([source], outputs, holds_items=holds_items, optional_outputs=optional)
        self.settings = self._wanted = settings
        self._cutter = FrameCutter(length)
        self._changing = threading.Lock()
        self._tags: deque[Tag] = deque()
        self._is_tagged = False
        self._fill_from: int | None = None  # the bit of this frame at which its fill starts
        self._unusable: float = 0  # the slots to pass over before the next frame starts
        self._spoiled_frames, self._this_frame_spoiled = 0, False

    def hold(self) -> int:
        """How many of a frame's first slots `handle` must get together, as things are set now."""
        return 1

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        """`tags` are the piece's own. A one-to-one block has passed them on already."""
        raise NotImplementedError

    def handle_lead(self, piece: Piece) -> None:
        """A frame's lead is of no use to a receiver. Any tags on it go with the frame."""

    def fill_in(self, position: int) -> None:
        """A frame's slots are lost from `position` on. A block may put out erasures for them."""

    def notice(self, stretch: Stretch) -> None:
        """The next stretch of input is about to be cut into pieces."""

    def short_frames(self) -> int:
        """Frames that lost slots in this run, as a frame_start or rx_time tag showed."""
        return self._cutter.short_frames

    def spoiled_frames(self) -> int:
        """Frames in which this block met a NaN or Inf in this run."""
        return self._spoiled_frames

    def count_spoiled(self, piece: Piece, spoiled: Array) -> None:
        counted = self._this_frame_spoiled and piece.position > 0
        self._this_frame_spoiled = counted or bool(spoiled[-1])
        if spoiled.any() and not counted:
            self._spoiled_frames += int(np.count_nonzero(spoiled))
            self.warn_once("a NaN or Inf spoiled a frame; spoiled_frames() counts them")

    def change(self, **fields: Any) -> None:
        """Checks new settings at once, from any thread. They apply from the next frame."""
        with self._changing:
            if any(getattr(self._wanted, name) != value for name, value in fields.items()):
                wanted = dataclasses.replace(self._wanted, **fields)  # type: ignore[type-var]
                self.check(wanted)
                self._wanted = wanted

    def check(self, settings: Settings) -> None:
        """Raises if sound settings don't suit this block's frame."""

    def adopt(self, settings: Settings) -> None:
        self.settings = settings
        self._cutter.hold = self.hold()

    def forward_tags(
        self,
        piece: Piece,
        tags: list[Tag],
        place: Callable[[int], int],
        port: int = 0,
        *,
        to_bits: bool = False,
    ) -> None:
        """Moves tags to the output, before it is reserved.

        `place(n)` is the number of output items that a frame's first n slots make. If those
        are bits (`to_bits`), a tag that the transmitter took from a bit returns to that bit.
        """
        slots, places = piece.items.shape[1], {}
        first = place(piece.position)
        per_frame = place(piece.position + slots) - first
        for tag in tags:
            frame, slot = divmod(max(tag.offset - piece.offset, 0), slots)
            tag, item = without_bit(tag) if to_bits else (tag, None)
            if item is None or not first <= item < first + per_frame:
                if slot not in places:  # Nearly all tags lie on a frame's first slot.
                    places[slot] = place(piece.position + slot)
                item = places[slot]
            index = frame * per_frame + item - first
            if to_bits and tag.name == FILL:
                self._fill_from = item
            else:
                self.move_tag(tag, self.outlets[port].offset + index, port)

    def fill_bits(self, end: int) -> int:
        """How many of this frame's bits before `end` are fill, as `forward_tags` has seen."""
        return 0 if self._fill_from is None else max(end - self._fill_from, 0)

    def write_bits(self, bits: Array, end: int) -> None:
        """Puts out bits or LLRs that reach up to bit `end` of their last frame, less the fill."""
        self.outlets[0].write(bits.reshape(-1)[: max(bits.size - self.fill_bits(end), 0)])

    def abandon_frame(self, missing: int = 0) -> int:
        """Passes over all up to the next frame that starts after so many missing slots.

        Returns how many frames came in part.
        """
        length, position = self._cutter.length, self._cutter.position
        reached = position + missing if position or not self._unusable else missing - self._unusable
        self.flush()
        starts = [position] if position else []
        if reached % length and reached > (length if position else 0):
            starts.append(0)
        for start in starts:
            self.fill_in(start)
        self._unusable = -reached % length
        return len(starts)

    def begin(self) -> None:
        self._cutter = FrameCutter(self._cutter.length, leads=self.leads)
        self.adopt(self._wanted)
        self._tags.clear()
        self._is_tagged, self._unusable, self._spoiled_frames = False, 0, 0

    def resume_after_loss(self) -> None:
        list(self._cutter.flush())
        self._tags.clear()
        self._unusable = math.inf if self._is_tagged else 0
        if self._counts_frames():
            self.warn_once(
                "unlocking lost samples, and without frame_start tags the frame can't be found "
                "again: frames are now counted from the next item"
            )

    def process(self, inputs: list[Array], space: int) -> None:
        cutter = self._cutter
        self._adopt_between_frames()
        stretch = self.next_stretch(inputs[0][: self._batch_size(len(inputs[0]), space)])
        first, count = stretch.offset, len(stretch.items)
        starts = [tag for tag in stretch.tags if tag.name == FRAME_START and self.follows_tags]
        self._is_tagged |= bool(starts)
        if stretch.missing != 0 and self._counts_frames():
            self._bridge_gap(stretch.missing)
        self.notice(stretch)
        if starts:
            self._unusable = min(self._unusable, starts[0].offset - first)
        self._adopt_between_frames()
        stretch = self.with_own_tags(stretch)  # They state the settings that were just adopted.
        if self._unusable:
            self._pass_over(stretch, int(min(self._unusable, count)))
            return
        if stray := cutter.stray_starts(first, [(tag.offset, tag.source) for tag in starts]):
            self.warn_once(
                "frame_start tags come from several sources, and those inside another's frame are "
                "ignored. If the wrong one is followed, put a Tag Gate behind it"
            )
        self._tags.extend(t for t in stretch.tags if t.offset not in stray or t.name != FRAME_START)
        short_before = cutter.short_frames
        for piece in cutter.cut(stretch.items, first, {tag.offset for tag in starts} - stray):
            self._deliver(piece)
        if cutter.short_frames > short_before:
            self.warn_once(
                "a frame_start tag came inside a frame: samples were lost, or num_users and "
                "data_slots differ upstream; short_frames() counts them"
            )
        self.consume(0, count)

    def is_holding(self) -> bool:
        return self._cutter.is_holding

    def flush(self) -> None:
        for piece in self._cutter.flush():
            self._deliver(piece)

    def _counts_frames(self) -> bool:
        """Whether nothing but this block's own count says where frames start."""
        return self.follows_tags and not self._is_tagged and self._cutter.length > 1

    def _bridge_gap(self, missing: int | None) -> None:
        if missing is None:
            self.warn_once(
                "an rx_time tag says that samples may be missing, and no rx_rate or earlier time "
                "says how many: the frames after it may be wrong. A preamble would find them"
            )
        else:
            self._cutter.short_frames += self.abandon_frame(missing)
            self.warn_once("samples were lost; short_frames() counts the frames that were hit")

    def _adopt_between_frames(self) -> None:
        if self._wanted is not self.settings and not (self._cutter.position or self._unusable):
            self.adopt(self._wanted)
            for port, outlet in enumerate(self.outlets):
                if outlet.connected:
                    self.tag(outlet.offset, SETTINGS_CHANGED, port=port)

    def _batch_size(self, available: int, space: int) -> int:
        count = min(available, max(self.least_batch, int(space * self.inputs_per_output)))
        to_boundary = self._cutter.length - self._cutter.position
        if count < to_boundary:
            return count
        if self._wanted is not self.settings:
            return to_boundary
        # Stopping at a boundary keeps the next call's frames whole, and so in one piece.
        return count - (count - to_boundary) % self._cutter.length

    def _pass_over(self, stretch: Stretch, count: int) -> None:
        tags = [tag for tag in stretch.tags if tag.offset < stretch.offset + count]
        if self.one_to_one:
            self.pass_tags(tags, stretch.offset)
            self.outlets[0].reserve(count)[:] = 0
        else:
            latest = {tag.name: tag for tag in (*self._tags, *tags) if tag.name in STATES}
            self._tags = deque(sorted(latest.values(), key=lambda tag: tag.offset))
        self._unusable -= count
        self.consume(0, count)

    def _deliver(self, piece: Piece) -> None:
        if piece.position < 0:
            self.handle_lead(piece)
            return
        end = piece.offset + piece.items.shape[0] * piece.items.shape[1]
        frames, slots = piece.items.shape[:2]
        if frames > 1 and any(tag.name == FILL and tag.offset < end for tag in self._tags):
            # Fill may only be in a piece's last frame, or the later tags would be misplaced.
            for index in range(frames):
                self._deliver(Piece(piece.items[index, None], 0, piece.offset + index * slots))
            return
        if piece.position == 0:
            self._fill_from = None
        tags = []
        while self._tags and self._tags[0].offset < end:
            tags.append(self._tags.popleft())
        if self.one_to_one:
            self.pass_tags(tags, piece.offset)
        self.handle(piece, tags)
