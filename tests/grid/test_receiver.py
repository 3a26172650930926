"""The one receiver on frames of any layout."""

import numpy as np
import pytest
from gnuradio.onebitce import dsp, links
from gnuradio.onebitce.dsp.training import delays, layout

from support import layouts, scenes
from support.layouts import over_the_air, qpsk
from support.signals import mse_db, noise, small_uplink
from support.wideband import draw_taps, ofdm_link, wideband

RENEW = links.load("renew", num_antennas=8, num_users=2, data_symbols=20).waveform
# Each has its number of users.
WIDE = {
    "chirps": (2, dsp.Ofdm()),
    "chirps in two symbols": (12, dsp.Ofdm(data_symbols=6)),
    "in turn": (4, RENEW),
    "ten times each": (3, layouts.sounder(3)),
    "combs in mid-frame": (4, layouts.slot_with_dmrs(4)),
    "pilots beside data": (2, layouts.slot_with_dmrs(2, beside_data=True)),
}
ALL = WIDE | {
    "no prefixes": (4, layouts.without_prefixes(4)),
    "flat": (4, layouts.flat_with_training(4, cycle=3)),
}


def link_of(name, modulation="16qam", antennas=64, **more):
    users, waveform = ALL[name]
    return dsp.Link(antennas, users, modulation, waveform=waveform, **more)


def ber(result, bits):
    return np.mean(result.bits != bits)


@pytest.mark.parametrize("active", [[0, 1, 2, 3], [1], [2, 3]])
@pytest.mark.parametrize("places", [3, 9])
def test_the_place_in_the_cycle_is_found_whoever_sends(places, active):
    link = scenes.link_of(scenes.combs(places), 8)
    signs, starts = scenes.scene(link, 9, snr_db=20, active=active)
    frames = signs[starts[:, None] + np.arange(link.frame_slots)]
    assert link.receive(frames, 20).cycle_place.tolist() == [n % places for n in range(9)]


@pytest.mark.parametrize("name", ALL)
def test_every_layout_decodes_and_best_is_ahead(name):
    link = link_of(name)
    frames, bits = over_the_air(link, 15, first_frame=2)
    paper, best = (link.receive(frames, "auto", preset) for preset in ("paper", "best"))
    assert ber(best, bits) < ber(paper, bits) / 2.5 < 0.05
    assert best.snr_db == pytest.approx(15, abs=2.5)
    assert best.cycle_place.tolist() == [place % len(link.body.cycle) for place in (2, 3)]
    fine = link.replace(adc_bits=np.inf)
    frames, bits = over_the_air(fine, 25)
    assert ber(fine.receive(frames, 25, "fast"), bits) < 2e-3


@pytest.mark.parametrize("preset", dsp.PRESETS)
@pytest.mark.parametrize("pilots", dsp.PILOTS)
def test_the_paper_s_frame_is_the_same_however_it_is_written(preset, pilots):
    sent = small_uplink(modulation="16qam", pilots=pilots)
    short = dsp.Link(32, 4, "16qam", waveform=dsp.SingleCarrier(20, pilots))
    long = dsp.Link(32, 4, "16qam", waveform=short.grid)
    wanted, found = (link.receive(sent.frames, 10, preset) for link in (short, long))
    np.testing.assert_array_equal(found.symbols, wanted.symbols)


@pytest.mark.parametrize("preset", ["paper", "fast"])
def test_the_solver_gives_the_paper_s_result_on_its_pilots(preset):
    """A gap makes it another grid, which the paper's stages don't take."""
    sent = small_uplink(modulation="16qam", pilots="dft")
    short = dsp.Link(32, 4, "16qam", waveform=dsp.SingleCarrier(20, "dft"))
    grid = dsp.Grid(1, [0], short.grid.known, gaps=[1, *[0] * 23])
    padded = np.pad(sent.frames, ((0, 0), (1, 0), (0, 0)))
    found = dsp.Link(32, 4, "16qam", waveform=grid).receive(padded, 10, preset)
    assert mse_db(found.symbols, short.receive(sent.frames, 10, preset).symbols) < -35


@pytest.mark.parametrize("name", ["chirps", "in turn"])
def test_a_short_form_and_its_grid_send_and_receive_alike(name):
    short = link_of(name, antennas=8)
    long = dsp.Link(8, short.num_users, "16qam", waveform=short.grid)
    frames, bits = over_the_air(short, 15)
    flat_bits = bits.reshape(2, *long.bits_shape)
    np.testing.assert_array_equal(long.transmit(flat_bits), short.transmit(bits))
    found, wanted = long.receive(frames, 15), short.receive(frames, 15)
    np.testing.assert_allclose(found.llrs.ravel(), wanted.llrs.ravel(), rtol=1e-4)


@pytest.mark.parametrize("preset", ["paper", "fast"])
@pytest.mark.parametrize(("model", "seed"), [("los", 1), ("nlos", 2)])
def test_without_adcs_the_linear_presets_have_no_floor(preset, model, seed):
    link = ofdm_link(96, 8, adc_bits=np.inf, data_symbols=4)
    sent = wideband(link, draw_taps(model, link, 8, seed), 20)
    result = link.receive(sent.frames, 20, preset)
    assert ber(result, sent.bits) < 2e-3
    predicted = np.mean(1 / (1 + np.exp(np.abs(result.llrs).clip(max=50))))
    assert ber(result, sent.bits) < 3 * predicted


