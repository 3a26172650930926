"""One received frame, and the way between its time samples and its subcarriers."""

import numpy as np

from .. import _native
from .arrays import Array, empty_aligned, stack
from .front_end.antennas import AntennaArray
from .transmit.grid import Grid


class Symbols:
    """Some of a frame's symbols. `levels` are their samples without prefixes, (n, N, B).

    On the subcarriers they are sum_u x_u h_u, in the calibrated array's own phases. A noise of
    variance w in time has the variance w / `gain` there.
    """

    def __init__(self, levels: Array, turns: Array, grid: Grid, correction: Array | None) -> None:
        """The carrier has turned the samples by `turns`, (n, N). `correction` is (1 or K, B)."""
        self.levels, self._turns = levels, turns.astype(np.complex64)[None]
        self.bins = (grid.subcarriers % grid.fft_size).astype(np.int32)
        self.gain = grid.amplitude(grid.num_users) ** 2
        ones = np.ones((1, 1, levels.shape[2]), np.complex64)
        self._factors = ones if correction is None else ones * correction.reshape(-1, ones.size)

    def to_subcarriers(
        self, samples: Array, gains: Array | float = 1.0, out: Array | None = None
    ) -> Array:
        """(n, N, B) -> (K, n, B), with each antenna's values times its entry of `gains`."""
        count, size, antennas = samples.shape
        grid = empty_aligned((len(self.bins), count, antennas)) if out is None else out
        factors = self._factors * np.asarray(gains * (size * self.gain) ** -0.5, np.float32)
        _native.to_subcarriers(
            stack(samples), self.bins[None, None], self._turns.conj(), factors, grid
        )
        return grid

    def to_samples(self, grid: Array, out: Array | None = None) -> Array:
        """(K, n, B) -> (n, N, B)"""
        samples = empty_aligned(self.levels.shape) if out is None else out
        factors = self._factors.conj() * np.float32((self.gain / samples.shape[1]) ** 0.5)
        _native.to_samples(stack(grid), self.bins[None, None], self._turns, factors, samples)
        return samples


class Frame:
    """A body of (slots, B) levels on its grid, with the whole slots of each antenna's delay gone.

    `offset` is the common carrier offset that is undone on the way to the subcarriers, in cycles a
    slot. Its phase is 0 in the slot `origin`.
    """

    def __init__(self, body: Array, grid: Grid, array: AntennaArray) -> None:
        self.body, self.grid, self._array = array.aligned(body), grid, array
        self.offset = self.origin = 0.0

    def symbols(self, numbers: Array) -> Symbols:
        slots = self.grid.windows(numbers)
        angles = 2 * np.pi * self.offset * (slots - self.origin) if self.offset else 0 * slots
        return Symbols(self.body[slots], np.exp(1j * angles), self.grid, self._slopes(whole=False))

    def repeated(self, numbers: Array, share: float = 1.0) -> tuple[Array, Array]:
        """The last `share` of these symbols' prefixes, and the slots that they repeat."""
        slots = self.grid.prefix_slots(numbers, share)
        return self.body[slots], self.body[slots + self.grid.fft_size]

    def corrected(self, channel: Array) -> Array:
        """A (K, U, B) channel as it was measured -> as the calibrated array has it."""
        correction = self._slopes(whole=True)
        return channel if correction is None else channel * correction

    def as_measured(self, channel: Array, *, whole: bool = True) -> Array:
        """The reverse. Without the `whole` slots of the delays, it is the channel of `body`."""
        correction = self._slopes(whole)
        return channel if correction is None else channel * correction.conj()

    def _slopes(self, whole: bool) -> Array | None:
        """The calibration on each subcarrier, where a delay is a slope of phase."""
        array = self._array
        delays, phases = array.delays if whole else array.fractional_delays(), array.correction
        if delays is None:
            return phases
        slopes = self.grid.steering(-delays).astype(np.complex64)[:, None]
        return slopes if phases is None else slopes * phases
