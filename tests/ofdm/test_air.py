"""The receivers under an interferer, motion and phase noise, and `best` on any link at all."""

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.dsp.engine import receive, sheet

from support import graphs, layouts, random_links
from support.layouts import over_the_air
from support.signals import noise
from support.steps import without

LINK = dsp.Link(64, 4, "16qam", waveform=dsp.Ofdm())


def scene(link, frames=2, model="nlos", **air):
    bits = np.random.default_rng(0).integers(2, size=(frames, *link.bits_shape), dtype=np.uint8)
    size = link.num_antennas, link.num_users
    analog = np.empty((frames, link.frame_slots, link.num_antennas), np.complex64)
    source = channels.ChannelSource(model, *size, waveform=link.waveform, air=air)
    propagate(link.transmit(bits), source, 15, 0, 0, analog)
    return dsp.quantize(analog, link.adc_bits, input_power=np.var(analog)), bits


def ber(link, frames, bits, preset="best", snr_db=15):
    return np.mean(link.receive(frames, snr_db, preset).bits != bits)


@pytest.mark.parametrize(
    ("kind", "level", "link", "bound"),
    [
        ("noise", -10, LINK, 8e-3),
        ("noise", 0, LINK, 2.2e-2),
        ("ofdm", -10, LINK, 8e-3),
        ("tone", -10, LINK.replace(num_antennas=32, num_users=2, adc_bits=3), 2.5e-3),
    ],
)
def test_an_interferer_is_rejected_and_reported(kind, level, link, bound):
    frames, bits = scene(link, interferer=kind, interferer_db=level, interferer_deg=25)
    result = link.receive(frames, "auto", "best")
    assert np.mean(result.bits != bits) < bound < ber(link, frames, bits, "paper") / 2
    # The signs add a strong interferer's own distortion to it.
    assert result.interferer_db == pytest.approx(level + 2 * (level == 0), abs=1.2)
    assert result.interferer_deg == pytest.approx(25, abs=0.5)


def test_users_keep_their_own_offsets_beside_an_interferer():
    frames, bits = scene(LINK.replace(adc_bits=np.inf), interferer_db=0)
    turns = np.exp(2j * np.pi * 1.3 / 256 * np.arange(LINK.frame_slots))[:, None]
    result = LINK.receive(dsp.quantize(frames * turns), 15, "best")
    assert result.carrier_offset * 256 == pytest.approx(1.3, abs=0.005)
    assert np.mean(result.bits != bits) < 3e-2


def test_an_interferer_that_all_estimates_share_fakes_fewer_offsets():
    """One user in five is taken to be half a subcarrier off, if the overlaps are trusted."""
    link = LINK.replace(num_users=8)
    offsets = link.receive(scene(link, 24, "los", interferer_db=0)[0], 15, "fast").carrier_offset
    assert np.mean(np.abs(offsets) * 256 > 0.2) < 0.13


def test_the_block_names_an_interferer():
    receiver = onebitce.receiver(link=LINK, snr_db=15, preset="best")
    frames, graph = scene(LINK, 1, interferer_db=-5, interferer_deg=-40)[0], gr.top_block()
    graph.connect(graphs.source(frames[0]), receiver, blocks.null_sink(1))
    graphs.run(graph)
    assert receiver.interferer() == pytest.approx((-5, -40), abs=1)
    assert "at -40 degrees" in receiver.summary()


def test_still_air_takes_none_of_these_steps():
    frames = scene(LINK)[0]
    result = LINK.receive(frames, 15, "best")
    assert np.isneginf(result.interferer_db).all() and np.isnan(result.interferer_deg).all()
    with without("motion", "interferer", "fill", "peaks", "bias", "survey", "offsets"):
        np.testing.assert_array_equal(LINK.receive(frames, 15, "best").symbols, result.symbols)


def test_what_the_users_own_errors_leave_is_no_interferer():
    draws = [random_links.draw(seed) for seed in (28, 427, 2617, 2791, 3864, 7016, 9685, 10168)]

    def reports():
        found = (link.receive(x, snr_db, "best").interferer_db for link, x, snr_db, *_ in draws)
        return sum(np.isfinite(levels).any() for levels in found)

    assert reports() == 0
    with without("sifting"):
        assert reports() >= 3


def test_a_moving_channel_gets_further_terms():
    frames, bits = scene(LINK, speed_kmh=120)
    moving = ber(LINK, frames, bits)
    with without("motion", "interferer"):
        assert moving < 6e-3 < ber(LINK, frames, bits) / 2


def test_paper_solves_in_full_for_pilots_that_motion_has_turned():
    """Conjugate gradients that stop at the noise give 9.6e-2."""
    assert ber(LINK, *scene(LINK, 16, "los", speed_kmh=120), "paper") < 8.2e-2


