"""Turns the messages on a block's command port into calls of its setters."""

from collections.abc import Iterator, Sequence
from typing import Any

import pmt

COMMAND = "command"


def setters_of(kind: type, base: type) -> list[str]:
    """What `kind` can set beyond `base`. A link is no message, and adc_bits has its own setter."""
    own = (name for name in dir(kind) if name.startswith("set_") and not hasattr(base, name))
    return [name.removeprefix("set_") for name in own if name != "set_link"]


def obey(block: Any, message: Any, setters: Sequence[str], actions: Sequence[str]) -> Iterator[str]:
    """Carries out what it can of a message, and yields the reason for each part that it can't.

    Args:
        block: Has a method `set_<name>` for each setter, and `<name>` for each action.
        message: A (name . value) pair, or a dict of them.
        setters: The names that take a value.
        actions: The names whose value is ignored.
    """
    entries = _entries(message)
    if entries is None:
        yield f"a command is a (name . value) pair or a dict, not {_shown(message)}"
    # A preset sets several things, which the same dict may override.
    for name, value in sorted(entries or [], key=lambda entry: entry[0] != "preset"):
        try:
            if name in actions:
                getattr(block, name)()
            elif name in setters:
                getattr(block, f"set_{name}")(_to_python(value))
            else:
                raise ValueError(f"this block takes {', '.join([*setters, *actions])}")
        except Exception as error:
            yield f"{name} = {_shown(value)}: {error}"


def _entries(message: Any) -> list[tuple[str, Any]] | None:
    pairs = []
    if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
        pairs, message = [message], pmt.PMT_NIL
    while pmt.is_pair(message):  # A dict is a list of pairs.
        pairs.append(pmt.car(message))
        message = pmt.cdr(message)
    if pmt.is_null(message) and all(pmt.is_pair(x) and pmt.is_symbol(pmt.car(x)) for x in pairs):
        return [(pmt.symbol_to_string(pmt.car(pair)), pmt.cdr(pair)) for pair in pairs]
    return None


def _to_python(value: Any) -> Any:
    result = pmt.to_python(value)
    # Sliders and dials send whole numbers as doubles.
    return int(result) if isinstance(result, float) and result.is_integer() else result


def _shown(value: Any) -> str:
    return str(pmt.write_string(value))[:80]
