"""How things are timed, and what is reported."""

import contextlib
import functools
import os
import statistics
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from gnuradio.onebitce import _native, channels, dsp
from gnuradio.onebitce.channels.air import AnyAir
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.dsp.arrays import Array

ANTENNAS, USERS, DATA_SLOTS, SNR_DB = 256, 16, 240, 10.0
FLAT = dsp.Link(ANTENNAS, USERS, "16qam", waveform=dsp.SingleCarrier(DATA_SLOTS, "dft"))
OFDM = dsp.Link(ANTENNAS, USERS, "16qam", waveform=dsp.Ofdm())
OFDM_SIZES = [OFDM.replace(num_antennas=b, num_users=u) for b, u in ((8, 2), (64, 4), (256, 16))]
# A replay has as many different frames as fit into so many samples, within these bounds.
_REPLAYED_SAMPLES, _REPLAYED_FRAMES = 2**21, (2, 8)

simd_target = _native.simd_targets()[0]


def use_simd_target(name: str) -> None:
    """For this process, and those that the benchmarks start."""
    global simd_target
    _native.use_simd_target(simd_target := name)


def size_of(link: dsp.Link) -> str:
    return f"{link.num_antennas} x {link.num_users}"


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


def analog_frames(
    link: dsp.Link, count: int | None = None, snr_db: float = SNR_DB, air: AnyAir = None
) -> Array:
    """Unquantized LoS frames with random bits. By default they are enough to replay in a loop."""
    if count is None:
        fitting, cycle = _REPLAYED_SAMPLES // link.frame_slots // link.num_antennas, link.body.cycle
        count = -(-int(np.clip(fitting, *_REPLAYED_FRAMES)) // len(cycle)) * len(cycle)
    bits = np.random.default_rng(0).integers(2, size=(count, *link.bits_shape), dtype=np.uint8)
    return through_the_air(link, bits, snr_db, air)


def through_the_air(link: dsp.Link, bits: Array, snr_db: float, air: AnyAir = None) -> Array:
    received = np.empty((len(bits), link.frame_slots, link.num_antennas), np.complex64)
    sizes = link.num_antennas, link.num_users
    source = channels.ChannelSource(
        "los", *sizes, array_shape=link.array_shape, waveform=link.waveform, air=air
    )
    propagate(link.transmit(bits), source, snr_db, 0, 0, received)
    return received


@functools.lru_cache(maxsize=1)
def adc_output(link: dsp.Link) -> Array:
    """Those frames after the link's ADCs, and packed if they can be."""
    analog = analog_frames(link)
    return analog if link.adc.is_ideal else dsp.pack(analog, link.adc_bits)
