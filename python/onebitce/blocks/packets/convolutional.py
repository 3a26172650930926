"""Cells of bytes to one user's bits in a frame, and LLRs back to cells, with gr-fec's code."""

import ctypes
import hashlib
from typing import Any

import numpy as np
from gnuradio import fec

from ...dsp.arrays import Array
from ...dsp.uplink import Uplink
from .cells import LARGEST_CELL, SMALLEST_CELL

_CONSTRAINT, _POLYNOMIALS = 7, [79, 109]
# gr-fec's soft bits are bytes around 128. LLRs of any scale are brought to this mean size, after
# a cut that keeps a few very sure ones from rounding the others to nothing.
_MEAN_SOFT_BIT, _LARGEST_LLR = 64, 30

_new_capsule = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)(("PyCapsule_New", ctypes.pythonapi))


def _coded_bits(cell_bytes: int) -> int:
    return 2 * (8 * cell_bytes + _CONSTRAINT - 1)


def _random_bytes(label: str, count: int) -> bytes:
    """NumPy's generators may change between releases, and the two ends must agree."""
    return hashlib.shake_128(f"onebitce {label}".encode()).digest(count)


def _each_row(coder: Any, rows: Array) -> Array:
    """Runs a gr-fec encoder or decoder outside a flowgraph. It takes bare pointers."""
    rows = np.ascontiguousarray(rows, np.uint8)
    source = np.empty(coder.get_input_size(), np.uint8)
    target = np.empty(coder.get_output_size(), np.uint8)
    pointers = [_new_capsule(buffer.ctypes.data, None, None) for buffer in (source, target)]
    out = np.empty((len(rows), len(target)), np.uint8)
    for index, row in enumerate(rows):
        source[:] = row
        coder.generic_work(*pointers)
        out[index] = target
    return out


class ConvolutionalCode:
    """Each user's share of a frame holds `cells` codewords of `cell_bytes` bytes.

    Args:
        link: The link whose frames carry them.
    """

    def __init__(self, link: Uplink) -> None:
        self._link, users = link, link.num_users
        self._share = share = link.frame_bits // users
        if share < _coded_bits(SMALLEST_CELL):
            raise ValueError(
                f"packets need {_coded_bits(SMALLEST_CELL)} bits of each user in a frame, and this "
                f"link has {share}: {link.longer_frames}"
            )
        self.cells = -(-share // _coded_bits(LARGEST_CELL))
        self.cell_bytes = (share // self.cells - _coded_bits(0)) // 16
        order = np.argsort(np.frombuffer(_random_bytes("order", 4 * share), ">u4"), kind="stable")
        self._places = order[: self.cells * _coded_bits(self.cell_bytes)]
        masks = b"".join(_random_bytes(f"user {user}", share) for user in range(users))
        self._mask = np.frombuffer(masks, np.uint8).reshape(users, share) & 1
        code = (8 * self.cell_bytes, _CONSTRAINT, 2, _POLYNOMIALS)
        self._encoder = fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED, False)
        self._decoder = fec.cc_decoder.make(*code, 0, 0, fec.CC_TERMINATED, False)

    def encode(self, cells: Array) -> Array:
        """(frames, U, cells, cell_bytes) bytes -> (frames, *link.bits_shape) bits."""
        frames, users = cells.shape[:2]
        coded = _each_row(self._encoder, np.unpackbits(cells.reshape(-1, self.cell_bytes), axis=1))
        bits = np.zeros((frames, users, self._share), np.uint8)
        bits[..., self._places] = coded.reshape(frames, users, -1)
        shape = self._link.bits_shape
        by_symbol = (bits ^ self._mask).reshape(frames, users, -1, shape[-1]).swapaxes(1, 2)
        return np.asarray(by_symbol.reshape(frames, *shape))

    def decode(self, llrs: Array) -> Array:
        """(frames, *link.bits_shape) LLRs -> (frames, U, cells, cell_bytes) bytes."""
        frames, (users, per_symbol) = len(llrs), self._link.bits_shape[-2:]
        shares = llrs.reshape(frames, -1, users, per_symbol).swapaxes(1, 2)
        shares = np.nan_to_num(shares.reshape(frames, users, -1)).clip(-_LARGEST_LLR, _LARGEST_LLR)
        words = np.where(self._mask, -shares, shares)[..., self._places]
        words = words.reshape(-1, _coded_bits(self.cell_bytes))
        scale = _MEAN_SOFT_BIT / np.maximum(np.abs(words).mean(axis=1, keepdims=True), 1e-20)
        bits = _each_row(self._decoder, (words * scale + 128).clip(0, 255))
        return np.packbits(bits, axis=1).reshape(frames, users, self.cells, self.cell_bytes)
