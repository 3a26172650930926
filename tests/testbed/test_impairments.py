"""DC, carrier offsets, unknown SNR, uncalibrated and planar arrays."""

import numpy as np
import pmt
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import channels, dsp

from support import graphs
from support.commands import cli, cli_error
from support.signals import mse_db, noise, small_uplink, uplink


@pytest.mark.parametrize("antennas", [2, 5])
@pytest.mark.parametrize("length", [10, 3000])
def test_array_input_joins_streams_removes_dc_and_merges_tags(rng, antennas, length):
    signal = noise(rng, length, antennas).astype(np.complex64)
    samples, outputs = signal + 3 * np.exp(1j * np.arange(antennas)).astype(np.complex64), []
    for max_items in (7, 10_000_000):
        graph, sink, array = (
            gr.top_block(),
            graphs.vectors(antennas),
            onebitce.array_input(antennas),
        )
        for antenna in range(antennas):
            time = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5))
            tags = [graphs.tag(8, "rx_time", time), graphs.tag(3, "gain", pmt.from_long(antenna))]
            graph.connect(graphs.source(samples[:, antenna], tags), (array, antenna))
        graph.connect(array, sink)
        graphs.run(graph, max_items)
        assert (sink.offsets("rx_time"), sink.offsets("gain")) == ([8], [3] * antennas)
        outputs.append(sink.data())
    np.testing.assert_allclose(*outputs, atol=1e-5)
    assert mse_db(outputs[0], signal) < (-25 if length > 256 else -5)


def with_offsets(snr_db, offsets, modulation="qpsk", count=150):
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(count, 240, 4, dsp.bits_per_symbol(modulation)))
    turns = np.exp(2j * np.pi * np.arange(244)[:, None] * offsets)
    clean = (dsp.build_frames(dsp.modulate(bits, modulation)) * turns) @ channels.draw(
        "los", 64, 4, count, seed=1
    )
    return bits, dsp.quantize(clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape))


@pytest.mark.parametrize(("preset", "snr_db", "count"), [("paper", 5, 150), ("best", 1, 40)])
@pytest.mark.parametrize("offset", [1e-3, -1e-3])
def test_carrier_offsets_cost_under_1_db(preset, snr_db, count, offset):
    bits, steady = with_offsets(snr_db, np.zeros(4), count=count)
    allowed = np.mean(dsp.receive(steady, 4, snr_db, **dsp.PRESETS[preset]).bits != bits)
    assert 0.005 < allowed < 0.02
    offsets = offset + np.linspace(-5e-5, 5e-5, 4)
    bits, turning = with_offsets(snr_db + 1, offsets, count=count)
    result = dsp.receive(turning, 4, snr_db + 1, track_phase=True, **dsp.PRESETS[preset])
    assert np.mean(result.bits != bits) <= allowed
    np.testing.assert_allclose(result.carrier_offset.mean(axis=0)[0], offsets, atol=3e-5)


@pytest.mark.parametrize("method", ["bmmse", "ep"])
def test_the_chain_tracks_phase_and_measures_snr_as_dsp_does(method):
    _, frames = with_offsets(12, np.full(4, 8e-4), "16qam", count=3)
    stages = (
        onebitce.sand_denoiser(64, "auto", 4, 240),
        onebitce.bussgang_equalizer(
            64, 4, 240, "auto", method, modulation="16qam", track_phase=True
        ),
    )
    found = graphs.chain(frames, *stages, max_items=100).data().reshape(3, 244, 4)[:, 4:]
    wanted = dsp.receive(frames, 4, "auto", modulation="16qam", detector=method, track_phase=True)
    # In a whole receiver, `ep` learns the noise from the pilots too.
    np.testing.assert_allclose(found, wanted.symbols, atol=4e-2 if method == "ep" else 2e-3)
    assert [stage.estimated_snr_db() for stage in stages] == pytest.approx([12, 12], abs=1.5)


@pytest.mark.parametrize(("antennas", "users", "count"), [(256, 16, 6), (64, 4, 24)])
@pytest.mark.parametrize("preset", ["paper", "best"])
@pytest.mark.parametrize("snr_db", [-5, 5, 20])
def test_auto_snr_costs_under_a_fifth_more_errors(antennas, users, count, preset, snr_db):
    channel = channels.draw("nlos", antennas, users, count, seed=4)
    link = uplink(channel, snr_db, modulation="16qam")
    known, auto = (
        dsp.receive(link.frames, users, setting, modulation="16qam", **dsp.PRESETS[preset])
        for setting in (snr_db, "auto")
    )
    assert np.mean(auto.bits != link.bits) <= 1.2 * np.mean(known.bits != link.bits)
    # Past 15 dB the signs hardly change.
    assert min(np.median(auto.snr_db), 15) == pytest.approx(min(snr_db, 15), abs=0.7)


@pytest.mark.parametrize("method", ["sand", "bayes", "beaches"])
def test_auto_snr_from_pilots_alone(method):
    link = uplink(channels.draw("los", 256, 16, 4, seed=1), 0, slots=0)
    pilots = link.analog if method == "beaches" else link.frames
    auto, known = (mse_db(dsp.estimate(pilots, method, s), link.channel) for s in ("auto", 0))
    assert auto < known + 1


