"""Writes reference.md from the docstrings and the command parsers: ./gr-onebitce python THIS."""

import argparse
import enum
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from gnuradio import onebitce
from gnuradio.onebitce import blocks, channels, cli, dsp, links, recordings, sim

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """# Reference

This page lists every block, public function and command. `docs/make_reference.py` makes it from
the code, and a test fails if the two differ. B is the number of antennas, U that of the users, and
T that of the data slots in a frame.
"""
# Methods that only the module's own code calls.
INTERNAL = {
    "ChannelSource": "excerpt rays truth",
    "Experiment": "link_at",
    "Grid": "amplitude cut_to data_in elements leads_between prefix_slots samples slot_of_data "
    "steering whole_symbols windows with_lead",
    "Link": "bits_in channel_items_in slot_of_bit split symbols_in",
    "NrPusch": "amplitude steering transport",
    "Ofdm": "amplitude pilot_grid prefixes steering window_starts",
    "Reception": "reshaped with_front_end",
    "SignalModel": "at_unit_power levels",
    "SingleCarrier": "amplitude response samples steering times",
    "mmwave_source": "message_end",
    "packet_receiver": "receive",
}


def signature(thing: Any) -> str:
    parameters = inspect.signature(thing).parameters
    plain = [x.replace(annotation=x.empty) for name, x in parameters.items() if name != "self"]
    return str(inspect.Signature(plain))


def prose(thing: Any) -> str:
    """The docstring, with its `Args:` as a list."""
    text, _, arguments = (inspect.getdoc(thing) or "").partition("\nArgs:\n")
    return f"{text.rstrip()}\n\n{re.sub(r'(?m)^    ([*a-z_0-9]+): ', _as_item, arguments)}".strip()


def _as_item(match: re.Match[str]) -> str:
    return f"- `{match[1]}`: "


def public_methods(kind: type) -> Iterator[tuple[str, Any]]:
    """Those of its own that a user calls. A block's others serve the runtime."""
    inner = {name for base in kind.__mro__ if ".runtime." in base.__module__ for name in vars(base)}
    for name, member in sorted(inspect.getmembers(kind, inspect.isfunction)):
        is_ours = member.__module__.startswith(onebitce.__name__) and name[0] != "_"
        is_reading = name in getattr(kind, "published", ())
        is_own = name in vars(kind) or kind.__module__.startswith(dsp.__name__)
        is_explained = is_own and member.__doc__
        if (
            is_ours
            and name not in INTERNAL.get(kind.__name__, "").split()
            and (is_reading or (name not in inner and (name[:4] == "set_" or is_explained)))
        ):
            yield name, member


def methods(kind: type) -> Iterator[str]:
    for name, member in public_methods(kind):
        first, _, rest = prose(member).partition("\n\n")
        yield f"- `{name}{signature(member)}`: {' '.join(first.split())}"
        if rest:
            yield "\n" + textwrap.indent(rest, "  ")


def module_section(title: str, prefix: str, module: ModuleType) -> Iterator[str]:
    yield f"## {title}"
    for name in sorted(module.__all__, key=str.lower):
        thing = getattr(module, name)
        if inspect.isclass(thing) and issubclass(thing, (Exception, enum.Enum)):
            yield f"### `{prefix}.{name}`\n\n{prose(thing)}"
        elif callable(thing):
            yield f"### `{prefix}.{name}`\n\n`{name}{signature(thing)}`\n\n{prose(thing)}"
            if inspect.isclass(thing) and (listed := "\n".join(methods(thing))):
                yield f"Methods:\n\n{listed}"
        else:
            yield f"### `{prefix}.{name}`\n\nOne of {', '.join(f'`{x}`' for x in thing)}."


def commands() -> Iterator[str]:
    yield "## Commands"
    (group,) = (x for x in cli.build_parser()._actions if isinstance(x, argparse._SubParsersAction))
    for name, parser in group.choices.items():
        yield f"### `gr-onebitce {name}`\n\n{parser.description}"
        if rows := [_flag(action) for action in parser._actions if action.dest != "help"]:
            yield "\n".join(rows)


def _flag(action: argparse.Action) -> str:
    names = ", ".join(f"`{x}`" for x in action.option_strings or [action.metavar or action.dest])
    # The instruction sets depend on the machine.
    choices = action.choices if action.dest != "simd" else None
    words = [f"one of {', '.join(choices)}" if choices else "", action.help or ""]
    return f"- {names}{': ' * any(words)}{'; '.join(filter(None, words))}"


def page() -> str:
    parts = [INTRODUCTION.strip(), *module_section("Blocks", "onebitce", blocks)]
    for module in (dsp, channels, links, recordings, sim):
        name = module.__name__.rpartition(".")[2]
        parts += module_section(f"`{name}`", name, module)
    return "\n\n".join([*parts, *commands()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
