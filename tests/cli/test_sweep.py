import json
import os
import signal

import psutil
import pytest
from gnuradio.onebitce.cli.options import numbers
from gnuradio.onebitce.sim import Results

from support.commands import COMMAND, WITHOUT_GNURADIO, background, cli, cli_error, python
from support.graphs import wait_until

SMALL = "sweep", "--antennas", "32", "--users", "4", "--data-slots", "20"
LONG = *SMALL, "--snr-db", "0,10", "--frames", "1600", "--target-errors", "0"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "results.json"
    cli(*LONG, "--out", path, "--workers", 1)
    return Results.load(path).rows()


def frames_done(path):
    return sum(at.frames for at in Results.load(path).progress.values()) if path.exists() else 0


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-10:5:0", [-10, -5, 0]),
        ("-3,0,inf", [-3, 0, float("inf")]),
        ("0.3:-.1:0", [0.3, 0.2, 0.1, 0]),
    ],
)
def test_ranges_and_lists(text, values):
    assert numbers(text) == values


def test_no_errors_shows_as_a_bound(tmp_path):
    flags = "--users", 1, "--snr-db", 20, "--frames", 30, "--estimator", "sand", "--plot", "r.svg"
    assert "< 9.5e-02" in cli(*SMALL, *flags, cwd=tmp_path).stdout


def test_a_sweep_needs_no_gnuradio_and_plot_redraws_it(tmp_path):
    code = WITHOUT_GNURADIO + "from gnuradio.onebitce.cli import main; sys.exit(main())"
    flags = "--snr-db", "-10:15:20", "--frames", 8, "--workers", 1, "--csv", "r.csv"
    table = python(code, *SMALL, *flags, "--plot", "r.pdf", cwd=tmp_path).stdout
    assert (
        len(table.splitlines()) == 1 + 4 * 3 == len((tmp_path / "r.csv").read_text().splitlines())
    )
    (stored,) = tmp_path.glob("sweep-*.json")
    assert json.loads(stored.read_text())["parameters"]["snr_db"] == [-10, 5, 20]
    assert cli("plot", stored, "-o", "r.png", "-o", "r.svg", cwd=tmp_path).stdout == table
    for name, magic in (("r.pdf", b"%PDF"), ("r.png", b"\x89PNG"), ("r.svg", b"<?xml")):
        assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--estimators", "sandy"), "estimator must be one of"),
        (("--plot", "r.doc"), ".png, .svg or .pdf"),
        (("--csv", "nowhere/r.csv"), "no folder"),
        (("--out", "r", "--csv", "r"), "would destroy"),
        (("--workers", "0"), "workers"),
    ],
)
def test_mistakes_are_caught_before_the_work(tmp_path, flags, cause):
    assert cause in cli_error("sweep", *flags, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_to_the_same_numbers(tmp_path, undisturbed, how):
    path = tmp_path / "results.json"
    with background(*COMMAND, *LONG, "--out", path, "--workers", 2) as sweep:
        wait_until(lambda: frames_done(path))
        seen, workers = frames_done(path), psutil.Process(sweep.pid).children()
        (os.killpg if how == signal.SIGINT else os.kill)(sweep.pid, how)
        assert sweep.wait(30) == (130 if how == signal.SIGINT else -how)
    wait_until(lambda: all(map(has_ended, workers)))
    assert seen <= frames_done(path) < 3200
    cli(*LONG, "--out", path)
    assert Results.load(path).rows() == undisturbed


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_paper_draws_three_figures(tmp_path):
    cli("paper", "--frames", 2, "--out", tmp_path / "figures")
    figures = sorted(path.name for path in (tmp_path / "figures").glob("*.png"))
    assert figures == ["fig1_beamspace.png", "fig2_mse.png", "fig3_ber.png"]
    assert len(Results.load(tmp_path / "figures/results.json").rows()) == 4 * 13 * 8
