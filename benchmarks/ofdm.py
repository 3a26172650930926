"""Packed OFDM slots through `frame_sync` and `receiver` on two cores, against the frame's FFTs."""

from collections.abc import Iterator
from functools import partial

from gnuradio import onebitce
from gnuradio.onebitce import dsp

from .graphs import receiving, slot_rates
from .timing import OFDM_SIZES, Figure, size_of
from .yardsticks import frame_ffts_us

WIDE = dsp.Link(64, 16, "16qam", waveform=dsp.Ofdm(2048, 144, 1200))


def against_ffts(name: str, link: dsp.Link, rate: float, unit: float, target: float) -> Figure:
    """For a `rate` in slots a second, where F is `unit` microseconds."""
    return Figure(name, "us/frame", link.frame_slots / rate * 1e6, "F", unit, at_most=target)


def measure() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    for link in OFDM_SIZES:
        unit, size = frame_ffts_us(link), size_of(link)
        fast, soft, paper = slot_rates(
            (partial(receiving, link, "fast"), 2),
            (partial(receiving, link, "fast", soft=True), 2),
            (partial(receiving, link, "paper"), 2),
            seconds=1.2,
        )
        yield (bits := against_ffts(f"OFDM, fast, {size}", link, fast, unit, 8))
        for name, rate, base, target in (
            ("LLRs", soft, "bits", 1.3),
            ("paper", paper, "fast", 1.5),
        ):
            cost = bits.value * fast / rate
            yield Figure(f"OFDM, {name}, {size}", bits.unit, cost, base, bits.value, at_most=target)
    unit = frame_ffts_us(WIDE)
    (rate,) = slot_rates((partial(receiving, WIDE, "fast"), 2), seconds=3)
    yield against_ffts(f"FFT 2048, fast, {size_of(WIDE)}", WIDE, rate, unit, 12)
