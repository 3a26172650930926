"""The blocks that send a file in packets, and write it only if it arrives whole."""

import os
from pathlib import Path
from typing import Any

import pmt

from ... import storage
from ...dsp.link import Link
from ...dsp.nr.pusch import NrPusch
from ..runtime.block import Block
from ..runtime.variables import FollowsVariables
from .pieces import Gatherer, pieces_of
from .transmitter import packet_transmitter, payload_of, require_link

_PORT = pmt.intern("pdus")


class packet_file_source(packet_transmitter):
    """A `packet_transmitter` that sends a file from all users in turn in each run, and then ends.

    Args:
        path: A file of up to 64 MiB. It is read as the block is made.
        link: A `dsp.Link`.
    """

    def __init__(self, path: str | os.PathLike[str], link: Link) -> None:
        is_pusch = isinstance(require_link(link).waveform, NrPusch)
        self._pieces = pieces_of(Path(path), link.block_bytes if is_pusch else None)
        super().__init__(link)

    def first_packets(self) -> list[list[bytes]]:
        users = self.link.num_users
        return [self._pieces[user::users] for user in range(users)]

    def acquire(self) -> None:
        super().acquire()
        self._is_finishing = True


class packet_file_sink(FollowsVariables, Block):
    """Takes the PDUs of a `packet_file_source` at the port `pdus`, and writes the file at the end.

    If bytes are missing, the block fails and lists them. The file is then left as it was, and what
    arrived goes into one whose name ends in `.partial`.

    Args:
        path: The file to write.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)
        storage.require_writable(self._path)
        super().__init__([], [])
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self._on_pdu)
        self.begin()

    def summary(self) -> str:
        return "" if self._size is None else f"wrote all {self._size} bytes to {self._path}"

    def begin(self) -> None:
        self._gatherer = Gatherer(self.warn_once, "a packet_file_source")
        self._size: int | None = None

    def resume_after_loss(self) -> None:
        self.error = None  # A lock looked like the end, but the missing bytes may yet come.

    def release(self) -> None:
        self._take_messages(_PORT, self._on_pdu)
        if not self.error:
            self._size = self._gatherer.save(self._path)

    def _on_pdu(self, message: Any) -> None:
        self._guarded(lambda: self._gatherer.add(payload_of(message)))