def test_best_follows_each_symbol_s_phase():
    frames, bits = scene(LINK, phase_noise_deg=8)
    followed = ber(LINK, frames, bits)
    with without("drift"):
        assert followed < 0.7 * ber(LINK, frames, bits)


@pytest.mark.parametrize("preset", dsp.PRESETS)
def test_a_phase_that_wanders_by_many_quarter_turns_is_followed(rng, preset):
    link = dsp.Link(16, 2, waveform=dsp.Ofdm(data_symbols=100))
    bits = rng.integers(2, size=(1, *link.bits_shape))
    walk = np.cumsum(rng.normal(size=(link.frame_slots, 2)), axis=0) * np.radians(8) / 288**0.5
    clean = link.transmit(bits) * np.exp(1j * walk) @ channels.draw("nlos", 16, 2, 1, seed=0)
    assert np.ptp(walk, axis=0).max() > np.pi / 2
    assert ber(link, dsp.quantize(clean + 0.2 * noise(rng, *clean.shape)), bits, preset) < 0.03


@pytest.mark.parametrize(("users", "adc_bits", "snr_db"), [(2, 2, 20), (2, 3, 20), (4, 4, 30)])
def test_a_path_between_two_users_chirps_is_claimed_by_one(rng, users, adc_bits, snr_db):
    link = dsp.Link(32, users, "16qam", adc_bits=adc_bits, waveform=dsp.Ofdm())
    bits = rng.integers(2, size=(3, *link.bits_shape))
    clean = link.transmit(bits) @ channels.draw("nlos", 32, users, count=3, seed=0)
    frames = dsp.quantize(clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape), adc_bits)
    assert ber(link, frames, bits, snr_db=snr_db) < 1e-4


def test_a_wide_band_loses_little_by_being_fitted_in_parts(monkeypatch):
    link = dsp.Link(32, 2, "16qam", waveform=dsp.Ofdm(1024, 144, 600, data_symbols=4))
    frames, bits = over_the_air(link, 10, 1)
    assert len(sheet._bands_of(link.body)) == 2
    in_parts = ber(link, frames, bits, snr_db=10)
    monkeypatch.setattr(sheet, "_MOST_DELAYS", 1000)
    monkeypatch.setattr(sheet, "_bands_of", sheet._bands_of.__wrapped__)
    monkeypatch.setattr(receive, "sheets_of", sheet.sheets_of.__wrapped__)
    assert (
        in_parts < 1.1 * ber(link, frames, bits, snr_db=10) < ber(link, frames, bits, "paper") / 2
    )


# These have each found a fault.
HARD_SEEDS = 492, 671, 732, 883, 1135, 1617, 1885, 2016, 2257, 2676, 3783, 4158, 4217, 5394, 5632
HARD_SEEDS += 890, 2043, 5460, 5540, 7400, 9564, 10296, 11436
# These too, but only many frames tell their fault from chance.
LONG_SEEDS = 1312, 1333, 2662, 3583, 5132, 6295


@pytest.mark.parametrize("seed", [*range(400), *HARD_SEEDS, *LONG_SEEDS])
def test_best_never_raises_and_never_loses_to_paper(seed):
    link, frames, snr_db, bits, words = random_links.draw(seed, 25 if seed in LONG_SEEDS else 1)
    paper, best = (ber(link, frames, bits, preset, snr_db) for preset in ("paper", "best"))
    assert best <= 1.15 * paper + 2e-3, words


@pytest.mark.parametrize(
    ("antennas", "users", "waveform", "frames"),
    [(8, 2, dsp.Ofdm(), 4), (8, 1, dsp.Ofdm(), 8), (64, 1, dsp.SingleCarrier(240, "dft"), 24)],
)
@pytest.mark.parametrize("air", [{}, {"phase_noise_deg": 8}])
def test_the_llrs_of_small_links_are_not_too_sure(antennas, users, waveform, frames, air):
    link = dsp.Link(antennas, users, "16qam", waveform=waveform)
    signs, bits = scene(link, frames, "los", **air)
    result = link.receive(signs, 15, "best")
    predicted = np.mean(1 / (1 + np.exp(np.abs(result.llrs).clip(max=50))))
    assert predicted / 4 < np.mean(result.bits != bits) < 1.5 * predicted


def test_no_tie_between_a_slot_s_scales_is_left_to_rounding():
    link = dsp.Link(32, 2, "16qam", waveform=dsp.SingleCarrier(240, "dft"))
    frames = scene(link, 24)[0]
    found, nearly = (link.receive(frames, snr_db, "best").symbols for snr_db in (15, 15.0001))
    np.testing.assert_allclose(found, nearly, atol=5e-3)


