"""How cost grows with the array and the frame, against its law of growth."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.threads import one_blas_thread

from .timing import (
    ANTENNAS,
    DATA_SLOTS,
    SNR_DB,
    USERS,
    Figure,
    analog_frames,
    cores,
    microseconds,
    uplink,
)

SIZES = (64, 100, 256, 1000, 1024, 4096)
FRAMES = 8


def measure() -> Iterator[Figure]:
    yield from _large_arrays()
    yield from _long_frames()


def _large_arrays() -> Iterator[Figure]:
    denoise: dict[str, list[Callable[[], object]]] = {"sand": [], "alpha_beaches": []}
    equalize = []
    for antennas in SIZES:
        analog, channel = uplink(FRAMES, antennas)
        signs = dsp.quantize(analog)
        for method, jobs in denoise.items():
            jobs.append(partial(dsp.estimate, signs[:, :USERS].copy(), method, SNR_DB))
        equalize.append(
            partial(dsp.equalize, signs[:, USERS:], channel, SNR_DB, method="bmmse_fast")
        )
    with cores(1), one_blas_thread:
        for method, jobs in denoise.items():
            times = microseconds(*jobs, each=FRAMES * USERS)
            yield from _growth(method, "us/vector", times, "B log B", lambda b: b * math.log(b))
        yield from _growth(
            "bmmse_fast", "us/frame", microseconds(*equalize, each=FRAMES), "B", float
        )


def _long_frames() -> Iterator[Figure]:
    link = dsp.Link(ANTENNAS, USERS, waveform=dsp.SingleCarrier(10 * DATA_SLOTS))
    whole = dsp.quantize(analog_frames(link, 1))
    frames = whole[:, : USERS + DATA_SLOTS], whole
    with cores(1):
        for preset, settings in dsp.PRESETS.items():
            short, long = microseconds(
                *(partial(dsp.receive, x, USERS, SNR_DB, **settings) for x in frames)
            )
            yield Figure(
                f"{preset} preset, 10 x the slots",
                "us/frame",
                long,
                "10 frames",
                10 * short,
                at_most=1.5,
            )


def _growth(
    name: str, unit: str, times: list[float], law_name: str, law: Callable[[int], float]
) -> Iterator[Figure]:
    constant = times[SIZES.index(ANTENNAS)] / law(ANTENNAS)
    for antennas, time in zip(SIZES, times, strict=True):
        yield Figure(f"{name}, B = {antennas}", unit, time, law_name, constant * law(antennas))
