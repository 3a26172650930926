"""A file as packets that each say where they belong, and the file again from those that arrive."""

import hashlib
import itertools
import struct
from pathlib import Path
from typing import Any

from .. import blocks, storage
from ..dsp.link import Link

# A mark, the version, the file's digest and size, and the offset of the bytes that follow.
_HEADER, _MARK, FORMAT_VERSION = struct.Struct(">2sB4sII"), b"OF", 1
_PIECE_BYTES, _LARGEST_FILE = 256, 2**26


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:4]


def file_sender(path: Path, link: Link) -> blocks.packet_transmitter:
    """A transmitter that sends the file from all users in turn, and then ends."""
    if not path.is_file():
        raise ValueError(f"{path} is missing, or not a plain file")
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError(f"{path} passes the limit of {_LARGEST_FILE} bytes for a file to send")
    content = path.read_bytes()
    digest = _digest(content)
    sender = blocks.packet_transmitter(link, queue_bytes=2 * _LARGEST_FILE)
    for index, offset in enumerate(range(0, len(content) or 1, _PIECE_BYTES)):
        header = _HEADER.pack(_MARK, FORMAT_VERSION, digest, len(content), offset)
        sender.send(header + content[offset : offset + _PIECE_BYTES], index % link.num_users)
    sender.finish()
    return sender


class file_receiver(blocks.packet_receiver):
    """Gathers the pieces of the first file that it meets.

    Args:
        path: Where `save` puts the file.
        overwrite: Whether that may replace a file.
        settings: Those of the `packet_receiver`.
    """

    def __init__(self, path: Path, *, overwrite: bool, **settings: Any) -> None:
        storage.require_writable(path)
        if path.is_file() and not overwrite:
            raise FileExistsError(f"{path} exists: choose another name, or give --force")
        super().__init__(**settings)
        self._path = path
        self._file: tuple[bytes, int] | None = None
        self._pieces: dict[int, bytes] = {}

    def publish(self, metadata: dict[str, Any], payload: bytes) -> None:
        if len(payload) < _HEADER.size or not payload.startswith(_MARK):
            return
        _, version, digest, size, offset = _HEADER.unpack_from(payload)
        if version != FORMAT_VERSION:
            raise ValueError(f"the file was sent in format version {version}: upgrade gr-onebitce")
        piece = payload[_HEADER.size :]
        if not offset + len(piece) <= size <= _LARGEST_FILE:
            return
        self._file = self._file or (digest, size)
        if self._file == (digest, size):
            self._pieces[offset] = piece
        else:
            self.warn_once("the recording holds more than one file, and only the first is kept")

    def save(self) -> None:
        """Writes the file. If it isn't whole, raises and says what lacks."""
        if self._file is None:
            raise ValueError(
                "all bytes are missing: no packet of a file was decoded. Was the recording made "
                "with `record --send`, on this link?"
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
                f"The rest is in {self._save_part(bytes(content))}, with zeros in their place"
            )
        if _digest(bytes(content)) != digest:
            raise ValueError("every packet arrived, but the file's digest is wrong")
        storage.write_atomically(self._path, bytes(content))

    def _save_part(self, content: bytes) -> Path:
        """Under a new name, so that it is never taken for the file, and replaces nothing."""
        folder = self._path.parent if not self._path.is_char_device() else Path()
        names = (f"{self._path.name}.partial{number or ''}" for number in itertools.count())
        path = next(folder / name for name in names if not (folder / name).exists())
        storage.write_atomically(path, content)
        return path


def _listed(ranges: list[range]) -> str:
    return ", ".join(f"{each.start}-{each.stop - 1}" for each in ranges)