def test_auto_snr_says_when_it_cannot_work():
    with pytest.raises(ValueError, match="more antennas than users"):
        onebitce.bussgang_equalizer(4, 4, 100, "auto")
    with pytest.raises(ValueError, match="when this block is made"):
        onebitce.sand_denoiser(16, 10, 2, 20).set_snr_db("auto")


@pytest.mark.parametrize("method", ["sand", "alpha_beaches", "nomp", "bayes"])
def test_calibration_wins_back_what_phase_errors_lose(rng, method):
    errors = np.exp(2j * np.pi * rng.random(64))
    ideal = channels.draw("los", 64, 4, 50, seed=1)
    reference = errors * np.exp(2j * np.pi * rng.random((30, 1))) + 0.1 * noise(rng, 30, 64)

    def error(channel, **options):
        return mse_db(
            dsp.estimate(uplink(channel, 0, slots=0).frames, method, 0, **options), channel
        )

    calibrated = error(ideal * errors, calibration=channels.calibrate(reference))
    assert calibrated == pytest.approx(error(ideal), abs=0.3)
    assert calibrated < error(ideal * errors) - 3


@pytest.mark.parametrize("name", ["array.json", "array.npy"])
def test_calibrate_on_measured_channels(reference_data, tmp_path, name):
    measured = reference_data / "outside"
    flags = measured / "kuleuven_ula_0.npy", "--axes", "bd", "--out", tmp_path / name
    cli("calibrate", *flags)
    assert "exists" in cli_error("calibrate", *flags)
    elsewhere = channels.power_control(channels.load(measured / "kuleuven_ula_10.npy", axes="bd"))
    pilots = uplink(elsewhere, 0, slots=0).frames
    plain, calibrated = (
        graphs.chain(pilots, onebitce.channel_estimator(64, 0, method="bayes", calibration=file))
        for file in (None, tmp_path / name)
    )
    assert mse_db(calibrated.data(), elsewhere[:, 0]) < mse_db(plain.data(), elsewhere[:, 0]) - 1.3


def test_calibrate_from_a_recording(tmp_path):
    np.save(tmp_path / "user.npy", np.ones((1, 1, 16), complex))
    flags = "--channel", "user.npy", "--phase-error-deg", 180, "--dc-offset", 1, "--seed", 3
    cli("record", "reference", *flags, cwd=tmp_path)
    cli("calibrate", "reference.sigmf-meta", cwd=tmp_path)
    errors = onebitce.array_impairments(16, phase_error_deg=180, seed=3).phases
    corrected = channels.load_calibration(tmp_path / "calibration.json") * errors
    np.testing.assert_allclose(corrected, corrected[0], atol=0.05)


def test_calibration_format_version_1_stays_readable(tmp_path):
    text = '{"format": "gr-onebitce calibration", "format_version": 1, "correction_deg": [0, 90]}'
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "c").write_text(text, encoding)
        np.testing.assert_allclose(channels.load_calibration(tmp_path / "c"), [1, 1j], atol=1e-6)
    with pytest.raises(ValueError, match="calibration has 2 values for 8 antennas"):
        onebitce.sand_denoiser(8, 0, calibration=tmp_path / "c")


@pytest.mark.parametrize("method", ["sand", "alpha_beaches"])
@pytest.mark.parametrize("shape", [(8, 8), (4, 16)])
def test_a_planar_array_gains_from_its_own_beamspace(method, shape):
    beams = np.zeros((400, 1, *shape))
    beams[..., 1, 3] = 8
    link = uplink(np.fft.ifft2(beams, norm="ortho").reshape(400, 1, 64), 0, slots=0)
    planar = mse_db(dsp.estimate(link.frames, method, 0, array_shape=shape), link.channel)
    assert planar < mse_db(dsp.estimate(link.frames, method, 0), link.channel) - 2


def test_bayes_gains_on_a_planar_array_with_paths_between_beams():
    link = uplink(channels.draw("los", 256, 8, 20, seed=1, array_shape=(16, 16)), 0, slots=0)
    planar = mse_db(dsp.estimate(link.frames, "bayes", 0, array_shape=(16, 16)), link.channel)
    assert planar < mse_db(dsp.estimate(link.frames, "bayes", 0), link.channel) - 1


@pytest.mark.parametrize("model", ["los", "nlos", "paths"])
def test_the_channel_models_follow_a_planar_array(model):
    drops = channels.draw(model, 64, 4, 50, seed=1, array_shape=(4, 16)).reshape(-1, 4, 16)
    # A few directions give a grid of low rank, which noise or the wrong shape would not.
    values = np.linalg.svd(drops, compute_uv=False) ** 2
    assert np.mean(values[:, 0] / values.sum(axis=1)) > 0.65


def test_planar_beamspace_is_the_2d_dft():
    rows = small_uplink(antennas=15, slots=0).frames
    beams = np.fft.fft2(rows.reshape(5, 4, 3, 5), norm="ortho").reshape(rows.shape)
    model = dsp.SignalModel(10)
    # The 1-D denoiser, given the vector whose 1-D beams are these, must agree.
    line = dsp.sure_denoise(
        np.fft.ifft(beams, norm="ortho"), "sand", model.distortion_power, alpha=model.alpha
    )
    planar = dsp.estimate(rows, "sand", 10, array_shape=(3, 5))
    np.testing.assert_allclose(
        dsp.beamspace(planar, array_shape=(3, 5)), dsp.beamspace(line.vectors), atol=1e-4
    )
