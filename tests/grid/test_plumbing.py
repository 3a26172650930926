"""Blocks, channels and commands take any grid."""

import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import channels, dsp, links, sim
from gnuradio.onebitce.blocks.runtime.tags import LINK
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.cli import main
from gnuradio.onebitce.recordings import Recording
from gnuradio.onebitce.sim.measure import Batch, measure

from support import graphs
from support.grids import LINKS, large_link, wide_grid

each_link = pytest.mark.parametrize("link", LINKS.values(), ids=list(LINKS))


@each_link
def test_the_transmitter_goes_through_the_cycle_in_each_run(link, rng):
    bits = rng.integers(2, size=(7, *link.bits_shape), dtype=np.uint8)
    source, sink, graph = graphs.source(bits.ravel()), graphs.vectors(2), gr.top_block()
    graph.connect(source, onebitce.uplink_transmitter(link=link), sink)
    for _ in range(2):
        source.rewind()
        sink.block.reset()
        graphs.run(graph, max_items=link.frame_bits)
        np.testing.assert_allclose(sink.data(), link.transmit(bits).reshape(-1, 2), atol=1e-6)


def test_packets_go_through_the_cycle(rng):
    link = LINKS["flat"]
    sender, sink, graph = onebitce.packet_transmitter(link), graphs.vectors(2), gr.top_block()
    graph.connect(sender, sink)
    sender.send(rng.bytes(100))
    sender.finish()
    graphs.run(graph, max_items=link.frame_slots)
    frames = sink.data().reshape(-1, link.frame_slots, 2)
    wanted = link.transmit(np.zeros((len(frames), *link.bits_shape), int))
    assert len(frames) > 3
    np.testing.assert_array_equal(frames[:, :48], wanted[:, :48])


def test_the_link_tag_is_short_and_tells_grids_apart():
    link = large_link()
    sink = graphs.chain(np.zeros(1, np.uint8), onebitce.uplink_transmitter(link=link))
    (text,) = [str(x.value) for x in sink.block.tags() if pmt.symbol_to_string(x.key) == LINK]
    assert len(text) < 1000

    link = LINKS["wide"]
    other = link.replace(known=link.waveform.known[::-1])
    air = onebitce.mmwave_channel(link=other, snr_db=10)
    with pytest.raises(onebitce.StreamError, match="disagree on the link: known="):
        graphs.chain(np.zeros(1, np.uint8), onebitce.uplink_transmitter(link=link), air)
    air.set_link(other.replace(adc_bits=2))
    with pytest.raises(ValueError, match="known can't change"):
        air.set_link(link)


@pytest.mark.parametrize(("name", "taps"), [("wide", (6,)), ("no prefix", (1,)), ("flat", ())])
def test_a_model_has_taps_up_to_max_delay(name, taps):
    link = LINKS[name]
    source = channels.ChannelSource("nlos", 16, waveform=link.waveform)
    drops = source.drops(0, 0, 2)
    assert drops.shape == (2, 2, *taps, 16)
    assert source.truth(drops).shape == (2, *link.channel_shape)
    assert np.mean(np.abs(source.truth(drops)) ** 2) == pytest.approx(1, 1e-4)
    if name == "no prefix":  # It has all the paths, and not only the earliest.
        flat = channels.ChannelSource("nlos", 16, 2).drops(0, 0, 2)
        np.testing.assert_allclose(drops[:, :, 0], flat, atol=1e-5)


def test_a_response_on_a_grids_subcarriers_is_a_channel():
    grid = wide_grid()
    source = channels.ChannelSource("rayleigh", 16, waveform=grid)
    response = source.truth(source.drops(0, 0, 1))
    given = channels.ChannelSource(response, waveform=grid)
    np.testing.assert_allclose(given.truth(given.drops(0, 0, 1)), response, atol=1e-3)


@each_link
def test_the_source_feeds_the_meter_and_the_views(link):
    graph, source = gr.top_block(), onebitce.mmwave_source(link=link, frames=4, seed=1)
    slots, bits, truth = graphs.vectors(16), graphs.bytes_sink(), graphs.vectors(16)
    view, meter = onebitce.beam_view(link=link, user=1), onebitce.mse_meter(link=link)
    beams = graphs.Sink(view.outlets[0].port)
    graph.connect(source, slots)
    graph.connect((source, 2), bits)
    for reader in (truth, view, meter, (meter, 1)):
        graph.connect((source, 1), reader)
    graph.connect(view, beams)
    graphs.run(graph)

    wanted = np.empty((4, link.frame_slots, 16), np.complex64)
    air = channels.ChannelSource("los", 16, waveform=link.waveform)
    sent = link.transmit(bits.data().reshape(4, *link.bits_shape))
    channel = air.truth(propagate(sent, air, 10, 1, 0, wanted))
    np.testing.assert_allclose(slots.data(), wanted.reshape(-1, 16), atol=1e-5)
    np.testing.assert_allclose(truth.data(), channel.reshape(-1, 16), atol=1e-5)
    powers = np.abs(dsp.beamspace(channel[..., 1, :].reshape(4, -1, 16))) ** 2
    np.testing.assert_allclose(beams.data() ** 2, np.fft.fftshift(powers.mean(1), 1), atol=1e-4)
    assert meter.mse() == 0


