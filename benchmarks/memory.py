"""What a process holds on two cores, and whether that grows over a long run."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from gnuradio import onebitce
from gnuradio.onebitce import dsp

from . import timing
from .graphs import Chain, flowing, receiving, replay
from .streaming import packed_receiver, paper_chain
from .timing import FLAT, OFDM, OFDM_SIZES, SNR_DB, Figure, adc_output, cores, size_of

SECONDS = 6


def _best(link: dsp.Link) -> Chain:
    receiver = onebitce.receiver(link=link, snr_db=SNR_DB, preset="best", packed=True)
    return Chain([replay(adc_output(link)), receiver])


# In MB, what each held with the receiver in Python.
CASES: list[tuple[str, Callable[[], Chain], float]] = [
    ("chain", paper_chain, 130),
    ("packed receiver", packed_receiver, 105),
    ("best", partial(_best, FLAT), 150),
    ("OFDM, best", partial(_best, OFDM), 285),
    *(
        (f"OFDM, fast, {size_of(link)}", partial(receiving, link, "fast"), limit)
        for link, limit in zip(OFDM_SIZES, (115, 170, 415), strict=True)
    ),
]


def _resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def _watch(build: Callable[[], Chain], simd_target: str) -> tuple[float, float]:
    """The most resident memory seen in the first third of a run, and in all of it."""
    timing.use_simd_target(simd_target)
    seen = [0.0, 0.0]
    with flowing(build()) as next_output:
        next_output()
        started = time.monotonic()
        while (done := (time.monotonic() - started) / SECONDS) < 1:
            seen[done > 1 / 3] = max(seen[done > 1 / 3], _resident_mb())
            time.sleep(0.01)
        next_output()  # A chain that has stopped holds nothing.
    return seen[0], max(seen)


def measure() -> Iterator[Figure]:
    # The measured process imports this file, and has no use for the sweeps.
    from gnuradio.onebitce.sim.workers import children_without_ctrl_c

    onebitce.require_gnuradio()
    for name, build, limit in CASES:
        # A fresh process, so that the other benchmarks' arrays don't count.
        with cores(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            try:
                with children_without_ctrl_c():
                    job = fresh.submit(_watch, build, timing.simd_target)
                early, peak = job.result()
            except KeyboardInterrupt:
                for child in multiprocessing.active_children():
                    child.terminate()
                raise
        yield Figure(f"memory, {name}", "MB", peak, "the first third", early, at_most=1.1)
        yield Figure(f"memory, {name}", "MB", peak, "the limit", limit, at_most=1)
