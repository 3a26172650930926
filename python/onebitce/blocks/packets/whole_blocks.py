"""Packets that are a PUSCH's transport blocks. These stand in for the classes of cells.py."""

from collections import deque
from collections.abc import Iterator

from ...dsp.coding.transport import Verdict
from .cells import Packet


class BlockWriter:
    """A queue of blocks. Zeros fill a shorter payload up, and `queued` counts them too.

    Args:
        block_bytes: The size of a transport block.
    """

    def __init__(self, block_bytes: int) -> None:
        self._size = block_bytes
        self._waiting: deque[bytes] = deque()
        self.packets = 0

    def add(self, payload: bytes) -> None:
        self._waiting.append(payload)
        self.packets += 1

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def queued(self) -> int:
        return self._size * self.waiting

    def waiting_payloads(self) -> list[bytes]:
        return [*self._waiting]

    def next_cell(self) -> bytes:
        if not self._waiting:
            return bytes([Verdict.IDLE]) + bytes(self._size)
        return bytes([Verdict.SOUND]) + self._waiting.popleft().ljust(self._size, b"\0")


class BlockReader:
    """Nothing in a PUSCH says who meant to send, so every block that fails counts as lost."""

    foreign_cells = 0

    def __init__(self) -> None:
        self.packets = self.lost = 0

    def break_off(self) -> None:
        """No packet spans two frames."""

    def read(self, cell: bytes) -> Iterator[Packet]:
        self.lost += cell[0] == Verdict.FAILED
        if cell[0] == Verdict.SOUND:
            self.packets += 1
            yield Packet(self.packets - 1, cell[1:])
