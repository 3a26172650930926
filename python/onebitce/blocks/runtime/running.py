"""Turns a block's error into the program's."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from types import FrameType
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

    However often Ctrl-C is pressed, it is raised once, and after the flowgraph has stopped.

    Args:
        flowgraph: The top block.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        flowgraph.run()
    else:
        # Only this thread runs signal handlers, so it stays out of calls that may block.
        with _holding_back(handler) as raised, ThreadPoolExecutor(1) as pool:
            pool.submit(flowgraph.start).result()
            ended = pool.submit(flowgraph.wait)
            try:
                while not raised and not ended.done():
                    wait([ended], timeout=0.1)
            finally:
                if not ended.done():
                    flowgraph.stop()
            ended.result()
    raise_errors(flowgraph)


@contextlib.contextmanager
def _holding_back(
    handler: Callable[[int, FrameType | None], Any],
) -> Iterator[list[BaseException]]:
    """Keeps what Ctrl-C's handler raises for the end. Python crashes if it exits under a block."""
    raised: list[BaseException] = []

    def hold(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)

    signal.signal(signal.SIGINT, hold)
    try:
        yield raised
    finally:
        signal.signal(signal.SIGINT, handler)
    if raised:
        raise raised[0]
