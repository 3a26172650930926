"""The demapper: symbols in, bits or LLRs out."""

import numpy as np
import pmt

from .. import checks
from ..dsp.arrays import Array, finite_frames
from ..dsp.detectors.soft import llrs
from ..dsp.link import Link
from ..dsp.transmit.modulation import demodulate, demodulate_into
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.cutter import Piece
from .runtime.framed import FramedBlock
from .runtime.tags import LINK, SYMBOL_VARIANCE, Tag


class Demapper(Linked, FramedBlock[None]):
    """Drops the pilot slots, and decides the symbols in the order slot, user, bit.

    Args:
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them.
        modulation: "qpsk", "16qam" or "64qam".
        soft: Put out a float LLR for each bit, in place of a byte. LLRs wait for the frame's last
            slot, because they are calibrated on the whole frame.
        link: A `dsp.Link`, in place of the first three.
    """

    @takes_link
    def __init__(
        self,
        num_users: int | None = None,
        data_slots: int | None = None,
        modulation: str | None = None,
        soft: bool = False,
        *,
        link: Link | None = None,
    ) -> None:
        link, self.soft = self.link, checks.flag("soft", soft)
        link.require_single_carrier()
        link.require_data()
        source, output = ports.vector(link.num_users), ports.FLOAT if soft else ports.BYTE
        super().__init__(source, [output], link.body_slots, None, holds_items=self.soft)
        self.inputs_per_output = link.data_slots / link.frame_bits
        self.agreement.expect(self.framing("modulation", preamble=False), link.body_slots)

    def acquire(self) -> None:
        self._expected: dict[int, Array] = {}  # by the offset of a frame's first data slot

    def hold(self) -> int:
        return self.link.body_slots if self.soft else 1

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        link = self.link
        others = [tag for tag in tags if tag.name not in (SYMBOL_VARIANCE, LINK)]
        self.forward_tags(piece, others, link.bits_in, to_bits=True)
        symbols = piece.items[:, piece.before(link.pilot_slots) :]
        self.count_spoiled(piece, ~finite_frames(symbols))
        end = link.bits_in(piece.position + piece.items.shape[1])
        if self.soft:
            self.write_bits(llrs(symbols, link.modulation, self._variance(piece, tags)), end)
        elif self.fill_bits(end):
            self.write_bits(demodulate(symbols, link.modulation), end)
        else:
            out = self.outlets[0].reserve(symbols.size * link.bits_shape[-1])
            demodulate_into(symbols, link.modulation, out)

    def fill_in(self, position: int) -> None:
        self.outlets[0].reserve(self.link.frame_bits - self.link.bits_in(position))[:] = 0

    def _variance(self, piece: Piece, tags: list[Tag]) -> Array:
        """What the equalizer expects of each frame, or NaN where it didn't say."""
        frames, _, users = piece.items.shape
        length, first = self.link.body_slots, piece.offset + self.link.pilot_slots
        for tag in tags:
            if tag.name == SYMBOL_VARIANCE:
                rows = np.reshape(pmt.f32vector_elements(tag.value), (-1, 1, users))
                self._expected = {at: x for at, x in self._expected.items() if at >= first}
                self._expected |= {tag.offset + k * length: row for k, row in enumerate(rows)}
        unknown = np.full((1, users), np.nan)
        found = [self._expected.get(first + k * length, unknown) for k in range(frames)]
        return np.array(found, np.float32)


class detector(Demapper):
    # The paper's name for the block. Everywhere else, a detector is what separates the users.
    __doc__ = Demapper.__doc__
