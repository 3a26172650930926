"""Each step earns its place: on a link where it matters, the receiver is worse without it."""

import numpy as np
import pytest
from beyond.removals import REPLACEMENTS
from beyond.scores import draw, run
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.dsp.iterative import quarter_turns, schedule

from support.signals import uplink

QPSK, LONE, PILOTS_ONLY = {"modulation": "qpsk"}, {"pilots": "sequential"}, {"slots": 1}
LINEAR, EP = "bayes, bmmse", "bayes, ep"
# The step, the score, and the least factor by which that worsens. Then the receiver, its channels
# (model, antennas, users, frames), the SNR in dB, and the link's other settings.
BENEFITS = [
    ("leave-one-out", "log_loss", 1.25, "best", ("nlos", 128, 16, 16), 5, QPSK | {"slots": 40}),
    ("damped observations", "ber", 3, "best, 8 rounds", ("los", 256, 16, 4), 30, {}),
    ("LLR shrinkage", "miscalibration", 1.25, "best", ("nlos", 128, 8, 16), 0, QPSK),
    ("search", "ber", 1.3, "best", ("nlos", 256, 16, 24), 30, {}),
    ("echo", "log_loss", 1.3, EP, ("los", 64, 2, 32), 20, {}),
    ("noise learning", "ber", 1.8, "best", ("los", 128, 8, 8), 20, {"setting_error": -10}),
    ("gain learning", "ber", 3, EP, ("los", 128, 8, 16), 20, LONE),
    ("division cap", "ber", 1.2, EP, ("rayleigh", 8, 8, 64), 20, QPSK | {"adc_bits": 3}),
    ("few users' noise", "ber", 3, "best", ("los", 64, 2, 16), 30, QPSK),
    ("amplitude doubt", "mse", 3, "best", ("beam", 64, 4, 8), 30, QPSK),
    ("scale", "mse", 2, "best", ("los", 64, 8, 8), 25, {}),
    ("damping", "mse", 1.15, LINEAR, ("los", 128, 8, 32), 25, LONE | PILOTS_ONLY),
    ("gain spread", "mse", 1.08, LINEAR, ("los", 256, 8, 32), 5, LONE | PILOTS_ONLY),
    ("gain spread", "ber", 3, LINEAR, ("los", 64, 8, 16), 15, {"adc_bits": 2, "level_db": -6}),
    ("gain spread", "ber", 2, LINEAR, ("los", 64, 8, 16), 15, {"adc_bits": 3, "level_db": 6}),
    ("second grid", "mse", 1.1, LINEAR, ("los", 128, 8, 32), 5, PILOTS_ONLY),
    ("lean", "mse", 1.4, LINEAR, ("beam", 128, 8, 32), 10, PILOTS_ONLY),
    ("flat prior", "mse", 1.08, LINEAR, ("rayleigh", 64, 8, 32), 0, PILOTS_ONLY),
    ("gain fit", "log_loss", 1.3, "paper", ("los", 128, 8, 16), 20, LONE),
    ("variance fit", "miscalibration", 1.2, LINEAR, ("nlos", 64, 8, 16), 10, {"adc_bits": 4}),
    ("Student tails", "log_loss", 1.07, "best", ("los", 64, 4, 200), 25, {"slots": 8}),
]


@pytest.mark.parametrize("row", BENEFITS, ids=lambda row: f"{row[0]}, {row[1]}")
def test_a_step_helps(monkeypatch, row):
    step, score, factor, receiver, drops, snr_db, options = row
    channel = draw(*drops)
    with_step = getattr(run(receiver, channel, snr_db, **options), score)
    monkeypatch.setattr(*REPLACEMENTS[step])
    without = getattr(run(receiver, channel, snr_db, **options), score)
    assert without >= factor * with_step > 0


def test_users_in_one_beam_get_a_thorough_start_whatever_frames_lie_beside(monkeypatch):
    channel, link = draw("los", 64, 4, 120), dsp.Link(64, 4)
    channel[::2, 1] = 0.85 * channel[::2, 0] + 0.53 * channel[::2, 1]
    sent = uplink(channel, 20)
    bits = link.receive(sent.frames, 20, "best").bits
    for index in (0, 1, 58):
        np.testing.assert_array_equal(
            link.receive(sent.frames[index], 20, "best").bits, bits[index]
        )
    monkeypatch.setattr(schedule, "_ALIKE", 2)
    hasty = link.receive(sent.frames, 20, "best").bits
    assert np.sum(hasty != sent.bits) > 1.5 * np.sum(bits != sent.bits)


@pytest.mark.parametrize(("seed", "frame"), [(6, 115), (40, 33)])
def test_the_pilots_settle_the_phase_of_a_user_that_only_the_data_show(monkeypatch, seed, frame):
    # In these drops user 0 is 6 dB under the rest, whose intermodulation covers its pilots.
    link = dsp.Link(64, 4, waveform=dsp.SingleCarrier(240, "dft"))
    bits = np.random.default_rng(seed).integers(2, size=(frame + 1, *link.bits_shape), dtype="u1")
    analog = np.empty((frame + 1, link.frame_slots, 64), np.complex64)
    propagate(link.transmit(bits), channels.ChannelSource("los", 64, 4), 15, seed, 0, analog)

    def ber():
        found = link.receive(dsp.quantize(analog[-1]), 15, "best").bits
        return np.mean(found[:, 0] != bits[-1, :, 0])

    assert ber() < 0.02
    monkeypatch.setattr(quarter_turns, "_INHERITED", -2)
    assert ber() > 0.4


@pytest.mark.parametrize("bits", [4, np.inf])
def test_refinement_adds_no_errors_where_fine_adcs_leave_none(bits):
    sent = uplink(draw("los", 256, 16, 48), 20, modulation="16qam")
    link, levels = dsp.Link(256, 16, "16qam", adc_bits=bits), dsp.quantize(sent.analog, bits)
    assert np.sum(link.receive(levels, 20, "best").bits != sent.bits) < 5
