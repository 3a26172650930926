"""Every kind of grid gives the right start."""

import numpy as np
import pytest
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.finding import is_findable

from support import scenes
from support.scenes import are_right, find, link_of, scene
from support.signals import noise
from support.wideband import ofdm_link, through

TRAINING = scenes.renew().waveform.pilots[0]
SMALL = {"fft_size": 64, "cp_length": 8, "used": 48, "data_symbols": 8}
LINKS = {
    "chirps": ofdm_link(16, 2, **SMALL),
    "all 8 delays": ofdm_link(16, 8, **SMALL),
    "16 users": ofdm_link(16, 16, **SMALL),
    "a preamble": ofdm_link(16, 2, preamble=True, **SMALL),
    "in turn": scenes.renew(num_users=4),
    "repeated": scenes.renew(num_users=2, pilots=[TRAINING] * 4, pilot_prefixes=None),
    "between zeros": link_of(scenes.sounder(2)),
    "no prefixes": link_of(scenes.without_prefixes()),
    "combs": link_of(scenes.combs()),
    "scattered": link_of(scenes.scattered()),
    "flat": link_of(scenes.flat(places=3)),
}
PAUSES = {"none": 0, "any": range(1, 500)}


def check(link, count=3, **options):
    stream, starts = scene(link, count, **options)
    finder, found = find(link, stream)
    assert are_right(link, found, starts, options.get("taps", 1)), (found, starts)
    assert (finder.frames, finder.lost_frames) == (count, 0)
    return finder


