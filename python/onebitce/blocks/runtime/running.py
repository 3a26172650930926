"""Turns a block's error into the program's."""

import sys
from typing import Any

from .block import Block
from .ownership import blocks_in


class StreamError(RuntimeError):
    """A block ended its flowgraph. The block's own exception is the cause."""


def raise_errors(flowgraph: Any) -> None:
    """Raises StreamError if one of our blocks ended the flowgraph's last run.

    Args:
        flowgraph: The top block.
    """
    for block in blocks_in(flowgraph):
        if isinstance(block, Block) and block.error:
            raise StreamError(f"{block.name()}: {block.error}") from block.error


def exit_on_error(flowgraph: Any) -> None:
    """For a GRC snippet after stop: exits with status 1 if a block failed.

    Args:
        flowgraph: The top block.
    """
    try:
        raise_errors(flowgraph)
    except StreamError as error:
        sys.exit(str(error))


def run(flowgraph: Any) -> None:
    """`flowgraph.run()`, but a block's error and Ctrl-C both reach the caller.

    Args:
        flowgraph: The top block.
    """
    swallowed, flowgraph.handle_sigint = flowgraph.handle_sigint, False
    try:
        flowgraph.run()
    except KeyboardInterrupt:
        flowgraph.stop()
        flowgraph.wait()
        raise
    finally:
        flowgraph.handle_sigint = swallowed
    raise_errors(flowgraph)
