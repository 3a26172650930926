"""Whole flowgraphs: their speed, their delay and their memory."""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from gnuradio import onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.arrays import Array

from .timing import ANTENNAS, DATA_SLOTS, SNR_DB, USERS, Figure, cores, uplink

FRAME = USERS + DATA_SLOTS
BITS_PER_SLOT = DATA_SLOTS * USERS * 2 // FRAME
Stages = Callable[[], list[Any]]


def replay(slots: Array) -> Any:
    from gnuradio import blocks

    make = blocks.vector_source_b if slots.dtype.kind == "u" else blocks.vector_source_c
    return make(slots.ravel().tolist(), True, slots.shape[-1])


def _graph(stages: list[Any], items: int) -> Any:
    """Runs the stages until the last has put out that many items."""
    from gnuradio import blocks, gr

    size, graph = stages[-1].output_signature().sizeof_stream_item(0), gr.top_block()
    graph.connect(*stages, blocks.head(size, items), blocks.null_sink(size))
    return graph


def rates(*jobs: tuple[Stages, int]) -> list[float]:
    """Median millions of items a second, start-up included, over five turns."""
    found: list[list[float]] = [[] for _ in jobs]
    for _ in range(5):
        for (stages, items), samples in zip(jobs, found, strict=True):
            graph = _graph(stages(), items)
            started = time.perf_counter()
            onebitce.run(graph)
            samples.append(items / (time.perf_counter() - started) / 1e6)
    return list(map(statistics.median, found))


def _chain() -> list[Any]:
    return [
        replay(uplink(4)[0]),
        onebitce.quantizer(ANTENNAS),
        onebitce.sand_denoiser(ANTENNAS, SNR_DB, USERS, DATA_SLOTS),
        onebitce.bussgang_equalizer(ANTENNAS, USERS, DATA_SLOTS, SNR_DB, "bmmse_fast"),
        onebitce.detector(USERS, DATA_SLOTS, "qpsk"),
    ]


def _packed_receiver(preset: str = "fast") -> list[Any]:
    receiver = onebitce.receiver(ANTENNAS, USERS, DATA_SLOTS, SNR_DB, preset=preset, packed=True)
    return [replay(dsp.pack(uplink(4)[0])), receiver]


def throughput() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    from gnuradio import analog, fft

    def in_tree_fft() -> list[Any]:
        return [replay(uplink(4)[0]), fft.fft_vcc(ANTENNAS, True, [])]

    with cores(2):
        theirs, chain, packed = rates(
            (in_tree_fft, 2**18),
            (_chain, 2**19 * BITS_PER_SLOT),
            (_packed_receiver, 2**21 * BITS_PER_SLOT),
        )
    chain, packed = chain / BITS_PER_SLOT, packed / BITS_PER_SLOT
    yield Figure("quantizer to detector", "M slots/s", chain, "fft_vcc", theirs, at_least=1)
    yield Figure("packed receiver, fast", "M slots/s", packed, "fft_vcc", theirs, at_least=4)
    with cores(1):
        theirs, slots = rates(
            (lambda: [analog.noise_source_c(analog.GR_GAUSSIAN, 1)], 2**23),
            (lambda: [onebitce.mmwave_source(seed=0)], 2**17),
        )
    ours = slots * ANTENNAS
    yield Figure("mmwave_source", "M samples/s", ours, "noise_source_c", theirs, at_least=2)


def latency() -> Iterator[Figure]:
    """A frame is written to a pipe, and the next only when all its bits are out of another."""
    onebitce.require_gnuradio()
    analog = uplink(1)[0]
    yield _delay("delay, quantizer to detector", analog, _chain()[1:])
    for preset in dsp.PRESETS:
        yield _delay(f"delay, {preset} preset", dsp.pack(analog), _packed_receiver(preset)[1:])


def _delay(name: str, frame: Array, stages: list[Any]) -> Figure:
    from gnuradio import blocks, gr

    (slots_out, slots_in), (bits_out, bits_in) = os.pipe(), os.pipe()
    slot_bytes, content = frame[0, 0].nbytes, frame.tobytes()
    graph = gr.top_block()
    source = blocks.file_descriptor_source(slot_bytes, slots_out)
    graph.connect(source, *stages, blocks.file_descriptor_sink(1, bits_in))
    graph.start()
    delays = []
    with open(slots_in, "wb") as slots, open(bits_out, "rb") as bits:
        for _ in range(25):
            slots.write(content[:-slot_bytes])
            slots.flush()
            time.sleep(0.02)
            started = time.perf_counter()
            slots.write(content[-slot_bytes:])
            slots.flush()
            bits.read(DATA_SLOTS * USERS * 2)
            delays.append(time.perf_counter() - started)
    graph.wait()
    return Figure(name, "ms", statistics.median(delays) * 1e3)


def _resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def _watch_memory(stages: Stages) -> tuple[float, float]:
    """The most resident memory seen in the first million slots, and in all ten million."""
    chain = stages()
    graph, seen = _graph(chain, 2 * 10**7 * BITS_PER_SLOT), [0.0, 0.0]
    graph.start()
    while (done := chain[-1].nitems_read(0)) < 10**7 and not chain[-1].error:
        seen[done > 10**6] = max(seen[done > 10**6], _resident_mb())
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    onebitce.raise_errors(graph)
    return seen[0], max(seen)


def memory() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    for name, stages in (("chain", _chain), ("packed receiver", _packed_receiver)):
        # A fresh process, so that the other benchmarks' arrays don't count.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            early, peak = fresh.submit(_watch_memory, stages).result()
        label = f"{name}, 10 M slots"
        yield Figure(label, "MB", peak, "its first million", early, at_most=1.05)
        yield Figure(label, "MB", peak, "the limit", 300, at_most=1)
