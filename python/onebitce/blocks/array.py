"""From a radio's per-antenna streams to slots."""

import numpy as np
import pmt
from gnuradio import gr

from .. import _native, checks
from ..dsp.arrays import Array
from ..dsp.front_end.running import DC_SLOTS, RunningDc
from ..dsp.link import Link
from .averaging import AveragingBlock, front_batch
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.block import SyncBlock
from .runtime.cutter import Piece
from .runtime.tags import Tag


class dc_remover(Linked, AveragingBlock[None]):
    """Subtracts each antenna's running mean, since a DC offset would bias every sign.

    Copies of one tag, as a radio puts on each channel, merge.

    Args:
        num_antennas: B.
        dc_slots: About how many slots the mean covers. With 0, nothing is subtracted.
        link: A `dsp.Link`, in place of `num_antennas`.
    """

    @takes_link
    def __init__(
        self, num_antennas: int | None = None, dc_slots: int = DC_SLOTS, *, link: Link | None = None
    ) -> None:
        port, memory = ports.slots(self.link), checks.integer("dc_slots", dc_slots, 0)
        self._dc = RunningDc(self.link.num_antennas, memory)
        super().__init__(port, port, None, self._dc, waits=memory > 0)

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        unique = {(tag.offset, tag.name, pmt.serialize_str(tag.value)): tag for tag in tags}
        self.pass_tags(unique.values(), piece.offset)
        if self._waits:
            self.follow_mean(piece)
        else:
            self.outlets[0].write(piece.items)

    def correct(self, steps: Array, position: int, out: Array) -> None:
        self._dc.remove(steps, position, out)


class iq_swapper(SyncBlock):
    """Exchanges each antenna's I and Q, in plain or packed slots."""

    def __init__(self, link: Link, *, packed: bool = False) -> None:
        super().__init__([ports.slots(link, packed)], [ports.slots(link, packed)])
        self._link, self._packed = link, packed

    def process(self, inputs: list[Array], space: int) -> None:
        slots, offset, tags, _ = self.take(inputs[0][:space])
        self.pass_tags(tags, offset)
        out = self.outlets[0].reserve(len(slots))
        if self._packed:
            adc = self._link.adc
            levels = adc.levels(slots[None], self._link.num_antennas, 1.0)
            adc.convert(np.complex64(1j) * levels.conj(), out[None], 1.0)
        else:
            out.real, out.imag = slots.imag, slots.real
        self.consume(0, len(slots))


class _interleaver(SyncBlock):
    """Streams to Vector, which copies one sample at a time, takes four times as long."""

    def __init__(self, slot: ports.Port, swap_iq: bool) -> None:
        super().__init__([slot.base] * slot.shape[0], [slot])
        self._swap_iq = swap_iq
        self.set_tag_propagation_policy(gr.TPP_ALL_TO_ALL)
        self._input_batch = 1  # The usual one for a lone stream is too much for many.
        self.take_batches_of(front_batch(slot))

    def process(self, inputs: list[Array], space: int) -> None:
        count = min(space, *map(len, inputs))
        _native.interleave(inputs, self._swap_iq, self.outlets[0].reserve(count)[None])
        self.consume_each(count)


class array_input(Linked, gr.hier_block2):  # type: ignore[misc]
    """One complex stream for each antenna in, slots out. It keeps tags and removes DC.

    Args:
        num_antennas: B.
        dc_slots: About how many slots the mean that is removed covers. With 0, nothing is removed.
        swap_iq: Exchange I and Q, for a radio or a wiring that has them the other way round.
        link: A `dsp.Link`, in place of `num_antennas`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        dc_slots: int = DC_SLOTS,
        *,
        swap_iq: bool = False,
        link: Link | None = None,
    ) -> None:
        slot, antennas = ports.slots(self.link), self.link.num_antennas
        inputs = ports.fixed_signature([slot.base] * antennas)
        super().__init__("array_input", inputs, ports.fixed_signature([slot]))
        merge = _interleaver(slot, checks.flag("swap_iq", swap_iq))
        for antenna in range(antennas):
            self.connect((self, antenna), (merge, antenna))
        self.connect(merge, dc_remover(antennas, dc_slots), self)
