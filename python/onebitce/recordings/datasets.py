"""One file's samples, as a stream of bytes that can be opened again and again."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..dsp.arrays import Array
from .alignment import Run, Timeline
from .metadata import Metadata

_SKIPPED_SLOTS = 2**12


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
    described_in: tuple[Path, ...] = ()  # the other files that were read for it


def bare_metadata(
    datatype: str, channels: int, rate: Any = None, runs: Sequence[Run] = ()
) -> Metadata:
    """What SigMF would say of a file in another format."""
    top = {"core:datatype": datatype, "core:num_channels": channels, "core:sample_rate": rate}
    metadata = Metadata({"global": top})
    metadata.timeline = Timeline(list(runs), is_counted=bool(runs))
    return metadata


def from_rows(
    path: Path, rows: Callable[[int, int], Array], slots: int, metadata: Metadata
) -> Dataset:
    slot_bytes = metadata.format.slot_bytes(metadata.channels)
    return Dataset(str(path), slots * slot_bytes, partial(Rows, rows, slot_bytes), metadata)


class Excerpt:
    """Rising stretches (offset, size) of a stream, which can't seek."""

    def __init__(self, stream: Stream, spans: Iterable[tuple[int, int]], slot_bytes: int) -> None:
        self._stream, self._spans, self._step = stream, iter(spans), _SKIPPED_SLOTS * slot_bytes
        self._position = self._end = 0

    def read(self, size: int) -> bytes:
        pieces = []
        while size:
            if self._position == self._end:
                offset, length = next(self._spans)
                while self._position < offset:
                    self._take(min(offset - self._position, self._step))
                self._end = offset + length
            pieces.append(self._take(min(size, self._end - self._position)))
            size -= len(pieces[-1])
        return b"".join(pieces)

    def _take(self, size: int) -> bytes:
        content = self._stream.read(size)
        if len(content) < size:
            raise EOFError("it ended early")
        self._position += size
        return content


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
