"""What the presets reach on OFDM."""

import functools

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp

from support.signals import frame_bers, mse_db, noise, standard_error
from support.steps import without
from support.wideband import draw_taps, ofdm_link, wideband

FULL = ofdm_link(256, 16)


def ber(link, sent, snr_db, preset="best", **options):
    return np.mean(link.receive(sent.frames, snr_db, preset, **options).bits != sent.bits)


def miscalibration(result, bits):
    predicted = np.mean(1 / (1 + np.exp(np.abs(result.llrs).clip(max=50))))
    return np.mean(result.bits != bits) / predicted


@pytest.fixture(scope="module")
def wide_files(reference_data):
    return {
        name: channels.power_control(
            channels.load(reference_data / f"quadriga_wide_{name}.npz"), waveform=FULL.waveform
        )
        for name in ("los", "nlos")
    }


# A NumPy prototype's MSE in dB and BER, with alpha-BEACHES on each delay.
PROTOTYPE = {
    ("los", 0): (-10.1, 1.0e-1),
    ("los", 20): (-10.6, 3.8e-2),
    ("nlos", 0): (-6.4, 1.15e-1),
    ("nlos", 20): (-9.3, 2.45e-2),
}


@pytest.mark.parametrize(("name", "snr_db"), PROTOTYPE)
def test_the_linear_presets_on_the_quadriga_files(wide_files, name, snr_db):
    sent, (mse, rate) = wideband(FULL, wide_files[name], snr_db), PROTOTYPE[name, snr_db]
    for preset in ("paper", "fast"):
        result = FULL.receive(sent.frames, snr_db, preset)
        assert mse_db(result.channel, sent.channel) < mse + 0.1
        assert np.mean(result.bits != sent.bits) < rate
    link = FULL.replace(data_symbols=0)
    ours = wideband(link, draw_taps(name, link, 8), snr_db)
    own_mse = mse_db(link.receive(ours.frames, snr_db, "fast").channel, ours.channel)
    assert own_mse == pytest.approx(mse_db(result.channel, sent.channel), abs=1)


@pytest.mark.parametrize(("name", "highest"), [("los", 1.5e-4), ("nlos", 1e-3)])
def test_best_at_20_db_on_the_quadriga_files(wide_files, name, highest):
    assert ber(FULL, wideband(FULL, wide_files[name], 20), 20) < highest


@pytest.mark.parametrize(
    ("name", "bits", "factor"), [("los", 1, 1.2), ("nlos", 1, 1.5), ("nlos", 3, 3)]
)
def test_best_against_perfect_csi_on_the_quadriga_files(wide_files, name, bits, factor):
    link = FULL.replace(adc_bits=bits)
    sent = wideband(link, wide_files[name][:4], 10)
    assert ber(link, sent, 10) < factor * ber(link, sent, 10, channel=sent.channel)


@pytest.mark.parametrize(("name", "factor"), [("los", 1.25), ("nlos", 1.5)])
def test_on_our_own_channels_best_nears_perfect_csi_and_leaves_the_floor(name, factor):
    link = ofdm_link(128, 8)
    taps = draw_taps(name, link, 3)
    noisy, clean = wideband(link, taps, 10), wideband(link, taps, 20)
    results = {preset: link.receive(noisy.frames, 10, preset) for preset in ("paper", "best")}
    perfect = ber(link, noisy, 10, channel=noisy.channel)
    assert np.mean(results["best"].bits != noisy.bits) < factor * perfect
    assert all(0.7 < miscalibration(result, noisy.bits) < 1.4 for result in results.values())
    assert ber(link, clean, 20) < ber(link, clean, 20, "paper") / 30
    assert ber(link, noisy, "auto") < 1.05 * np.mean(results["best"].bits != noisy.bits)


HARD_CASES = {
    "8x2": (8, 2, {}),
    "64x4": (64, 4, {}),
    "one user": (32, 1, {}),
    "users that don't fill the pilots": (32, 11, {"data_symbols": 4}),
    "one tap": (32, 4, {"num_taps": 1}),
    "one tap and one user": (32, 1, {"num_taps": 1}),
    "one data symbol": (64, 4, {"data_symbols": 1}),
}


@pytest.mark.parametrize("case", HARD_CASES)
@pytest.mark.parametrize(("model", "modulation"), [("los", "16qam"), ("nlos", "qpsk")])
@pytest.mark.parametrize("snr_db", [-10, 10, np.inf])
def test_best_never_loses(case, model, modulation, snr_db):
    antennas, users, options = HARD_CASES[case]
    link = ofdm_link(antennas, users, modulation, data_symbols=options.get("data_symbols", 12))
    sent = wideband(link, draw_taps(model, link, 3, num_taps=options.get("num_taps", 32)), snr_db)
    paper, best = (
        frame_bers(link.receive(sent.frames, snr_db, preset).bits, sent.bits)
        for preset in ("paper", "best")
    )
    assert best.mean() <= paper.mean() + standard_error(best - paper)


