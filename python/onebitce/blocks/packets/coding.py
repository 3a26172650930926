"""What a link's frames hold of each user's packets, and the code that protects it."""

from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Array
from ...dsp.coding.transport import Verdict
from ...dsp.decoding import decode_frames
from ...dsp.nr.pusch import NrPusch
from ...dsp.settings import Settings
from ...dsp.uplink import Uplink
from .cells import LARGEST_CELL, LARGEST_PACKET, SMALLEST_CELL, CellReader, CellWriter, is_sound
from .convolutional import ConvolutionalCode
from .whole_blocks import BlockReader, BlockWriter


class Received(NamedTuple):
    cells: Array  # (frames, U, cells, cell_bytes)
    damaged: Array  # (frames, U, cells)


class FrameCode:
    """Each user's share of a frame holds `cells` cells of `cell_bytes` bytes."""

    cells: int
    cell_bytes: int
    largest_packet = LARGEST_PACKET

    def writer(self) -> CellWriter | BlockWriter:
        return CellWriter(self.cell_bytes)

    def reader(self) -> CellReader | BlockReader:
        return CellReader()

    def encode(self, values: Array) -> Array:
        """(frames, U, cells, cell_bytes) bytes -> (frames, *link.bits_shape) bits."""
        raise NotImplementedError

    def decode(self, settings: Settings, bodies: Array, llrs: Array) -> Received:
        """For the `llrs` that the settings have made of these frames."""
        raise NotImplementedError


class _Convolutional(FrameCode):
    def __init__(self, link: Uplink) -> None:
        self._code = ConvolutionalCode(link)
        self.cells, self.cell_bytes = self._code.cells, self._code.cell_bytes

    def encode(self, values: Array) -> Array:
        return self._code.encode(values)

    def decode(self, settings: Settings, bodies: Array, llrs: Array) -> Received:
        found = self._code.decode(llrs)
        passed = [*map(is_sound, rows_of(found))]
        return Received(found, ~np.array(passed, bool).reshape(found.shape[:-1]))


class _Ldpc(FrameCode):
    """All of a user's cells make one transport block, since a long codeword is a strong one."""

    def __init__(self, link: Uplink) -> None:
        self._link, size = link, link.block_bytes
        self.cells = -(-size // LARGEST_CELL)
        self.cell_bytes = size // self.cells
        if size < SMALLEST_CELL:
            raise ValueError(
                f"packets need blocks of {SMALLEST_CELL} bytes, and this link's have {size}: "
                f"{link.longer_frames}"
            )

    def encode(self, values: Array) -> Array:
        blocks = np.zeros((*values.shape[:2], self._link.block_bytes), np.uint8)
        blocks[..., : self.cells * self.cell_bytes] = values.reshape(*values.shape[:2], -1)
        return self._link.encode(blocks)

    def decode(self, settings: Settings, bodies: Array, llrs: Array) -> Received:
        blocks, verdicts, _ = decode_frames(settings, bodies, llrs)
        found = blocks[..., : self.cells * self.cell_bytes].reshape(*verdicts.shape, self.cells, -1)
        return Received(found, (verdicts == Verdict.FAILED)[..., None].repeat(self.cells, axis=2))


class _Pusch(FrameCode):
    """A packet is a transport block. Its one cell is its `Verdict`, and then its bytes."""

    def __init__(self, link: Uplink) -> None:
        self._link, self.largest_packet = link, link.block_bytes
        self.cells, self.cell_bytes = 1, 1 + link.block_bytes

    def writer(self) -> BlockWriter:
        return BlockWriter(self.largest_packet)

    def reader(self) -> BlockReader:
        return BlockReader()

    def encode(self, values: Array) -> Array:
        return self._link.transport.encode(values[:, :, 0, 1:], values[:, :, 0, 0] == Verdict.IDLE)

    def decode(self, settings: Settings, bodies: Array, llrs: Array) -> Received:
        blocks, verdicts, _ = decode_frames(settings, bodies, llrs)
        found = np.concatenate([verdicts[..., None], blocks], axis=2)
        return Received(found[:, :, None], verdicts[..., None] == Verdict.FAILED)


def frame_code(link: Uplink) -> FrameCode:
    if isinstance(link.waveform, NrPusch):
        return _Pusch(link)
    return _Ldpc(link) if link.code == "ldpc" else _Convolutional(link)


def rows_of(values: Array) -> list[bytes]:
    content, size = values.tobytes(), values.shape[-1]
    return [content[first : first + size] for first in range(0, len(content), size)]
