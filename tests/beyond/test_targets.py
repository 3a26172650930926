"""What bayes, ep and refine gain over the paper's receiver, and that they never lose."""

import numpy as np
import pytest
from beyond.scores import RECEIVERS, draw, run
from gnuradio.onebitce import channels, dsp

from support.signals import mse_db, standard_error, uplink

PILOTS = ("sequential", "dft")


@pytest.fixture(scope="module", params=["own", "quadriga"])
def drops(request):
    """LoS and non-LoS channels at 256 x 16. Our own models need no reference data."""
    if request.param == "quadriga":
        return request.getfixturevalue("quadriga")
    return {name: draw(name, 256, 16, 12) for name in ("los", "nlos")}


# The least factors on the paper's BER: for `best` on DFT pilots against `paper` on sequential ones,
# then with sequential pilots for both, then with DFT pilots for both.
FLOOR_FACTORS = {
    ("los", 20): (50, 50, 25),
    ("nlos", 20): (30, 30, 25),
    ("los", 10): (4.5, 4, 3),
    ("nlos", 10): (6, 6, 5.5),
}


@pytest.mark.parametrize(("name", "snr_db"), FLOOR_FACTORS)
def test_the_error_floor_falls(drops, name, snr_db):
    paper, best = (
        {pilots: run(preset, drops[name], snr_db, pilots=pilots).ber for pilots in PILOTS}
        for preset in ("paper", "best")
    )
    factors = [paper["sequential"] / best["dft"], *(paper[same] / best[same] for same in PILOTS)]
    assert np.all(np.greater_equal(factors, FLOOR_FACTORS[name, snr_db])), factors


def estimation_errors(channel, snr_db, *methods):
    link = uplink(np.tile(channel, (4, 1, 1)), snr_db, slots=0)
    return {name: mse_db(dsp.estimate(link.frames, name, snr_db), link.channel) for name in methods}


@pytest.mark.parametrize("name", ["los", "nlos"])
@pytest.mark.parametrize("snr_db", range(-10, 21, 5))
def test_bayes_with_the_paper_s_pilots(drops, name, snr_db):
    errors = estimation_errors(drops[name], snr_db, "blmmse", "alpha_beaches", "sand", "bayes")
    ours = errors.pop("bayes")
    assert ours <= min(errors.values()) + 0.1
    if gain := {("los", 0): 1.8, ("nlos", 10): 0.7}.get((name, snr_db)):
        assert ours <= errors["alpha_beaches"] - gain


DENOISERS = ("one_beaches", "alpha_beaches", "sand")


@pytest.mark.parametrize("name", ["los", "nlos"])
@pytest.mark.parametrize("snr_db", [-10, 0, 10, 20])
def test_the_paper_s_order_of_estimators(drops, name, snr_db):
    errors = estimation_errors(drops[name], snr_db, "ml", "blmmse", *DENOISERS)
    worst_denoiser = max(errors[method] for method in DENOISERS)
    assert worst_denoiser <= errors["ml"] - 3
    assert errors["blmmse"] <= errors["ml"] - 2.5
    assert errors["sand"] == pytest.approx(errors["alpha_beaches"], abs=0.8)
    if snr_db >= 10:
        assert worst_denoiser <= errors["blmmse"] - 0.6
    if name == "los":
        assert errors["alpha_beaches"] <= errors["one_beaches"] - 0.25
    if name == "los" and snr_db >= 10:
        assert errors["alpha_beaches"] <= errors["sand"] - 0.3


@pytest.mark.parametrize("name", ["los", "nlos"])
def test_nomp_lies_between_ml_and_the_denoisers_at_high_snr(drops, name):
    errors = estimation_errors(drops[name][:2], 10, "ml", "nomp", *DENOISERS)
    assert max(errors[method] for method in DENOISERS) + 0.5 <= errors["nomp"] <= errors["ml"] - 2


HARD_CASES = {
    "usual": {},
    "SNR set 5 dB high": {"setting_error": 5},
    "SNR set 5 dB low": {"setting_error": -5},
    "Rayleigh": {"model": "rayleigh"},
    "one path on a beam": {"model": "beam"},
    "one user": {"antennas": 256, "users": 1},
    "one user on a beam": {"model": "beam", "users": 1},
    "32x4": {"antennas": 32, "users": 4},
    "16 data slots": {"slots": 16},
    "as many users as antennas": {"antennas": 8, "model": "rayleigh"},
}


