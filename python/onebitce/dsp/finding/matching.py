"""Rough starts for a grid without prefixes: its pilots are matched at every slot."""

import numpy as np

from ..arrays import Array
from ..carrier import whole_shifts
from .layout import Layout
from .signs import transformed, unpacked

_FEWEST_ANTENNAS = 8


class MatchedFilters:
    """The templates of the first pilots as slots, for every whole offset and place."""

    def __init__(self, layout: Layout) -> None:
        grid, pilots = layout.grid, layout.first_look
        self._layout, self._shifts, size = layout, whole_shifts(grid), grid.fft_size
        tries = len(self._shifts) * len(grid.cycle)
        self._antennas = min(max(layout.antennas // tries, _FEWEST_ANTENNAS), layout.antennas)
        self._starts = pilots.windows[:, 0]
        into = pilots.windows - self._starts[:, None]
        self._length = int(into.max()) + size
        # A shift by a subcarrier is then one by whole bins of a block.
        self._block = size << (4 * self._length // size - 1).bit_length()
        bins = np.zeros((*pilots.templates.shape[:-1], size), np.complex64)
        bins[..., grid.subcarriers] = pilots.templates
        symbols = np.fft.ifft(bins, norm="ortho")
        slots = np.zeros((*bins.shape[:3], self._length), np.complex64)
        for piece, symbol in np.ndindex(into.shape):
            first = into[piece, symbol]
            slots[:, piece, :, first : first + size] += symbols[:, piece, :, symbol]
        # Users in turn often send the same, which is then matched once.
        flat = slots.reshape(-1, *slots.shape[2:])
        distinct, which = np.unique(flat.round(5), axis=0, return_inverse=True)
        self._filters = (
            np.fft.fft(distinct, self._block, norm="forward").conj().astype(np.complex64)
        )
        self._which = which.reshape(slots.shape[:2])
        self._count = np.count_nonzero(slots[0].any(axis=-1))

    def strengths(self, bits: Array, first: int, count: int) -> Array:
        """For each of so many starts, the matched power above noise's, in its deviations."""
        width = self._layout.grid.max_delay + 1
        starts, reach = self._starts - self._starts[0], count + width - 1
        first += int(self._starts[0]) - width // 2
        blocks = self._blocks(bits[first : first + starts[-1] + reach + self._length - 1])
        best: Array = np.zeros(count)
        for shift in self._shifts * (self._block // self._layout.grid.fft_size):
            matched = [self._matched(blocks, np.roll(each, shift, -1)) for each in self._filters]
            for place in self._which:
                pieces = zip(place, starts, strict=True)
                total = np.sum([matched[which][at : at + reach] for which, at in pieces], axis=0)
                best = np.maximum(best, np.convolve(total, np.ones(width), "valid"))
        looks = self._count * width * self._antennas
        # Rounding keeps ties alike wherever the blocks begin.
        return np.asarray((best / 2 - looks) / np.sqrt(looks)).round(2)

    def _blocks(self, bits: Array) -> Array:
        """Overlapping blocks of the signs, transformed: (blocks, B, bins)."""
        hop = self._block - self._length + 1
        slots = np.arange(0, len(bits) - self._length + 1, hop)[:, None] + np.arange(self._block)
        rows = bits[:, : -(-self._antennas // 4)].take(slots, axis=0, mode="clip")
        return transformed(unpacked(rows, self._antennas).swapaxes(1, 2))

    def _matched(self, blocks: Array, filters: Array) -> Array:
        total = np.zeros((len(blocks), self._block - self._length + 1), np.float32)
        for each in filters[filters.any(axis=1)]:
            matched = transformed(blocks * each, inverse=True).view(np.float32)
            squares = np.einsum("nbt,nbt->nt", matched, matched)[:, : 2 * total.shape[1]]
            total += squares[:, ::2] + squares[:, 1::2]
        return total.ravel()
