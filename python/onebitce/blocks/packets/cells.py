"""One user's packets, cut into cells and joined again. docs/packets.md has the format."""

import binascii
import struct
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

FORMAT_VERSION = 1
LARGEST_PACKET = 65535
SMALLEST_CELL, LARGEST_CELL = 8, 256
# A cell is its version and kind, where its first packet starts, a body, and a CRC-16.
_CELL_OVERHEAD = 4
_DATA, _IDLE = FORMAT_VERSION << 4, FORMAT_VERSION << 4 | 1
_NO_START = 255
# A packet is a mark that tells it from padding, its length and number, its bytes, and a CRC-32.
_HEADER, _MARK = struct.Struct(">BHI"), 1
PACKET_OVERHEAD = _HEADER.size + 4
_NUMBERS = 2**32


def _crc16(content: bytes) -> bytes:
    return binascii.crc_hqx(content, 0xFFFF).to_bytes(2, "big")


def _crc32(content: bytes) -> bytes:
    return binascii.crc32(content).to_bytes(4, "big")


def is_sound(cell: bytes) -> bool:
    return not binascii.crc_hqx(cell, 0xFFFF)  # A CRC cancels the bytes that it follows.


class Packet(NamedTuple):
    sequence: int
    payload: bytes


class CellWriter:
    """A queue of packets, which leave in cells. `queued` counts the bytes that wait.

    Args:
        cell_bytes: The size of a cell.
    """

    def __init__(self, cell_bytes: int) -> None:
        self._body = cell_bytes - _CELL_OVERHEAD
        self._waiting: deque[bytes] = deque()
        self._begun, self._rest = b"", memoryview(b"")
        self.queued = self.packets = 0

    def add(self, payload: bytes) -> None:
        packet = _HEADER.pack(_MARK, len(payload), self.packets % _NUMBERS) + payload
        self._waiting.append(packet + _crc32(packet))
        self.queued += len(payload) + PACKET_OVERHEAD
        self.packets += 1

    @property
    def waiting(self) -> int:
        """The packets that have not left in whole."""
        return bool(self._rest) + len(self._waiting)

    def waiting_payloads(self) -> list[bytes]:
        packets = [self._begun] * bool(self._rest) + [*self._waiting]
        return [packet[_HEADER.size : -4] for packet in packets]

    def next_cell(self) -> bytes:
        if not self.queued:
            # The count shows the receiver that the last packets were lost, if they were.
            return self._sealed(_IDLE, _NO_START, (self.packets % _NUMBERS).to_bytes(4, "big"))
        body, start = b"", _NO_START
        while len(body) < self._body and (self._rest or self._waiting):
            if not self._rest:
                self._begun = self._waiting.popleft()
                self._rest, start = memoryview(self._begun), min(start, len(body))
            room = self._body - len(body)
            body, self._rest = body + self._rest[:room], self._rest[room:]
        self.queued -= len(body)
        return self._sealed(_DATA, start, body)

    def _sealed(self, kind: int, start: int, body: bytes) -> bytes:
        cell = bytes([kind, start]) + body.ljust(self._body, b"\0")
        return cell + _crc16(cell)


class CellReader:
    """Finds the packets in one user's cells, of which any may be damaged, missing or only noise."""

    def __init__(self) -> None:
        self.packets = 0
        self.foreign_cells = 0  # sound ones in a row, but of another version
        self._part = bytearray()
        self._due = self._passed_over = self._broken = 0

    @property
    def lost(self) -> int:
        """Gaps in the numbers, and the packets that broke off since the last number was seen."""
        return self._passed_over + self._broken

    def break_off(self) -> None:
        self._broken += bool(self._part)
        self._part.clear()

    def read(self, cell: bytes) -> Iterator[Packet]:
        kind, start, body = cell[0], cell[1], cell[2:-2]
        sound = is_sound(cell)
        is_foreign = sound and kind >> 4 != FORMAT_VERSION
        self.foreign_cells = self.foreign_cells + 1 if is_foreign else 0
        if not sound or kind != _DATA:
            self.break_off()
            if sound and (kind, start) == (_IDLE, _NO_START) and not any(body[4:]):
                self._reach(int.from_bytes(body[:4], "big"))
            return
        if self._part:
            self._part += body[:start]
            yield from self._whole_packet()
            if start != _NO_START:
                self.break_off()
        rest = body[start:]
        while rest and rest[0] == _MARK:
            self._part += rest
            if self._is_unfinished():
                return
            rest = rest[self._size() :]
            yield from self._whole_packet()

    def _size(self) -> int:
        return int.from_bytes(self._part[1:3], "big") + PACKET_OVERHEAD

    def _is_unfinished(self) -> bool:
        return len(self._part) < self._size()

    def _whole_packet(self) -> Iterator[Packet]:
        if self._is_unfinished():
            return
        packet = bytes(self._part[: self._size()])
        if _crc32(packet[:-4]) != packet[-4:]:
            self.break_off()
            return
        self._part.clear()
        sequence = _HEADER.unpack_from(packet)[2]
        self._reach(sequence)
        self._due, self.packets = (sequence + 1) % _NUMBERS, self.packets + 1
        yield Packet(sequence, packet[_HEADER.size : -4])

    def _reach(self, sequence: int) -> None:
        gap = (sequence - self._due) % _NUMBERS
        # A step back is a transmitter that has started again from 0.
        self._passed_over += gap if gap < _NUMBERS // 2 else max(sequence, self._broken)
        self._due, self._broken = sequence, 0