@pytest.mark.parametrize("preset", ["paper", "best"])
def test_each_bit_lowers_the_error_rate(preset):
    rates = []
    for bits in (1, 2, 3, np.inf):
        link = ofdm_link(32, 4, adc_bits=bits)
        sent = wideband(link, draw_taps("nlos", link, 2), 10)
        result = link.receive(sent.frames, 10, preset)
        rates.append(np.mean(result.bits != sent.bits))
        assert 0.6 < miscalibration(result, sent.bits) < 1.6
    assert rates == sorted(rates, reverse=True) and rates[0] > 2 * rates[1]


@pytest.mark.parametrize("estimator", dsp.ESTIMATORS)
@pytest.mark.parametrize(
    ("detector", "refine"), [*((name, 0) for name in dsp.DETECTORS), ("bzf", 1)]
)
def test_every_estimator_and_detector_works(estimator, detector, refine):
    link = ofdm_link(32, 2, "qpsk", fft_size=64, cp_length=16, used=48, data_symbols=4)
    sent = wideband(link, draw_taps("los", link, 1, num_taps=16), 10)
    frames = sent.frames if dsp.ESTIMATORS[estimator].one_bit else sent.analog
    result = link.receive(frames, 10, estimator=estimator, detector=detector, refine=refine)
    assert np.mean(result.bits != sent.bits) < (0.1 if detector == "bmrc" else 0.05)


@pytest.mark.parametrize("snr_db", [-5, 5, 15])
def test_the_prefixes_show_the_snr(snr_db):
    link = ofdm_link(64, 4)
    sent = wideband(link, draw_taps("los", link, 4), snr_db)
    assert link.receive(sent.frames, "auto").snr_db.mean() == pytest.approx(snr_db, abs=1)


def test_echoes_longer_than_the_prefix_degrade_gently():
    link = ofdm_link(64, 4, "qpsk", cp_length=16)
    rates = []
    for decay in (4, 8, 12):  # 2, 14 and 26 % of the power come after the prefix
        profile = np.exp(-np.arange(64) / decay)[:, None]
        taps = noise(np.random.default_rng(0), 2, 4, 64, 64) * np.sqrt(profile / profile.sum())
        rates.append(ber(link, wideband(link, taps, 10), 10))
    assert rates[0] < 1e-3 and max(rates) < 0.01, rates


@pytest.mark.parametrize("kind", ["uncalibrated", "planar"])
def test_on_an_unknown_array_best_loses_nothing_to_ignoring_beamspace(rng, kind):
    link = ofdm_link(64, 4, data_symbols=4)
    taps = draw_taps("los", link, 4, array_shape=(8, 8) if kind == "planar" else None)
    sent = wideband(link, taps * np.exp(2j * np.pi * rng.random(64) * (kind != "planar")), 3)
    ours = ber(link, sent, 3)
    with without("beams"):
        assert ours < 1.01 * ber(link, sent, 3)


SMALL = ofdm_link(16, 2, "qpsk", fft_size=64, cp_length=16, used=48, data_symbols=4)
small_frames = functools.partial(wideband, SMALL, draw_taps("los", SMALL, 3, num_taps=16), 15)


@pytest.mark.parametrize("preset", dsp.PRESETS)
def test_a_nan_costs_its_symbol_and_in_the_pilots_its_frame(preset):
    frames = small_frames().frames
    frames[0, 200, 3], frames[1, 30, 5] = np.nan, np.inf
    result = SMALL.receive(frames, 15, preset)
    np.testing.assert_array_equal(result.spoiled, [True, True, False])
    np.testing.assert_array_equal((~result.llrs.any(axis=(2, 3, 4))).sum(axis=1), [1, 4, 0])


@pytest.mark.parametrize("preset", dsp.PRESETS)
@pytest.mark.parametrize("value", [0, 1 + 1j])
@pytest.mark.parametrize("batch", [(), (0,), (2, 1)])
def test_blank_frames_and_any_leading_axes(preset, value, batch):
    result = SMALL.receive(np.full((*batch, SMALL.frame_slots, 16), value), "auto", preset)
    assert result.llrs.shape == (*batch, *SMALL.bits_shape)
    assert result.channel.shape == (*batch, 48, 2, 16)
    assert np.isfinite(result.llrs).all()


@pytest.mark.parametrize("preset", dsp.PRESETS)
@pytest.mark.parametrize("bits", [1, 3, np.inf])
def test_scale_and_channel_power_are_only_units(preset, bits):
    link, analog = SMALL.replace(adc_bits=bits), small_frames().analog
    plain = link.receive(dsp.quantize(analog, bits), 15, preset)
    tiny = link.receive(dsp.quantize(analog * 1e-8, bits), 15, preset, channel_power=1e-16)
    np.testing.assert_allclose(tiny.symbols, plain.symbols, atol=0.02)
    np.testing.assert_allclose(tiny.channel * 1e8, plain.channel, atol=0.02)


def test_subtracting_the_other_users_is_as_good_as_solving_for_them():
    link = ofdm_link(64, 8)
    sent = wideband(link, draw_taps("nlos", link, 2), 15)
    subtracted = link.receive(sent.frames, 15, "best").channel
    with without("subtraction"):
        solved = link.receive(sent.frames, 15, "best").channel
    assert not np.array_equal(subtracted, solved)
    assert mse_db(subtracted, sent.channel) < mse_db(solved, sent.channel) + 0.2