def test_a_loop_that_diverges_keeps_its_last_good_symbols():
    """Twins that count in full make the loop overshoot."""
    link = dsp.Link(256, 16, "16qam", waveform=dsp.SingleCarrier(240, "dft"))
    bits = np.random.default_rng(0).integers(2, size=(2, *link.bits_shape))
    bits[:, 120:] = 0
    clean = link.transmit(bits) @ channels.draw("los", 256, 16, 2, seed=1)
    frames = dsp.quantize(clean + 0.1 * noise(np.random.default_rng(1), *clean.shape))
    with without("repeats", "damping", "stopping"):
        assert ber(link, frames, bits, snr_db=20) < 0.03


@pytest.mark.parametrize("waveform", [layouts.flat_with_training(4), dsp.SingleCarrier(240, "dft")])
def test_a_flat_link_rejects_an_interferer_too(waveform):
    link = dsp.Link(64, 4, "16qam", waveform=waveform)
    frames, bits = scene(link, 6, interferer_db=-10)
    result = link.receive(frames, 15, "best")
    assert result.interferer_db == pytest.approx(-10, abs=2)
    assert np.mean(result.bits != bits) < ber(link, frames, bits, "paper") / 2.5


@pytest.mark.parametrize(("level", "bound"), [(-10, 7e-3), (0, 2.5e-2)])
@pytest.mark.parametrize("pilots", ["dft", "sequential"])
def test_an_interferer_that_the_pilots_took_in_is_found_again(level, bound, pilots):
    link = dsp.Link(256, 16, "16qam", waveform=dsp.SingleCarrier(240, pilots))
    frames, bits = scene(link, 4, interferer_db=level)
    result = link.receive(frames, 15, "best")
    assert result.interferer_db == pytest.approx(level, abs=2)
    with without("shared_paths"):
        assert np.mean(result.bits != bits) < bound < ber(link, frames, bits) / 2


def test_what_little_a_flat_link_s_pilots_leave_of_an_interferer_is_enough():
    """In the last frame that is too little to do harm. Missing it would cost a BER of 0.1."""
    link = dsp.Link(256, 16, "16qam", waveform=dsp.SingleCarrier(240, "dft"))
    bits = np.random.default_rng(1).integers(2, size=(8, *link.bits_shape), dtype=np.uint8)
    analog = np.empty((8, link.frame_slots, 256), np.complex64)
    source = channels.ChannelSource("los", 256, 16, air={"interferer_db": 0})
    propagate(link.transmit(bits), source, 15, 5, 0, analog)
    result = link.receive(dsp.quantize(analog[-1]), 15, "best")
    assert result.interferer_db == pytest.approx(0, abs=2)
    assert np.mean(result.bits != bits[-1]) < 0.02


def test_a_calibrated_planar_array_finds_an_interferer_s_path_too(rng):
    link = dsp.Link(128, 8, "16qam", array_shape=(8, 16), waveform=dsp.SingleCarrier(240, "dft"))
    bits = rng.integers(2, size=(4, *link.bits_shape))
    rows, columns = np.divmod(np.arange(128), 16)
    path = np.exp(1j * (0.9 * rows - 2.1 * columns))
    clean = link.transmit(bits) @ noise(rng, 4, 8, 128) + 0.6 * noise(rng, 4, 248, 1) * path
    phases = np.exp(2j * np.pi * rng.random(128))
    frames = dsp.quantize((clean + 0.18 * noise(rng, *clean.shape)) * phases)

    def errors():
        return np.sum(link.receive(frames, 15, "best", calibration=phases.conj()).bits != bits)

    found = errors()
    with without("shared_paths"):
        assert found < errors() / 3


def test_an_early_restart_for_an_interferer_costs_under_a_tenth():
    frames, bits = scene(LINK, 6, "los", interferer_db=0)
    early = ber(LINK, frames, bits)
    with without("early_restart"):
        assert early < 1.1 * ber(LINK, frames, bits) != 1.1 * early


def test_a_small_array_whose_symbols_are_lost_keeps_its_interferer():
    """Lost symbols scatter no more than those that are found, so that can't be the proof."""
    link = LINK.replace(num_antennas=16, num_users=2)
    frames, bits = scene(link, 4, interferer_db=0)
    result = link.receive(frames, 15, "best")
    assert result.interferer_db == pytest.approx(0, abs=1.5)
    assert np.mean(result.bits != bits) < ber(link, frames, bits, "paper") / 2.5


def test_a_frame_that_settles_early_still_finds_its_interferer():
    """Its SNR counts the interferer as noise, so the loop has little to learn."""
    link = dsp.Link(256, 16, "16qam", waveform=dsp.SingleCarrier(240, "dft"))
    result = link.receive(scene(link, 4, "los", interferer_db=-15)[0], 12, "best")
    assert result.interferer_db == pytest.approx(-15, abs=2)
