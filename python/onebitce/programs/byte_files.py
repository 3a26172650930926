"""A file sink whose errors, such as a full disk, end the program with a message."""

from pathlib import Path
from typing import IO

from .. import storage
from ..blocks.runtime import ports
from ..blocks.runtime.block import Block
from ..dsp.arrays import Array


class bits_file(Block):
    """Writes a byte for each bit, if given a path, and counts them."""

    def __init__(self, path: Path | None) -> None:
        if path:
            storage.require_writable(path)
        super().__init__([ports.BYTE], [])
        self._path, self.count = path, 0
        self._file: IO[bytes] | None = None

    def acquire(self) -> None:
        self._file = storage.open_output(self._path) if self._path else None

    def release(self) -> None:
        if self._file:
            self._file.close()

    def process(self, inputs: list[Array], space: int) -> None:
        if self._file:
            storage.write_all(self._file, inputs[0].tobytes())
        self.count += len(inputs[0])
        self.consume(0, len(inputs[0]))
