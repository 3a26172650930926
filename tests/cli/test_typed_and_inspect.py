"""Values as people type them, and what the commands say of a file."""

import json

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import channels, checks, dsp, links, typed
from gnuradio.onebitce.sim import Results
from hypothesis import given, settings
from hypothesis import strategies as st

from support import graphs
from support.commands import cli
from support.signals import noise, small_uplink

MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"


def test_python_takes_names_and_numbers_as_typed():
    waveform = dsp.SingleCarrier("2e1", "DFT")
    link = dsp.Link("32", 4, "16-QAM", array_shape=f"4{TIMES}8", waveform=waveform)
    assert link == dsp.Link(
        32, 4, "16qam", array_shape=(4, 8), waveform=dsp.SingleCarrier(20, "dft")
    )
    assert links.load("OFDM") == links.load("ofdm")
    frames = small_uplink(modulation="16qam", pilots="dft").frames
    for typed_snr, snr_db in (("10dB", 10), (f"{MINUS}3 dB", -3), ("AUTO", "auto")):
        wanted = link.receive(frames, snr_db, "best", estimator="alpha_beaches")
        found = link.receive(frames, typed_snr, "Best", estimator="alpha-beaches", detector="EP")
        np.testing.assert_array_equal(found.llrs, wanted.llrs)
    symbols = np.ones((2, 4))
    np.testing.assert_array_equal(
        dsp.build_frames(symbols, "DFT"), dsp.build_frames(symbols, "dft")
    )
    np.testing.assert_array_equal(
        dsp.estimate(frames[:, :4], "SAND", "10 dB", pilots="DFT"),
        dsp.estimate(frames[:, :4], "sand", 10, pilots="dft"),
    )


def test_blocks_take_them_too():
    def run(modulation, channel, snr_db, auto, method):
        size = 16, 2, 40
        stages = [
            onebitce.mmwave_source(*size, snr_db, modulation, channel=channel, frames=3, seed=1),
            onebitce.quantizer(16),
            onebitce.sand_denoiser(16, snr_db, 2, 40),
            onebitce.bussgang_equalizer(*size, auto, method),
            onebitce.detector(2, 40, modulation),
        ]
        graph, sink = gr.top_block(), blocks.vector_sink_b()
        graph.connect(*stages, sink)
        graphs.run(graph)
        return sink.data()

    plain = run("16qam", "los", 10, "auto", "bmmse_fast")
    assert plain and run("16QAM", "LoS", "10dB", "Auto", "BMMSE-fast") == plain


@pytest.mark.parametrize(("given", "meant"), [("16qan", "16qam"), ("qspk", "qpsk")])
def test_a_near_miss_gets_a_suggestion(given, meant):
    with pytest.raises(ValueError, match=f"did you mean '{meant}'"):
        dsp.Link(modulation=given)
    assert f"did you mean '{meant}'" in cli("demo", "--modulation", given, status=2).stderr


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text() | st.from_regex(r"[-+]?[0-9e._x]{1,400}(dB)?", fullmatch=True))
def test_any_text_ends_in_a_value_or_a_message(text):
    readers = checks.num_users, checks.snr_or_auto, checks.adc_bits, checks.seed, dsp.constellation
    for read in (*readers, lambda x: checks.array_shape(x, 8)):
        try:
            assert read(text) is not None
        except ValueError as error:
            assert "must" in str(error) or "hold" in str(error)
    assert typed.name(text, dsp.ESTIMATORS) in (None, *dsp.ESTIMATORS)


def test_the_commands_take_them_too(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    flags = "--antennas", 8, "--users", 1, "--array-shape", f"2{TIMES}4", "--frames", "1e1"
    names = "--modulation", "QPSK", "--channel", "LoS", "--estimators", "SAND,alpha-beaches"
    found = json.loads(cli("demo", *flags, *names, "--snr-db", f"{MINUS}10dB", "--json").stdout)
    assert (found["parameters"]["snr_db"], found["parameters"]["frames"]) == (-10, 10)
    said = cli("sweep", *flags, *names, "--snr-db", "-10:20:5", "--out=~/x", "--workers", 1).stderr
    assert "write -10:5:20" in said and (tmp_path / "x").is_file()


def test_a_sweep_uses_a_calibration(tmp_path, rng):
    phases = np.exp(2j * np.pi * rng.random(64))
    np.save(tmp_path / "h.npy", channels.draw("los", 64, 2, 8, seed=1) * phases)
    channels.save_calibration(tmp_path / "c.json", phases.conj())
    flags = "--channels", "h.npy", "--snr-db", 0, "--estimators", "sand", "--frames", 8
    flags += "--workers", 1
    said = cli("sweep", *flags, "-o", "a.json", cwd=tmp_path).stderr
    assert said.count("read h.npy") == 1
    cli("sweep", *flags, "-o", "b.json", "--calibration", "c.json", cwd=tmp_path)
    plain, calibrated = (Results.load(tmp_path / f"{x}.json").rows()[0].mse_db for x in "ab")
    assert calibrated < plain - 3
    assert "64 antennas and 2 users" in cli("inspect", "b.json", cwd=tmp_path).stdout
    assert "64 antennas" in cli("inspect", "c.json", cwd=tmp_path).stdout
    line = cli("inspect", "h.npy", "--plot", cwd=tmp_path).stdout
    assert all(words in line for words in ("64 antennas", "2 users", "8 drops"))
    assert (tmp_path / "beamspace.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_shows_each_antenna_of_a_recording(tmp_path, rng):
    samples = noise(rng, 20_000, 3) * [1, 0.1, 1] + [0, 0.1, 0]
    samples[:, 2] = samples[:, 2].real.clip(-0.5, 0.5) + 1j * samples[:, 2].imag.clip(-0.5, 0.5)
    samples.astype(np.complex64).tofile(tmp_path / "raw")
    first, _, *rows = cli("inspect", "raw", "--antennas", 3, cwd=tmp_path).stdout.splitlines()
    assert "3 antennas" in first
    found = np.array([row.replace("%", "").split()[1:] for row in rows], float)
    np.testing.assert_allclose(found[:2, :2], [[0, 0], [-17, 0.707]], atol=0.1)
    assert found[0, 2] < 0.1 and found[2, 2] == pytest.approx(48, abs=2)
    assert "fft_size 64" in cli("inspect", "renew").stdout
