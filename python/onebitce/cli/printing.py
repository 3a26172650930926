"""Tables and JSON on standard output."""

import contextlib
import functools
import json
import os
import sys
from collections.abc import Iterator, Sequence

from ..storage import strict_json


def print_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """The first columns are set left and the rest, which hold numbers, right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def print_json(document: object) -> None:
    print(json.dumps(strict_json(document), indent=2))


@contextlib.contextmanager
def logs_aside() -> Iterator[None]:
    """GNU Radio logs to standard output. Meanwhile that leads to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@functools.cache
def say_read(description: str) -> None:
    """Says once how a file was read, beside the command's own output."""
    if description:
        print(f"read {description}", file=sys.stderr)
