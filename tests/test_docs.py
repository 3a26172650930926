"""The manual's samples run, and its links lead somewhere.

`python` and `sh` samples are run. `console` ones need a screen, root or minutes, so their commands
are only parsed.
"""

import enum
import inspect
import re
import runpy
import shlex

import pytest
from gnuradio.onebitce import blocks, channels, dsp, links, recordings, sim
from gnuradio.onebitce.cli import COMMANDS, build_parser
from gnuradio.onebitce.dsp.transmit.preamble import PREAMBLE

from support.commands import ROOT, cli, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(language):
    return [
        pytest.param(text, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, text in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


def commands(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]


@pytest.mark.parametrize("text", samples("python"))
def test_python_samples(text, tmp_path):
    assert "assert" in text
    python(text, cwd=tmp_path)


@pytest.mark.parametrize("text", samples("sh"))
def test_shell_samples(text, tmp_path):
    for program, *arguments in commands(text):
        assert program == "gr-onebitce"
        cli(*arguments, cwd=tmp_path)


def test_commands_that_are_not_run_still_parse():
    lines = [line for sample in samples("console") for line in commands(sample.values[0])]
    ours = [line[1:] for line in lines if line[0].endswith("gr-onebitce") and line[1] != "test"]
    assert ours
    for arguments in ours:
        assert (
            build_parser().parse_args([a for a in arguments if a != "$common"]).command in COMMANDS
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_documented_preamble_is_the_real_one():
    chips = "".join("1" if chip < 0 else "0" for chip in PREAMBLE)
    assert chips in (ROOT / "docs/recordings.md").read_text()


def test_the_reference_is_that_of_the_code():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    assert made["page"]() == made["PAGE"].read_text(), "run docs/make_reference.py"


def public_callables():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    for module in (blocks, dsp, channels, links, recordings, sim):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing) and not issubclass(thing, (Exception, enum.Enum)):
                yield name, thing, inspect.getdoc(thing)
                for method, member in made["public_methods"](thing):
                    yield f"{name}.{method}", member, inspect.getdoc(member)
            elif inspect.isfunction(thing):
                yield name, thing, inspect.getdoc(thing)


def test_help_explains_every_parameter():
    missing = {}
    for name, function, text in public_callables():
        parameters = inspect.signature(function).parameters.keys() - {"self"}
        found = [x for x in parameters if not re.search(rf"(?m)^ +\**{x}: |`{x}`", text or "")]
        missing |= {name: sorted(found)} if found or not text else {}
    assert not missing
