"""Arrays in text: Octave's default format, and CSV."""

import codecs
import re

import numpy as np

from .. import typed
from ..dsp.arrays import Array

_OCTAVE_ENTRY = re.compile(
    r"^[#%] name: *(\S+)\s*\n[#%] type: *(.*)\n((?:[#%] [a-z]+:.*\n)*)([^#%]*)", re.M
)
# The first of these that a table's rows hold separates its columns.
_SEPARATORS = ("\t", ";", ",", None)
_MOST_HEADER_LINES = 5


def decode(content: bytes) -> str:
    """Only digits matter, so a legacy code page needs no name."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def is_octave(text: str) -> bool:
    return re.search(r"^[#%] name: ", text, re.M) is not None


def octave_arrays(text: str) -> dict[str, Array]:
    """The numeric matrices that Octave's `save` has written, in its own order of axes."""
    found = {}
    for name, kind, header, body in _OCTAVE_ENTRY.findall(text + "\n"):
        if kind.strip().removeprefix("float ").removeprefix("complex ") != "matrix":
            continue
        sizes = {key: int(value) for key, value in re.findall(r"(\w+): *(\d+)", header)}
        words = re.sub(r"[(,)]", " ", body).split()
        rank = sizes.get("ndims", 0)
        shape = tuple(map(int, words[:rank])) if rank else (sizes["rows"], sizes["columns"])
        values = np.array(words[rank:], float)
        values = values.view(complex) if "complex" in kind else values
        found[name] = values.reshape(shape, order="F" if rank else "C")
    return found


def table(text: str) -> Array | None:
    """A table of numbers such as 1+2i or (1+2j), below any title. None if it isn't one."""
    lines = [
        (n, x)
        for n, x in enumerate(text.split("\n"), 1)
        if x.strip(' \t;,"\x1a') and x.lstrip()[0] not in "#%"
    ]
    last = lines[-1][1] if lines else ""
    separator = next(each for each in _SEPARATORS if each is None or each in last)
    rows: list[list[complex]] = []
    for index, (number, line) in enumerate(lines):
        cells = line.strip().rstrip(separator).split(separator)
        try:
            rows.append([_number(cell) for cell in cells])
        except ValueError:
            # A line with a complex number in it is data, and not a title.
            if rows or re.search(r"\d[-+][\d.,]+(e[-+]?\d+)?[ij]", line):
                raise ValueError(f"line {number} is not all numbers: {line[:40]!r}") from None
            if index >= _MOST_HEADER_LINES:
                return None
            continue
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(f"line {number} has {len(cells)} columns, not {len(rows[0])}")
    values = np.array(rows, complex)
    # pandas numbers the columns and the rows, and a complex channel has no such real edge.
    for _ in range(2):
        if rows and values.imag.any() and np.array_equal(values[0], np.arange(values.shape[1])):
            values = values[1:]
        values = values.T
    return (values if values.imag.any() else values.real) if rows else None


def _number(cell: str) -> complex:
    text = re.sub(r"[\s\"'()]", "", typed.plain(cell)).replace(",", ".").replace("+-", "-")
    return complex(re.sub(r"\*?i$", "j", text))
