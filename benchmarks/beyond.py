"""What a frame costs each preset, on one core, against the library calls that it can't avoid."""

from collections.abc import Callable, Iterator

import numpy as np
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.threads import one_blas_thread

from . import yardsticks
from .timing import (
    ANTENNAS,
    DATA_SLOTS,
    FLAT,
    OFDM,
    SNR_DB,
    USERS,
    Figure,
    analog_frames,
    cores,
    microseconds,
)

FRAMES = 4  # as the block gets them in a call


def _job(link: dsp.Link, frames: int, preset: str) -> Callable[[], object]:
    signs = dsp.quantize(analog_frames(link, frames))
    return lambda: link.receive(signs, SNR_DB, preset, threads=1).bits


def measure() -> Iterator[Figure]:
    with cores(1), one_blas_thread:
        product, *costs = microseconds(
            yardsticks.cgemm(DATA_SLOTS, ANTENNAS, USERS),
            *(_job(FLAT, FRAMES, preset) for preset in dsp.PRESETS),
            seconds=2,
        )
    for preset, cost in zip(dsp.PRESETS, costs, strict=True):
        target = 70 if preset == "best" else None
        yield Figure(preset, "us/frame", cost / FRAMES, "one cgemm", product, at_most=target)
    yield _best_on_ofdm()


def _best_on_ofdm() -> Figure:
    ofdm = dsp.Ofdm()
    symbols = len(ofdm.window_starts(USERS))
    samples = np.ones((symbols * ANTENNAS, ofdm.fft_size), np.complex64)
    transform = yardsticks.fftw_round_trip(samples, and_back=False)
    product = yardsticks.cgemm(ofdm.data_symbols * len(ofdm.subcarriers), ANTENNAS, USERS)
    with cores(1), one_blas_thread:
        least, cost = microseconds(lambda: (transform(), product()), _job(OFDM, 1, "best"), turns=3)
    return Figure("OFDM, best", "us/frame", cost, "FFTW + cgemm", least, at_most=80)
