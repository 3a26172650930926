"""rx_time, rx_rate and rx_freq, as UHD sends them."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.recordings import Recording

from support import graphs
from support.commands import cli
from support.signals import noise

RATE, EPOCH = 1e6, 1_700_000_000
LINK = dsp.Link(64, 4, waveform=dsp.SingleCarrier(60))


def radio_tags(offset, slots_since_start, rate=RATE, frequency=2.4e9):
    seconds, fraction = divmod(0.999 + slots_since_start / RATE, 1)
    time = pmt.make_tuple(pmt.from_uint64(EPOCH + int(seconds)), pmt.from_double(fraction))
    values = {"rx_time": time, "rx_rate": rate and pmt.from_double(rate)}
    values["rx_freq"] = pmt.from_double(frequency)
    return [graphs.tag(offset, key, value) for key, value in values.items() if value]


def received(link, count, snr_db=15):
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(count, *link.bits_shape))
    clean = link.transmit(bits) @ channels.draw("los", 64, 4, count, seed=1)
    return dsp.quantize(clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape))


def record(path, slots, tags, **options):
    graph = gr.top_block()
    graph.connect(graphs.source(slots, tags), onebitce.sigmf_sink(path, **options))
    graphs.run(graph, 500)
    return json.loads(path.with_suffix(".sigmf-meta").read_text())


def test_times_that_show_no_loss_cost_no_frame_and_mark_no_gap(tmp_path, recorder_works):
    link = LINK.replace(preamble=True)
    slots = received(link, 20).reshape(-1, 64)
    tags = [tag for offset in (0, 200, 700, 1234, 2000) for tag in radio_tags(offset, offset)]
    sync = onebitce.frame_sync(link=link)
    graphs.chain(slots, sync, tags=tags)
    assert (sync.frames(), sync.lost_frames(), sync.gaps()) == (20, 0, 0)
    metadata = record(tmp_path / "a", slots, tags, link=link)
    start = "2023-11-14T22:13:20.999000000Z"
    assert metadata["captures"] == [
        {"core:sample_start": 0, "core:datetime": start, "core:frequency": 2.4e9}
    ]
    assert metadata["global"]["core:sample_rate"] == RATE


def test_a_retune_starts_a_capture_that_is_no_gap(tmp_path, recorder_works):
    tags = [*radio_tags(0, 0), *radio_tags(50, 50, frequency=5.8e9)]
    captures = record(tmp_path / "a", received(LINK, 2), tags, num_antennas=64)["captures"]
    assert [capture["core:frequency"] for capture in captures] == [2.4e9, 5.8e9]
    assert captures[1]["core:datetime"].endswith("20.999050000Z")
    assert Recording(tmp_path / "a").gaps == []


def test_times_count_the_frames_that_a_gap_swallowed_whole():
    link = LINK.replace(preamble=True)
    slots = np.delete(received(link, 9).reshape(-1, 64), np.s_[227 : 227 + 3 * 127], axis=0)
    sync = onebitce.frame_sync(link=link)
    graphs.chain(slots, sync, tags=[*radio_tags(0, 0), *radio_tags(227, 227 + 3 * 127)])
    assert (sync.frames(), sync.lost_frames(), sync.gaps()) == (5, 4, 1)


def receivers(whole, soft=False):
    if whole:
        return [onebitce.receiver(link=LINK, snr_db=15, soft=soft)]
    equalizer = onebitce.bussgang_equalizer(link=LINK, snr_db=15)
    denoiser = onebitce.sand_denoiser(link=LINK, snr_db=15)
    return [denoiser, equalizer, onebitce.detector(link=LINK, soft=soft)]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("max_items", [5, 10_000_000])
@pytest.mark.parametrize(
    "gaps",
    [
        [(140, 77)],
        [(140, 7)],
        [(129, 1)],
        [(128, 5)],
        [(140, 52)],
        [(128, 64)],
        [(140, 200)],
        [(140, 5), (150, 5), (170, 40)],
    ],
)
def test_without_a_preamble_the_times_find_the_next_frame(whole, max_items, gaps):
    frames = received(LINK, 9)
    arrived = np.ones(9 * 64, bool)
    tags = radio_tags(0, 0)
    for start, length in gaps:
        arrived[start : start + length] = False
        tags += radio_tags(int(arrived[:start].sum()), start + length)
    chain = receivers(whole)
    found = graphs.chain(frames.reshape(-1, 64)[arrived], *chain, tags=tags, max_items=max_items)
    share = arrived.reshape(9, 64).mean(axis=1)
    bits = found.data().reshape(np.count_nonzero(share), *LINK.bits_shape)
    wanted = LINK.receive(frames, 15).bits
    np.testing.assert_array_equal(bits[share[share > 0] == 1], wanted[share == 1])
    assert chain[-1].short_frames() == np.count_nonzero((share > 0) & (share < 1))


def test_the_lost_bits_are_erasures():
    slots = np.delete(received(LINK, 4).reshape(-1, 64), np.s_[100:107], axis=0)
    tags = [*radio_tags(0, 0), *radio_tags(100, 107)]
    llrs = graphs.chain(slots, *receivers(True, soft=True), tags=tags).data().reshape(4, 60, 8)
    np.testing.assert_array_equal((llrs == 0).all(axis=2).sum(axis=1), [0, 28, 0, 0])


def test_with_no_rate_known_a_gap_is_a_warning(caplog):
    tags = [*radio_tags(0, 0, rate=0), *radio_tags(100, 177, rate=0)]
    graphs.chain(received(LINK, 4), *receivers(True), tags=tags)
    assert "no rx_rate" in caplog.text


def test_a_recorded_gap_keeps_its_length_so_that_the_rest_decodes(tmp_path, recorder_works):
    frames = received(LINK, 9)
    slots = np.delete(frames.reshape(-1, 64), np.s_[140:150], axis=0)
    record(tmp_path / "a", slots, [*radio_tags(0, 0), *radio_tags(140, 150)], link=LINK)
    assert Recording(tmp_path / "a").gap_lengths == {140: 10}
    flags = "--bits-out", tmp_path / "bits", "--snr-db", 15, "--no-track-phase", "--json"
    report = json.loads(cli("receive", tmp_path / "a", *flags).stdout)
    assert (report["frames"], report["lost_frames"]) == (8, 1)
    bits = np.fromfile(tmp_path / "bits", np.uint8).reshape(9, *LINK.bits_shape)
    np.testing.assert_array_equal(bits[3:], LINK.receive(frames[3:], 15).bits)
