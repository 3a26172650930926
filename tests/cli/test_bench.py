"""That the benchmarks run and measure the right thing. How fast they are is not for tests."""

import functools
import json

import numpy as np
from gnuradio.onebitce import dsp
from gnuradio.onebitce.benchmarks import graphs, testbed, yardsticks
from gnuradio.onebitce.benchmarks.timing import Figure
from gnuradio.onebitce.cli import main

from support.commands import cli, cli_error
from support.signals import small_uplink


def test_the_yardsticks_do_the_work_that_they_stand_for():
    vectors = small_uplink(antennas=64, slots=0).frames.reshape(-1, 64)
    plain = yardsticks.numpy_sand(vectors, dsp.SignalModel(10))
    np.testing.assert_allclose(plain, dsp.estimate(vectors, "sand", 10), atol=1e-3)
    np.testing.assert_allclose(yardsticks.fftw_round_trip(vectors)()[2] / 64, vectors, atol=1e-5)


def test_a_target_can_be_missed():
    assert [Figure("", "", value, "", 1, at_most=2).met for value in (2, 3)] == [True, False]
    assert [Figure("", "", value, "", 1, at_least=2).met for value in (1, 2)] == [False, True]


def test_bench_reports_ratios():
    rows = json.loads(cli("bench", "kernels", "--json").stdout)["results"]
    assert {"sand", "quantize", "bmmse weights"} <= {row["name"] for row in rows}
    assert all(row["ratio"] == row["value"] / row["yardstick"] for row in rows)
    assert "GROUP must be one of" in cli_error("bench", "everything")


def test_f_grows_with_the_antennas():
    small, large = (dsp.Link(b, 2, waveform=dsp.Ofdm(64, 16, 48)) for b in (2, 200))
    assert 0 < yardsticks.frame_ffts_us(small) < yardsticks.frame_ffts_us(large)


def test_a_rate_counts_the_slots_of_the_frames_that_come_out():
    link = dsp.Link(8, 2, adc_bits=2, waveform=dsp.Ofdm(64, 16, 48))
    chain = graphs.receiving(link, "fast")
    with graphs.flowing(chain) as slots_so_far:
        while (slots := slots_so_far()) < 20 * link.frame_slots:
            pass
    sync = chain.stages[1]
    assert slots <= sync.frames() * link.frame_slots and sync.lost_frames() == 0


def test_bench_times_a_link(monkeypatch, capfd):
    monkeypatch.setattr(testbed, "rates_of", functools.partial(testbed.rates_of, seconds=0.05))
    assert main(["bench", "--link", "flat", "--antennas", "64", "--users", "2", "--json"]) == 0
    rows = json.loads(capfd.readouterr().out)["results"]
    assert [row["preset"] for row in rows] == list(dsp.PRESETS)
    assert all(row["from_samples"] > 0 and row["from_adcs"] > 0 for row in rows)
    assert "no groups" in cli_error("bench", "kernels", "--link", "ofdm")
