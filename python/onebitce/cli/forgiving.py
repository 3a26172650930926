"""Lets every flag of a command take its value as people type it."""

import argparse
import functools
import os
from collections.abc import Collection
from pathlib import Path

from .. import typed


def forgive(parser: argparse.ArgumentParser) -> None:
    for action in parser._actions:
        if action.choices and action.type is None:
            action.type = functools.partial(_name, options=list(action.choices))
        elif action.type is int:
            action.type = _whole
        elif action.type is float:
            action.type = functools.partial(real, unit="db" * action.dest.endswith("db"))
        elif action.type is Path:
            action.type = lambda text: Path(_at_home(text))
        elif action.type is None and action.nargs != 0:
            action.type = _at_home


def real(text: str, unit: str = "") -> float:
    if isinstance(value := typed.number(text, unit), str):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return float(value)  # type: ignore[arg-type]


def _whole(text: str) -> int:
    value = typed.number(text)
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _name(text: str, options: Collection[str]) -> str:
    if found := typed.name(text, options):
        return found
    hint = typed.suggestion(text, options)
    raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(options)}{hint}")


def _at_home(text: str) -> str:
    """A shell leaves the tilde in --out=~/x as it is."""
    return os.path.expanduser(text) if text.startswith("~/") else text
