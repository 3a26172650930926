"""What the runtime's shortcuts gain over a plain Python block that does the same work."""

from collections.abc import Iterator
from typing import Any

from gnuradio import onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.arrays import Array

from .graphs import Chain, replay, slot_rates
from .timing import ANTENNAS, Figure, uplink

STAGES = 3


def measure() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    from gnuradio import gr
    from gnuradio.onebitce.blocks.runtime import ports

    port, adc = ports.vector(ANTENNAS), dsp.Link().adc

    class plain_quantizer(gr.sync_block):  # type: ignore[misc]
        def __init__(self, buffer_items: int) -> None:
            super().__init__("plain_quantizer", [port], [port])
            if buffer_items:
                self.set_min_output_buffer(0, buffer_items)
            kept.append(self)

        def work(self, inputs: list[Array], outputs: list[Array]) -> int:
            adc.convert(inputs[0][None], outputs[0][None], 1.0)
            return len(outputs[0])

    def stages(make: Any, argument: int, buffer_items: int = 0) -> Any:
        def build() -> Chain:
            source = replay(slots)
            if buffer_items:
                source.set_min_output_buffer(0, buffer_items)
            return Chain([source, *(make(argument) for _ in range(STAGES))])

        return build

    kept: list[Any] = []
    slots, large = uplink(4)[0], 2 * ports.batch_items(port)
    found = slot_rates(
        (stages(onebitce.quantizer, ANTENNAS), 2),
        (stages(plain_quantizer, large, large), 2),
        (stages(plain_quantizer, 0), 2),
        seconds=0.5,
    )
    ours, enlarged, plain = (rate / 1e6 for rate in found)
    yield Figure("three quantizers", "M slots/s", ours, "plain blocks", plain, at_least=5)
    yield Figure("the same", "M slots/s", ours, "with our buffers", enlarged, at_least=1.1)
