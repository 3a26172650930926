"""What a program that the Companion has generated says as it ends."""

import atexit
import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from .block import Block
from .ownership import blocks_in
from .running import StreamError, raise_errors

_watched: list[Any] = []


def report_at_exit(flowgraph: Any) -> None:
    """Prints the figures of a program's meters and receivers when it exits.

    If a block failed, the program then exits with status 1. Our blocks' definitions in the
    Companion call this. It does nothing for a flowgraph that another program has imported.

    Args:
        flowgraph: The top block.
    """
    if type(flowgraph).__module__ == "__main__" and not any(x is flowgraph for x in _watched):
        _watched.append(flowgraph)
        atexit.register(_report, flowgraph)


def summaries(flowgraph: Any, *, with_errors: bool = False) -> list[tuple[str, str]]:
    """The name and the figures of each block that has any. A name is the Companion's ID."""
    names = {id(block): name for name, block in vars(flowgraph).items()}
    found = []
    for block in blocks_in(flowgraph):
        if isinstance(block, Block):
            line = f"stopped: {block.error}" if with_errors and block.error else block.summary()
            found += [(names.get(id(block), block.name()), line)] * bool(line)
    return sorted(found)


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
