import csv
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.programs.comparison import compare
from gnuradio.onebitce.sim import Experiment, Results, run_sweep
from gnuradio.onebitce.sim.results import save_csv
from gnuradio.onebitce.sim.runner import default_path
from gnuradio.onebitce.sim.tally import Tally

SMALL = Experiment(
    num_antennas=32,
    num_users=4,
    data_slots=20,
    snr_db=(0, 20),
    estimators=("sand", "beaches", "perfect"),
    target_errors=150,
    min_frames=16,
    max_frames=100,
)


def test_a_sweep_and_a_flowgraph_measure_the_same_frames():
    (row,) = run_sweep(replace(SMALL, snr_db=[5], estimators=["sand"], seed=4), workers=1).rows()
    scores, _ = compare(
        channels.ChannelSource("los", 32, 4),
        {"sand": {"estimator": "sand", "detector": "bmmse"}},
        data_slots=20,
        snr_db=5,
        modulation="qpsk",
        pilots="sequential",
        frames=row.frames,
        seed=4,
    )
    assert scores["sand"].errors == row.errors
    assert scores["sand"].mse_db == pytest.approx(row.mse_db, abs=1e-4)


def test_points_stop_at_the_target_or_the_limit():
    rows = run_sweep(SMALL, workers=1).rows()
    noisy, clean = ([row for row in rows if row.snr_db == snr] for snr in (0, 20))
    assert {row.frames for row in clean} == {100}
    assert len({row.frames for row in noisy}) == 1 and noisy[0].frames < 100
    assert min(row.errors for row in noisy) >= 150
    assert noisy[0].ber > noisy[1].ber > noisy[2].ber
    assert noisy[2].mse_db == -np.inf


def test_the_numbers_do_not_depend_on_the_workers(tmp_path):
    np.save(tmp_path / "h.npy", channels.draw("nlos", 32, 4, 21, seed=1))
    experiment = replace(SMALL, channels=("los", tmp_path / "h.npy"))
    assert run_sweep(experiment, workers=1).rows() == run_sweep(experiment, workers=3).rows()


def test_a_different_experiment_is_never_overwritten(tmp_path):
    drops, path = tmp_path / "h.npy", tmp_path / "results.json"
    np.save(drops, channels.draw("los", 32, 4, 3, seed=1))
    experiment = replace(SMALL, channels=[drops], max_frames=4)
    run_sweep(experiment, path, workers=1)
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="differs in seed"):
        run_sweep(replace(experiment, seed=1), path)
    np.save(drops, channels.draw("los", 32, 4, 3, seed=2))
    with pytest.raises(FileExistsError, match="differs in digests"):
        run_sweep(experiment, path)
    assert path.read_bytes() == before
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not JSON"):
        run_sweep(experiment, path)
    assert path.read_text() == "my notes"


def test_results_come_back_whole(tmp_path):
    results = run_sweep(replace(SMALL, snr_db=[0, np.inf], max_frames=8), tmp_path / "r", workers=1)
    assert Results.load(tmp_path / "r").rows() == results.rows()
    assert "Infinity" not in (tmp_path / "r").read_text()


def test_the_default_name_stays_from_release_to_release():
    assert default_path(Experiment()).name == "sweep-b7b2468e40.json"


def test_every_resolution_gets_the_same_frames_of_a_link(tmp_path):
    link = dsp.Link(32, 4, "16qam", array_shape=(4, 8), waveform=dsp.SingleCarrier(20, "dft"))
    experiment = Experiment(link=link, snr_db=[15], estimators=["sand"], max_frames=16)
    results = run_sweep(replace(experiment, adc_bits=[1, 3, np.inf]), tmp_path / "r", workers=1)
    one, three, ideal = Results.load(tmp_path / "r").rows()
    assert (one.modulation, one.pilots, ideal.adc_bits) == ("16qam", "dft", np.inf)
    assert one.ber > 3 * three.ber > 3 * ideal.ber
    assert results.experiment.link == link
    assert run_sweep(experiment, workers=1).rows() == [one]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "r").write_text('{"format": "gr-onebitce sweep", "format_version": 4}')
    with pytest.raises(ValueError, match="format version 4"):
        Results.load(tmp_path / "r")


def test_a_file_name_stays_text_in_csv(tmp_path):
    row = Results.load(Path(__file__).parents[1] / "released/abb3c32/sweep.json").rows()[0]
    save_csv([row._replace(channel='=1+1,"é".mat')], tmp_path / "r.csv")
    (stored,) = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert stored["channel"] == '\'=1+1,"é".mat'
    assert float(stored["ber"]) == row.ber


def test_memory_does_not_grow_with_the_frames():
    def peak(frames):
        tracemalloc.start()
        run_sweep(replace(SMALL, snr_db=[0], target_errors=0, max_frames=frames), workers=1)
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    assert peak(1280) < 1.25 * peak(128)


def test_intervals_cover_the_truth_when_errors_come_in_bursts(rng):
    def covers():
        errors = rng.binomial(1000, 0.01 * rng.exponential(size=60))
        _, low, high = Tally(60, errors.sum(), errors @ errors).ber(1000)
        return low <= 0.01 <= high

    assert 0.91 < np.mean([covers() for _ in range(1000)]) < 0.99


def test_no_errors_is_an_upper_bound_over_frames():
    assert Tally(frames=1000).ber(7680) == pytest.approx((0, 0, 3e-3), rel=0.01)
