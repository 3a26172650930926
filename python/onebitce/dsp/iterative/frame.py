"""One received frame, and the way between its time samples and its subcarriers."""

import numpy as np

from ... import _native
from ..arrays import Array, empty_aligned, stack
from ..front_end.antennas import AntennaArray
from ..training.layout import layouts_of
from ..transmit.grid import Grid


class Symbols:
    """Some of a frame's symbols. `levels` are their samples without prefixes, (n, N, B).

    On the subcarriers they are sum_u x_u h_u, in the calibrated array's own phases. A noise of
    variance w in time has the variance w / `gain` there.
    """

    def __init__(self, levels: Array, turns: Array, grid: Grid, correction: Array) -> None:
        """The carrier has turned the samples by `turns`, (n, N). `correction` is (1 or K, B)."""
        self.levels, self._turns = levels, turns.astype(np.complex64)[None]
        self.bins = (grid.subcarriers % grid.fft_size).astype(np.int32)
        self.gain = grid.amplitude(grid.num_users) ** 2
        self._factors = correction.reshape(1, -1, levels.shape[2])

    def to_subcarriers(self, samples: Array, out: Array | None = None) -> Array:
        """(n, N, B) -> (K, n, B)"""
        count, size, antennas = samples.shape
        grid = empty_aligned((len(self.bins), count, antennas)) if out is None else out
        factors = self._factors * np.float32((size * self.gain) ** -0.5)
        _native.to_subcarriers(
            stack(samples), self.bins[None, None], self._turns.conj(), factors, grid
        )
        return grid

    def rows(self, directions: Array) -> Array:
        """(r, B) of time samples -> (1 or K, r, B), for signals of the power 1 on both sides."""
        return np.asarray(directions * self._factors[0, :, None] * np.float32(self.gain**-0.5))

    def to_samples(self, grid: Array, out: Array | None = None) -> Array:
        """(K, n, B) -> (n, N, B)"""
        samples = empty_aligned(self.levels.shape) if out is None else out
        factors = self._factors.conj() * np.float32((self.gain / samples.shape[1]) ** 0.5)
        _native.to_samples(stack(grid), self.bins[None, None], self._turns, factors, samples)
        return samples


class Frame:
    """A body of (slots, B) levels on its grid, with the whole slots of each antenna's delay gone.

    `offset` is the common carrier offset that is undone on the way to the subcarriers, in cycles a
    slot.
    """

    def __init__(self, body: Array, grid: Grid, array: AntennaArray, offset: float) -> None:
        self.body, self.grid, self._array, self._offset = body, grid, array, offset
        self._origin = layouts_of(grid)[0].origins.mean()

    def at_offset(self, offset: float) -> "Frame":
        return Frame(self.body, self.grid, self._array, offset)

    def symbols(self, numbers: Array) -> Symbols:
        slots, slopes = self.grid.windows(numbers), self._array.slopes(self.grid, whole=False)
        turns = np.exp(2j * np.pi * self._offset * (slots - self._origin))
        return Symbols(self.body[slots], turns, self.grid, slopes)

    def repeated(self, numbers: Array) -> tuple[Array, Array]:
        """These symbols' prefixes, and the slots that they repeat."""
        slots = self.grid.prefix_slots(numbers)
        return self.body[slots], self.body[slots + self.grid.fft_size]

    def corrected(self, channel: Array) -> Array:
        """A (K, U, B) channel as it was measured -> as the calibrated array has it."""
        return np.asarray(channel * self._array.slopes(self.grid, whole=True))

    def as_measured(self, channel: Array) -> Array:
        return np.asarray(channel * self._array.slopes(self.grid, whole=True).conj())
