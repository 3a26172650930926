import shlex
import shutil
import sys

from support.commands import ROOT, execute


def test_without_apt_the_launcher_names_what_is_needed(tmp_path):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("bash", "cat", "dirname", "find", "flock", "mkdir", "readlink", "rm", "sed"):
        (tools / name).symlink_to(shutil.which(name))
    launcher = shutil.copy(ROOT / "gr-onebitce", tmp_path)
    done = execute(launcher, "demo", env={"PATH": str(tools)}, status=1)
    assert "no apt here" in done.stderr
    assert " cmake " in done.stderr
    assert done.stdout == ""


# It stands in for the real build, which takes a minute.
PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(small NONE)
set(kernels stage/gnuradio/onebitce/_native.small.so)
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/stage/gnuradio/onebitce)
add_custom_command(OUTPUT ${kernels} COMMAND echo whole > ${kernels} COMMAND echo built >> builds)
add_custom_target(kernels ALL DEPENDS ${kernels})
"""


def test_kernels_that_were_cut_off_are_built_again(tmp_path):
    launcher, build = shutil.copy2(ROOT / "gr-onebitce", tmp_path), tmp_path / ".build"
    (tmp_path / "CMakeLists.txt").write_text(PROJECT)
    python = build / "venv/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    python.chmod(0o755)
    (build / "root").write_text(str(tmp_path.resolve()))
    (build / "ready-run").touch()

    def builds():
        execute(launcher, "python", "-c", "")
        return (build / "cmake/builds").read_text().count("built")

    assert [builds(), builds()] == [1, 1]
    (kernels,) = build.rglob("_native.*.so")
    kernels.write_text("who")
    assert builds() == 2
    assert kernels.read_text() == "whole\n"
