"""What a frame of packed signs costs `best` on one core, in still air and in rough."""

from collections.abc import Callable, Iterator

from gnuradio.onebitce import dsp
from gnuradio.onebitce.channels import Air
from gnuradio.onebitce.dsp.engine.batch import Wanted
from gnuradio.onebitce.dsp.pipeline import Pipeline, preset_settings
from gnuradio.onebitce.dsp.threads import one_blas_thread

from . import yardsticks
from .timing import (
    ANTENNAS,
    DATA_SLOTS,
    FLAT,
    OFDM_SIZES,
    USERS,
    Figure,
    analog_frames,
    cores,
    microseconds,
    size_of,
)

FRAMES, SNR_DB = 4, 15.0
# Each has its factor on the targets.
AIRS = {
    "": (Air(), 1),
    ", -10 dB interferer": (Air(interferer_db=-10), 2),
    ", 0 dB interferer": (Air(interferer_db=0), 2),
    ", 120 km/h": (Air(speed_kmh=120), 2),
}


def _job(link: dsp.Link, air: Air) -> Callable[[], object]:
    signs = dsp.pack(analog_frames(link, FRAMES, SNR_DB, air))
    receive = Pipeline(link, SNR_DB, **preset_settings("best"), threads=1)
    return lambda: receive(signs, None, Wanted(channel=False, bits=True))


def _in_air(words: str, air: Air, factor: int) -> Iterator[Figure]:
    for link, target in zip(OFDM_SIZES, (250, 200, 200), strict=True):
        with cores(1):
            unit, (cost,) = yardsticks.frame_ffts_us(link), microseconds(_job(link, air), turns=5)
        name = f"OFDM, best, {size_of(link)}{words}"
        yield Figure(name, "us/frame", cost / FRAMES, "F", unit, at_most=factor * target)
    with cores(1), one_blas_thread:
        product = yardsticks.cgemm(DATA_SLOTS, ANTENNAS, USERS)
        unit, cost = microseconds(product, _job(FLAT, air), seconds=2)
    name = f"best, {size_of(FLAT)}{words}"
    yield Figure(name, "us/frame", cost / FRAMES, "one cgemm", unit, at_most=factor * 45)


def measure() -> Iterator[Figure]:
    for words, (air, factor) in AIRS.items():
        yield from _in_air(words, air, factor)
