import numpy as np
import pytest
from gnuradio import onebitce
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.dsp.finding import new_finder
from gnuradio.onebitce.dsp.transmit.preamble import LENGTH, PREAMBLE
from hypothesis import given
from hypothesis import strategies as st

from support import graphs
from support.signals import noise, signs


def framed(antennas=64, users=4, slots=60, count=6, snr_db=10, model="los", preamble=True):
    rng = np.random.default_rng(3)
    symbols = rng.choice(dsp.constellation("qpsk"), (count, slots, users))
    clean = dsp.build_frames(symbols, preamble=preamble) @ channels.draw(
        model, antennas, users, count, seed=1
    )
    return dsp.quantize(clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape))


def find(stream, antennas=64, users=4, slots=60, batch=500, breaks=()):
    link = dsp.Link(antennas, users, waveform=dsp.SingleCarrier(slots, preamble=True))
    finder, found = new_finder(link), []
    for first in range(0, len(stream), batch):
        inside = {offset: None for offset in breaks if first <= offset < first + batch}
        runs = finder.feed(stream[first : first + batch], inside)
        found += [frame.tobytes() for run in runs for frame in run.bodies()]
    return finder, found + [frame.tobytes() for run in finder.flush() for frame in run.bodies()]


def bodies(frames):
    return [frame[LENGTH:].tobytes() for frame in frames]


def test_the_preamble_is_an_m_sequence():
    overlaps = [PREAMBLE @ np.roll(PREAMBLE, shift) for shift in range(LENGTH)]
    assert overlaps == [63] + [-1] * 62


@pytest.mark.parametrize("model", ["los", "nlos"])
def test_99_percent_of_lone_frames_are_found_at_0_db(rng, model):
    frames = framed(count=500, slots=240, snr_db=0, model=model)
    pauses = [signs(rng, rng.integers(1, 200), 64) for _ in frames]
    stream = np.concatenate([part for pair in zip(pauses, frames, strict=True) for part in pair])
    finder, found = find(stream, slots=240)
    assert finder.lost_frames <= 500 - len(found)
    assert set(found) <= set(bodies(frames))
    assert len(found) >= 495


@pytest.mark.parametrize("silent", [False, True])
def test_a_pause_of_any_length_is_no_lost_frame(rng, silent):
    frames = framed(count=60)
    pauses = [signs(rng, rng.integers(1, 400), 64) for _ in frames]
    pauses = [dsp.quantize(0 * pause) if silent else pause for pause in pauses]
    parts = [part for pair in zip(pauses, frames, strict=True) for part in pair]
    finder, found = find(np.concatenate(parts))
    assert (found, finder.lost_frames) == (bodies(frames), 0)


@pytest.mark.parametrize("antennas", [2, 64])
def test_no_false_frame_in_a_million_slots_of_noise(rng, antennas):
    packed = rng.integers(256, size=(10**6, -(-antennas // 4)), dtype=np.uint8)
    finder, found = find(packed, antennas, min(antennas, 4), batch=4096)
    assert (found, finder.lost_frames) == ([], 0)


@pytest.mark.parametrize(("antennas", "users"), [(4, 1), (64, 1), (64, 4), (256, 16)])
def test_data_is_never_taken_for_a_preamble(antennas, users):
    stream = framed(antennas, users, 240, 100, 20, preamble=False).reshape(-1, antennas)
    assert find(stream, antennas, users)[1] == []


@pytest.mark.parametrize(("antennas", "users"), [(2, 1), (4, 1), (8, 2), (16, 4), (256, 16)])
def test_small_and_large_arrays(antennas, users):
    frames = framed(antennas, users, count=30)
    assert find(frames.reshape(-1, antennas), antennas, users)[1] == bodies(frames)


@given(st.integers(0, 126), st.integers(1, 300), st.integers(1, 400), st.booleans())
def test_a_gap_costs_only_the_frames_that_it_hits(start, length, batch, is_tagged):
    frames, period = framed(count=8), 127
    first = 2 * period + start
    stream = np.delete(frames.reshape(-1, 64), np.s_[first : first + length], axis=0)
    finder, found = find(stream, batch=batch, breaks=[first] * is_tagged)
    hit = range(2, (first + length - 1) // period + 1)
    assert {body for k, body in enumerate(bodies(frames)) if k not in hit} <= set(found)
    if length % period:
        assert finder.gaps >= 1
        # A few slots with no preamble and no tag before them look like a pause.
        is_visible = is_tagged or -(start + length) % period >= 8 or start > LENGTH
        assert finder.lost_frames >= is_visible or len(found) >= 8 - length // period
    if (is_tagged and start > LENGTH) or len(hit) == 1:
        assert set(found) <= set(bodies(frames))


def test_a_gap_that_takes_the_next_preamble_shows_in_the_channel():
    frames = framed(slots=240)
    stream = np.delete(frames.reshape(-1, 64), np.s_[307 + 200 : 2 * 307 + 100], axis=0)
    finder, found = find(stream, slots=240)
    assert found == bodies(frames[[0, 3, 4, 5]])
    assert (finder.lost_frames, finder.gaps) == (2, 1)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("max_items", [1, 50, 10_000_000])
def test_the_block_hands_on_whole_tagged_frames(rng, packed, max_items):
    frames = framed()
    stream = np.concatenate([signs(rng, 40, 64), frames.reshape(-1, 64), frames[0, :100]])
    stream = np.delete(stream, np.s_[40 + 127 + 90 : 40 + 127 + 97], axis=0)
    tags = [graphs.tag(40 + 70, "mark"), graphs.tag(5, "mark"), graphs.tag(50, "frame_start")]
    sync = onebitce.frame_sync(64, 4, 60, packed=packed)
    convert = dsp.pack if packed else np.asarray
    sink = graphs.chain(convert(stream), sync, tags=tags, max_items=max_items)
    np.testing.assert_array_equal(sink.data(), convert(np.vstack(frames[[0, 2, 3, 4, 5], LENGTH:])))
    assert sink.offsets("frame_start") == [0, 64, 128, 192, 256]
    assert sink.offsets("mark") == [7]
    assert (sync.frames(), sync.lost_frames(), sync.gaps()) == (5, 1, 1)
