"""A file as packets that each say where they belong, and the file again from those that arrive."""

import hashlib
import itertools
import struct
from collections.abc import Callable
from pathlib import Path

from ... import storage

# A mark, the version, the file's digest and size, and the offset of the bytes that follow.
_HEADER, _MARK, FORMAT_VERSION = struct.Struct(">2sB4sII"), b"OF", 1
_PIECE_BYTES, _LARGEST_FILE = 256, 2**26


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:4]


def pieces_of(path: Path, block_bytes: int | None = None) -> list[bytes]:
    """The payloads that carry a file, or one if it is empty. They fill any blocks of a PUSCH."""
    each = _PIECE_BYTES if block_bytes is None else block_bytes - _HEADER.size
    if each < 1:
        raise ValueError(
            f"a file needs blocks of more than {_HEADER.size} bytes: raise prbs or mcs"
        )
    if not path.is_file():
        raise ValueError(f"{path} is missing, or not a plain file")
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError(f"{path} passes the limit of {_LARGEST_FILE} bytes for a file to send")
    content = path.read_bytes()
    digest = _digest(content)
    return [
        _HEADER.pack(_MARK, FORMAT_VERSION, digest, len(content), offset)
        + content[offset : offset + each]
        for offset in range(0, len(content) or 1, each)
    ]


def save_damaged(path: Path, content: bytes) -> Path:
    """Under a new name, so that it is never taken for the file, and replaces nothing."""
    folder = path.parent if not path.is_char_device() else Path()
    names = (f"{path.name}.partial{number or ''}" for number in itertools.count())
    path = next(folder / name for name in names if not (folder / name).exists())
    storage.write_atomically(path, content)
    return path


class Gatherer:
    """Gathers the pieces of the first file that it meets.

    Args:
        warn: Is told of any other file.
        sender: What should have sent the file, for the message that none came.
    """

    def __init__(self, warn: Callable[[str], None], sender: str) -> None:
        self._warn, self._sender = warn, sender
        self._file: tuple[bytes, int] | None = None
        self._pieces: dict[int, bytes] = {}

    def add(self, payload: bytes) -> None:
        if len(payload) < _HEADER.size or not payload.startswith(_MARK):
            return
        _, version, digest, size, offset = _HEADER.unpack_from(payload)
        if version != FORMAT_VERSION:
            raise ValueError(f"the file was sent in format version {version}: upgrade gr-onebitce")
        piece = payload[_HEADER.size :]
        piece, filling = piece[: max(size - offset, 0)], piece[max(size - offset, 0) :]
        if any(filling) or not offset <= size <= _LARGEST_FILE:
            return
        self._file = self._file or (digest, size)
        if self._file == (digest, size):
            self._pieces[offset] = piece
        else:
            self._warn("more than one file was sent, and only the first is kept")

    def save(self, path: Path) -> int:
        """Writes the file, and gives its size. If it isn't whole, raises and says what lacks."""
        if self._file is None:
            raise ValueError(
                "all bytes are missing: no packet of a file was decoded. Was it sent by "
                f"{self._sender}, on this link?"
            )
        digest, size = self._file
        content, missing, end = bytearray(size), [], 0
        for offset, piece in [*sorted(self._pieces.items()), (size, b"")]:
            if offset > end:
                missing.append(range(end, offset))
            content[offset : offset + len(piece)] = piece
            end = max(end, offset + len(piece))
        if missing:
            raise ValueError(
                f"{sum(map(len, missing))} of {size} bytes are missing: {_listed(missing)}. "
                f"The rest is in {save_damaged(path, bytes(content))}, with zeros in their place"
            )
        if _digest(bytes(content)) != digest:
            raise ValueError("every packet arrived, but the file's digest is wrong")
        storage.write_atomically(path, bytes(content))
        return size


def _listed(ranges: list[range]) -> str:
    return ", ".join(f"{each.start}-{each.stop - 1}" for each in ranges)