def test_a_late_path_that_spoils_a_channel_is_not_taken_for_an_offset():
    """In drop 12 one user has most of its power in the last slot of the prefix."""
    link = ofdm_link(96, 8, adc_bits=np.inf)
    sent = wideband(link, draw_taps("nlos", link, 24), 20)
    result = link.receive(sent.frames, 20, "fast")
    assert abs(result.carrier_offset).max() * 256 < 0.01
    assert np.mean(result.bits[12] != sent.bits[12]) < 0.04


def test_random_pilots_do_as_well_as_1box_s_zero_forcing(rng):
    """Mirfarshbafan et al.'s scenario, in which their receiver has 1.2e-2."""
    waveform = {"fft_size": 128, "cp_length": 14, "used": 100, "data_symbols": 4}
    link = ofdm_link(64, 4, pilots=qpsk(rng, 4, 8, 128), **waveform)
    sent = wideband(link, noise(rng, 10, 4, 15, 64) / 15**0.5, 15)
    assert ber(link.receive(sent.frames, 15, "paper"), sent.bits) < 1.2e-2


def test_one_data_symbol_can_t_outvote_eight_of_pilots_on_the_offset():
    """The data look the same after a quarter turn. Without the pilots, 8 frames go wrong."""
    rng = np.random.default_rng(0)
    waveform = {"fft_size": 128, "cp_length": 14, "used": 100, "data_symbols": 1}
    link = ofdm_link(64, 4, pilots=qpsk(rng, 4, 8, 128), **waveform)
    sent = wideband(link, noise(rng, 400, 4, 15, 64) / 15**0.5, 0)
    assert np.abs(link.receive(sent.frames, 0, "fast").carrier_offset).max() < 2e-4


def test_sub_bands_do_as_well_as_the_whole_band():
    link = ofdm_link(
        16, 2, adc_bits=np.inf, fft_size=2048, cp_length=256, used=1600, data_symbols=1
    )
    assert len(layout.layouts_of(link.body)[0].solver.parts) == 3
    assert len(delays.sub_bands(link.body, 200)) == 1
    sent = wideband(link, draw_taps("rayleigh", link, 1, num_taps=200), 20)
    errors = np.abs(link.receive(sent.frames, 20, "fast").channel - sent.channel) ** 2
    assert errors.mean() < 4e-3 and errors[0, 20:-20].mean(axis=(1, 2)).max() < 0.02


@pytest.mark.parametrize("name", WIDE)
@pytest.mark.parametrize("common", [-8, 3.45])
def test_offsets_of_whole_subcarriers_and_of_a_tenth_for_each_user(name, common):
    link = link_of(name, "qpsk" if name == "chirps in two symbols" else "16qam", adc_bits=3)
    offsets = common + np.linspace(-0.1, 0.1, link.num_users)
    (still, _), (frames, bits) = (over_the_air(link, 15, 1, offsets=x) for x in (0, offsets))
    for preset in ("paper", "best"):
        result = link.receive(frames, "auto", preset)
        found = result.carrier_offset[0, 0] * link.body.fft_size
        np.testing.assert_allclose(found, offsets, atol=3e-3)
        assert ber(result, bits) < 2 * ber(link.receive(still, 15, preset), bits) + 4e-3
        assert result.snr_db[0] > 9.5


@pytest.mark.parametrize("name", ["chirps", "in turn", "combs in mid-frame"])
@pytest.mark.parametrize("offset", [0.222, -0.35])
def test_a_user_who_is_far_off_is_measured_and_harms_nobody(name, offset):
    """At 0.222 each symbol turns by a quarter, so that the constellation seems to stand still."""
    link = link_of(name, "qpsk")
    offsets = offset * (np.arange(link.num_users) == 1)
    frames, bits = over_the_air(link, 15, offsets=offsets)
    result = link.receive(frames, 15, "paper")
    assert abs(result.carrier_offset[:, 0] * link.body.fft_size - offsets).max() < 3e-3
    assert ber(result, bits) < 5e-3


@pytest.mark.parametrize(
    ("antennas", "modulation", "waveform"),
    [(8, "qpsk", dsp.Ofdm()), (8, "16qam", dsp.Ofdm()), (16, "qpsk", dsp.Ofdm(64, 16, 48, 6))],
)
def test_a_small_array_keeps_a_weak_user_who_is_off_the_other_way(antennas, modulation, waveform):
    link, offsets = dsp.Link(antennas, 2, modulation, waveform=waveform), np.array([0.1, -0.1])
    result = link.receive(over_the_air(link, 15, 60, offsets=offsets)[0], "auto", "fast")
    assert np.mean(abs(result.carrier_offset[:, 0] * waveform.fft_size - offsets) > 0.02) < 0.01


