"""Checks the installation. What may be broken is imported in a process of its own, never here."""

import importlib.util
import inspect
import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from . import companion

_ASK_FOR_BLOCK_PATHS = """
import json
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(json.dumps([gr.version(), Config(gr.version(), prefs=gr.prefs()).block_paths]))
"""
_BUILD_A_BLOCK = "from gnuradio import onebitce; onebitce.quantizer(4); print(onebitce.__file__)"
_ASK_FOR_FAULTS = """
import json
from gnuradio import onebitce
from gnuradio.onebitce.programs import doctor
onebitce.quantizer(4)
print(json.dumps(list(doctor.block_file_faults())))
"""
_ASK_FOR_KERNELS = r"""
import pathlib, re
from gnuradio.onebitce import _native as native
stub = pathlib.Path(native.__file__).with_name("_native.pyi")
for name in re.findall(r"^(?:def|class) ([A-Za-z]\w*)", stub.read_text(), re.M):
    getattr(native, name)  # Kernels from an older build lack some.
print(native.simd_targets()[0])
"""
_REINSTALL = "build and install gr-onebitce again"
_TREE = "onebitce.tree.yml"
# Each library, and the part of it that we use.
_REQUIRED = {
    "numpy": "from numpy import ndarray",
    "scipy": "from scipy import io, special",
    "threadpoolctl": "from threadpoolctl import ThreadpoolController",
}
_OPTIONAL = {
    "h5py": "HDF5 and MATLAB v7.3 files",
    "matplotlib": "plots",
    "tqdm": "sweeps",
    "sigmf": "recordings",
}


class Finding(NamedTuple):
    level: str  # "ok", "note" or "PROBLEM"
    text: str
    remedy: str = ""


def examine() -> Iterator[Finding]:
    problems = list(_libraries())
    yield from problems
    works, answer = _ask_here(_ASK_FOR_KERNELS)
    if works:
        where = f"gr-onebitce {__version__} in {companion.PACKAGE}"
        yield Finding("ok", f"{where}, kernels on {answer}")
    else:
        yield Finding("PROBLEM", f"the native kernels (_native) don't load: {answer}", _REINSTALL)
    if problems or not works:
        return  # All that follows would fail for the same reason.
    yield from _optional_libraries()
    try:
        tool = companion.find_tool("gnuradio-companion")
    except FileNotFoundError as error:
        yield Finding("PROBLEM", str(error))
        return
    if not companion.has_gnuradio():
        yield Finding(
            "PROBLEM",
            f"{sys.executable} can't import GNU Radio, so only dsp, channels and sweeps work in it",
            f"install into: {' '.join(companion.own_python(tool))} -m venv --system-site-packages",
        )
    works, answer = _ask(companion.python_for(tool), _ASK_FOR_FAULTS, companion.environment())
    if works:
        yield Finding("ok", "`gr-onebitce companion` can import the blocks")
        if faults := json.loads(answer):
            text = f"the block files in {companion.BLOCKS} are stale: {_some(faults)}"
            yield Finding("PROBLEM", text, _REINSTALL)
        else:
            yield Finding("ok", "the block files match the blocks")
    else:
        yield Finding(
            "PROBLEM",
            f"`gr-onebitce companion` can't import the blocks: {answer}",
            "build for GNU Radio's own Python, and keep the NumPy that came with GNU Radio",
        )
    yield from _plain_companion(companion.own_python(tool))


def _libraries() -> Iterator[Finding]:
    for module, code in _REQUIRED.items():
        works, answer = _ask_here(code)
        if not works:
            remedy = f"apt install --reinstall python3-{module}, or mend the copy that hides it"
            yield Finding("PROBLEM", f"{module} is missing or broken: {answer}", remedy)
            if module == "numpy":
                return  # SciPy would take the blame too.


def _optional_libraries() -> Iterator[Finding]:
    for module, purpose in _OPTIONAL.items():
        if importlib.util.find_spec(module) is None:
            yield Finding("note", f"{purpose} need {module}", f"pip install {module}")
            continue
        works, answer = _ask_here(f"import {module}")
        if not works:
            text = f"{purpose} need {module}, which is broken: {answer}"
            yield Finding("PROBLEM", text, f"reinstall {module}")


def block_file_faults() -> Iterator[str]:
    """Where the package's own YAML and its Python disagree. It needs GNU Radio."""
    import yaml

    from .. import blocks

    offered = {name: getattr(blocks, name) for name in blocks.__all__}
    wanted = {_TREE} | {
        f"onebitce_{name}.block.yml"
        for name, value in offered.items()
        if inspect.isclass(value) and not issubclass(value, Exception)
    }
    present = _block_files(companion.BLOCKS)
    for path in present:
        try:
            document = yaml.safe_load(path.read_bytes())
            if path.name == _TREE:
                # Variable blocks have no class, so only the tree knows of them.
                listed = re.findall(r"onebitce_\w+", str(list(document.values())))
                wanted |= {f"{name}.block.yml" for name in listed}
            else:
                yield from (f"{path.name} {x}" for x in _misuses(document["templates"], offered))
        except (OSError, yaml.YAMLError, AttributeError, KeyError, TypeError):
            yield f"{path.name} can't be read"
    yield from (f"{name} is missing" for name in sorted(wanted - {path.name for path in present}))


