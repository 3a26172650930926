"""Both ways to install, each used from outside the checkout."""

import ast
import os
import re
import shutil
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio.onebitce import __version__, _native
from gnuradio.onebitce.programs import companion

from support.commands import ROOT, execute

pytestmark = pytest.mark.slow
SMALL_DEMO = "demo", "--antennas", 16, "--users", 2, "--frames", 2


@pytest.fixture(autouse=True)
def quick_compiler(monkeypatch):
    """These tests are about the files' places, and each would compile for two minutes."""
    monkeypatch.setenv("CMAKE_BUILD_TYPE", "None")
    monkeypatch.setenv("SKBUILD_CMAKE_BUILD_TYPE", "None")
    monkeypatch.setenv("CXXFLAGS", "-O0 -DHWY_COMPILE_ONLY_SCALAR")


@pytest.fixture
def system_python():
    return companion.own_python(companion.find_tool("grcc"))[0]


def reuse_objects(build):
    """The module under test came from the same CMake files, so its objects need only be linked."""
    ours, now = Path(_native.__file__).parents[3], time.time()
    for path in (*ours.glob("lib/**/*.o"), *ours.glob("lib/**/*.gch")):
        copy = build / path.relative_to(ours)
        copy.parent.mkdir(parents=True, exist_ok=True)
        os.utime(shutil.copy(path, copy), (now, now))


def test_cmake_installs_and_uninstalls(tmp_path, system_python):
    build, prefix = tmp_path / "build", tmp_path / "the prefix"
    execute("cmake", "-S", ROOT, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}")
    reuse_objects(build)
    execute("make", "-C", build, "-j2", "install")
    execute("ctest", "--test-dir", build, "--tests-regex", "channels", "--no-tests=error")
    assert "sand" in execute(prefix / "bin/gr-onebitce", *SMALL_DEMO, cwd=tmp_path).stdout

    packages = next(prefix.glob("lib*/**/gnuradio/onebitce")).parents[1]
    variables = os.environ | {
        "PYTHONPATH": str(packages),
        "GRC_BLOCKS_PATH": str(prefix / "share/gnuradio/grc/blocks"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    example = prefix / "share/gnuradio/examples/onebitce/chain_qpsk.grc"
    execute("grcc", "-o", tmp_path, example, env=variables)
    assert "BER" in execute(system_python, tmp_path / "chain_qpsk.py", env=variables).stdout

    execute("make", "-C", build, "uninstall")
    assert not [path for path in prefix.rglob("*") if path.is_file() or "onebitce" in path.name]


def test_pip_builds_a_wheel_from_the_sdist_and_keeps_the_system_s_numpy(tmp_path, system_python):
    # The oldest build tools that pyproject.toml allows are the ones that nobody else tries.
    project = (ROOT / "pyproject.toml").read_text()
    requires = re.search(r"^requires = (\[.*?\])", project, re.M | re.S)
    bounds = [re.match(r"([\w-]+)>=([\d.]+)", x).groups() for x in ast.literal_eval(requires[1])]
    builder = tmp_path / "builder/bin"
    execute(system_python, "-m", "venv", builder.parent)
    execute(builder / "pip", "install", "build", "ninja", *map("==".join, bounds), timeout=500)
    build = "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT
    execute(builder / "python", *build, timeout=500)
    wheel = next(tmp_path.glob(f"gr_onebitce-{__version__}-*.whl"))
    assert "gnuradio/__init__.py" not in zipfile.ZipFile(wheel).namelist()

    tools = tmp_path / "venv/bin"
    execute(system_python, "-m", "venv", "--system-site-packages", tools.parent)
    execute(tools / "pip", "install", f"{wheel}[cluster]", timeout=500)
    where = execute(tools / "python", "-c", "import numpy; print(numpy.__file__)").stdout
    assert where.strip() == np.__file__
    assert "sand" in execute(tools / "gr-onebitce", *SMALL_DEMO, cwd=tmp_path).stdout
    assert "companion` can import" in execute(tools / "gr-onebitce", "doctor", cwd=tmp_path).stdout
