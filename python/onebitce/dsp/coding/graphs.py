"""The LDPC graphs of 3GPP TS 38.212, section 5.3.2."""

import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from ..arrays import Array

MESSAGE_COLUMNS, ROWS, CORE_ROWS = {1: 22, 2: 10}, {1: 46, 2: 42}, 4
# Each lifting size Z with the number of its set, from table 5.3.2-1.
_LIFTINGS = {
    odd << doublings: index
    for index, odd in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if odd << doublings <= 384
}


class Graph(NamedTuple):
    """lib/coding/code.h explains the fields."""

    lifting: int
    message_columns: int
    ends: Array
    columns: Array
    shifts: Array
    schedule: Array


def lifting_for(base: int, checked_bits: int, message_bits: int) -> int:
    """The least Z for code blocks of `message_bits`, cut from a block of `checked_bits`."""
    columns = 22 if base == 1 else (6, 8, 9, 10)[sum(checked_bits > x for x in (192, 560, 640))]
    return min(size for size in _LIFTINGS if columns * size >= message_bits)


def lifted(base: int, lifting: int, rows: int) -> Graph:
    """The first so many rows of base graph 1 or 2."""
    chosen = _rows(base)[:rows]
    edges = np.concatenate(chosen)
    ends = np.cumsum([len(row) for row in chosen], dtype=np.int32)
    shifts = edges[:, 1 + _LIFTINGS[lifting]] % np.int32(lifting)
    # Checks with few bits tell the most at first. Taking those first saves a quarter of the work.
    schedule = np.argsort([*map(len, chosen)], kind="stable").astype(np.int32)
    return Graph(lifting, MESSAGE_COLUMNS[base], ends, edges[:, 0].copy(), shifts, schedule)


@functools.cache
def _rows(base: int) -> list[Array]:
    """For each row, (edges, 9): the column, and its shift in each set."""
    lines = (resources.files(__package__) / "base_graphs.txt").read_text().splitlines()
    entries = (line.replace(":", ",").split()[1:] for line in lines if line.startswith(f"{base} "))
    return [np.array([entry.split(",") for entry in row], np.int32) for row in entries]
