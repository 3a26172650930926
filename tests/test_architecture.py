"""Imports point one way."""

import ast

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


def imports(layer, but=None):
    """Dotted names, with our own counted from the package."""
    for path in (PACKAGE / layer).rglob("*.py"):
        if path.name == but:
            continue
        folders = path.relative_to(PACKAGE).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = folders[: len(folders) + 1 - node.level] if node.level else ()
                for alias in node.names:
                    yield ".".join(filter(None, [*base, node.module, alias.name]))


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


RELEASED_MODULES = """adc antennas arrays detectors.ep detectors.linear drift estimators.bayes
    estimators.beam_prior estimators.linear estimators.nomp estimators.sure frames model modulation
    preamble probit receiver reception refine snr soft threads"""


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