def test_without_prefixes_the_pilots_give_the_offset():
    link = link_of("no prefixes", "qpsk")
    frames, bits = over_the_air(link, 15, offsets=-6.3)
    assert ber(link.receive(frames, 15, "paper"), bits) < 5e-3


def test_the_whole_likelihood_finds_offsets_that_the_fourth_power_leaves_in_doubt():
    known = np.full((4, 330, 1), np.nan, complex)
    known[:, :30, 0] = qpsk(np.random.default_rng(7), 4, 30)
    link, offsets = link_of("flat").replace(known=known), np.array([-2e-3, 0, 1e-3, 2.5e-3])
    result = link.receive(over_the_air(link, 15, 60, offsets=offsets)[0], 15, track_phase=True)
    assert np.mean(abs(result.carrier_offset[:, 0] - offsets) > 2e-4) < 0.1  # 0.27 without it


@pytest.mark.parametrize("scale", [1e-3, 2e-4])
def test_a_flat_grid_s_offsets_come_from_its_long_training(scale):
    known = np.full((4, 600, 1), np.nan, complex)
    known[:, :300, 0] = qpsk(np.random.default_rng(7), 4, 300)
    link, offsets = link_of("flat").replace(known=known), np.array([-2, 0, 1, 2.5]) * scale
    frames, bits = over_the_air(link, 15, 20, offsets=offsets)
    result = link.receive(frames, 15, "paper", track_phase=True)
    assert abs(result.carrier_offset[:, 0] - offsets).max() < 2e-4 and ber(result, bits) < 0.045


@pytest.mark.parametrize("preset", ["paper", "best"])
def test_a_true_channel_stands_in_on_any_grid(rng, preset):
    link = link_of("flat", antennas=16, adc_bits=np.inf)
    bits, channel = rng.integers(2, size=(3, *link.bits_shape)), noise(rng, 3, 4, 16)
    result = link.receive(link.transmit(bits) @ channel, 40, preset, channel=channel)
    np.testing.assert_array_equal(result.bits, bits)


def grid_with(pilots, data_symbols=2, **more):
    users, _, count = pilots.shape
    known = np.concatenate([pilots, np.full((users, data_symbols, count), np.nan)], axis=1)
    return dsp.Grid(64 if count > 1 else 1, range(count), known, **more)


@pytest.mark.parametrize(
    ("pilots", "more", "reason"),
    [
        (lambda rng: qpsk(rng, 4, 3, 1), {}, "4 unknowns at each antenna, and there are 3"),
        (lambda rng: qpsk(rng, 5, 1, 48), {"prefixes": 16}, "5 users with max_delay=16 have 60"),
        (lambda rng: qpsk(rng, 1, 4, 48).repeat(2, axis=0), {}, "too much like another"),
        (lambda rng: np.ones((1, 4, 48)) * (np.arange(48) < 20), {"prefixes": 16}, "too sparse"),
    ],
)
def test_a_grid_with_too_few_pilots_is_refused_with_the_reason(rng, pilots, more, reason):
    grid = grid_with(pilots(rng), **more)
    with pytest.raises(ValueError, match=f"too few pilots.*{reason}"):
        dsp.Link(8, grid.num_users, waveform=grid)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"known": np.ones((2, 3))}, r"shape \(users, symbols, 2\)"),
        ({"known": [[[1, np.nan]], [[1, 1]]]}, "same places for all users"),
        ({"known": [[[1, np.nan]], [[0, np.nan]]]}, "user 1 sends no pilot"),
        ({"known": [[[1, np.inf]]]}, "each value of known"),
        ({"known": [[["a", "b"]]]}, "must hold numbers"),
        ({"subcarriers": [1, -7]}, "each bin once"),
        ({"prefixes": [1, 2]}, "one for each of the 1 symbols"),
        ({"gaps": -1}, "gaps must be"),
        ({"max_delay": 9}, "max_delay must be"),
    ],
)
def test_a_bad_grid_is_named(change, reason):
    with pytest.raises(ValueError, match=reason):
        dsp.Grid(**{"fft_size": 8, "subcarriers": [1, 2], "known": np.ones((1, 1, 2))} | change)


def test_a_grid_s_samples_follow_its_definition():
    known = np.array([[[[1, 2j], [np.nan, -1]]], [[[3, 0], [np.nan, 1]]]])
    grid = dsp.Grid(4, [-1, 1], known, prefixes=[2, 0], gaps=[1, 3])
    sent = dsp.Link(2, 1, waveform=grid).transmit([[[[0, 1]]]], first_frame=3)[0, :, 0]
    time, data = np.arange(-2, 4), (1 - 1j) / 2**0.5
    wave = np.exp(0.5j * np.pi * time) / 2**0.5
    wanted = [0, *3 * wave.conj(), 0, 0, 0, *(data * wave.conj() + wave)[2:]]
    np.testing.assert_allclose(sent, wanted, atol=1e-6)


def test_the_snr_of_an_overloaded_array_has_to_be_given():
    link = link_of("flat", antennas=4)
    with pytest.raises(ValueError, match="more than 4 antennas"):
        link.receive(np.ones((link.frame_slots, 4)), "auto")