@pytest.mark.parametrize("case", HARD_CASES)
@pytest.mark.parametrize("pilots", PILOTS)
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("snr_db", [-20, -5, 10, 25, np.inf])
def test_best_never_loses(case, pilots, modulation, snr_db):
    options = {**HARD_CASES[case], "modulation": modulation, "pilots": pilots}
    size = options.pop("antennas", 64), options.pop("users", 8), 12
    channel = draw(options.pop("model", "los"), *size)
    paper, best = (run(name, channel, snr_db, **options).frame_bers for name in ("paper", "best"))
    assert best.mean() <= paper.mean() + 3 * standard_error(best - paper)


@pytest.mark.parametrize(("antennas", "users"), [(64, 1), (16, 2)])
def test_an_estimate_that_fades_into_the_noise_gives_no_worse_than_a_guess(antennas, users):
    channel = draw("los", antennas, users, 100)
    assert run("best", channel, -16, modulation="qpsk", pilots="dft").ber < 0.49


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("name", ["los", "nlos"])
@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 0), ("16qam", 10), ("16qam", 20)])
def test_llrs_predict_the_error_rate(drops, receiver, name, modulation, snr_db):
    pilots = "sequential" if receiver == "paper" else "dft"
    scores = run(receiver, drops[name], snr_db, modulation=modulation, pilots=pilots)
    np.testing.assert_array_equal(scores.result.llrs > 0, scores.result.bits)
    measured, predicted = scores.errors_by_confidence()
    scatter = 2 * np.sqrt(np.maximum(measured, 1))
    assert np.all(measured - scatter <= 2 * predicted), (measured, predicted)
    assert np.all(measured + scatter >= predicted / 2), (measured, predicted)
    assert scores.miscalibration <= 1.5


@pytest.mark.parametrize(
    ("users", "modulation", "snr_db", "rival"), [(16, "qpsk", 20, 6e-5), (5, "16qam", 22, 1.1e-3)]
)
def test_ep_is_under_the_learned_detectors(users, modulation, snr_db, rival):
    """DeepHOTML (Shao and Ma) and FBM-DetNet (Nguyen et al.), with perfect CSI.

    The first has 8e-5, which `ep` would only tie without its noise for a crowded array.
    """
    sent = uplink(draw("rayleigh", 64, users, 300), snr_db, modulation=modulation)
    symbols = dsp.equalize(
        sent.frames[:, users:], sent.channel, snr_db, method="ep", modulation=modulation
    )
    assert np.mean(dsp.demodulate(symbols, modulation) != sent.bits) < rival


@pytest.mark.parametrize(("name", "limits"), [("los", (6e-4, 1.5e-4)), ("nlos", (1.5e-3, 4e-4))])
def test_best_has_no_floor_at_30_db(drops, name, limits):
    channel = np.resize(drops[name], (48, 16, 256))
    at_20, at_30 = run("best", channel, 20), run("best", channel, 30)
    assert at_20.ber < limits[0] and at_30.ber < limits[1]
    assert at_30.miscalibration < 2


def test_a_spoiled_slot_costs_only_itself_and_a_spoiled_pilot_its_frame():
    link = uplink(channels.draw("los", 64, 4, 3, seed=1), 15, slots=40, pilots="dft")
    link.frames[0, 10, 3], link.frames[1, 2, 5] = np.nan, np.inf
    result = dsp.receive(link.frames, 4, 15, pilots="dft", **dsp.PRESETS["best"])
    np.testing.assert_array_equal(result.spoiled, [True, True, False])
    erased = ~result.llrs.any(axis=(2, 3))
    np.testing.assert_array_equal(erased.sum(axis=1), [1, 40, 0])
    np.testing.assert_array_equal(result.bits[~erased], link.bits[~erased])


@pytest.mark.parametrize("preset", dsp.PRESETS)
def test_channel_power_is_only_a_unit(preset):
    link = uplink(channels.draw("los", 32, 4, 2, seed=1), 10, slots=40)
    plain, tiny = (
        dsp.receive(link.frames, 4, 10, channel_power=power, **dsp.PRESETS[preset])
        for power in (1, 1e-16)
    )
    np.testing.assert_allclose(tiny.symbols, plain.symbols, atol=1e-2)
