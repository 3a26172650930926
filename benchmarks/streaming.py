"""The paper's flat link through whole flowgraphs, against GNU Radio's own blocks."""

from collections.abc import Iterator

from gnuradio import onebitce
from gnuradio.onebitce import dsp

from .graphs import Chain, replay, slot_rates
from .timing import ANTENNAS, DATA_SLOTS, SNR_DB, USERS, Figure, uplink

BITS_PER_SLOT = DATA_SLOTS * USERS * 2 / (USERS + DATA_SLOTS)
# What our blocks give themselves, and so what a yardstick gets.
BUFFER_ITEMS = 2048


def paper_chain() -> Chain:
    stages = [
        replay(uplink(4)[0]),
        onebitce.quantizer(ANTENNAS),
        onebitce.sand_denoiser(ANTENNAS, SNR_DB, USERS, DATA_SLOTS),
        onebitce.bussgang_equalizer(ANTENNAS, USERS, DATA_SLOTS, SNR_DB, "bmmse_fast"),
        onebitce.detector(USERS, DATA_SLOTS, "qpsk"),
    ]
    return Chain(stages, BITS_PER_SLOT)


def packed_receiver(preset: str = "fast") -> Chain:
    receiver = onebitce.receiver(ANTENNAS, USERS, DATA_SLOTS, SNR_DB, preset=preset, packed=True)
    return Chain([replay(dsp.pack(uplink(4)[0])), receiver], BITS_PER_SLOT)


def _in_tree_fft() -> Chain:
    from gnuradio import fft

    stages = [replay(uplink(4)[0]), fft.fft_vcc(ANTENNAS, True, [])]
    for stage in stages:
        stage.set_min_output_buffer(0, BUFFER_ITEMS)
    return Chain(stages)


def throughput() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    from gnuradio import analog

    found = slot_rates((_in_tree_fft, 2), (paper_chain, 2), (packed_receiver, 2))
    theirs, chain, packed = (rate / 1e6 for rate in found)
    yield Figure("quantizer to detector", "M slots/s", chain, "fft_vcc", theirs)
    yield Figure("packed receiver, fast", "M slots/s", packed, "fft_vcc", theirs, at_least=3)
    samples, slots = slot_rates(
        (lambda: Chain([analog.noise_source_c(analog.GR_GAUSSIAN, 1)]), 1),
        (lambda: Chain([onebitce.mmwave_source(seed=0)]), 1),
        seconds=0.5,
    )
    ours, theirs = slots * ANTENNAS / 1e6, samples / 1e6
    yield Figure("mmwave_source", "M samples/s", ours, "noise_source_c", theirs, at_least=2)
