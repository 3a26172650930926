"""One received frame, and the way between its time samples and its subcarriers."""

import numpy as np

from ... import _native
from ..arrays import Array, empty_aligned, power, stack
from ..front_end.antennas import AntennaArray
from ..front_end.faults import FrontEnd
from ..front_end.model import SignalModel
from ..transmit.ofdm import Ofdm
from ..uplink import Uplink
from .prefix import AMBIGUOUS_OFFSET, common_offset, survey


class Symbols:
    """Some of a frame's OFDM symbols. `levels` are their samples without prefixes, (n, N, B).

    On the subcarriers they are sum_u x_u h_u, in the calibrated array's own phases. A noise of
    variance w in time has the variance w / `gain` there.
    """

    def __init__(
        self, levels: Array, slots: Array, link: Uplink, ofdm: Ofdm, correction: Array | None
    ) -> None:
        self.levels, self._slots = levels, slots
        self.times = slots.mean(axis=1)
        self.bins = (ofdm.subcarriers % ofdm.fft_size).astype(np.int32)
        self.gain = ofdm.amplitude(link.num_users) ** 2
        ones = np.ones((1, 1, link.num_antennas), np.complex64)
        self._factors = ones if correction is None else ones * correction.reshape(-1, ones.size)
        self._turns = np.ones((1, *slots.shape), np.complex64)

    def turn_at(self, offset: float) -> None:
        """Takes the samples to turn by `offset` cycles a slot."""
        self._turns = np.exp(2j * np.pi * offset * self._slots).astype(np.complex64)[None]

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
    """The pilot and data symbols that a body of (slots, B) levels holds whole.

    Times count from the middle of the pilots. `offset` is the common carrier offset that is undone
    on the way to the subcarriers, in cycles a slot.
    """

    def __init__(self, body: Array, link: Uplink, ofdm: Ofdm, array: AntennaArray) -> None:
        self.link, self.ofdm = link, ofdm
        self.sent_pilots = ofdm.pilot_grid(link.num_users)
        starts, count = ofdm.window_starts(link.num_users), self.sent_pilots.shape[1]
        slots = starts[starts + ofdm.fft_size <= len(body), None] + np.arange(ofdm.fft_size)
        self._body, self._array = array.aligned(body), array
        times, first = slots - slots[:count].mean(), ofdm.pilot_slots(link.num_users)
        # The data symbols are evenly spaced, so they need no copy.
        data = self._body[first : first + (len(slots) - count) * ofdm.symbol_slots]
        data = data.reshape(-1, ofdm.symbol_slots, link.num_antennas)[:, ofdm.cp_length :]
        # The whole slots of each antenna's delay are gone, and the rest is a slope of phase.
        correction = self._correction(array.fractional_delays())
        self.pilots = Symbols(self._body[slots[:count]], times[:count], link, ofdm, correction)
        self.data = Symbols(data, times[count:], link, ofdm, correction)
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
