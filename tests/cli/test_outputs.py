"""No command destroys an input, and a run that fails leaves an existing output as it was."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp, links
from gnuradio.onebitce.cli import main

from support.commands import cli

SMALL = "--antennas 8 --users 1 --frames 2"
SWEEP = f"sweep {SMALL} --estimators ml --workers 1"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    pytest.importorskip("sigmf")
    folder = tmp_path_factory.mktemp("originals")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        links.save("link.json", dsp.Link(8, 1))
        np.save("h.npy", channels.draw("los", 8, 1, 3, seed=1))
        channels.save_calibration("array.json", np.ones(8))
        Path("payload").write_bytes(b"mine" * 60)
        assert main(f"record a {SMALL} --snr-db 20 --bits-out sent".split()) == 0
        assert main(f"{SWEEP} --snr-db 0 --out r.json".split()) == 0
    return folder


@pytest.fixture(autouse=True)
def folder(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "here"))


def fails_harmlessly(command, cause, capfd):
    before = contents()
    assert main(command.split()) == 1
    assert cause in capfd.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("make_link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("command", "output", "victim"),
    [
        ("receive a --bits-out x", "x", "a.sigmf-data"),
        ("receive a --bits-out x", "x", "a.sigmf-meta"),
        ("receive a.sigmf-data --force --file-out x", "x", "a.sigmf-meta"),
        ("receive a --link link.json --bits-out x", "x", "link.json"),
        ("receive a --calibration array.json --bits-out x", "x", "array.json"),
        ("record b --link link.json --bits-out x", "x", "link.json"),
        ("record b --channel h.npy --force", "b.sigmf-data", "h.npy"),
        ("record b --payload payload --bits-out x", "x", "payload"),
        ("record b --send payload --force", "b.sigmf-meta", "payload"),
        ("record a --force --bits-out x", "x", "a.sigmf-meta"),
        ("calibrate a --force --out x", "x", "a.sigmf-meta"),
        ("calibrate h.npy --force --out x", "x", "h.npy"),
        ("inspect a --plot x.png", "x.png", "a.sigmf-meta"),
        (f"{SWEEP} --link link.json --csv x", "x", "link.json"),
        (f"{SWEEP} --calibration array.json --plot x.png", "x.png", "array.json"),
        (f"{SWEEP} --channels los,h.npy --out x", "x", "h.npy"),
        ("plot r.json", "r.png", "r.json"),
        ("plot r.json --csv sent --plot x.png", "x.png", "sent"),
        ("paper --out . --frames 1 --nlos h.npy", "fig2_mse.png", "h.npy"),
    ],
)
def test_an_output_is_no_link_to_another_of_the_files(command, output, victim, make_link, capfd):
    make_link(victim, output)
    fails_harmlessly(command, f"would destroy {victim}", capfd)


@pytest.mark.parametrize(
    "command",
    [
        "receive a --bits-out ../here/a.sigmf-meta",
        "receive again/a --bits-out a.sigmf-meta",
        "record b --bits-out again/b.sigmf-meta",
        "plot r.json --csv x.png --plot again/x.png",
        "record a --force --payload .a.sigmf-data.part",
    ],
)
def test_nor_is_it_one_of_them_in_another_spelling(command, capfd):
    os.symlink(".", "again")
    shutil.copy("payload", ".a.sigmf-data.part")
    fails_harmlessly(command, "would destroy", capfd)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("receive a --data-slots 5000 --bits-out sent", "no whole frame"),
        ("receive a --force --file-out sent", "missing"),
        (f"record a {SMALL} --seed 1 --force --bits-out /dev/full", "No space left"),
        (f"record full {SMALL} --seed 1 --force --bits-out sent", "No space left"),
        ("plot r.json --csv sent --plot old.png --plot full.png", "No space left"),
        (f"{SWEEP} --snr-db 0 --out r.json --csv sent --plot full.png", "No space left"),
    ],
)
def test_a_run_that_fails_leaves_what_was_there(command, cause, capfd):
    for name in ("full.sigmf-data", "full.png"):
        os.symlink("/dev/full", name)
    for name in ("full.sigmf-meta", "old.png"):
        Path(name).write_text("mine")
    fails_harmlessly(command, cause, capfd)


def test_a_run_that_succeeds_replaces_it_and_keeps_its_mode_and_links():
    before = contents()
    os.symlink("payload", "got")
    os.chmod("payload", 0o600)
    assert main(f"record a {SMALL} --snr-db 20 --seed 1 --force --bits-out sent".split()) == 0
    assert main(["receive", "a", "--bits-out", "got"]) == 0
    assert Path("payload").read_bytes() == Path("sent").read_bytes() != before[Path("sent")]
    assert os.stat("payload").st_mode & 0o777 == 0o600
    assert contents().keys() == {*before, Path("got")}


def test_pipes_and_devices_are_outputs_too():
    os.mkfifo("pipe")
    with ThreadPoolExecutor(1) as pool:
        got = pool.submit(Path("pipe").read_bytes)
        cli("receive", "a", "--bits-out", "pipe")
        assert got.result() == Path("sent").read_bytes()
    os.symlink("/dev/null", "b.sigmf-data")
    assert main(f"record b {SMALL} --force --bits-out /dev/null".split()) == 0
    assert "channel,modulation," in cli("plot", "r.json", "--csv", "/dev/stdout").stdout
