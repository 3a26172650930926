"""Each step earns its place: on a link where it matters, the receiver is worse without it."""

from typing import NamedTuple

import numpy as np
import pytest
from beyond.scores import RECEIVERS, Scores, draw
from beyond.test_payloads_and_front_ends import payload, with_fault
from gnuradio.onebitce import _native, channels, dsp
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.dsp import reception

from support import random_links, twins
from support.signals import noise, uplink
from support.steps import without
from support.wideband import draw_taps, through

LINEAR, EP = "bayes, bmmse", "bayes, ep"
DFT, IN_TURN, OFDM = dsp.SingleCarrier(240, "dft"), dsp.SingleCarrier(240), dsp.Ofdm()
PILOTS_ONLY, ONE_SYMBOL = dsp.SingleCarrier(1, "dft"), dsp.Ofdm(data_symbols=1)


class Scene(NamedTuple):
    antennas: int
    users: int
    waveform: object
    snr_db: float
    frames: int
    model: str = "los"
    modulation: str = "16qam"
    adc_bits: float = 1
    receiver: str = "best"
    payload: str = "random"
    trouble: str = ""

    def send(self):
        link = dsp.Link(
            self.antennas,
            self.users,
            self.modulation,
            adc_bits=self.adc_bits,
            waveform=self.waveform,
        )
        bits, rng = payload(self.payload, link, self.frames), np.random.default_rng(1)
        if link.body.is_flat:
            taps = draw(self.model, self.antennas, self.users, self.frames)[:, :, None]
        else:
            taps = draw_taps(self.model, link, self.frames)
        sent = link.transmit(bits)
        if self.trouble == "amplifiers":  # They add a distortion at -13 dB to users who are alike.
            taps[:, 1] = 0.3 * taps[:, 1] + 0.9 * taps[:, 0]
            sent += 0.22 * self.users**-0.5 * noise(rng, *sent.shape)
        if self.trouble == "drift":
            offsets = np.linspace(-2e-4, 2e-4, self.users)
            sent *= np.exp(2j * np.pi * np.arange(link.frame_slots)[:, None] * offsets)
        if self.trouble == "uneven antennas":
            gains = np.geomspace(0.05, 1, self.antennas)
            taps = taps * gains / np.sqrt(np.mean(gains**2))
        clean = np.array([through(x, h)[: len(x)] for x, h in zip(sent, taps, strict=True)])
        added = 10 ** (-self.snr_db / 20) * noise(rng, *clean.shape)
        analog = (
            with_fault(self.trouble, clean, added)[0]
            if self.trouble in ("offsets", "stuck")
            else clean + added
        )
        levels = dsp.quantize(analog, self.adc_bits, input_power=1 + 10 ** (-self.snr_db / 10))
        return link, levels, link.body.response(taps).reshape(-1, *link.channel_shape), bits

    def scorer(self):
        link, levels, channel, bits = self.send()
        snr_db = self.snr_db - 10 * (self.trouble == "a low setting")
        settings = RECEIVERS[self.receiver] | {"track_phase": self.trouble == "drift"}
        return lambda: Scores(link.receive(levels, snr_db, **settings), channel, bits)


class Drawn(NamedTuple):
    """One of the property test's links."""

    seed: int
    times: int = 1

    def scorer(self):
        link, frames, snr_db, bits, _ = random_links.draw(*self)
        return lambda: Scores(link.receive(frames, snr_db, "best"), None, bits)


