"""LDPC under our own packets, in sweeps, and inside the loop of `best`."""

import json

import numpy as np
import pytest
from gnuradio.onebitce import dsp, sim
from gnuradio.onebitce.cli import main
from gnuradio.onebitce.dsp.coding.transport import Verdict
from gnuradio.onebitce.dsp.decoding import decode_frames
from gnuradio.onebitce.dsp.pipeline import Pipeline, preset_settings
from gnuradio.onebitce.sim import plots

from support.signals import noise
from support.wideband import draw_taps, through

LINK = dsp.Link(64, 4, "16qam", waveform=dsp.Ofdm(), code="ldpc", code_rate="3/4")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*lines):
    assert not main(" ".join(lines).split())


def test_60_kb_arrive_at_more_than_2_3_bits_a_symbol(tmp_path, capfd, recorder_works):
    content = np.random.default_rng(0).bytes(60_000)
    (tmp_path / "in").write_bytes(content)
    run(
        "record air --send in --link ofdm --antennas 64 --users 4 --channel nlos --snr-db 12",
        "--modulation 16qam --code ldpc --code-rate 3/4",
    )
    capfd.readouterr()
    run("receive air --file-out out --json")
    assert (tmp_path / "out").read_bytes() == content
    assert 8 * len(content) / (json.loads(capfd.readouterr().out)["bits"] / 4) > 2.3


@pytest.mark.parametrize("code", ["ldpc --code-rate 1/3", "convolutional"])
def test_packets_out_lists_them(tmp_path, code, recorder_works):
    (tmp_path / "in").write_text("Grüße")
    run("record air --send in --antennas 32 --users 2 --snr-db 15 --code", code)
    run("receive air --packets-out out")
    (line,) = map(json.loads, (tmp_path / "out").read_text().splitlines())
    assert line["user"] == 0 and bytes.fromhex(line["payload"]).endswith("Grüße".encode())


def test_a_sweep_measures_and_plots_blocks_and_goodput(tmp_path):
    run(
        "sweep --antennas 16 --users 2 --modulation 16qam --pilots dft --code ldpc --code-rate 3/4",
        "--snr-db -5,25 --adc-bits 1,inf --estimators sand --frames 8 --workers 1 -o out.json",
    )
    rows = sim.Results.load(tmp_path / "out.json").rows()
    found = {(row.adc_bits, row.snr_db): row for row in rows}
    assert (found[1, -5].bler, found[1, -5].goodput) == (1, 0)
    assert found[np.inf, 25].bler == 0 and found[np.inf, 25].goodput == 8 * 88 / 240
    assert found[1, 25].goodput < found[np.inf, 25].goodput
    labels = [panel.get_ylabel() for panel in plots.draw(rows, ("bler", "goodput")).axes]
    assert labels == ["Block error rate", "Goodput (bits a data symbol)"]


def test_the_decoder_in_the_loop_saves_blocks():
    link, count, snr_db = LINK.replace(num_antennas=32, data_symbols=4), 24, 15
    rng = np.random.default_rng(0)
    payloads = rng.integers(256, size=(count, 4, link.block_bytes), dtype=np.uint8)
    sent, taps = link.transmit(link.encode(payloads)), draw_taps("nlos", link, count)
    clean = np.array([through(x, h)[: len(x)] for x, h in zip(sent, taps, strict=True)])
    frames = dsp.pack(clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape))
    settings = Pipeline(link, snr_db, **preset_settings("best"))
    llrs = settings(frames).llrs
    once = link.decode(llrs)[1]
    again = decode_frames(settings, frames, llrs)
    has_passed = again.verdicts == Verdict.SOUND
    assert np.array_equal(again.blocks[has_passed], payloads[has_passed]) and has_passed[once].all()
    assert (~has_passed).sum() < 0.6 * (~once).sum()
