"""What a program that the Companion has generated says as it ends."""

import atexit
import contextlib
import os
import sys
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


def _report(flowgraph: Any) -> None:
    names = {id(block): name for name, block in vars(flowgraph).items()}
    ours = [block for block in blocks_in(flowgraph) if isinstance(block, Block)]
    for name, block in sorted(((names.get(id(x), x.name()), x) for x in ours), key=lambda x: x[0]):
        if line := block.summary():
            print(f"{name}: {line}", flush=True)
    try:
        raise_errors(flowgraph)
    except StreamError as error:
        print(error, file=sys.stderr, flush=True)
        _hold_the_terminal()
        os._exit(1)  # An exit handler has no other way to change the status.
    _hold_the_terminal()


def _hold_the_terminal() -> None:
    """The Companion opens a terminal for this program alone, which would close with it."""
    if os.isatty(0) and os.isatty(1) and os.getsid(0) == os.getpid():
        with contextlib.suppress(EOFError, KeyboardInterrupt):
            input("Press Enter to close this window.")