QPSK = {"modulation": "qpsk"}
# The step, the score, the least factor by which that worsens without it, and the scene.
BENEFITS = [
    ("few_users", "ber", 1.4, Scene(64, 1, DFT, 15, 48)),
    (
        "antenna_noise",
        "ber",
        1.4,
        Scene(128, 8, DFT, 20, 32, adc_bits=2, trouble="uneven antennas"),
    ),
    ("noise", "ber", 3, Scene(128, 8, DFT, 20, 8, trouble="a low setting")),
    ("damping", "ber", 1.5, Scene(64, 2, DFT, 30, 32)),
    ("offsets", "ber", 8, Scene(128, 8, DFT, 20, 4, trouble="offsets")),
    ("survey", "ber", 1.4, Scene(128, 8, DFT, 30, 8, trouble="stuck")),
    ("doubt", "miscalibration", 1.15, Scene(128, 8, DFT, -5, 8, "nlos", **QPSK)),
    ("profile", "mse", 1.15, Scene(8, 2, OFDM, 0, 3)),
    ("edges", "ber", 3, Scene(64, 8, ONE_SYMBOL, 35, 6, "nlos", "64qam", np.inf)),
    ("beams", "mse", 2, Scene(128, 2, OFDM, -5, 1)),
    ("second_grid", "mse", 1.1, Scene(128, 8, PILOTS_ONLY, 5, 32, receiver=LINEAR)),
    ("flat_prior", "mse", 1.05, Scene(64, 8, PILOTS_ONLY, 0, 32, "rayleigh", receiver=LINEAR)),
    ("scale", "mse", 1.15, Scene(64, 4, IN_TURN, 25, 8)),
    (
        "leave_out",
        "log_loss",
        2,
        Scene(128, 16, dsp.SingleCarrier(40, "dft"), 5, 16, "nlos", **QPSK),
    ),
    ("gain", "ber", 3, Scene(128, 8, IN_TURN, 20, 8, receiver=EP)),
    ("distortion", "ber", 2, Scene(8, 2, OFDM, 35, 3, adc_bits=np.inf, trouble="amplifiers")),
    ("fill", "ber", 50, Scene(128, 8, DFT, 20, 4, payload="half")),
    ("fill_phase", "ber", 2, Drawn(51764, 25)),
    ("repeats", "ber", 5, Scene(128, 8, DFT, 25, 4, payload="a tenth")),
    ("joining", "ber", 1.2, Scene(256, 16, DFT, 20, 16, payload="text")),
    ("peaks", "ber", 50, Scene(32, 4, dsp.Ofdm(data_symbols=6), 15, 2, payload="zeros", **QPSK)),
    ("bias", "ber", 1.3, Drawn(123)),
    ("bias", "ber", 10, Drawn(667)),
    ("echo", "log_loss", 1.25, Scene(32, 2, DFT, 20, 32, modulation="64qam")),
    ("echo", "miscalibration", 1.4, Scene(8, 1, OFDM, 25, 24)),
    ("echo", "log_loss", 2.5, Scene(8, 1, OFDM, 25, 24)),
    ("roughness", "miscalibration", 3, Scene(32, 1, OFDM, 25, 24)),
    ("joint_moves", "ber", 1.8, Scene(8, 4, OFDM, 30, 16, **QPSK)),
    ("joint_moves", "miscalibration", 8, Scene(8, 4, OFDM, 30, 16, **QPSK)),
    ("second_search", "ber", 1.8, Scene(16, 8, OFDM, 20, 32, "nlos", trouble="drift", **QPSK)),
    ("search", "ber", 1.5, Scene(128, 8, DFT, 30, 24, "rayleigh")),
    ("search", "ber", 1.3, Scene(128, 8, DFT, 30, 24, "rayleigh", trouble="drift")),
    ("scales", "miscalibration", 1.3, Scene(64, 2, DFT, 20, 32)),
    ("scales", "ber", 3, Scene(256, 8, DFT, 30, 6, modulation="64qam")),
]
# test_air.py has these.
IN_THE_AIR = {"interferer", "motion", "drift", "shared_paths", "early_restart", "sifting"}
SHORTCUTS = {"subtraction", "stopping", "carrying", "head_start"}


def test_no_step_goes_without_a_test():
    assert {row[0] for row in BENEFITS} | IN_THE_AIR | SHORTCUTS == set(_native.LOOP_STEPS)


@pytest.mark.parametrize(
    ("step", "score", "factor", "scene"), BENEFITS, ids=[x[0] for x in BENEFITS]
)
def test_a_step_helps(step, score, factor, scene):
    run = scene.scorer()
    with_step = getattr(run(), score)
    with without(step):
        assert getattr(run(), score) > factor * with_step


@pytest.mark.parametrize(
    ("step", "scene"),
    [
        ("carrying", Scene(32, 4, OFDM, 15, 4)),
        ("head_start", Scene(128, 8, DFT, 15, 24)),
        ("stopping", Scene(32, 4, OFDM, 15, 4)),
        ("stopping", Scene(64, 4, OFDM, 25, 6, modulation="64qam")),
        ("stopping", Scene(32, 2, DFT, 20, 96)),
    ],
)
def test_a_shortcut_costs_under_a_tenth(step, scene):
    run = scene.scorer()
    short = run().ber
    with without(step):
        assert short < 1.1 * run().ber != 1.1 * short


def test_as_few_data_slots_as_users_still_improve_the_channel():
    """They double the errors if each slot's leverage is read off the errors' variances alone."""
    scene = Scene(64, 8, dsp.SingleCarrier(8, "dft"), 9, 200, "rayleigh", **QPSK)
    assert scene.scorer()().ber < 0.8 * scene._replace(receiver=EP).scorer()().ber


@pytest.mark.parametrize("seed", [142161, 144123])
def test_text_that_the_linear_estimate_leaves_in_doubt_is_tried_from_the_pilots(seed):
    link, frames, snr_db, bits, _ = random_links.draw(seed, 4)
    paper, best = (np.mean(link.receive(frames, snr_db, x).bits != bits) for x in ("paper", "best"))
    assert best < paper / 2


def test_the_noise_that_steadies_the_loop_costs_a_crowded_array_little():
    run = Scene(16, 8, DFT, 30, 100, "rayleigh", **QPSK).scorer()
    steadied = run().ber
    with without("few_users"):
        assert steadied < 1.15 * run().ber


@pytest.mark.parametrize("antennas", [16, 64])
def test_a_lone_user_whose_amplitudes_are_hidden_has_honest_llrs(antennas):
    """They are twice too sure if the doubt that grows in the loop is taken for divergence."""
    assert Scene(antennas, 1, DFT, 30, 96).scorer()().miscalibration < 1.5


