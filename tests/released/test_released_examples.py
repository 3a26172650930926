"""The releases' examples, as their users have copied them, on today's code."""

import contextlib
import os
import re
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.onebitce.channels.link import random_bits
from gnuradio.onebitce.cli import main
from gnuradio.onebitce.programs import companion

from support.commands import background, execute

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/examples"))
# Runs a window's own main() until its meter has counted enough.
WINDOW = """
import importlib, sys
from PyQt5 import Qt

name, meter = sys.argv[1:]
module, sys.argv = importlib.import_module(name), [name]

class Watched(getattr(module, name)):
    def show(self):
        super().show()
        self.watch = Qt.QTimer(interval=20, timeout=self.look)
        self.watch.start()

    def look(self):
        if getattr(self, meter).bits() > 10_000:
            print("BER", getattr(self, meter).ber())
            self.watch.stop()
            self.close()

module.main(Watched)
"""


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """One run of grcc makes all of a release's. The USRP's is never run: it would seek radios."""
    folder, tool = tmp_path_factory.mktemp("programs"), companion.find_tool("grcc")
    for release in RELEASES:
        flowgraphs = sorted((HERE / release).glob("examples/*.grc"))
        command = *companion.python_for(tool), tool, "-o", folder / release, *flowgraphs
        execute(*command, env=companion.environment())
        for flowgraph in flowgraphs:
            compile((folder / release / f"{flowgraph.stem}.py").read_text(), flowgraph, "exec")
    return folder


def figure(name, done):
    return float(re.search(rf"{name} (-?[\d.e-]*\d)", done.stdout)[1])


def free_port(kind):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("name", "low", "high"), [("qpsk", 3e-4, 3e-3), ("16qam", 0.04, 0.08)])
def test_the_paper_s_chain(programs, release, name, low, high):
    done = execute(sys.executable, programs / release / f"chain_{name}.py")
    assert low < figure("BER", done) < high
    assert -8.5 < figure("MSE", done) < -6


@pytest.mark.parametrize("release", RELEASES)
def test_the_python_examples(tmp_path, release):
    examples = HERE / release / "examples"
    assert 3e-4 < figure("BER", execute(sys.executable, examples / "simple_chain.py")) < 3e-3
    (tmp_path / "in").write_bytes(content := np.random.default_rng(1).bytes(900))
    execute(sys.executable, examples / "coded_file.py", "in", "out", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == content


@pytest.mark.parametrize("release", RELEASES)
def test_replay(programs, tmp_path, recorder_works, release):
    flags = "--antennas", "64", "--users", "4", "--bits-out", str(tmp_path / "sent")
    assert main(["record", str(tmp_path / "capture"), *flags]) == 0
    done = execute(sys.executable, programs / release / "replay.py", cwd=tmp_path)
    assert "20 frames, 0 lost" in done.stdout
    sent, got = (np.fromfile(tmp_path / name, np.uint8) for name in ("sent", "bits.bin"))
    assert np.mean(sent != got) < 0.03


@pytest.mark.parametrize("release", RELEASES)
def test_two_hosts(programs, tmp_path, release):
    address = "--address", f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    capture, receiver = (programs / release / f"two_hosts_{x}.py" for x in ("capture", "receiver"))
    # A Head ends a flowgraph once the buffers before it are full, which is slow at 50 kS/s.
    capture.write_text(capture.read_text().replace("samp_rate = 50e3", "samp_rate = 1e6"))
    with background(sys.executable, capture, *address) as sender:
        execute(sys.executable, receiver, *address, "--frames", 10, cwd=tmp_path)
        sender.send_signal(signal.SIGINT)
        assert sender.wait(30) == 0
    sent = np.concatenate([random_bits(1, frame, 240 * 4 * 2) for frame in range(10)])
    assert np.mean(np.fromfile(tmp_path / "bits.bin", np.uint8) != sent) < 0.02


@pytest.mark.parametrize(
    ("release", "name", "meter"),
    [("6423db8", "lab", "ours_ber"), ("abb3c32", "lab", "ours_ber"), ("abb3c32", "ofdm", "ber")],
)
def test_the_windows(programs, release, name, meter):
    options = {"cwd": programs / release, "env": os.environ | {"QT_QPA_PLATFORM": "offscreen"}}
    assert figure("BER", execute(sys.executable, "-c", WINDOW, name, meter, **options)) < 0.02


def test_a_file_in_packets(programs, tmp_path):
    (tmp_path / "in").write_bytes(content := np.random.default_rng(0).bytes(1234))
    execute(sys.executable, programs / "abb3c32/packet_file.py", "--file-in", "in", cwd=tmp_path)
    assert (tmp_path / "received.txt").read_bytes() == content


def test_a_datagram_in_packets(programs):
    entry, arrived = free_port(socket.SOCK_DGRAM), None
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ours.settimeout(0.2)
        ports = "--port-in", entry, "--port-out", ours.getsockname()[1]
        with background(sys.executable, programs / "abb3c32/packet_udp.py", *ports):
            for _ in range(150):  # until the flowgraph listens
                ours.sendto(b"hello", ("127.0.0.1", entry))
                with contextlib.suppress(TimeoutError):
                    arrived = ours.recv(65535)
                    break
    assert arrived == b"hello"
