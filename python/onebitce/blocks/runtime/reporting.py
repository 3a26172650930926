"""What a program that the Companion has generated says as it ends."""

import atexit
import contextlib
import functools
import os
import sys
import traceback
from pathlib import Path
from typing import Any

from .block import Block
from .ownership import blocks_in
from .running import StreamError, raise_errors

_watched: list[Any] = []


def report_at_exit(flowgraph: Any) -> None:
    """Prints the figures of a program's meters and receivers when it exits.

    If a block failed, the program then exits with status 1. If one can't be made, it does so with a
    message in place of a traceback. Our blocks' definitions in the Companion call this. It does
    nothing for a flowgraph that another program has imported.

    Args:
        flowgraph: The top block.
    """
    if type(flowgraph).__module__ == "__main__" and not any(x is flowgraph for x in _watched):
        _watched.append(flowgraph)
        atexit.register(_report, flowgraph)
        sys.excepthook = functools.partial(_without_traceback, sys.excepthook)


def summaries(flowgraph: Any, *, for_a_window: bool = False) -> list[tuple[str, str]]:
    """The name and the figures of each block that has any.

    A name is the Companion's ID. A window has it in words, or the block's alias, and shows errors.
    """
    names = {id(block): name for name, block in vars(flowgraph).items()}
    found = []
    for block in blocks_in(flowgraph):
        if isinstance(block, Block):
            name, line = names.get(id(block), block.name()), block.summary()
            if for_a_window:
                has_alias = block.alias() != block.symbol_name()
                name = block.alias() if has_alias else _in_words(name)
                line = f"stopped: {block.error}" if block.error else line
            found += [(name, line)] * bool(line)
    return sorted(found)


def _in_words(name: str) -> str:
    words = name.removeprefix("onebitce_").removesuffix("_0").split("_")
    text = " ".join(word.upper() if word in ("ber", "mse") else word for word in words)
    return text[:1].upper() + text[1:]


def _without_traceback(usual: Any, kind: type, error: BaseException, trace: Any) -> None:
    """A block that refuses its parameters has said all that a user needs."""
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(trace)]
    is_ours = any(name.startswith("gnuradio.onebitce.") for name in modules)
    if is_ours and isinstance(error, ValueError | OSError):
        print(f"error: {error}", file=sys.stderr, flush=True)
    else:
        usual(kind, error, trace)


def _report(flowgraph: Any) -> None:
    for name, line in summaries(flowgraph):
        print(f"{name}: {line}", flush=True)
    try:
        raise_errors(flowgraph)
    except StreamError as error:
        print(error, file=sys.stderr, flush=True)
        _hold_the_terminal()
        os._exit(1)  # An exit handler has no other way to change the status.
    _hold_the_terminal()


def _is_alone_in_the_terminal() -> bool:
    """Whether the terminal started this program, directly or through a shell's -c."""
    leader = os.getsid(0)
    if leader == os.getppid():
        with contextlib.suppress(OSError):
            return Path(f"/proc/{leader}/cmdline").read_bytes().split(b"\0")[1:2] == [b"-c"]
    return leader == os.getpid()


def _hold_the_terminal() -> None:
    """The Companion opens a terminal for this program alone, which would close with it."""
    if os.isatty(0) and os.isatty(1) and _is_alone_in_the_terminal():
        with contextlib.suppress(EOFError, KeyboardInterrupt):
            input("Press Enter to close this window.")
