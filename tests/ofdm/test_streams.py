"""OFDM in the channel models, the blocks, the sweeps and the commands."""

import json

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.sim import Experiment, Results, run_sweep

from support import graphs
from support.commands import cli
from support.signals import mse_db
from support.wideband import draw_taps, ofdm_link, through, wideband

LINK = ofdm_link(16, 3, "qpsk", fft_size=64, cp_length=16, used=48, data_symbols=4)


@pytest.mark.parametrize(("model", "log_spread"), [("los", -7.65), ("nlos", -7.20)])
def test_the_models_have_the_table_s_delay_spread(model, log_spread):
    taps = channels.draw(model, 8, 4, 60, seed=1, sample_rate=4e8, num_taps=400)
    profile = np.mean(np.abs(taps) ** 2, axis=-1).reshape(-1, 400)
    profile /= profile.sum(axis=1, keepdims=True)
    time = np.arange(400) / 4e8
    spread = np.sqrt(profile @ time**2 - (profile @ time) ** 2)
    assert np.median(np.log10(spread)) == pytest.approx(log_spread, abs=0.12)


@pytest.mark.parametrize(
    ("model", "first"),
    [
        ("los", (0.77509 + 0.48926j)),
        ("nlos", (0.35186 + 0.44599j)),
        ("paths", (0.2215 + 0.28857j)),
        ("rayleigh", (0.20131 - 0.04483j)),
    ],
)
def test_flat_draws_keep_their_values_for_a_seed(model, first):
    assert channels.draw(model, 8, 2, 70, seed=5)[-1, -1, -1] == pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize("model", channels.MODELS)
def test_every_model_has_unit_power_on_the_used_subcarriers(model):
    source = channels.ChannelSource(model, 16, 3, waveform=LINK.waveform, channel_power=4)
    truth = source.truth(source.drops(1, 0, 2))
    np.testing.assert_allclose(np.mean(np.abs(truth) ** 2, axis=(1, 2, 3)), 4, rtol=1e-4)
    assert np.ptp(np.abs(truth[0, :, 0, 0])) > 0.01


def emit(max_items=10_000_000, link=LINK, **options):
    graph, sinks = gr.top_block(), [graphs.vectors(16), graphs.vectors(16), graphs.bytes_sink()]
    source = onebitce.mmwave_source(link=link, frames=4, seed=1, **options)
    for port, sink in enumerate(sinks):
        graph.connect((source, port), sink)
    graphs.run(graph, max_items)
    return [sink.data() for sink in sinks]


@pytest.mark.parametrize("max_items", [7, 10_000_000])
def test_the_channel_convolves_across_frames(max_items):
    taps = channels.power_control(draw_taps("rayleigh", LINK, 1), waveform=LINK.waveform)
    slots, truth, bits = emit(max_items, channel=taps, snr_db=np.inf)
    sent = LINK.transmit(bits.reshape(4, *LINK.bits_shape)).reshape(-1, 3)
    np.testing.assert_allclose(slots, through(sent, taps[0])[: len(slots)], atol=1e-4)
    wanted = wideband(LINK, taps, 0).channel.reshape(-1, 16)
    np.testing.assert_allclose(truth, np.tile(wanted, (4, 1)), atol=1e-4)


@pytest.mark.parametrize("form", ["taps", "matlab", "estimates", "all bins", "named axes"])
def test_a_file_may_hold_taps_or_a_frequency_response(tmp_path, form):
    import scipy.io

    taps = channels.power_control(draw_taps("nlos", LINK, 4, num_taps=12), waveform=LINK.waveform)
    wanted, path = wideband(LINK, taps, 0).channel, tmp_path / "h.npy"
    stored = {
        "estimates": wanted,
        "all bins": np.fft.fftshift(np.fft.fft(taps, 64, axis=2), axes=2),
        "named axes": wanted.transpose(3, 0, 2, 1),
    }
    np.save(path, stored.get(form, taps) * 1e-6)
    if form == "matlab":
        scipy.io.savemat(path := tmp_path / "h.mat", {"H": taps.T})
    truth = emit(channel=path, axes="bduk" if form == "named axes" else None)[1]
    assert mse_db(truth.reshape(wanted.shape), wanted) < -40


def test_a_wideband_file_on_a_flat_link_gives_one_subcarrier_and_says_so(tmp_path):
    np.save(tmp_path / "h.npy", taps := draw_taps("los", LINK, 2))
    with pytest.warns(UserWarning, match="centre subcarrier"):
        source = channels.ChannelSource(tmp_path / "h.npy")
    np.testing.assert_allclose(source.drops(0, 0, 2), channels.power_control(taps.sum(axis=2)))


