"""Whole flowgraphs: their speed, their delay and their memory."""

import contextlib
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from gnuradio import onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.arrays import Array

from .timing import (
    ANTENNAS,
    DATA_SLOTS,
    FLAT,
    OFDM,
    SNR_DB,
    USERS,
    Figure,
    cores,
    frames_of,
    uplink,
)

FRAME = USERS + DATA_SLOTS
BITS_PER_SLOT = DATA_SLOTS * USERS * 2 // FRAME
# What our blocks give themselves, and so what a yardstick gets.
BUFFER_ITEMS = 2048
Stages = Callable[[], list[Any]]


def replay(slots: Array) -> Any:
    from gnuradio import blocks

    make = blocks.vector_source_b if slots.dtype.kind == "u" else blocks.vector_source_c
    source = make(slots.ravel().tolist(), True, slots.shape[-1])
    source.set_min_output_buffer(0, BUFFER_ITEMS)
    return source


def _graph(stages: list[Any], items: int) -> Any:
    """Runs the stages until the last has put out that many items."""
    from gnuradio import blocks, gr

    size, graph = stages[-1].output_signature().sizeof_stream_item(0), gr.top_block()
    head = blocks.head(size, items)
    if size > 1:
        head.set_min_output_buffer(0, BUFFER_ITEMS)
    graph.connect(*stages, head, blocks.null_sink(size))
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


def packed_receiver(link: dsp.Link, preset: str) -> list[Any]:
    frames = frames_of(link, 2 if link.waveform.channel_axes else 8)
    receiver = onebitce.receiver(link=link, snr_db=SNR_DB, preset=preset, packed=True)
    return [replay(dsp.pack(frames)), receiver]


def finite_graph(stages: list[Any], slots: int) -> Any:
    """A source and a receiver, which gets that many slots."""
    from gnuradio import blocks, gr

    (source, receiver), graph = stages, gr.top_block()
    head = blocks.head(source.output_signature().sizeof_stream_item(0), slots)
    graph.connect(source, head, receiver, blocks.null_sink(1))
    return graph


def throughput() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    from gnuradio import analog, fft

    def in_tree_fft() -> list[Any]:
        transform = fft.fft_vcc(ANTENNAS, True, [])
        transform.set_min_output_buffer(0, BUFFER_ITEMS)
        return [replay(uplink(4)[0]), transform]

    with cores(2):
        theirs, chain, packed = rates(
            (in_tree_fft, 2**19),
            (_chain, 2**19 * BITS_PER_SLOT),
            (_packed_receiver, 2**21 * BITS_PER_SLOT),
        )
    chain, packed = chain / BITS_PER_SLOT, packed / BITS_PER_SLOT
    yield Figure("quantizer to detector", "M slots/s", chain, "fft_vcc", theirs, at_least=0.7)
    yield Figure("packed receiver, fast", "M slots/s", packed, "fft_vcc", theirs, at_least=3)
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


@contextlib.contextmanager
def _running(graph: Any) -> Iterator[None]:
    """Python would crash if Ctrl-C ended it with the graph still running."""
    try:
        graph.start()
        yield
    finally:
        graph.stop()
        graph.wait()


def _delay(name: str, frame: Array, stages: list[Any]) -> Figure:
    from gnuradio import blocks, gr

    (slots_out, slots_in), (bits_out, bits_in) = os.pipe(), os.pipe()
    slot_bytes, content = frame[0, 0].nbytes, frame.tobytes()
    graph = gr.top_block()
    source = blocks.file_descriptor_source(slot_bytes, slots_out)
    graph.connect(source, *stages, blocks.file_descriptor_sink(1, bits_in))
    delays = []
    with _running(graph), open(slots_in, "wb") as slots, open(bits_out, "rb") as bits:
        for _ in range(25):
            slots.write(content[:-slot_bytes])
            slots.flush()
            time.sleep(0.02)
            started = time.perf_counter()
            slots.write(content[-slot_bytes:])
            slots.flush()
            bits.read(DATA_SLOTS * USERS * 2)
            delays.append(time.perf_counter() - started)
    return Figure(name, "ms", statistics.median(delays) * 1e3)


def _resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def _watch_memory(stages: Stages, slots: int) -> tuple[float, float]:
    """The most resident memory seen in the first third of so many slots, and in all of them."""
    chain = stages()
    graph, seen = _graph(chain, 2**40), [0.0, 0.0]
    with _running(graph):
        while (done := chain[-1].nitems_read(0)) < slots and not chain[-1].error:
            seen[done > slots / 3] = max(seen[done > slots / 3], _resident_mb())
            time.sleep(0.01)
    onebitce.raise_errors(graph)
    return seen[0], max(seen)


def memory() -> Iterator[Figure]:
    # The measured process imports this file, and has no use for the sweeps.
    from gnuradio.onebitce.sim.workers import children_without_ctrl_c

    onebitce.require_gnuradio()
    for name, stages, slots, limit in (
        ("chain", _chain, 3 * 10**6, 300),
        ("packed receiver", _packed_receiver, 10**7, 300),
        ("best", partial(packed_receiver, FLAT, "best"), 10**5, 300),
        ("OFDM, best", partial(packed_receiver, OFDM, "best"), 7 * 10**4, 600),
    ):
        # A fresh process, so that the other benchmarks' arrays don't count.
        with cores(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            try:
                with children_without_ctrl_c():
                    job = fresh.submit(_watch_memory, stages, slots)
                early, peak = job.result()
            except KeyboardInterrupt:
                for child in multiprocessing.active_children():
                    child.terminate()
                raise
        yield Figure(f"memory, {name}", "MB", peak, "the first third", early, at_most=1.1)
        yield Figure(f"memory, {name}", "MB", peak, "the limit", limit, at_most=1)
