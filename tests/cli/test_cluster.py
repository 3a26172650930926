"""Sweeps on real Dask processes, all on loopback."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
from gnuradio.onebitce import __version__
from gnuradio.onebitce.programs import companion
from gnuradio.onebitce.sim import Results

from support.commands import COMMAND, background, cli
from support.graphs import wait_until

pytestmark = pytest.mark.slow
SMALL = "sweep", "--antennas", 32, "--users", 4, "--data-slots", 20, "--target-errors", 0
LONG = *SMALL, "--snr-db", "0,10", "--frames", 1600
ENDLESS = *SMALL, "--snr-db", 0, "--frames", 10**6
LOOPBACK = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.results = folder, folder / "results.json"

    def _dask(self, program, *flags, package="ours"):
        code = f"from distributed.cli.dask_{program} import main; main()"
        variables = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        if package == "none":
            # GNU Radio's package then looks nowhere for ours.
            code = f"import gnuradio; gnuradio.__path__[:] = []; {code}"
        elif package == "older":
            copy = self.folder / "older/gnuradio/onebitce"
            shutil.copytree(companion.PACKAGE, copy)
            source = copy / "__init__.py"
            source.write_text(source.read_text().replace(f'"{__version__}"', '"0.1.0"'))
            variables["PYTHONPATH"] = str(copy.parents[1])
        command = sys.executable, "-c", code, *LOOPBACK, *flags
        return self.enter_context(background(*command, env=variables, cwd=self.folder))

    def scheduler(self, **options):
        file = self.folder / "scheduler.json"
        process = self._dask("scheduler", "--port", 0, "--scheduler-file", file, **options)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), 60)
        self.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, **options):
        return self._dask("worker", self.address, "--no-nanny", "--nthreads", 1, **options)

    def sweep(self, flags):
        command = *COMMAND, *flags, "--out", self.results, "--scheduler", self.address
        log = self.enter_context((self.folder / "log").open("w"))
        return self.enter_context(background(*command, stderr=log, stdout=subprocess.DEVNULL))

    def frames(self):
        points = Results.load(self.results).progress.values() if self.results.exists() else ()
        return sum(at.frames for at in points)

    def error_of(self, sweep):
        assert sweep.wait(50) == 1
        text = (self.folder / "log").read_text()
        assert "Traceback" not in text
        assert "ERROR" not in text
        assert text.splitlines()[-1].startswith("gr-onebitce: error: "), text
        return text.splitlines()[-1]


@pytest.fixture
def cluster(tmp_path):
    pytest.importorskip("distributed")
    with Cluster(tmp_path) as cluster:
        yield cluster


def test_a_cluster_that_loses_its_workers_gives_the_same_numbers(cluster, tmp_path):
    cluster.scheduler()
    doomed, sweep = cluster.worker(), cluster.sweep(LONG)
    wait_until(cluster.frames, 60)
    doomed.kill()
    assert cluster.frames() < 3200
    cluster.worker()
    cluster.worker()
    assert sweep.wait(120) == 0
    cli(*LONG, "--out", tmp_path / "local.json", "--workers", 1)
    assert Results.load(cluster.results).rows() == Results.load(tmp_path / "local.json").rows()


@pytest.mark.parametrize(
    ("package", "cause"), [("none", "can't import gr-onebitce"), ("older", "has gr-onebitce 0.1.0")]
)
def test_an_unfit_scheduler_is_named(cluster, package, cause):
    cluster.scheduler(package=package)
    assert f"the Dask scheduler {cause}" in cluster.error_of(cluster.sweep(LONG))


def test_workers_without_the_module_are_named_and_left_running(cluster):
    cluster.scheduler()
    worker = cluster.worker(package="none")
    error = cluster.error_of(cluster.sweep(LONG))
    assert "the Dask worker at tcp://127.0.0.1" in error
    assert "No module named 'gnuradio.onebitce'" in error
    assert worker.poll() is None


def test_a_worker_of_another_version_that_joins_later_is_named(cluster):
    cluster.scheduler()
    cluster.worker()
    sweep = cluster.sweep(ENDLESS)
    wait_until(cluster.frames, 60)
    seen = cluster.frames()
    cluster.worker(package="older")
    assert "has gr-onebitce 0.1.0" in cluster.error_of(sweep)
    assert cluster.frames() >= seen


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_scheduler_that_dies_is_one_line_and_the_results_are_kept(cluster, how):
    scheduler = cluster.scheduler()
    cluster.worker()
    sweep = cluster.sweep(ENDLESS)
    wait_until(cluster.frames, 60)
    seen = cluster.frames()
    scheduler.send_signal(how)
    assert f"lost the Dask scheduler at {cluster.address}" in cluster.error_of(sweep)
    assert cluster.frames() >= seen
