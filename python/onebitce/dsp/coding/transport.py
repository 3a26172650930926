"""One transport block for each user and frame, as in 3GPP TS 38.212, section 6.2.

A block of A bits gets a CRC, and is cut into C code blocks. Each is encoded, and its codeword is
read from bit 2 Z on, round and round, until the user's G bits of the frame are full. That is
redundancy version 0 with an unlimited buffer. The bits are then interleaved and scrambled.
"""

import enum
import functools
import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ... import _native
from ..arrays import Array
from . import graphs
from .gold import gold

LOWEST_RATE, HIGHEST_RATE = 1 / 3, 5 / 6
_SHORT_BLOCK, _CRC_BYTES = 3824, 3
_LONGEST_CODE_BLOCK = {1: 8448, 2: 3840}


class Verdict(enum.IntEnum):
    FAILED = 0
    SOUND = 1
    IDLE = 2  # Its sender had nothing to send, and inverted the CRC to say so.


class Decoded(NamedTuple):
    blocks: Array  # (frames, U, bytes)
    verdicts: Array  # (frames, U)
    # If asked for: what the code adds to each LLR, in their shape. A sound block adds much.
    priors: Array | None


class _Segments(NamedTuple):
    base: int
    crc_bytes: int
    code_blocks: int  # C
    total_bytes: int  # with all CRCs


def _segments(block_bytes: int, rate: float) -> _Segments:
    size = 8 * block_bytes
    base = 2 if size <= 292 or (size <= _SHORT_BLOCK and rate <= 0.67) or rate <= 0.25 else 1
    crc_bytes = 2 if size <= _SHORT_BLOCK else _CRC_BYTES
    checked, longest = block_bytes + crc_bytes, _LONGEST_CODE_BLOCK[base] // 8
    count = 1 if checked <= longest else -(-checked // (longest - _CRC_BYTES))
    return _Segments(base, crc_bytes, count, checked + (count > 1) * count * _CRC_BYTES)


def largest_block(coded_bits: int, rate: float) -> int:
    """The most bytes that stay within the rate with their CRCs, in equal code blocks."""
    room = math.floor(coded_bits * rate / 8 + 1e-9)
    for size in range(room, 0, -1):
        _, _, count, total = _segments(size, rate)
        if total <= room and total % count == 0:
            return size
    return 0


@dataclass(frozen=True)
class TransportCode:
    """A frame's bits and LLRs are (frames, ..., U, width), for points of `width` bits.

    Args:
        block_bytes: A / 8.
        rate: The nominal code rate, which chooses the base graph.
        symbols: Each user's data symbols in a frame, G / width.
        width: The bits in a symbol.
        seeds: Each user's c_init, for the scrambling.
    """

    block_bytes: int
    rate: float
    symbols: int
    width: int
    seeds: tuple[int, ...]

    def encode(self, blocks: Array, is_idle: Array | bool = False) -> Array:
        """(frames, U, bytes) and which of them are idle -> (frames, symbols, U, width) bits."""
        frames, users = blocks.shape[:2]
        bits = np.empty((frames, self.symbols, users * self.width), np.uint8)
        flags = np.broadcast_to(is_idle, (frames, users)).astype(np.uint8, "C")[..., None]
        _native_code(self).encode(np.ascontiguousarray(blocks), flags, bits)
        return bits.reshape(frames, self.symbols, users, self.width)

    def decode(self, llrs: Array, pool: _native.Pool, *, with_priors: bool = False) -> Decoded:
        frames, users = len(llrs), len(self.seeds)
        rows = np.ascontiguousarray(llrs, np.float32).reshape(
            frames, self.symbols, users * self.width
        )
        blocks = np.empty((frames, users, self.block_bytes), np.uint8)
        verdicts = np.empty((frames, users, 1), np.uint8)
        priors = np.empty_like(rows) if with_priors else None
        _native_code(self).decode(pool, rows, blocks, verdicts, priors)
        return Decoded(
            blocks, verdicts[..., 0], None if priors is None else priors.reshape(llrs.shape)
        )


@functools.lru_cache(maxsize=8)
def _native_code(code: TransportCode) -> _native.Code:
    return _native.Code(description(code))


def description(code: TransportCode) -> SimpleNamespace:
    """lib/coding/code.h explains the fields."""
    base, crc_bytes, count, total = _segments(code.block_bytes, code.rate)
    message_bits, columns = 8 * total // count, graphs.MESSAGE_COLUMNS[base]
    lifting = graphs.lifting_for(base, 8 * (code.block_bytes + crc_bytes), message_bits)
    # The first two columns are never sent, and nor are the zeros that fill the message up.
    ring = np.r_[
        2 * lifting : message_bits, columns * lifting : (columns + graphs.ROWS[base]) * lifting
    ]
    # The last code blocks get the symbols that are left over.
    lengths = (code.symbols + np.arange(count)) // count * code.width
    places = np.concatenate([np.resize(ring, n).reshape(code.width, -1).T.ravel() for n in lengths])
    rows = max(int(places.max()) // lifting + 1 - columns, graphs.CORE_ROWS)
    return SimpleNamespace(
        graph=graphs.lifted(base, lifting, rows),
        block_bytes=code.block_bytes,
        crc_bytes=crc_bytes,
        message_bytes=message_bits // 8,
        users=len(code.seeds),
        width=code.width,
        places=places.astype(np.int32),
        ends=np.cumsum(lengths, dtype=np.int32),
        masks=gold(code.seeds, len(places)),
    )
