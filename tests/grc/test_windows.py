"""The lab and the Companion, in real windows on a virtual screen."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest

from support.commands import COMMAND, ROOT, background, cli_error, execute, grcc
from support.graphs import wait_until

pytestmark = pytest.mark.slow

# Moves the lab's own widgets, and prints our meters after each step.
DRIVER = """
import time
from PyQt5 import Qt
from gnuradio.onebitce.blocks.qt_readout import _rows
import lab

def shown(top):
    return str(_rows(top))

app = Qt.QApplication([])
top = lab.lab()
assert "nan" not in shown(top) and "ours_" not in shown(top)
top.start()
top.show()

def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        app.processEvents()
        time.sleep(0.001)

def step(move):
    wait_for(lambda: top.ours_ber.bits() > 150_000)
    print(top.ours_mse.mse_db(), top.ours_ber.ber(), top.paper_ber.ber())
    before = top.ours_ber.bits()
    move()
    wait_for(lambda: top.ours_ber.bits() < before)

def choose(text):
    box = next(box for box in top.findChildren(Qt.QComboBox) if box.findText(text) >= 0)
    box.setCurrentText(text)

step(lambda: top._resolution_combo_box.setCurrentText("3"))
step(lambda: (top._resolution_combo_box.setCurrentText("1"), choose("non-LoS")))
step(lambda: (choose("ML"), choose("MRC"), top._refine_combo_box.setCurrentText("0")))
step(lambda: (choose("-10 dB"), top._speed_win.findChild(Qt.QSlider).setValue(3)))
air = top.source._channel._wanted.source.air
assert (air.interferer, air.interferer_db, air.speed_kmh) == ("noise", -10, 30)
step(lambda: top._snr_win.findChild(Qt.QSlider).setValue(0))
wait_for(lambda: top.paper_ber.ber() > 0.3)
wait_for(lambda: "BER 3." in top.figures.text() or "BER 4." in top.figures.text())
assert top.beamspace.output_multiple() == 2
assert "256\N{MULTIPLICATION SIGN}16 16-QAM 1 bit" in top.figures.text()
assert "Our bits" in shown(top)
choosers = [bar.findChild(Qt.QComboBox) for bar in top.findChildren(Qt.QToolBar)]
assert [box.isVisible() for box in choosers if box] == [True] * 6
top.stop()
top.wait()
"""


@pytest.fixture(scope="module")
def screen():
    number_out, number_in = os.pipe()
    flags = "-displayfd", number_in, "-noreset", "-nolisten", "tcp", "-screen", 0, "1400x900x24"
    with background("Xvfb", *flags, pass_fds=[number_in]) as server:
        os.close(number_in)
        with open(number_out) as number:
            yield {**os.environ, "DISPLAY": f":{number.readline().strip()}"}
        server.terminate()
        server.wait(10)


def shows(screen, title):
    search = ["xdotool", "search", "--onlyvisible", "--name", title]
    return subprocess.run(search, env=screen, capture_output=True).returncode == 0


def test_the_lab_s_controls_act_and_restart_the_meters(screen, tmp_path):
    grcc(ROOT / "examples/lab.grc", tmp_path)
    output = execute(sys.executable, "-c", DRIVER, cwd=tmp_path, env=screen).stdout
    los, finer, nlos, crude, _ = (
        [*map(float, line.split())] for line in re.findall(r"^-?\d.*", output, re.M)
    )
    assert los[0] < -16 and los[1] < 3e-3 < 0.04 < los[2]
    assert finer[0] < los[0] - 5 and finer[1] < los[1] / 3 and finer[2] < los[2] / 10
    assert nlos[0] < -16 and nlos[1] < 6e-3
    assert crude[0] > -3 and crude[1] > 0.08


def test_the_ofdm_example_decodes_in_its_window(screen, tmp_path):
    grcc(ROOT / "examples/ofdm.grc", tmp_path)
    driver = DRIVER[: DRIVER.index("def step")].replace("lab", "ofdm")
    driver += """
