"""The two ends of a file that the commands send in packets."""

from pathlib import Path
from typing import Any

from .. import blocks, storage
from ..blocks.packets.pieces import Gatherer

file_sender = blocks.packet_file_source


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
