"""The gr-onebitce command. Each subcommand's module has EXAMPLE, add_arguments and run."""

import argparse
import importlib
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence

from .. import __version__
from . import interrupts
from .forgiving import forgive

# Imported on demand, since the doctor has to start when the others can't, and all start sooner.
COMMANDS = (
    "demo",
    "sweep",
    "plot",
    "paper",
    "record",
    "receive",
    "calibrate",
    "inspect",
    "bench",
    "companion",
    "doctor",
)


def build_parser(names: Sequence[str] = COMMANDS) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gr-onebitce",
        description="Massive-MIMO receivers with 1-bit ADCs, for GNU Radio.",
        epilog="example: gr-onebitce demo --snr-db 10",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in names:
        module = importlib.import_module(f".{name}", __name__)
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"example:\n  gr-onebitce {name} {module.EXAMPLE}".rstrip(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        # argparse would take "-10:5:20" and "-1e-3" for options.
        command._negative_number_matcher = re.compile(r"^-\.?\d")
        module.add_arguments(command)
        forgive(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv` this is the process's own command, and takes charge of Ctrl-C."""
    try:
        try:
            if argv is None:
                interrupts.take_over()
            return _run(sys.argv[1:] if argv is None else argv)
        finally:
            interrupts.stop_raising()
    except KeyboardInterrupt:
        _complain("interrupted")
        return interrupts.STATUS


def _run(argv: Sequence[str]) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _complain(f"warning: {message}")  # type: ignore
        try:
            first = "doctor" if "--version" in argv[:1] else "".join(argv[:1])
            arguments = build_parser([first] if first in COMMANDS else COMMANDS).parse_args(argv)
            module = importlib.import_module(f".{arguments.command}", __name__)
            status: int | None = module.run(arguments)
            sys.stdout.flush()
            return status or 0
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            if interrupts.pressed:  # An extension that is loading makes an ImportError of it.
                raise KeyboardInterrupt from None
            if module_name := _failed_import(error):
                cause = " ".join(str(error).split()) or type(error).__name__
                _complain(f"error: can't import {module_name} ({cause}): run `gr-onebitce doctor`")
            elif isinstance(error, ValueError | OSError | ImportError | RuntimeError | MemoryError):
                _complain(f"error: {str(error) or type(error).__name__}")
            else:
                raise
    return 1


def _failed_import(error: Exception) -> str | None:
    """The module that was loading, if any. A broken one can raise any kind of exception."""
    ours = __name__.rpartition(".")[0]
    loading = [
        str(frame.f_globals.get("__name__"))
        for frame, _ in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_name == "<module>"
    ]
    if foreign := [name for name in loading if not name.startswith(ours)]:
        return foreign[0]
    if isinstance(error, ImportError) and error.name:
        # Python blames the package for a submodule that isn't there.
        missing = re.match(r"cannot import name '(\w+)'", str(error))
        return f"{error.name}.{missing[1]}" if missing else error.name
    if isinstance(error, SyntaxError):
        return error.filename
    return loading[-1] if loading else None


def _complain(message: str) -> None:
    print(f"gr-onebitce: {message}", file=sys.stderr)
