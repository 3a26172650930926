"""A frame is written to a pipe, and the next only when all its bits are out of another."""

import os
import select
import statistics
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from gnuradio import onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.arrays import Array

from .graphs import running
from .streaming import packed_receiver, paper_chain
from .timing import (
    DATA_SLOTS,
    OFDM_SIZES,
    USERS,
    Figure,
    adc_output,
    microseconds,
    size_of,
    uplink,
)

_LONGEST_WAIT_SECONDS = 20


def measure() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    analog, bits = uplink(1)[0][0], DATA_SLOTS * USERS * 2
    delay = _delay_ms(analog, paper_chain().stages[1:], bits)
    yield Figure("delay, quantizer to detector", "ms", delay)
    for preset in dsp.PRESETS:
        delay = _delay_ms(dsp.pack(analog), packed_receiver(preset).stages[1:], bits)
        yield Figure(f"delay, {preset} preset", "ms", delay)
    for link in OFDM_SIZES:
        frame = adc_output(link)[0]
        receiver = onebitce.receiver(link=link, snr_db="auto", preset="fast", packed=True)
        delay = _delay_ms(frame, [receiver], link.frame_bits)
        (work,) = microseconds(partial(_bits, link, frame), turns=3)
        name = f"delay, OFDM, fast, {size_of(link)}"
        yield Figure(name, "ms", delay, "Link.receive", work / 1e3)


def _bits(link: dsp.Link, frame: Array) -> Array:
    return link.receive(frame, "auto", "fast").bits


def _delay_ms(frame: Array, stages: Sequence[Any], frame_bits: int) -> float:
    from gnuradio import blocks, gr

    (slots_out, slots_in), (bits_out, bits_in) = os.pipe(), os.pipe()
    slot_bytes, content = frame[0].nbytes, frame.tobytes()
    graph = gr.top_block()
    source = blocks.file_descriptor_source(slot_bytes, slots_out)
    graph.connect(source, *stages, blocks.file_descriptor_sink(1, bits_in))
    delays = []
    with running(graph), open(slots_in, "wb") as slots, open(bits_out, "rb") as bits:
        for _ in range(25):
            slots.write(content[:-slot_bytes])
            slots.flush()
            time.sleep(0.02)
            started = time.perf_counter()
            slots.write(content[-slot_bytes:])
            slots.flush()
            if not select.select([bits], [], [], _LONGEST_WAIT_SECONDS)[0]:
                raise RuntimeError("a lone frame's bits didn't come out: it waits for a batch")
            bits.read(frame_bits)
            delays.append(time.perf_counter() - started)
    return statistics.median(delays) * 1e3
