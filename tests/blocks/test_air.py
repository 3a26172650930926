"""The blocks and the commands in air that isn't still."""

import json

import numpy as np
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import dsp, recordings
from gnuradio.onebitce.channels import Air, ChannelSource
from gnuradio.onebitce.channels.link import middle_of_pilots, propagate, random_bits
from gnuradio.onebitce.cli import main
from gnuradio.onebitce.sim import Experiment, Results
from gnuradio.onebitce.sim.runner import default_path

from support import graphs

AIR = Air(
    speed_kmh=500,
    carrier_hz=28e9,
    phase_noise_deg=4,
    phase_noise_hz=2e5,
    interferer="tone",
    interferer_db=3,
    interferer_deg=-20,
)
FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in vars(AIR).items())
FLAT = dsp.Link(16, 2, waveform=dsp.SingleCarrier(30, preamble=True))
SCENE = "--antennas 16 --users 2 --frames 4 --seed 3 --snr-db 10"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(line.split()) == status
        return capfd.readouterr()

    return command


def as_arrays(link, air):
    bits = np.stack([random_bits(3, frame, link.frame_bits) for frame in range(4)])
    sent = link.transmit(bits.reshape(4, *link.bits_shape))
    source = ChannelSource("los", 16, 2, waveform=link.waveform, air=air)
    out = np.empty((4, link.frame_slots, 16), np.complex64)
    propagate(sent, source, 10, 3, 0, out, drop_slot=middle_of_pilots(link))
    return out.reshape(-1, 16)


def emit(source, max_items=10**7):
    graph, sinks = gr.top_block(), [graphs.vectors(16), graphs.vectors(16)]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), sink)
    graphs.run(graph, max_items)
    return [sink.data() for sink in sinks]


@pytest.mark.parametrize("link", [FLAT, dsp.Link(16, 2, waveform=dsp.Ofdm(32, 8, 24, 2))])
def test_blocks_equal_arrays(link):
    source = onebitce.mmwave_source(link=link, frames=4, seed=3, air=AIR)
    np.testing.assert_array_equal(emit(source, 50)[0], as_arrays(link, AIR))


def test_the_true_channel_is_that_in_the_middle_of_the_pilots():
    link = dsp.Link(16, 3, waveform=dsp.SingleCarrier(9, preamble=True))
    air = {"speed_kmh": 3000}
    slots, truth = emit(onebitce.mmwave_source(link=link, snr_db=np.inf, frames=1, air=air, seed=1))
    first, middle, last = np.abs(link.split(slots[63:])[0] - truth).max(axis=1)
    assert middle < 1e-5 and min(first, last) > 1e-4


def test_the_air_can_change_and_a_new_channel_keeps_it():
    source = onebitce.mmwave_source(link=FLAT, channel="nlos", frames=4, seed=3)
    source.set_air(vars(AIR))
    source.set_channel("los")
    with pytest.raises(ValueError, match="speed_kmh needs rays"):
        source.set_channel(np.ones((2, 16), complex))
    np.testing.assert_array_equal(emit(source)[0], as_arrays(FLAT, AIR))


def test_record(run, recorder_works):
    run(f"record take {SCENE} --data-slots 30 {FLAGS}")
    recording = recordings.Recording("take")
    slots, wanted = next(recording.batches(10**4)), as_arrays(FLAT, AIR)
    # Full scale leaves room for the interferer.
    np.testing.assert_allclose(slots * 4 * np.sqrt(1.1 + 10**0.3), wanted, atol=1e-3)
    assert recording.sample_rate == 61.44e6


def test_demo_and_sweep_agree_and_sweeps_in_other_air_stay_apart(run, tmp_path):
    scene = f"{SCENE} --link ofdm --data-symbols 1 --estimators sand --adc-bits 3 --json"
    still, moving = (json.loads(run(f"demo {scene} {flags}").out) for flags in ("", FLAGS))
    assert "air" not in still["parameters"] and moving["parameters"]["air"] == vars(AIR)
    assert moving["results"]["sand"]["mse_db"] > still["results"]["sand"]["mse_db"] + 3

    sweep = f"sweep {scene} --workers 1"
    stored = json.loads(run(f"{sweep} {FLAGS} --out air.json").out)
    assert stored["results"][0]["mse_db"] == pytest.approx(
        moving["results"]["sand"]["mse_db"], 1e-3
    )
    assert json.loads(run(f"{sweep} {FLAGS} --out air.json").out) == stored
    assert "500 km/h at 28 GHz" in run("inspect air.json").out
    assert "it differs in air" in run(f"{sweep} --out air.json", 1).err

    del stored["parameters"]["air"]
    (tmp_path / "still.json").write_text(json.dumps(stored))
    assert "air" not in Results.load("still.json").document()["parameters"]
    assert "it differs in air" in run(f"{sweep} {FLAGS} --out still.json", 1).err
    assert "plot each alone" in run("plot still.json air.json", 1).err
    assert default_path(Experiment(air=AIR)) != default_path(Experiment())
