import inspect
import os
import pty
import re
import select
import signal
import socket
import sys
from subprocess import PIPE

import numpy as np
import pytest
from gnuradio import onebitce
from gnuradio.onebitce.channels.link import random_bits

from support.commands import ROOT, background, cli, cli_error, execute, grcc
from support.graphs import wait_until

EXAMPLES = ROOT / "examples"


def figure(name, text):
    return float(re.search(rf"{name} (-?[\d.e-]+\d)", text)[1])


@pytest.mark.parametrize(("name", "low", "high"), [("qpsk", 3e-4, 3e-3), ("16qam", 0.04, 0.08)])
def test_the_paper_s_chain(tmp_path, name, low, high):
    output = execute(sys.executable, grcc(EXAMPLES / f"chain_{name}.grc", tmp_path)).stdout
    assert low < figure("BER", output) < high
    assert -8.5 < figure("MSE", output) < -6


@pytest.mark.parametrize(
    ("example", "shell", "result", "status"),
    [
        ("chain_qpsk", [], b"BER", 0),
        # This is how Debian's GNOME Terminal starts it, and there is no recording yet.
        ("replay", ["sh", "-c", '"$@"; exit', "sh"], b"No such file", 1),
    ],
)
def test_a_terminal_of_its_own_stays_open_with_the_result(tmp_path, example, shell, result, status):
    program, (ours, theirs) = grcc(EXAMPLES / f"{example}.grc", tmp_path), pty.openpty()
    terminal = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
    with background(*shell, sys.executable, program, cwd=tmp_path, **terminal) as process:
        shown = b""
        while b"Press Enter" not in shown:
            assert select.select([ours], [], [], 60)[0], shown
            shown += os.read(ours, 1000)
        assert result in shown and process.poll() is None
        os.write(ours, b"\n")
        assert process.wait(30) == status


def test_the_python_flowgraph():
    output = execute(sys.executable, EXAMPLES / "simple_chain.py").stdout
    assert 3e-4 < figure("BER", output) < 3e-3


def test_a_file_comes_whole_through_gr_fec_where_uncoded_bits_would_not(tmp_path):
    source = ROOT / "LICENSE"
    execute(sys.executable, EXAMPLES / "coded_file.py", source, tmp_path / "out", "--snr-db", 10)
    assert (tmp_path / "out").read_bytes() == source.read_bytes()


def test_every_example_is_tried_here():
    tried = {"chain_qpsk", "chain_16qam", "replay", "usrp_array", "lab", "ofdm"}
    tried |= {"two_hosts_capture", "two_hosts_receiver", "nr_uplink", "usrp_user"}
    tried |= {"packet_file", "packet_udp"}  # in tests/packets
    assert {path.stem for path in EXAMPLES.glob("*.grc")} == tried


def test_the_usrp_example_compiles(tmp_path):
    # It is never run: that would search for radios.
    program = grcc(EXAMPLES / "usrp_array.grc", tmp_path)
    text = program.read_text()
    compile(text, program, "exec")
    steps = 'set_time_source("external", 1)', "set_time_unknown_pps", "tune_together(self.radio"
    places = [text.replace("'", '"').index(step) for step in steps]
    assert places == sorted(places)


def test_the_user_s_radio_compiles(tmp_path):
    program = grcc(EXAMPLES / "usrp_user.grc", tmp_path)
    compile(program.read_text(), program, "exec")
    assert "self.connect((self.bursts, 0), (self.radio, 0))" in program.read_text()


def test_the_nr_example_prints_its_blocks(tmp_path):
    program, log = grcc(EXAMPLES / "nr_uplink.grc", tmp_path), tmp_path / "log"
    with open(log, "w") as file, background(sys.executable, program, stdout=file, stdin=PIPE):
        wait_until(lambda: "slot_number" in log.read_text())


def test_mistakes_give_a_message_and_no_traceback(tmp_path):
    program = grcc(EXAMPLES / "replay.grc", tmp_path)
    message = execute(sys.executable, program, cwd=tmp_path, status=1).stderr
    assert "capture" in message and "Traceback" not in message
    assert "opens only .grc files" in cli_error("companion", "simple_chain.py", cwd=tmp_path)


def test_timed_tuning_calls_only_what_a_usrp_source_has():
    uhd = pytest.importorskip("gnuradio.uhd")
    calls = set(re.findall(r"radio\.(\w+)\(", inspect.getsource(onebitce.tune_together)))
    assert (
        {"set_command_time", "clear_command_time"} < calls <= set(dir(uhd.uhd_python.usrp_source))
    )


def test_no_example_needs_a_snippet():
    assert not [x.name for x in EXAMPLES.glob("*.grc") if "id: snippet" in x.read_text()]


def test_replay(tmp_path, recorder_works):
    cli("record", "capture", "--antennas", 64, "--users", 4, "--gap", "700:9", cwd=tmp_path)
    output = execute(sys.executable, grcc(EXAMPLES / "replay.grc", tmp_path), cwd=tmp_path).stdout
    assert "19 frames, 1 lost" in output
    assert (tmp_path / "bits.bin").stat().st_size == 19 * 240 * 4 * 2


def test_an_example_whose_block_fails_exits_with_an_error(tmp_path, recorder_works):
    cli("record", "capture", "--antennas", 64, "--users", 2, cwd=tmp_path)
    done = execute(sys.executable, grcc(EXAMPLES / "replay.grc", tmp_path), cwd=tmp_path, status=1)
    assert "num_users=4 here, but num_users=2 in sigmf_source" in done.stderr


def test_two_hosts_on_loopback(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    capture, receiver = (
        grcc(EXAMPLES / f"two_hosts_{x}.grc", tmp_path) for x in ("capture", "receiver")
    )
    with background(sys.executable, capture, "--address", address) as sender:
        execute(sys.executable, receiver, "--address", address, "--frames", 30, cwd=tmp_path)
        sender.send_signal(signal.SIGINT)
        assert sender.wait(30) == 0
    sent = np.concatenate([random_bits(1, frame, 240 * 4 * 2) for frame in range(30)])
    assert np.mean(np.fromfile(tmp_path / "bits.bin", np.uint8) != sent) < 0.02
