"""Imports point one way."""

import ast
import graphlib

import pytest

from support.commands import ROOT, python

PACKAGE = ROOT / "python/onebitce"
ALLOWED = {
    "dsp": set(),
    "channels": {"dsp"},
    "links": {"dsp", "channels"},
    "recordings": {"dsp", "channels", "links"},
    "sim": {"dsp", "channels", "links"},
    "blocks": {"dsp", "channels", "recordings"},
    "programs": {"dsp", "channels", "links", "recordings", "sim", "blocks"},
    "cli": {"dsp", "channels", "links", "recordings", "sim", "blocks", "programs"},
}


def imports_of(path):
    """Dotted names, with our own counted from the package."""
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = folders[: len(folders) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, [*base, node.module, alias.name]))


def imports(layer, but=None):
    paths = (path for path in (PACKAGE / layer).rglob("*.py") if path.name != but)
    return [name for path in paths for name in imports_of(path)]


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == ALLOWED.keys()


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_those_below_it(layer):
    used = {name.split(".")[0] for name in imports(layer)}
    assert used & ALLOWED.keys() <= ALLOWED[layer] | {layer}
    # Only the reader of File Meta Sinks needs GNU Radio below the blocks, for its parser.
    others = {name.split(".")[0] for name in imports(layer, but="file_meta.py")}
    assert layer in ("blocks", "programs") or not others & {"gnuradio", "pmt"}
    assert layer != "dsp" or "storage" not in used


def test_the_modules_of_dsp_have_no_circle_of_imports():
    def name_of(path):
        return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")

    paths = {name_of(path): path for path in (PACKAGE / "dsp").rglob("*.py")}
    needs = {
        module: {x if x in paths else x.rpartition(".")[0] for x in imports_of(path)} - {module}
        for module, path in paths.items()
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())  # It raises on a circle.
    assert order.index("dsp.transmit.grid") < order.index("dsp.pipeline") < order.index("dsp.link")


RELEASED_MODULES = """adc antennas arrays detectors.ep detectors.linear drift estimators.bayes
    estimators.linear estimators.nomp estimators.sure frames model modulation
    preamble receiver reception snr soft threads"""


def test_released_import_paths_work_in_a_fresh_interpreter():
    lines = [f"import gnuradio.onebitce.dsp.{name}" for name in RELEASED_MODULES.split()]
    lines += [
        "from gnuradio.onebitce.dsp.model import SignalModel",
        "from gnuradio.onebitce.blocks.detection import detector",
        "assert gnuradio.onebitce.dsp.soft.llrs is gnuradio.onebitce.dsp.llrs",
        "assert SignalModel is gnuradio.onebitce.dsp.SignalModel",
        "assert detector is gnuradio.onebitce.detector",
    ]
    python("\n".join(lines))
