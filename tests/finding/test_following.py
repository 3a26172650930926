"""A locked finder: batches, drift, and what is counted when samples go missing."""

import numpy as np
import pytest
from gnuradio.onebitce import _native, dsp
from gnuradio.onebitce.dsp.finding import longest_wait, new_finder

from support import scenes
from support.scenes import are_right, find, link_of, scene
from support.wideband import ofdm_link

OFDM = ofdm_link(16, 2, fft_size=64, cp_length=16, used=48, data_symbols=8)
LINKS = {
    "ofdm": OFDM,
    "in turn": scenes.renew(num_users=3),
    "no prefixes": link_of(scenes.without_prefixes(2)),
    "combs": link_of(scenes.combs(3, 2)),
    "flat": dsp.Link(16, 2, waveform=dsp.SingleCarrier(100, preamble=True)),
}


@pytest.fixture
def searches(monkeypatch):
    """The rough start of each frame that took a search."""
    found, best_rival = [], _native.Stretch.best_rival

    def noted(self, match):
        found.append(match.rough)
        return best_rival(self, match)

    monkeypatch.setattr(_native.Stretch, "best_rival", noted)
    return found


@pytest.mark.parametrize("name", LINKS)
def test_only_the_ends_of_a_burst_take_a_search_and_the_rest_come_in_runs(name, searches):
    link = LINKS[name]
    stream, starts = scene(link, 30)
    finder = new_finder(link)
    counts = [run.count for run in finder.feed(stream, {})]
    assert sum(counts) >= 29
    assert len(counts) <= 6
    assert not [rough for rough in searches if starts[1] <= rough < starts[-2]]


@pytest.mark.parametrize("name", LINKS)
def test_the_batches_make_no_difference(name):
    link, results = LINKS[name], set()
    stream, starts = scene(link, 6, pause=[0, 0, 130], seed=1)
    stream = np.delete(stream, starts[3] + link.frame_slots // 2 + np.arange(37), axis=0)
    for batch in (7, link.frame_slots + 1, 10**6):
        finder, bodies = new_finder(link), []
        for first in range(0, len(stream), batch):
            reused = stream[first : first + batch].copy()
            bodies += [run.bodies().tobytes() for run in finder.feed(reused, {})]
            reused[:] = 0
        bodies += [run.bodies().tobytes() for run in finder.flush()]
        results.add((b"".join(bodies), finder.frames, finder.lost_frames, finder.gaps))
    assert [result[1:3] for result in results] == [(5, 1)]


@pytest.mark.parametrize("slip", [-1, 1])
@pytest.mark.parametrize("name", ["ofdm", "no prefixes"])
def test_the_start_follows_a_slow_clock_without_a_search(name, slip, searches):
    link = LINKS[name]
    stream, starts = scene(link, 40)
    edges = starts[2::2]
    stream = np.insert(stream, edges, 1, axis=0) if slip > 0 else np.delete(stream, edges - 1, 0)
    finder, found = find(link, stream)
    assert are_right(link, found, starts + slip * (np.arange(40) // 2))
    assert (finder.lost_frames, finder.gaps) == (0, 0)
    assert not [rough for rough in searches if starts[1] <= rough < starts[-3]]


def test_many_like_paths_do_not_move_the_start():
    link = ofdm_link(32, 8, data_symbols=4)
    stream, starts = scene(link, 8, taps=24, seed=1)
    assert are_right(link, find(link, stream)[1], starts, 24)


@pytest.mark.parametrize(("into", "periods"), [(0, 2), (0.5, 2), (0.6, 0.1), (0.3, 1.3), (0.9, 3)])
@pytest.mark.parametrize("name", LINKS)
def test_a_gap_of_known_length_and_its_frames_are_counted_once(name, into, periods):
    link = LINKS[name]
    stream, starts = scene(link, 8)
    at, length = starts[2] + int(into * link.frame_slots), int(periods * link.frame_slots)
    finder, found = find(link, np.delete(stream, np.s_[at : at + length], 0), breaks={at: length})
    left = [*starts[starts + link.frame_slots <= at], *starts[starts >= at + length] - length]
    assert are_right(link, found, left)
    assert (finder.lost_frames, finder.gaps) == (8 - len(left), 1)


@pytest.mark.parametrize("name", ["ofdm", "in turn", "combs"])
def test_a_loss_of_whole_symbols_shows_in_the_next_frame(name):
    link = LINKS[name]
    stream, starts = scene(link, 5)
    first, stop = starts[2] + link.grid.window_starts[[-7, -5]]
    finder, found = find(link, np.delete(stream, np.s_[first:stop], axis=0))
    assert are_right(link, found, [*starts[:2], *starts[3:] - (stop - first)])
    assert (finder.lost_frames, finder.gaps) == (1, 1)


@pytest.mark.parametrize("pause", [0, 900])
def test_a_frame_that_stops_early_is_dropped(pause):
    stream, starts = scene(OFDM, 4, pause=pause)
    stream[starts[2] + 500 :][:220] = stream[-220:]
    finder, found = find(OFDM, stream)
    assert are_right(OFDM, found, starts[[0, 1, 3]])
    assert finder.lost_frames == 1


@pytest.mark.parametrize("users", [1, 2])
def test_a_frame_without_its_first_pilots_leads_to_no_wrong_lock(users):
    link = LINKS["in turn"]
    stream, starts = scene(link, 6)
    at, length = starts[2] - 400, 400 + 160 * users
    _, found = find(link, np.delete(stream, np.s_[at : at + length], 0), breaks={at: None})
    assert are_right(link, found[-3:], starts[3:] - length)


@pytest.mark.parametrize("name", LINKS)
def test_a_frame_comes_out_within_the_longest_wait(name):
    link = LINKS[name]
    stream, starts = scene(link, 2, pause=3 * link.frame_slots)
    finder = new_finder(link)
    assert len(list(finder.feed(stream[: starts[0] + link.frame_slots + longest_wait(link)], {})))


def test_a_body_that_starts_before_the_stream_has_zeros_there():
    stream, _ = scene(OFDM, 2)
    run = next(new_finder(OFDM).feed(stream, {}))
    assert run.start < 0
    wanted = np.pad(stream, ((-run.start, 0), (0, 0)))[: OFDM.frame_slots]
    np.testing.assert_array_equal(run.bodies()[0], wanted)