wait_for(lambda: top.ber.bits() > 100_000 and top.estimate.nitems_read(0) > 0)
print(top.ber.ber())
top.stop()
top.wait()
"""
    assert float(execute(sys.executable, "-c", driver, cwd=tmp_path, env=screen).stdout) < 0.01


def test_the_lab_runs_on_ofdm_too(screen, tmp_path):
    grcc(ROOT / "examples/lab.grc", tmp_path)
    driver = DRIVER[: DRIVER.index("def step")].replace("lab.lab()", "lab.lab(waveform='ofdm')")
    driver += """
wait_for(lambda: top.ours_ber.bits() and top.paper_ber.bits() and top.beamspace.nitems_read(0))
print(top.paper_ber.ber() / (top.ours_ber.ber() + 1e-9))
top.stop()
top.wait()
"""
    assert float(execute(sys.executable, "-c", driver, cwd=tmp_path, env=screen).stdout) > 10


# Prints the outline of each block of each flowgraph, as the Companion draws it.
OUTLINES = """
import json, sys
import gi
gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
import cairo
from gi.repository import Gtk
from gnuradio import gr
from gnuradio.grc.gui.Platform import Platform
from gnuradio.grc.gui import Actions, MainWindow

platform = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
platform.build_library([*platform.config.block_paths, sys.argv[1]])
# A canvas wants the main window for its menu.
application, window = Gtk.Application(), Gtk.Window()
application.get_windows = lambda: [window]
MainWindow.MainWindow = Gtk.Window
Actions.TOGGLE_SHOW_PARAMETER_EXPRESSION.set_active(False)
found = {}
for path in sys.argv[2:]:
    graph = platform.make_flow_graph(path)
    graph.rewrite()
    graph.validate()
    context = cairo.Context(cairo.ImageSurface(cairo.FORMAT_ARGB32, 1, 1))
    for block in graph.blocks:
        block.create_labels(context)
        block.create_shapes()
    found[path] = {x.name: [*x.coordinate, x.width, x.height] for x in graph.blocks}
print(json.dumps(found))
"""
# What the Companion's panels leave of a window of 1600 x 1000.
CANVAS = 1370, 725


def test_every_example_fits_the_canvas_and_no_block_covers_another(screen):
    examples = sorted((ROOT / "examples").glob("*.grc"))
    output = execute(sys.executable, "-c", OUTLINES, ROOT / "grc", *examples, env=screen).stdout
    flowgraphs, faults = json.loads(output.splitlines()[-1]), []
    assert len(flowgraphs) == len(examples)
    for path, blocks in flowgraphs.items():
        for name, (x, y, width, height) in blocks.items():
            assert width > 40 and height > 20
            if x + width > CANVAS[0] or y + height > CANVAS[1]:
                faults.append((path, name))
            faults += [
                (path, name, other)
                for other, (left, top, _, tall) in blocks.items()
                if other != name and x <= left < x + width and y - tall < top < y + height
            ]
    assert not faults


def test_demo_gui_opens_and_impatient_ctrl_c_closes_it(screen):
    with background(*COMMAND, "demo", "--gui", "--snr-db", "-5", env=screen) as lab:
        wait_until(lambda: shows(screen, "live lab"), 60)
        wait_until(lambda: lab.send_signal(signal.SIGINT) or lab.poll() is not None)
    assert lab.returncode in (0, -signal.SIGINT)


def test_the_companion_opens_an_example_with_our_blocks(screen, tmp_path):
    with (
        open(tmp_path / "log", "w") as log,
        background(
            *COMMAND,
            "companion",
            "chain_qpsk",
            env=screen | {"PYTHONUNBUFFERED": "1"},
            stdout=log,
            cwd=tmp_path,
        ),
    ):
        wait_until(lambda: shows(screen, "chain_qpsk"), 60)
    assert str(tmp_path / "chain_qpsk.grc") in (tmp_path / "log").read_text()
    assert str(ROOT / "grc") in (tmp_path / "log").read_text()


def test_without_a_screen_the_lab_says_so():
    blind = {k: v for k, v in os.environ.items() if not k.endswith(("DISPLAY", "QPA_PLATFORM"))}
    assert "no screen" in cli_error("demo", "--gui", env=blind)
    assert "doesn't apply to --gui" in cli_error("demo", "--gui", "--frames", 3)
