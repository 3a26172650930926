"""One received frame, and the way between its time samples and its subcarriers."""

import numpy as np
from scipy import fft

from ..antennas import AntennaArray
from ..arrays import Array, power
from ..front_end import FrontEnd
from ..link import Link
from ..model import SignalModel
from .prefix import AMBIGUOUS_OFFSET, common_offset, survey
from .waveform import Ofdm


class Symbols:
    """Some of a frame's OFDM symbols. `levels` are their samples without prefixes, (n, N, B).

    On the subcarriers they are sum_u x_u h_u, in the calibrated array's own phases. A noise of
    variance w in time has the variance w / `gain` there.
    """

    def __init__(
        self, levels: Array, slots: Array, link: Link, ofdm: Ofdm, correction: Array | None
    ) -> None:
        self.levels, self._slots = levels, slots
        self.times = slots.mean(axis=1)
        self._bins, self._size = ofdm.subcarriers % ofdm.fft_size, ofdm.fft_size
        self.gain = ofdm.amplitude(link.num_users) ** 2
        self._correction = correction
        self._rotation: Array | None = None

    def turn_at(self, offset: float) -> None:
        """Takes the samples to turn by `offset` cycles a slot."""
        turns = np.exp(2j * np.pi * offset * self._slots).astype(np.complex64)
        self._rotation = turns[..., None] if offset else None

    def to_subcarriers(self, samples: Array) -> Array:
        """(n, N, B) -> (K, n, B)"""
        steady = samples if self._rotation is None else samples * self._rotation.conj()
        grid = fft.fft(steady, axis=1).swapaxes(0, 1)[self._bins]
        scale = np.float32((self._size * self.gain) ** -0.5)
        grid *= scale if self._correction is None else scale * self._correction
        return np.asarray(grid)

    def to_samples(self, grid: Array) -> Array:
        """(K, n, B) -> (n, N, B)"""
        spectrum = np.zeros(self.levels.shape, np.complex64)
        scale = np.float32((self._size * self.gain) ** 0.5)
        factor = scale if self._correction is None else scale * self._correction.conj()
        spectrum.swapaxes(0, 1)[self._bins] = grid * factor
        samples = fft.ifft(spectrum, axis=1, overwrite_x=True)
        if self._rotation is not None:
            samples *= self._rotation
        return np.asarray(samples)


class Frame:
    """The pilot and data symbols that a body of (slots, B) levels holds whole.

    Times count from the middle of the pilots. `offset` is the common carrier offset that is undone
    on the way to the subcarriers, in cycles a slot.
    """

    def __init__(self, body: Array, link: Link, ofdm: Ofdm, array: AntennaArray) -> None:
        self.link, self.ofdm = link, ofdm
        self.sent_pilots = ofdm.pilot_grid(link.num_users)
        starts, count = ofdm.window_starts(link.num_users), self.sent_pilots.shape[1]
        slots = starts[starts + ofdm.fft_size <= len(body), None] + np.arange(ofdm.fft_size)
        self._body, self._array = array.aligned(body), array
        levels, times = self._body[slots], slots - slots[:count].mean()
        # The whole slots of each antenna's delay are gone, and the rest is a slope of phase.
        correction = self._correction(array.fractional_delays())
        self.pilots = Symbols(levels[:count], times[:count], link, ofdm, correction)
        self.data = Symbols(levels[count:], times[count:], link, ofdm, correction)
        self.offset = 0.0

    def mask_broken_antennas(self, model: SignalModel) -> FrontEnd:
        front = survey(np.ascontiguousarray(self._body), self.link, self.ofdm, model)
        for part in (self.pilots, self.data):
            part.levels = front.masked(part.levels)
        return front

    def find_offset(self) -> None:
        found = common_offset(self._body, self.link, self.ofdm)
        if abs(found) > AMBIGUOUS_OFFSET and len(self.ofdm.subcarriers) < self.ofdm.fft_size:
            found = max(found, found - np.sign(found), key=self._power_in_band)
        self._turn_at(found)

    def corrected(self, channel: Array) -> Array:
        """A (K, U, B) channel as it was measured -> as the calibrated array has it."""
        correction = self._correction(self._array.delays)
        return channel if correction is None else channel * correction

    def as_measured(self, channel: Array) -> Array:
        correction = self._correction(self._array.delays)
        return channel if correction is None else channel * correction.conj()

    def _correction(self, delays: Array | None) -> Array | None:
        phases = self._array.correction
        if delays is None:
            return phases
        slopes = self.ofdm.steering(-delays).astype(np.complex64)[:, None]
        return slopes if phases is None else slopes * phases

    def _turn_at(self, subcarriers: float) -> None:
        self.offset = subcarriers / self.ofdm.fft_size
        for part in (self.pilots, self.data):
            part.turn_at(self.offset)

    def _power_in_band(self, subcarriers: float) -> float:
        self._turn_at(subcarriers)
        parts = (self.pilots, self.data)
        return float(sum(power(part.to_subcarriers(part.levels)).sum() for part in parts))
