"""The users' side: bits in, frames out."""

import numpy as np

from ..dsp.arrays import Array
from ..dsp.link import Link
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.agreement import Agreement
from .runtime.block import Block
from .runtime.cutter import Piece
from .runtime.framed import FramedBlock
from .runtime.tags import FILL, FRAME_START, LINK, PACKET_LEN, Tag, new_tag, with_bit


def mark_frames(block: Block, announcement: Agreement, starts: Array) -> list[int]:
    """Tags the frames that start so far into a block's next output, and returns their offsets."""
    offsets = [block.outlets[0].offset + int(start) for start in starts]
    for offset in offsets:
        block.tag(offset, FRAME_START)
        if announcement.has_news(offset):
            block.move_tag(announcement.tag(offset), offset)
    return offsets


class uplink_transmitter(Linked, FramedBlock[None]):
    """A byte for each bit in, in the order slot, user, bit. Out comes what each user sends.

    Every frame is tagged frame_start, and the last is filled up with zeros. A bit's tags travel
    on its slot, and `receiver` and `detector` put them back on that bit. A grid's cycle starts
    with each run.

    Args:
        num_users: U.
        data_slots: The slots of data in a frame. With 0, each input byte sends one frame of pilots.
        modulation: "qpsk", "16qam" or "64qam".
        pilots: "sequential" or "dft".
        preamble: Put 63 known slots before each frame, by which `frame_sync` finds it.
        link: A `dsp.Link`, in place of all these.
    """

    follows_tags = False

    @takes_link
    def __init__(
        self,
        num_users: int | None = None,
        data_slots: int | None = None,
        modulation: str = "qpsk",
        *,
        pilots: str = "sequential",
        preamble: bool = False,
        link: Link | None = None,
    ) -> None:
        link = self.link
        self.frame_bits, output = max(1, link.frame_bits), ports.vector(link.num_users)
        super().__init__(ports.BYTE, [output], self.frame_bits, None, holds_items=True)
        self.inputs_per_output = self.frame_bits / link.frame_slots
        self.least_batch = int(ports.batch_items(output) * self.inputs_per_output) + 1
        # The link starts here: it counts slots, and owes nothing to the bits' tags.
        self.announcement = Agreement(self.name())
        self.announcement.provide(self.framing("pilots", "modulation"), link.frame_slots)

    def begin(self) -> None:
        super().begin()
        self._frame = 0

    def acquire(self) -> None:
        self.announcement.restart()
        self._has_packets = False

    def hold(self) -> int:
        return self.frame_bits

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        link = self.link
        bits: Array = np.zeros((len(piece.items), self.frame_bits), np.uint8)
        bits[:, : piece.items.shape[1]] = piece.items
        bits = bits[:, : link.frame_bits].reshape(len(bits), *link.bits_shape)
        slots, starts = link.stream(link.transmit(bits, self._frame), self._frame)
        self._frame += len(bits)
        offsets = mark_frames(self, self.announcement, starts)
        self._has_packets |= any(tag.name == PACKET_LEN for tag in tags)
        if self._has_packets and piece.items.shape[1] < link.frame_bits:
            tags = [*tags, new_tag(piece.offset + piece.items.shape[1], FILL)]
        for tag in tags:
            if tag.name not in (FRAME_START, LINK):
                frame, bit = divmod(tag.offset - piece.offset, self.frame_bits)
                slot = link.preamble_slots + link.slot_of_bit(bit)
                marked = with_bit(tag, bit) if link.frame_bits else tag
                self.move_tag(marked, offsets[frame] + min(slot, link.frame_slots - 1))
        self.outlets[0].write(slots)