def test_a_lone_user_in_line_of_sight_has_honest_llrs_on_ofdm():
    """They are three times too sure unless the loop itself takes the echo out."""
    assert Scene(8, 1, OFDM, 25, 24).scorer()().miscalibration < 1.5


@pytest.mark.parametrize(("antennas", "model"), [(4, "los"), (8, "los"), (16, "nlos")])
@pytest.mark.parametrize("trouble", ["", "drift"])
def test_two_antennas_for_each_user_give_honest_llrs(antennas, model, trouble):
    scene = Scene(antennas, antennas // 2, OFDM, 30, 128 // antennas, model, "qpsk")
    assert scene._replace(trouble=trouble).scorer()().miscalibration < 1.5


def test_a_lone_user_whose_every_ofdm_symbol_is_rough_has_less_false_certainty():
    """The LLRs are eight times too sure if a symbol is only held against the frame's others."""
    seeds = 1552, 3871, 4670, 5586, 8190
    assert np.median([Drawn(seed).scorer()().miscalibration for seed in seeds]) < 3


def test_symbols_that_lie_on_their_points_are_no_surer_than_ep_says():
    symbols = np.tile(dsp.constellation("16qam"), 20)[:, None]
    plain, after_ep = (dsp.llrs(symbols, "16qam", 0.05, least_gain=x) for x in (0, 0.8))
    assert np.abs(after_ep).min() == pytest.approx(0.4 / 0.05, rel=0.05)
    assert np.abs(plain).min() > 5 * np.abs(after_ep).min()


def fit_variance_only(symbols, expected, modulation):
    weight, variance = 2 + 100 * expected, expected
    for _ in range(4):
        mean, doubt = twins.decide(symbols, variance, modulation)
        residue = np.sum(twins.power(symbols - mean) + doubt, axis=0)
        variance = (residue + weight * expected) / (len(symbols) + weight)
    return symbols, variance


def fit_gain_only(symbols, expected, modulation):
    unbiased = twins.calibrate(symbols, expected, modulation)[0]
    return unbiased, expected * twins.power(unbiased[0] / symbols[0])


@pytest.mark.parametrize(
    ("calibrate", "degrees", "score", "factor", "scene"),
    [
        (
            fit_variance_only,
            None,
            "log_loss",
            1.3,
            Scene(128, 8, IN_TURN, 20, 16, receiver="paper"),
        ),
        (
            fit_gain_only,
            None,
            "miscalibration",
            1.2,
            Scene(64, 8, DFT, 10, 16, "nlos", adc_bits=4, receiver=LINEAR),
        ),
        (
            twins.calibrate,
            1e9,
            "log_loss",
            1.07,
            Scene(64, 4, dsp.SingleCarrier(4, "dft"), 25, 400),
        ),
    ],
)
def test_each_step_of_the_llrs_helps(monkeypatch, calibrate, degrees, score, factor, scene):
    def llrs(symbols, modulation, variance, least_gain):
        frames = zip(symbols.astype(complex), variance.mean(axis=1), strict=True)
        return np.array([twins.llrs(*x, modulation, calibrate, degrees) for x in frames], "f4")

    run = scene.scorer()
    with_step = getattr(run(), score)
    monkeypatch.setattr(reception, "llrs", llrs)
    assert getattr(run(), score) > factor * with_step


def test_users_in_one_beam_are_parted():
    channel, link = draw("los", 64, 4, 120), dsp.Link(64, 4)
    channel[:, 1] = 0.85 * channel[:, 0] + 0.53 * channel[:, 1]
    sent = uplink(channel, 20)
    rates = np.mean(link.receive(sent.frames, 20, "best").bits != sent.bits, axis=(1, 2, 3))
    assert np.mean(rates > 0.03) < 0.1


@pytest.mark.parametrize(("seed", "frame"), [(6, 115), (40, 33)])
def test_a_user_that_only_the_data_show_gets_the_phase_of_its_pilots(seed, frame):
    # In these drops user 0 is 6 dB under the rest, whose intermodulation covers its pilots.
    link = dsp.Link(64, 4, waveform=DFT)
    bits = np.random.default_rng(seed).integers(2, size=(frame + 1, *link.bits_shape), dtype="u1")
    analog = np.empty((frame + 1, link.frame_slots, 64), np.complex64)
    propagate(link.transmit(bits), channels.ChannelSource("los", 64, 4), 15, seed, 0, analog)
    found = link.receive(dsp.quantize(analog[-1]), 15, "best").bits
    assert np.mean(found[:, 0] != bits[-1, :, 0]) < 0.02


@pytest.mark.parametrize("bits", [4, np.inf])
def test_refinement_adds_no_errors_where_fine_adcs_leave_none(bits):
    sent = uplink(draw("los", 256, 16, 48), 20, modulation="16qam")
    link, levels = dsp.Link(256, 16, "16qam", adc_bits=bits), dsp.quantize(sent.analog, bits)
    assert np.sum(link.receive(levels, 20, "best").bits != sent.bits) < 5
