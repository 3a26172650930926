"""How things are timed, and what is reported."""

import contextlib
import os
import statistics
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.dsp.arrays import Array

ANTENNAS, USERS, DATA_SLOTS, SNR_DB = 256, 16, 240, 10.0
FLAT = dsp.Link(ANTENNAS, USERS, "16qam", waveform=dsp.SingleCarrier(DATA_SLOTS, "dft"))
OFDM = dsp.Link(ANTENNAS, USERS, "16qam", waveform=dsp.Ofdm())


class Figure(NamedTuple):
    """`value` and `yardstick` share a unit. A target bounds their ratio."""

    name: str
    unit: str
    value: float
    yardstick_name: str = ""
    yardstick: float = float("nan")
    at_most: float | None = None
    at_least: float | None = None

    @property
    def ratio(self) -> float:
        return self.value / self.yardstick

    @property
    def met(self) -> bool | None:
        if self.at_most is not None:
            return self.ratio <= self.at_most
        return None if self.at_least is None else self.ratio >= self.at_least


@contextlib.contextmanager
def cores(count: int) -> Iterator[None]:
    """Threads started meanwhile inherit the limit."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def microseconds(
    *jobs: Callable[[], object], each: int = 1, seconds: float = 0.6, turns: int = 9
) -> list[float]:
    """Median times over `each` items. The jobs take turns, so a busy machine slows all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    deadline = time.perf_counter() + seconds
    while len(times[0]) < turns or time.perf_counter() < deadline:
        for job, samples in zip(jobs, times, strict=True):
            job()  # Warms the caches after the other jobs.
            for _ in range(3):
                started = time.perf_counter()
                job()
                samples.append(time.perf_counter() - started)
    return [statistics.median(samples) * 1e6 / each for samples in times]


def uplink(
    frames: int, antennas: int = ANTENNAS, modulation: str = "qpsk", pilots: str = "sequential"
) -> tuple[Array, Array]:
    """Unquantized LoS frames, and their channels."""
    shape = frames, DATA_SLOTS, USERS, dsp.bits_per_symbol(modulation)
    symbols = dsp.modulate(np.random.default_rng(0).integers(2, size=shape), modulation)
    received = np.empty((frames, USERS + DATA_SLOTS, antennas), np.complex64)
    source = channels.ChannelSource("los", antennas, USERS)
    return received, propagate(dsp.build_frames(symbols, pilots), source, SNR_DB, 0, 0, received)


def frames_of(link: dsp.Link, count: int) -> Array:
    """The signs of LoS frames with random bits, on either waveform."""
    bits = np.random.default_rng(0).integers(2, size=(count, *link.bits_shape))
    received = np.empty((count, link.frame_slots, link.num_antennas), np.complex64)
    source = channels.ChannelSource(
        "los", link.num_antennas, link.num_users, waveform=link.waveform
    )
    propagate(link.transmit(bits), source, SNR_DB, 0, 0, received)
    return dsp.quantize(received)