def _misuses(templates: Mapping[str, Any], offered: Mapping[str, Any]) -> Iterator[str]:
    template = templates.get("make") or templates["var_make"]
    # Without Mako's expressions and control lines, every branch's keywords are left.
    code = re.sub(r"\$\{.*?\}|^\s*%.*", "", template, flags=re.M)
    if not (call := re.search(r"\bonebitce\.(\w+)\((.*)", code, re.S)):
        return
    name, arguments = call.groups()
    if (maker := offered.get(name)) is None:
        yield f"makes onebitce.{name}, which doesn't exist"
        return
    known = inspect.signature(maker.__init__ if inspect.isclass(maker) else maker).parameters
    for keyword in dict.fromkeys(re.findall(r"(?:^|,)\s*(\w+)\s*=(?!=)", arguments)):
        if keyword not in known:
            yield f"passes {keyword}, which onebitce.{name} doesn't take"
    for callback in templates.get("callbacks", ()):
        if (method := re.match(r"(\w+)\(", callback)) and not hasattr(maker, method[1]):
            yield f"calls {method[1]}, which onebitce.{name} doesn't have"


def _block_files(folder: Path) -> list[Path]:
    return sorted([*folder.rglob("onebitce_*.block.yml"), *folder.rglob(_TREE)])


def _copy_faults(copies: list[Path]) -> Iterator[str]:
    own = {path.name: path for path in _block_files(companion.BLOCKS)}
    for path in copies:
        try:
            content = path.read_bytes()
            if path.name in own:
                if content != own[path.name].read_bytes():
                    yield f"{path} differs from the package's own"
            # A user's hierarchical block may have a name like ours.
            elif re.search(rb"\bonebitce\.[\w.]+\(", content):
                yield f"{path} is not in the package"
        except OSError:
            yield f"{path} can't be read"
    yield from (f"{name} is missing" for name in sorted(own.keys() - {x.name for x in copies}))


def _some(faults: Iterable[str], most: int = 3) -> str:
    listed = list(faults)
    more = f"; and {len(listed) - most} more" if len(listed) > most else ""
    return "; ".join(listed[:most]) + more


def _plain_companion(python: list[str]) -> Iterator[Finding]:
    works, answer = _ask(python, _ASK_FOR_BLOCK_PATHS, os.environ)
    if not works:
        yield Finding("PROBLEM", f"GRC itself does not start: {answer}", "reinstall GNU Radio")
        return
    version, folders = json.loads(answer)
    found = {folder: files for folder in folders if (files := _block_files(Path(folder)))}
    imports, answer = _ask(python, _BUILD_A_BLOCK, os.environ)
    shortcut = "use `gr-onebitce companion`, or "
    if found:
        yield Finding("ok", f"plain GRC {version} finds the blocks in {', '.join(found)}")
        if faults := _some(_copy_faults([path for files in found.values() for path in files])):
            remedy = f"{_REINSTALL}, and delete the block files that an older install left"
            yield Finding("PROBLEM", f"plain GRC's block files are stale: {faults}", remedy)
    else:
        remedy = f"{shortcut}add {companion.BLOCKS} to GRC_BLOCKS_PATH"
        yield Finding("note", f"plain GRC {version} doesn't find the blocks", remedy)
    if not imports:
        # Blocks that show in the editor and then fail to run are worse than none.
        yield Finding(
            "PROBLEM" if found else "note",
            f"plain GRC can't import them: {answer}",
            f"{shortcut}add {companion.import_folder()} to PYTHONPATH",
        )
    elif Path(answer).resolve() != (companion.PACKAGE / "__init__.py").resolve():
        yield Finding("note", f"plain GRC imports another copy, {answer}", "uninstall one of them")
    else:
        yield Finding("ok", "plain GRC can import them")


def _ask_here(code: str) -> tuple[bool, str]:
    """Asks a Python like this one, whose path the installed command may have extended."""
    prelude = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}\n"
    return _ask([sys.executable], prelude + code, os.environ)


def _ask(python: list[str], code: str, variables: Mapping[str, str]) -> tuple[bool, str]:
    """Whether the code ran, and the last line of its output or of its error."""
    try:
        done = subprocess.run(
            [*python, "-c", code], env=variables, capture_output=True, text=True, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if done.returncode < 0:
        return False, f"Python crashed ({signal.strsignal(-done.returncode)})"
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return done.returncode == 0, lines[-1] if lines else f"exit status {done.returncode}"
