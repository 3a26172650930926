"""What the commands make of packets: a file that was sent in them, or a list of them."""

import json
from pathlib import Path
from typing import IO, Any

from .. import blocks, storage
from ..blocks.packets.pieces import Gatherer

file_sender = blocks.packet_file_source
LIST_FORMAT_VERSION = 1


class file_receiver(blocks.packet_receiver):
    """Gathers the pieces of the first file that it meets, and leaves it to the caller to save it.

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
        self._path, self._gatherer = path, Gatherer(self.warn_once, "`record --send`")

    def publish(self, metadata: dict[str, Any], payload: bytes) -> None:
        self._gatherer.add(payload)

    def save(self) -> None:
        """Writes the file. If it isn't whole, raises and says what lacks."""
        self._gatherer.save(self._path)


class packet_lister(blocks.packet_receiver):
    """Writes a line of JSON for each packet.

    Args:
        path: The file.
        settings: Those of the `packet_receiver`.
    """

    def __init__(self, path: Path, **settings: Any) -> None:
        storage.require_writable(path)
        super().__init__(**settings)
        self._path = path
        self._file: IO[bytes] | None = None

    def acquire(self) -> None:
        super().acquire()
        self._file = storage.open_output(self._path)

    def release(self) -> None:
        super().release()
        if self._file:
            self._file.close()

    def publish(self, metadata: dict[str, Any], payload: bytes) -> None:
        line = {
            name: x for name, x in metadata.items() if name in ("user", "sequence", "slot_number")
        }
        line |= {"payload": payload.hex(), "format_version": LIST_FORMAT_VERSION}
        if self._file:
            storage.write_all(self._file, json.dumps(line).encode() + b"\n")