@pytest.mark.parametrize("preset", ["paper", "best"])
@pytest.mark.parametrize(("bits", "packed"), [(1, False), (1, True), (3, True), (np.inf, False)])
def test_the_receiver_equals_dsp_on_every_output(preset, bits, packed):
    link = LINK.replace(adc_bits=bits, labels="802.11")
    analog = wideband(link, draw_taps("los", link, 3, num_taps=16), 10).analog
    frames = (dsp.pack if packed else dsp.quantize)(analog, bits)
    receiver = onebitce.receiver(link=link, snr_db="auto", preset=preset, soft=True, packed=packed)
    graph, sinks = gr.top_block(), [graphs.Sink(outlet.port) for outlet in receiver.outlets]
    graph.connect(graphs.source(frames), receiver)
    for port, sink in enumerate(sinks):
        graph.connect((receiver, port), sink)
    graphs.run(graph, 100)
    wanted = link.receive(frames, "auto", preset)
    for sink, output in zip(sinks, (wanted.llrs, wanted.channel, wanted.symbols), strict=True):
        np.testing.assert_allclose(sink.data().ravel(), output.ravel(), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("slots", "symbols"), [(50, 0), (80, 0), (319, 2), (320, 3)])
@pytest.mark.parametrize("preset", ["paper", "best"])
def test_every_whole_symbol_of_an_unfinished_frame_comes_out(slots, symbols, preset):
    sent = wideband(LINK, draw_taps("los", LINK, 1, num_taps=16), 15)
    receiver = onebitce.receiver(link=LINK, snr_db="auto", preset=preset)
    bits = graphs.chain(sent.frames[0, :slots], receiver).data()
    assert np.sum(bits != sent.bits[0, :symbols].ravel()) <= 0.05 * len(bits)


@pytest.mark.parametrize(
    "stage", ["sand_denoiser", "channel_estimator", "bussgang_equalizer", "detector"]
)
def test_the_paper_s_stages_say_that_they_are_single_carrier(stage):
    with pytest.raises(ValueError, match="single-carrier"):
        getattr(onebitce, stage)(link=LINK)


def test_the_beam_view_averages_a_channel_s_subcarriers_and_refuses_slots():
    graph, source = gr.top_block(), onebitce.mmwave_source(link=LINK, frames=2, seed=1)
    channel, shown = blocks.vector_sink_c(16), blocks.vector_sink_f(16)
    graph.connect((source, 1), onebitce.beam_view(link=LINK, user=1), shown)
    graph.connect((source, 1), channel)
    graph.connect(source, blocks.null_sink(128))
    onebitce.run(graph)
    beams = np.fft.fft(np.reshape(channel.data(), (2, *LINK.channel_shape))[:, :, 1], norm="ortho")
    wanted = np.fft.fftshift(np.sqrt(np.mean(np.abs(beams) ** 2, axis=1)), axes=1)
    np.testing.assert_allclose(shown.data(), wanted.ravel(), atol=1e-4)
    graph.connect(source, onebitce.beam_view(link=LINK), blocks.null_sink(64))
    with pytest.raises(onebitce.StreamError, match="channel output"):
        onebitce.run(graph)


def test_a_flat_receiver_on_an_ofdm_stream_is_named():
    graph, source = gr.top_block(), onebitce.mmwave_source(link=LINK)
    graph.connect(
        source, onebitce.quantizer(16), onebitce.receiver(16, 3, 37, 10), blocks.null_sink(1)
    )
    with pytest.raises(onebitce.StreamError, match="waveform='ofdm'"):
        graphs.run(graph)


def test_the_angle_delay_view_shows_each_path_in_its_place():
    taps = np.zeros((1, 3, 16, 16), complex)
    taps[0, :, 2], taps[0, 1, 9] = 1, 0.1 * np.exp(2j * np.pi * 3 * np.arange(16) / 16)
    view = onebitce.angle_delay_view(LINK, user=1)
    plane = graphs.chain(wideband(LINK, taps, 0).channel.astype(np.complex64), view).data()
    plane = plane.reshape(16, 16)
    assert (plane[2, 8], plane[9, 11]) == pytest.approx((0, -20), abs=0.1)
    assert np.count_nonzero(plane > -21) <= 6


def test_a_sweep_and_the_demo_measure_the_same_frames(tmp_path):
    experiment = Experiment(link=LINK, snr_db=[5], estimators=["sand", "perfect"], max_frames=6)
    run_sweep(experiment, tmp_path / "r", workers=1)
    sand, perfect = Results.load(tmp_path / "r").rows()
    assert sand.pilots == "chirp" and sand.ber > perfect.ber > 0
    flags = "--link", "ofdm", "--fft-size", 64, "--cp-length", 16, "--used", 48, "--data-symbols", 4
    flags += "--antennas", 16, "--users", 3, "--snr-db", 5, "--frames", 6, "--json"
    demo = json.loads(cli("demo", *flags).stdout)["results"]["sand"]
    assert (demo["errors"], demo["mse_db"]) == (sand.errors, pytest.approx(sand.mse_db, abs=1e-3))


@pytest.mark.parametrize("datatype", ["ci16_le", "packed"])
def test_an_impaired_recording_decodes_with_no_flag(tmp_path, recorder_works, datatype):
    flags = "--link", "ofdm", "--antennas", 32, "--users", 2, "--snr-db", 15, "--frames", 3
    flags += "--lead-slots", 333, "--carrier-offset", 1.5e-3, "--dc-offset", 0.5
    cli("record", "a", *flags, "--datatype", datatype, "--bits-out", "sent", cwd=tmp_path)
    cli("receive", "a", "--preset", "best", "--bits-out", "got", cwd=tmp_path)
    assert (tmp_path / "got").read_bytes() == (tmp_path / "sent").read_bytes()
