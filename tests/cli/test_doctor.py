import os
import shutil
import sys

import pytest
from gnuradio.onebitce.programs import companion

from support.commands import cli, cli_error, execute, python


def test_a_sound_installation_has_no_problem():
    variables = {**os.environ, "PYTHONPATH": str(companion.PACKAGE.parents[1])}
    report = cli("doctor", env=variables | {"GRC_BLOCKS_PATH": str(companion.BLOCKS)}).stdout
    assert "plain GRC can import them" in report


def test_blocks_that_show_but_do_not_import_are_a_problem(tmp_path):
    broken = tmp_path / "gnuradio-companion"
    broken.write_text(f"#!{companion.own_python(companion.find_tool('grcc'))[0]} -I\n")
    broken.chmod(0o755)
    variables = {**os.environ, "PATH": str(tmp_path), "GRC_BLOCKS_PATH": str(companion.BLOCKS)}
    report = cli("doctor", env=variables, status=1).stdout
    assert "PROBLEM plain GRC can't import them" in report
    assert "PYTHONPATH" in report


def test_a_missing_companion_says_what_to_install(tmp_path):
    variables = {**os.environ, "PATH": str(tmp_path)}
    assert "apt install gnuradio" in cli("doctor", env=variables, status=1).stdout
    assert "apt install gnuradio" in cli_error("companion", env=variables)


def test_a_missing_flowgraph_lists_the_examples():
    assert "chain_qpsk.grc" in cli_error("companion", "no_such.grc")


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy that the commands use in place of the real package, and that a test may damage."""
    copy = shutil.copytree(companion.PACKAGE, tmp_path / "site/gnuradio/onebitce")
    monkeypatch.setenv("PYTHONPATH", str(copy.parents[1]))
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    monkeypatch.chdir(tmp_path)
    return copy


def problems(done=None):
    done = done or cli("doctor", status=1)
    assert done.stderr == ""
    return [line for line in done.stdout.splitlines() if line.startswith("PROBLEM")]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("damage", ["deleted", "garbled", "cut short"])
def test_damaged_kernels_are_named(package, damage):
    (kernels,) = package.glob("_native.*.so")
    if damage == "deleted":
        kernels.unlink()
    else:
        kernels.write_bytes(b"junk" if damage == "garbled" else kernels.read_bytes()[:8192])
    (problem,) = problems()
    assert "native kernels" in problem
    (line,) = cli_error("demo").splitlines()
    assert "_native" in line
    if damage == "cut short":  # That one would crash the system's loader.
        assert "is cut off" in problem and "is cut off" in line
        code = "from gnuradio import onebitce; onebitce.quantizer"
        assert "is cut off" in python(code, status=1).stderr


@pytest.mark.parametrize("module", ["numpy", "scipy", "threadpoolctl"])
def test_a_broken_library_is_named(package, module):
    (package.parents[1] / f"{module}.py").write_text("raise AttributeError('two\\nlines')")
    (problem,) = problems()
    assert f"{module} is missing or broken" in problem
    (line,) = cli_error("sweep").splitlines()
    assert f"can't import {module}" in line


def test_a_python_with_no_libraries_is_told_so(package, tmp_path):
    execute(sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare")
    command = tmp_path / "bare/bin/python", "-m", "gnuradio.onebitce"
    assert "No module named 'numpy'" in problems(execute(*command, "doctor", status=1))[0]
    (line,) = execute(*command, "demo", status=1).stderr.splitlines()
    assert "can't import numpy" in line
    assert "gr-onebitce" in execute(*command, "--version").stdout


def test_deleted_block_files_are_named(package):
    for name in ("quantizer", "constellation"):
        (package / f"grc/onebitce_{name}.block.yml").unlink()
    edit(package / "grc/onebitce.tree.yml", "onebitce_quantizer", "onebitce_unpack")
    (package / "grc/onebitce_unpack.block.yml").write_text("")
    (problem,) = problems()
    assert "onebitce_quantizer.block.yml is missing" in problem
    assert "onebitce_constellation.block.yml is missing" in problem
    assert "onebitce_unpack.block.yml can't be read" in problem


def test_block_files_that_the_classes_do_not_fit_are_named(package):
    edit(package / "grc/onebitce_sand_denoiser.block.yml", " num_users=", " users=")
    edit(package / "grc/onebitce_beam_view.block.yml", "set_user(", "set_beam(")
    edit(package / "grc/onebitce_unpack.block.yml", "onebitce.unpack(", "onebitce.unzip(")
    (problem,) = problems()
    for cause in ("passes users", "calls set_beam", "makes onebitce.unzip"):
        assert cause in problem


def test_a_stale_copy_that_plain_grc_finds_is_named(package, tmp_path, monkeypatch):
    copy = shutil.copytree(package / "grc", tmp_path / "blocks")
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(copy))
    edit(copy / "onebitce_quantizer.block.yml", "label: ", "label: Old ")
    (copy / "onebitce_unpack.block.yml").rename(copy / "onebitce_gone.block.yml")
    (copy / "onebitce_a_user_s_own.block.yml").write_text("id: onebitce_a_user_s_own")
    (problem,) = problems()
    assert "onebitce_quantizer.block.yml differs" in problem
    assert "onebitce_gone.block.yml is not in the package" in problem
    assert problem.endswith("onebitce_unpack.block.yml is missing")


def test_the_packages_are_attributes_that_load_on_first_use():
    python("""
import sys
from gnuradio import onebitce
assert "numpy" not in sys.modules
for name in ("sim", "recordings", "links", "channels", "dsp"):
    assert getattr(onebitce, name) is sys.modules[f"gnuradio.onebitce.{name}"]
assert "gnuradio.gr" not in sys.modules
assert {"sim", "dsp", "quantizer"} <= set(dir(onebitce))
""")