@pytest.mark.parametrize("pause", PAUSES)
@pytest.mark.parametrize("name", LINKS)
def test_frames_are_found_through_echoes(name, pause):
    link = LINKS[name]
    finder = check(link, pause=PAUSES[pause], taps=max(link.grid.max_delay // 2, 1), first=1)
    assert finder.gaps == (0 if pause == "none" else 2)


@pytest.mark.parametrize("pause", PAUSES)
@pytest.mark.parametrize("name", ["16 users", "in turn", "repeated", "no prefixes", "flat"])
def test_a_lone_user_may_be_any(name, pause):
    link = LINKS[name]
    check(link, pause=PAUSES[pause], active=[[0], [link.num_users - 1], [0]], snr_db=20)


@pytest.mark.parametrize(("name", "pause"), [("in turn", 160), ("repeated", 80)])
def test_a_pause_as_long_as_a_pilot_does_not_keep_the_lock(name, pause):
    check(LINKS[name], pause=pause)


@pytest.mark.parametrize("offset", [-8, -2.5, 7.6])
@pytest.mark.parametrize("name", ["chirps", "in turn", "no prefixes", "combs"])
def test_a_common_offset_of_up_to_8_subcarriers(name, offset):
    check(LINKS[name], 2, offsets=offset)


@pytest.mark.parametrize("name", ["all 8 delays", "between zeros", "no prefixes"])
def test_each_user_may_be_a_tenth_of_a_subcarrier_off(name):
    check(LINKS[name], 2, offsets=0.1 * (-1) ** np.arange(LINKS[name].num_users))


def test_without_prefixes_half_a_subcarrier_does_not_split_the_peak():
    check(link_of(scenes.without_prefixes(2, root=3)), 8, offsets=0.5, pause=range(1, 200))


def test_without_prefixes_a_lone_user_may_be_half_a_subcarrier_off():
    check(link_of(scenes.without_prefixes()), offsets=0.5, active=[1], snr_db=10)


def test_a_lone_user_s_data_are_not_the_symbols_in_the_gap_before_them():
    link = LINKS["no prefixes"]
    stream, starts = scene(link, 3, pause=600, active=[0], snr_db=20)
    for start in starts:
        stream[start + 512 :][:256] = np.tile(stream[start + 768 :][:128], (2, 1))
    assert are_right(link, find(link, stream)[1], starts)


@pytest.mark.parametrize("seed", range(3))
def test_the_next_frame_s_pilots_do_not_pass_for_data(seed):
    check(LINKS["no prefixes"], active=[[3], [1], [0]], snr_db=20, seed=seed)


def test_pilots_that_are_the_same_in_every_symbol_start_where_the_burst_does(rng):
    known = np.full((1, 6, 96), np.nan, complex)
    known[..., ::3] = scenes.qpsk(rng, 32)
    check(link_of(dsp.Grid(128, np.arange(96) - 48, known, prefixes=8)))


def test_delayed_copies_without_prefixes(rng):
    k = np.arange(96)
    copies = scenes.qpsk(rng, 96) * np.exp(0.5j * np.pi * np.arange(4)[:, None, None] * k)
    check(link_of(dsp.Grid(128, k - 48, scenes.with_data(copies, 2))), 6, pause=range(1, 200))


def test_the_prefixes_tell_an_echo_from_the_next_user_s_path(rng):
    link = ofdm_link(16, 8)
    taps = np.zeros((8, 21, 16), complex)
    taps[:, 0], taps[:, 20] = noise(rng, 2, 8, 16) * [[[1]], [[0.7]]]
    clean = np.pad(
        through(link.transmit(rng.integers(2, size=link.bits_shape)), taps), ((99, 99), (0, 0))
    )
    stream = dsp.quantize(clean + 0.1 * noise(rng, *clean.shape))
    assert are_right(link, find(link, stream)[1], [99], 21)


def test_ten_repeats_from_each_of_four_users():
    check(
        scenes.renew(num_users=4, pilots=[TRAINING] * 10, pilot_prefixes=None),
        4,
        pause=400,
        snr_db=20,
    )


def test_a_long_flat_training_is_not_summed_coherently():
    check(link_of(scenes.flat(6, 685)), 2, offsets=4e-3, pause=50)


def test_any_place_in_a_long_cycle():
    check(link_of(scenes.combs(80, 2), 8), first=78)


@pytest.mark.parametrize("name", ["in turn", "between zeros", "no prefixes"])
def test_noiseless_pauses_are_silence(name):
    check(LINKS[name], 2, pause=300, active=[0], snr_db=np.inf)


def test_a_gap_may_hold_a_downlink(rng):
    known = scenes.with_data(scenes.in_turn(scenes.qpsk(rng, 48), 2), 3)
    grid = dsp.Grid(64, np.arange(48) - 24, known, prefixes=16, gaps=[0, 0, 700, 0, 0])
    link, down = link_of(grid), ofdm_link(16, 1, fft_size=64, cp_length=16, used=48, data_symbols=7)
    stream, starts = scene(link, 3)
    for seed, start in enumerate(starts):
        stream[start + 190 :][:640] = scene(down, 1, seed=seed)[0][:640]
    assert are_right(link, find(link, stream)[1], starts)


@pytest.mark.parametrize("seed", range(6))
def test_a_silent_symbol_tells_the_users_apart(seed):
    """With other symbols around and in its gap, only silence rules out an earlier start."""
    link, other = (
        link_of(scenes.with_silence()),
        ofdm_link(16, 1, fft_size=64, cp_length=16, used=48),
    )
    frame = scene(link, 1, active=[0], snr_db=20, seed=seed)[0][: link.frame_slots]
    around = scene(other, 1)[0][80:880]
    frame[240:320] = around[:80]
    stream = np.concatenate([around, frame, around])
    assert are_right(link, find(link, stream)[1], [800])


@pytest.mark.parametrize("name", ["in turn", "repeated", "no prefixes"])
def test_a_frame_that_began_before_the_stream_passes_for_no_other(name):
    link = LINKS[name]
    stream, starts = scene(link, 3)
    cut = int(link.grid.window_starts[1]) + link.grid.fft_size
    finder, found = find(link, stream[cut:])
    assert are_right(link, found, starts[1:] - cut)
    assert finder.lost_frames == 0


@pytest.mark.parametrize("grid", [scenes.flat(), scenes.without_prefixes(), scenes.combs()])
def test_one_frame_may_fill_the_stream(grid):
    link = link_of(grid)
    stream, starts = scene(link, 1)
    assert are_right(link, find(link, stream[: link.frame_slots])[1], starts)


@pytest.mark.parametrize("name", ["chirps", "in turn", "no prefixes", "combs", "flat"])
def test_neither_noise_nor_a_tone_nor_data_is_a_frame(rng, name):
    link = LINKS[name]
    grid = link.grid
    data = grid.samples(scenes.qpsk(rng, 2, *grid.is_data.shape, link.num_users))
    lone = np.concatenate(data)[:, :1] * noise(rng, 16)
    tone = np.exp(0.3j * np.arange(1000))[:, None] * noise(rng, 16)
    parts = noise(rng, 5000, 16), lone, tone, np.concatenate(data) @ noise(rng, link.num_users, 16)
    finder, found = find(link, dsp.quantize(np.concatenate(parts)))
    assert (found, finder.lost_frames) == ([], 0)


def test_a_few_pilots_that_lie_far_apart_can_t_be_found(rng):
    known = np.full((1, 800, 1), np.nan, complex)
    known[:, ::13] = scenes.qpsk(rng, 62, 1)
    assert not is_findable(link_of(dsp.Grid(1, [0], known)))


@pytest.mark.parametrize("pilots", ["sequential", "dft"])
@pytest.mark.parametrize("users", [1, 16, 100, 256])
def test_the_paper_s_pilots_alone_can_t_be_found(users, pilots):
    link = dsp.Link(256, users, waveform=dsp.SingleCarrier(pilots=pilots))
    assert not is_findable(link)
    assert is_findable(link.replace(preamble=True))
