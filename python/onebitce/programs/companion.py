"""Starts GNU Radio's own programs so that they find our blocks, however we were installed."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import zlib
from pathlib import Path
from typing import NoReturn

PACKAGE = Path(__file__).parent.parent
# GRC doesn't follow linked folders, which a build tree has.
BLOCKS = (PACKAGE / "grc").resolve()
EXAMPLES = (PACKAGE / "examples").resolve()


def find_tool(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise FileNotFoundError(f"{name} is not on PATH: install GNU Radio (apt install gnuradio)")
    return path


def own_python(tool: str) -> list[str]:
    """The interpreter named in a script's first line."""
    with open(tool, "rb") as script:
        first_line = os.fsdecode(script.readline())
    return shlex.split(first_line[2:]) if first_line.startswith("#!") else []


def has_gnuradio() -> bool:
    return importlib.util.find_spec("gnuradio.gr") is not None


def python_for(tool: str) -> list[str]:
    """GRC runs flowgraphs with its own interpreter, so it gets ours where ours can serve."""
    return [sys.executable] if has_gnuradio() else own_python(tool)


def environment() -> dict[str, str]:
    variables = dict(os.environ)
    for name, folder in (("GRC_BLOCKS_PATH", BLOCKS), ("PYTHONPATH", import_folder())):
        variables[name] = os.pathsep.join(filter(None, [str(folder), variables.get(name)]))
    return variables


def import_folder() -> Path:
    """A folder that offers this package alone: its neighbours may include another NumPy."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "gr-onebitce" / f"{zlib.crc32(os.fsencode(PACKAGE)):08x}"
    link = folder / "gnuradio" / "onebitce"
    if not link.is_symlink():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(PACKAGE)
    return folder


def require_screen() -> None:
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        raise RuntimeError("there is no screen to open a window on: DISPLAY is not set")


def open_companion(files: list[str]) -> NoReturn:
    tool = find_tool("gnuradio-companion")
    paths = [str(_flowgraph(name)) for name in files]
    require_screen()
    command = [*python_for(tool), tool, *paths]
    os.execvpe(command[0], command, _terminal_setting() | environment())


def _terminal_setting() -> dict[str, str]:
    """The Companion calls its terminal missing unless it is named by its whole path."""
    if not has_gnuradio():
        return {}
    from gnuradio import gr

    found = shutil.which(gr.prefs().get_string("grc", "xterm_executable", "xterm"))
    return {"GR_CONF_GRC_XTERM_EXECUTABLE": found} if found else {}


def open_lab(snr_db: float, channel: str, waveform: str) -> NoReturn:
    """Compiles the lab's flowgraph, and becomes that program."""
    tool = find_tool("grcc")
    require_screen()
    python, folder, variables = python_for(tool), import_folder(), environment()
    command = [*python, tool, "-o", str(folder), str(EXAMPLES / "lab.grc")]
    compiled = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
    if compiled.returncode:
        raise RuntimeError(f"grcc could not compile the lab:\n{compiled.stdout}{compiled.stderr}")
    flags = [f"--first-snr-db={snr_db}", f"--first-channel={channel}", f"--waveform={waveform}"]
    os.execvpe(
        python[0], [*python, "-m", f"{__package__}.lab", str(folder / "lab.py"), *flags], variables
    )


def _flowgraph(name: str) -> Path:
    """The Companion writes its program beside the file, so an example is first copied here."""
    found = (Path(name), EXAMPLES / name, EXAMPLES / f"{name}.grc", EXAMPLES / f"{name}.py")
    if (first := next(filter(Path.is_file, found), Path())).suffix == ".py":
        raise ValueError(
            f"{first.name} is a Python program, and the Companion opens only .grc files. "
            f"Run it with: {shlex.join([sys.executable, str(first)])}"
        )
    if Path(name).is_file():
        return Path(name).absolute()
    for example in filter(Path.is_file, (EXAMPLES / name, EXAMPLES / f"{name}.grc")):
        copy = Path(example.name).absolute()
        if not copy.exists():
            shutil.copyfile(example, copy)
        print(f"opening your copy of the example, {copy}", file=sys.stderr)
        return copy
    examples = ", ".join(sorted(path.name for path in EXAMPLES.glob("*.grc")))
    raise FileNotFoundError(f"there is no flowgraph {name}. The examples are {examples}")
