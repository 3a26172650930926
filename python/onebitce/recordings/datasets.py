"""One file's samples, as a stream of bytes that can be opened again and again."""

import contextlib
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..dsp.arrays import Array
from .metadata import Metadata


class Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


Opener = Callable[[], contextlib.AbstractContextManager[Stream]]


class Wanted(NamedTuple):
    """What the user has said of a file that may hold more than one reading."""

    num_antennas: int | None = None
    variable: str | None = None


class Dataset(NamedTuple):
    name: str
    size: int
    open: Opener
    metadata: Metadata | None  # None for a raw file
    kind: str = "SigMF"
    datatype: str | None = None  # what a raw file's suffix says
    member: str = ""  # its name within an archive


def bare_metadata(datatype: str, channels: int, rate: Any = None, captures: Any = ()) -> Metadata:
    """What SigMF would say of a file in another format."""
    top = {"core:datatype": datatype, "core:num_channels": channels, "core:sample_rate": rate}
    return Metadata({"global": top, "captures": list(captures)})


class Spans(contextlib.AbstractContextManager["Spans"]):
    """Stretches (offset, size) of a file. It is open only during a read, so there can be many."""

    def __init__(self, path: Path, spans: Sequence[tuple[int, int]]) -> None:
        self._path, self._spans = path, deque(spans)

    def __exit__(self, *_: object) -> None:
        self._spans.clear()

    def read(self, size: int) -> bytes:
        pieces = []
        with self._path.open("rb") as file:
            while size and self._spans:
                offset, length = self._spans.popleft()
                count = min(size, length)
                file.seek(offset)
                pieces.append(file.read(count))
                size -= count
                if count < length:
                    self._spans.appendleft((offset + count, length - count))
        return b"".join(pieces)


class Rows(contextlib.AbstractContextManager["Rows"]):
    """The slots that `rows(first, end)` gives. Every read must be of whole slots."""

    def __init__(self, rows: Callable[[int, int], Array], slot_bytes: int) -> None:
        self._rows, self._slot_bytes, self._next = rows, slot_bytes, 0

    def __exit__(self, *_: object) -> None:
        self._next = 0

    def read(self, size: int) -> bytes:
        first, self._next = self._next, self._next + size // self._slot_bytes
        return self._rows(first, self._next).tobytes() if size else b""