@pytest.mark.parametrize(("name", "rows"), [("wide", 6), ("no prefix", 1)])
def test_the_angle_delay_view_has_a_row_for_each_delay(name, rows):
    link = LINKS[name]
    channel = np.ones((link.channel_items, 16), np.complex64)
    plane = graphs.chain(channel, onebitce.angle_delay_view(link)).data().reshape(-1, 16)
    assert len(plane) == rows and plane[0, 8] == pytest.approx(0, abs=1e-3)


def command(capfd, *arguments):
    assert not main(list(map(str, arguments)))
    return capfd.readouterr().out


@each_link
def test_record_and_inspect(link, tmp_path, capfd, recorder_works):
    links.save(path := tmp_path / "link.json", link)
    command(capfd, "record", tmp_path / "take", "--link", path, "--frames", 4)
    recording = Recording(tmp_path / "take")
    assert (recording.link, recording.slots) == (link, 4 * link.frame_slots)
    assert onebitce.sigmf_source(tmp_path / "take").link == link
    for name in (path, tmp_path / "take.sigmf-meta"):
        assert f"symbols {len(link.body.is_data)}" in command(capfd, "inspect", name)
    assert f"a frame has {link.frame_slots} slots" in command(capfd, "inspect", path)


def test_receive_reports_each_user_s_offset(tmp_path, capfd, recorder_works):
    sizes = "--link", "ofdm", "--antennas", 32, "--users", 2, "--frames", 3
    offsets = "--carrier-offset", 1e-3, "--offset-spread", 4e-4
    command(capfd, "record", tmp_path / "take", *sizes, *offsets)
    found = json.loads(command(capfd, "receive", tmp_path / "take", "--json"))["carrier_offsets"]
    np.testing.assert_allclose(found, [8e-4, 1.2e-3], atol=1e-5)
    assert f"{found[1]:.2e}" in command(capfd, "receive", tmp_path / "take").splitlines()[-1]


@each_link
def test_calibrate_measures_delays_unless_the_grid_is_flat(link, tmp_path, capfd, recorder_works):
    alone = link.replace(num_users=1, known=link.waveform.cycle[:, :1])
    links.save(tmp_path / "link.json", alone)
    command(capfd, "record", tmp_path / "take", "--link", tmp_path / "link.json", "--frames", 1)
    said = command(capfd, "calibrate", tmp_path / "take.sigmf-meta", "-o", tmp_path / "c.json")
    assert ("slots apart" in said) != link.waveform.is_flat


@each_link
def test_demo(link, tmp_path, capfd):
    links.save(path := tmp_path / "link.json", replace(link, num_antennas=32, adc_bits=3))
    flags = ["--link", path, "--frames", 5, "--snr-db", 20, "--estimators", "ml"]
    found = json.loads(command(capfd, "demo", *flags, "--json"))
    assert found["results"]["ml"]["ber"] < 0.01 and found["results"]["ml"]["mse_db"] < -5
    assert found["parameters"]["known"] == links.to_document(link)["waveform"]["known"]


@each_link
def test_a_sweeps_batch_goes_on_in_the_cycle(link):
    link = replace(link, adc_bits=3)
    experiment, sources = sim.Experiment(link=link, snr_db=[20], estimators=["ml"]).open_channels()
    (point,) = experiment.points
    assert point.pilots == "table" and experiment.link == link

    def sums(frames):
        batch = Batch(point, experiment.methods, sources["los"], link, 0, frames)
        return np.array(measure(batch)[0])

    whole = sums(range(4))
    assert whole[1] < 0.01 * 4 * link.frame_bits
    assert sums(range(1))[3] + sums(range(1, 4))[3] == pytest.approx(whole[3], 0.05)


def test_a_grid_has_no_data_slots_to_sweep():
    with pytest.raises(ValueError, match="known in place of data_slots"):
        sim.Experiment(link=LINKS["flat"], data_slots=10)
