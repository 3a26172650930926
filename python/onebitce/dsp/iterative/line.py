"""Each user's line of phase while `ep` iterates. lib/receiver/tracker.cc has found its start.

Subcarrier n of a user's symbol at time t is turned by phase + 2 pi t (offset + clock n / N). That
line starts near zero at the user's pilots, where its channel was estimated. Within an OFDM symbol
the offset turns the samples too, which leaks each subcarrier into its neighbours. Under phase
noise each symbol also wanders from the line by a phase of its own.
"""

import numpy as np

from ..arrays import Array, power
from ..detectors.soft import posterior
from ..engine.batch import Found
from ..engine.timeline import reach_of
from ..tracking.drift import phasors
from ..training.layout import Layout
from .messages import Gaussian

# Priors, as deviations: the estimate's error of phase in radians, and the clock's relative error.
_PHASE_SPREAD, _CLOCK_SPREAD = 0.15, 2e-5
# A turn of less than this many radians, as a root mean square, is left in a symbol.
_NEGLIGIBLE_TURN = 0.03
# Symbols get phases of their own once those stand this many deviations from the noise.
_SIGNIFICANT = 5
# A doubtful symbol counts this much at least, which keeps Newton's steps short.
_LEAST_WEIGHT = 0.3


class Lines:
    """Follows a layout's data symbols, (K, M, U).

    Args:
        layout: Their times and known values.
        found: The linear pass, whose one frame gives the start.
    """

    def __init__(self, layout: Layout, found: Found) -> None:
        self._band, self._times = layout.grid, layout.times(layout.data)
        self._is_data, self._known = np.isnan(layout.known), np.nan_to_num(layout.known)
        self._across = (self._band.subcarriers / self._band.fft_size).astype(np.float32)
        self._spread = np.array([_PHASE_SPREAD, reach_of(self._band).usual, _CLOCK_SPREAD])
        self._expected = np.outer(np.nan_to_num(found.own_offset[0]), [0, 1, 0])
        # By so many slots each user's channel shifts its symbols before they turn.
        self._line, self._delays = self._expected.copy(), found.delays[0]
        self._wander = np.zeros(self._times.shape, np.float32)
        self._wander[:] = 0 if found.wander is None else found.wander[0].T
        self._turns: Array | None = None

    @property
    def phase(self) -> Array:
        return self._line[:, 0]

    @property
    def offset(self) -> Array:
        """In cycles a slot."""
        return self._line[:, 1]

    def forget_phase(self) -> None:
        """A new channel estimate has taken the phase in."""
        self._line[..., 0], self._turns = 0, None

    def forget_small_wander(self) -> None:
        """Motion that was not allowed for may have led it astray. Small phases are found again."""
        self._wander *= np.abs(self._wander).max(axis=0) > np.pi / 4
        self._turns = None

    def apply(self, values: Array) -> Array:
        """The symbols as they arrive."""
        return self._leaked(values * self._data_turns(), 1)

    def undo(self, values: Array) -> Array:
        return np.asarray(self._leaked(values, -1) * self._data_turns().conj())

    def apply_to_pilots(self, pilots: Array, times: Array) -> Array:
        """(K, P, U) pilots as they arrive. A user's phase belongs to its channel."""
        return self._leaked(pilots * self._turns_at(times, np.zeros(1)), 1)

    def step(self, steady: Gaussian, decided: Gaussian) -> None:
        """One Newton step, from symbols that have been turned back and their soft decisions.

        The points are summed out of the likelihood, which their posterior `decided` stands for.
        """
        trust = 2 / steady.variance
        sureness = np.maximum(1 - decided.variance / steady.variance, _LEAST_WEIGHT)
        slope = (steady.mean * decided.mean.conj()).imag * trust
        weight = power(decided.mean) * trust * sureness
        # The line's three terms are 1, 2 pi t and 2 pi t n / N. These are their powers of each.
        of_time, of_bin = np.array([0, 1, 1]), np.array([0, 0, 1])
        pairs = (..., of_time + of_time[:, None], of_bin + of_bin[:, None])
        curvature = self._moments(weight)[pairs] * np.outer(self._spread, self._spread) + np.eye(3)
        gradient = self._moments(slope)[..., of_time, of_bin] * self._spread
        gradient -= (self._line - self._expected) / self._spread
        change = np.linalg.solve(curvature, gradient[..., None])[..., 0] * self._spread
        self._line, self._turns = self._line + change, None
        if self._band.is_flat:  # A lone element can't show a phase of its own.
            return
        bend, taken = weight.sum(axis=0), change[:, 0] + 2 * np.pi * self._times * change[:, 1]
        self._follow_wander(slope.sum(axis=0) + bend * (self._wander - taken), bend)

    def _follow_wander(self, pull: Array, bend: Array) -> None:
        """Each symbol's likeliest own phase, pull / bend, is shrunk by the power that all show."""
        excess = (pull**2 / (bend + 1e-9)).sum(axis=0) - len(bend)
        wander_power = excess * (excess > _SIGNIFICANT * (1 + (2 * len(bend)) ** 0.5))
        wander_power /= bend.sum(axis=0) + 1e-9
        self._wander[:] = pull * wander_power / (1 + bend * wander_power)

    def decided(self, steady: Gaussian, modulation: str) -> Gaussian:
        """The posterior of what was sent, given symbols that have been turned back."""
        points = Gaussian(*posterior(*steady, modulation))
        if not self._is_data.all():
            np.copyto(points.mean, self._known, where=~self._is_data)
            np.copyto(points.variance, 0, where=~self._is_data)
        return points

    def _moments(self, values: Array) -> Array:
        """(U, 3, 3): the sums of the values times (2 pi t)^i (n / N)^j."""
        by_bin = np.einsum("jk,kmu->jmu", self._across ** np.arange(3)[:, None], values)
        by_time = (2 * np.pi * self._times) ** np.arange(3)[:, None, None]
        return np.asarray(np.einsum("imu,jmu->uij", by_time, by_bin))

    def _data_turns(self) -> Array:
        if self._turns is None:
            self._turns = self._turns_at(self._times, self.phase + self._wander)
        return self._turns

    def _turns_at(self, times: Array, phase: Array) -> Array:
        _, offset, clock = self._line.T.astype(np.float32)
        angles, phase = (2 * np.pi * times).astype(np.float32), phase.astype(np.float32)
        return phasors(angles * (offset + clock * self._across[:, None, None]) + phase)

    def _leaked(self, values: Array, sign: int) -> Array:
        """Turns the samples of each symbol at the offset, about their middle."""
        size, bins = self._band.fft_size, self._band.subcarriers
        if 2 * np.pi * np.abs(self.offset).max() * np.arange(size).std() < _NEGLIGIBLE_TURN:
            return values
        slots = (np.arange(size)[:, None] + self._delays) % size - (size - 1) / 2
        angles = 2 * np.pi * sign * slots * self.offset
        spectra = np.zeros((size, *values.shape[1:]), np.complex64)
        spectra[bins] = values
        samples = np.fft.ifft(spectra, axis=0) * np.exp(1j * angles)[:, None]
        return np.fft.fft(samples, axis=0)[bins].astype(np.complex64)
