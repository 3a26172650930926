"""Ctrl-C in a command. The first one unwinds it, and later ones must not disturb that."""

import atexit
import contextlib
import os
import signal
import threading
from collections.abc import Callable

STATUS = 130
# How long a command may take to unwind once Ctrl-C has been pressed again.
_GRACE_SECONDS = 3.0

pressed = False
# What must be done even if the command is given up.
last_steps: list[Callable[[], None]] = []
_raises, _has_deadline = True, False


def take_over() -> None:
    """For the rest of the process. One that was started with Ctrl-C ignored stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_ctrl_c)
        # Python would put the default action back as it shuts down.
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)


def stop_raising() -> None:
    """What is left of the command is short, and had better not be cut in two."""
    global _raises
    _raises = False


def _on_ctrl_c(*_: object) -> None:
    global pressed, _has_deadline
    if _raises:
        stop_raising()
        pressed = True
        raise KeyboardInterrupt
    if not _has_deadline:
        _has_deadline = True
        timer = threading.Timer(_GRACE_SECONDS, _give_up)
        timer.daemon = True
        timer.start()


def _give_up() -> None:
    """A thread is stuck, as on a pipe that nobody reads. An ordinary exit would wait or crash."""
    try:
        for step in last_steps:
            step()
        with contextlib.suppress(OSError):
            os.write(2, b"gr-onebitce: interrupted\n")
    finally:
        os._exit(STATUS)
