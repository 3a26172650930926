"""The sample rates that the presets reach through real blocks, and what a second core gives."""

from collections.abc import Iterator
from functools import partial

from gnuradio import onebitce
from gnuradio.onebitce import dsp

from .graphs import receiving, replay, slot_rate, slot_rates
from .timing import FLAT, OFDM, OFDM_SIZES, Figure, analog_frames, size_of


def second_core() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    cases = [("OFDM, ", link, "fast") for link in OFDM_SIZES]
    cases += [(x, link, p) for x, link in (("OFDM, ", OFDM), ("", FLAT)) for p in ("paper", "best")]
    for name, link, preset in cases:
        build, seconds = partial(receiving, link, preset), 2 if preset == "best" else 0.8
        one, two = (rate / 1e3 for rate in slot_rates((build, 1), (build, 2), seconds=seconds))
        label = f"{name}{preset}, {size_of(link)}, two cores"
        yield Figure(label, "k slots/s", two, "one core", one, at_least=1.65)


def sample_rates() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    for name, waveform in (("", FLAT.waveform), ("OFDM, ", OFDM.waveform)):
        for size in OFDM_SIZES:
            link = dsp.Link(size.num_antennas, size.num_users, "16qam", waveform=waveform)
            for preset in dsp.PRESETS:
                (rate,) = slot_rates((partial(receiving, link, preset), 2), turns=1)
                yield Figure(f"{name}{preset}, {size_of(link)}", "kS/s", rate / 1e3)


def rates_of(link: dsp.Link, preset: str, seconds: float = 1.2) -> tuple[float, float]:
    """Samples a second at each antenna on all cores: from complex samples, and from the ADCs'."""
    onebitce.require_gnuradio()
    front = [replay(analog_frames(link)), onebitce.dc_remover(link=link)]
    if not link.adc.is_ideal:
        front.append(onebitce.quantizer(link=link, packed=True, agc=True))
    from_samples = slot_rate(receiving(link, preset, *front), seconds)
    return from_samples, slot_rate(receiving(link, preset), seconds)
