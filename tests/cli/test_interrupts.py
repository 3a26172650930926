"""Ctrl-C, pressed again and again."""

import contextlib
import os
import signal
import subprocess

import psutil
import pytest

from support.commands import COMMAND, background, cli, python
from support.graphs import wait_until

SMALL = "--antennas", 8, "--users", 2


def interrupt(folder, *flags, when):
    """Presses Ctrl-C from then on until the command has ended, as it must: cleanly."""
    with background(*COMMAND, *flags, cwd=folder, stderr=subprocess.PIPE, text=True) as command:
        wait_until(lambda: when(command))
        wait_until(lambda: os.killpg(command.pid, signal.SIGINT) or command.poll() is not None)
        said = command.stderr.read()
    assert command.returncode == 130, said
    assert said.endswith("interrupted\n")
    assert "Traceback" not in said and "Fatal" not in said


@pytest.mark.parametrize("is_stuck", [False, True])
def test_an_interrupted_run_keeps_the_old_recording(tmp_path, recorder_works, is_stuck):
    cli("record", "a", *SMALL, cwd=tmp_path)
    os.mkfifo(tmp_path / "unread")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()}
    flags = "record", "a", *SMALL, "--force", "--frames", 10**7, "--seed", 1
    flags += ("--bits-out", "unread") * is_stuck
    interrupt(tmp_path, *flags, when=lambda _: (tmp_path / ".a.sigmf-meta.part").exists())
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()} == before


def test_workers_that_are_still_starting_say_nothing(tmp_path):
    def a_worker_imports(command):
        with contextlib.suppress(psutil.Error):
            workers = [
                x for x in psutil.Process(command.pid).children() if "fork" in str(x.cmdline())
            ]
            return any("numpy" in file.path for x in workers for file in x.memory_maps())

    interrupt(tmp_path, "sweep", *SMALL, "--workers", 2, when=a_worker_imports)


def test_run_raises_once_and_only_when_the_blocks_have_stopped():
    python("""
import os, signal, time
from gnuradio import blocks, gr, onebitce

class slow_to_stop(onebitce.quantizer):
    stopped = False
    def process(self, *arguments):
        if not self.nitems_read(0):
            os.kill(os.getpid(), signal.SIGINT)
        return super().process(*arguments)
    def release(self):
        for _ in range(10):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.02)
        self.stopped = True

signal.signal(signal.SIGINT, signal.default_int_handler)
graph, block = gr.top_block(), slow_to_stop(4)
graph.connect(blocks.null_source(32), block, blocks.null_sink(32))
try:
    onebitce.run(graph)
except KeyboardInterrupt:
    assert block.stopped and signal.getsignal(signal.SIGINT) is signal.default_int_handler
else:
    raise SystemExit("Ctrl-C was swallowed")
""")
