"""Files and datagrams through the commands and the examples."""

import contextlib
import re
import signal
import socket
import sys

import numpy as np
import pytest

from support.commands import ROOT, background, cli, cli_error, execute, grcc

EXAMPLES = ROOT / "examples"
LINK = ("--antennas", 64, "--users", 4, "--snr-db", 15)


def send(folder, size, *flags):
    content = np.random.default_rng(size).bytes(size)
    (folder / "in").write_bytes(content)
    cli("record", "air", "--send", "in", *LINK, *flags, cwd=folder)
    return content


def with_holes(content, message):
    result = bytearray(content)
    for first, last in re.findall(r"(\d+)-(\d+)", message):
        result[int(first) : int(last) + 1] = bytes(int(last) + 1 - int(first))
    return result


@pytest.mark.parametrize(
    ("size", "flags"), [(0, ["--datatype", "packed"]), (3001, ["--link", "ofdm"])]
)
def test_a_file_comes_back_byte_for_byte(tmp_path, recorder_works, size, flags):
    content = send(tmp_path, size, *flags)
    cli("receive", "air", "--file-out", "out", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == content


def test_missing_bytes_are_named_and_no_file_is_replaced(tmp_path, recorder_works):
    content = send(tmp_path, 3001, "--gap", "4500:100")
    (tmp_path / "out").write_text("mine")
    assert "--force" in cli_error("receive", "air", "--file-out", "out", cwd=tmp_path)
    message = cli_error("receive", "air", "--file-out", "out", "--force", cwd=tmp_path)
    assert content != with_holes(content, message) == (tmp_path / "out.partial").read_bytes()
    assert (tmp_path / "out").read_text() == "mine"


def test_the_file_example(tmp_path):
    content = np.random.default_rng(0).bytes(4321)
    (tmp_path / "message.txt").write_bytes(content)
    program = grcc(EXAMPLES / "packet_file.grc", tmp_path)
    execute(sys.executable, program, "--file-in", "message.txt", cwd=tmp_path)
    assert (tmp_path / "received.txt").read_bytes() == content


def test_the_file_example_names_its_holes_and_fails(tmp_path):
    content = np.random.default_rng(0).bytes(4321)
    (tmp_path / "in").write_bytes(content)
    (tmp_path / "received.txt").write_text("mine")
    weak = (EXAMPLES / "packet_file.grc").read_text().replace("snr_db: '15'", "snr_db: '-3'")
    (tmp_path / "packet_file.grc").write_text(weak)
    program = grcc(tmp_path / "packet_file.grc", tmp_path)
    message = execute(sys.executable, program, "--file-in", "in", cwd=tmp_path, status=1).stderr
    assert (
        content != with_holes(content, message) == (tmp_path / "received.txt.partial").read_bytes()
    )
    assert (tmp_path / "received.txt").read_text() == "mine"


def test_a_thousand_datagrams_come_through_the_udp_example(tmp_path):
    program, random = grcc(EXAMPLES / "packet_udp.grc", tmp_path), np.random.default_rng(0)
    sent = [random.bytes(size) for size in [9000, 1472, *random.integers(1, 100, 998)]]
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        entry = probe.getsockname()
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ports = ("--port-in", entry[1], "--port-out", ours.getsockname()[1])
        with background(sys.executable, program, *ports) as process:
            ours.settimeout(0.2)
            for _ in range(150):  # until the flowgraph listens
                ours.sendto(b"?" * 121, entry)
                with contextlib.suppress(TimeoutError):
                    ours.recv(65535)
                    break
            ours.settimeout(30)
            arrived = []
            # A few at a time, since the kernel drops what a socket's buffer can't hold.
            for first in range(0, len(sent), 50):
                for datagram in sent[first : first + 50]:
                    ours.sendto(datagram, entry)
                while len(arrived) < first + 50:
                    if (datagram := ours.recv(65535)) != b"?" * 121:
                        arrived.append(datagram)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
    assert arrived == sent


def test_the_gr_fec_example_scrambles_its_padding(tmp_path):
    (tmp_path / "in").write_bytes((ROOT / "LICENSE").read_bytes()[:1000])
    execute(sys.executable, EXAMPLES / "coded_file.py", "in", "out", "--snr-db", 20, cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


def test_the_gr_fec_example_never_writes_wrong_bytes_under_the_target_s_name(tmp_path):
    (tmp_path / "in").write_bytes(bytes(1000))
    flags = "--snr-db", -20, "--preset", "paper"
    execute(sys.executable, EXAMPLES / "coded_file.py", "in", "in", *flags, cwd=tmp_path, status=1)
    assert (tmp_path / "in").read_bytes() == bytes(1000) != (tmp_path / "in.partial").read_bytes()
