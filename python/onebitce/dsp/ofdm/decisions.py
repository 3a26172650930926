"""The constellation step on OFDM, with what it learns of each user's transmitter.

A user's symbol arrives as gain * turn * (q + e). q is a point of the constellation or a tracking
tone, the turn is its drift, and e is its amplifier's distortion.
"""

import numpy as np

from ..arrays import Array, power
from ..detectors.soft import likelier_gain, posterior
from ..iterative.messages import Gaussian
from ..transmit.ofdm import Ofdm
from .tracking import Tracker

# A distortion counts once it stands this many deviations from 0.
_SIGNIFICANT = 2


class Decisions:
    """After `decide`, `steady` has the symbols with gain and turn undone, and `points` the belief
    about q. Both are (K, M, U).
    """

    steady: Gaussian
    points: Gaussian

    def __init__(self, ofdm: Ofdm, modulation: str, users: int, tracker: Tracker | None) -> None:
        self._modulation, self._tracker = modulation, tracker
        self._tones = np.flatnonzero(~np.isnan(ofdm.known_values))
        self._tone_values = ofdm.known_values[self._tones, None, None]
        self.gain: Array = np.ones((1, 1, users), np.complex64)
        self.turns: Array = self.gain
        self.distortion: Array = np.zeros((1, 1, users), np.float32)
        self.distortion_by_subcarrier: Array = np.zeros((1, 1, 1), np.float32)

    def search(self, heard: Gaussian) -> None:
        if self._tracker:
            self._tracker.search(heard)
            self.turns = self._tracker.turns()

    def decide(self, heard: Gaussian) -> None:
        noise = heard.variance / power(self.gain) + self.distortion + self.distortion_by_subcarrier
        self.steady = Gaussian(heard.mean * (self.turns.conj() / self.gain), noise)
        self.points = Gaussian(*posterior(*self.steady, self._modulation))
        self.points.mean[self._tones], self.points.variance[self._tones] = self._tone_values, 0

    def track(self) -> None:
        if self._tracker:
            self._tracker.step(self.steady, self.points)
            self.turns = self._tracker.turns()

    def learn_gain(self, symbols: Array | slice = slice(None)) -> None:
        """From some of the symbols. With a tracker the phase is its own, so the gain is real."""
        scaled, users = self.steady.scaled(self.gain), self.gain.shape[2]
        values = (np.broadcast_to(x, scaled.mean.shape) for x in (*scaled, *self.points))
        gain = likelier_gain(*(x[:, symbols].reshape(1, -1, users) for x in values))
        self.gain = np.abs(gain) if self._tracker else gain

    def learn_distortion(self, *, by_subcarrier: bool = False) -> None:
        """One scoring step: the mean excess of E|x - q|^2 over its variance v, weighted by v^-2.

        The mean is for each user, or else for each subcarrier.
        """
        steady, points, axis = self.steady, self.points, 2 if by_subcarrier else 0
        scatter = (power(steady.mean - points.mean) + points.variance).mean(axis=1, keepdims=True)
        least = steady.variance.min(axis=axis, keepdims=True)
        weight = (least / steady.variance) ** 2
        total = weight.sum(axis=axis, keepdims=True)
        excess = (weight * (scatter - steady.variance)).sum(axis=axis, keepdims=True) / total
        found = excess + (self.distortion_by_subcarrier if by_subcarrier else self.distortion)
        found *= found > _SIGNIFICANT * least / np.sqrt(total * steady.mean.shape[1])
        if by_subcarrier:
            self.distortion_by_subcarrier = found
        else:
            self.distortion = found

    def as_sent(self) -> Gaussian:
        """The posterior of the symbols as they arrive, with one variance for each subcarrier.

        With a = distortion / v, q + e has the mean d + a (x - d) and the variance
        a (v - distortion) + (1 - a)^2 u, where d and u are the mean and variance of q.
        """
        steady, points = self.steady, self.points
        share = self.distortion / steady.variance
        mean = points.mean + share * (steady.mean - points.mean)
        doubt = points.variance.mean(axis=1, keepdims=True)
        variance = share * (steady.variance - self.distortion) + (1 - share) ** 2 * doubt
        return Gaussian(mean * (self.turns * self.gain), variance * power(self.gain))

    def hand_over(self) -> None:
        """A new channel estimate takes in each user's gain and phase."""
        self.gain = np.ones_like(self.gain)
        if self._tracker:
            self._tracker.forget_phase()
            self.turns = self._tracker.turns()
