"""What a frame of packed signs costs `best` on one core, in still air."""

from collections.abc import Callable, Iterator

from gnuradio.onebitce import dsp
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


def _job(link: dsp.Link) -> Callable[[], object]:
    signs = dsp.pack(analog_frames(link, FRAMES, SNR_DB))
    receive = Pipeline(link, SNR_DB, **preset_settings("best"), threads=1)
    return lambda: receive(signs, None, Wanted(channel=False, bits=True))


def measure() -> Iterator[Figure]:
    for link, target in zip(OFDM_SIZES, (250, 200, 200), strict=True):
        with cores(1):
            unit, (cost,) = yardsticks.frame_ffts_us(link), microseconds(_job(link), turns=5)
        name = f"OFDM, best, {size_of(link)}"
        yield Figure(name, "us/frame", cost / FRAMES, "F", unit, at_most=target)
    with cores(1), one_blas_thread:
        product = yardsticks.cgemm(DATA_SLOTS, ANTENNAS, USERS)
        unit, cost = microseconds(product, _job(FLAT), seconds=2)
    yield Figure(f"best, {size_of(FLAT)}", "us/frame", cost / FRAMES, "one cgemm", unit, at_most=45)
