"""The constellation step on OFDM, with what it learns of each user's transmitter.

A user's symbol arrives as gain * turn * (q + e). q is a point of the constellation or a known
value, the turn is its drift, and e is its amplifier's distortion.
"""

import numpy as np

from ..arrays import Array, power
from ..detectors.soft import likelier_gain
from .line import Lines
from .messages import Gaussian

# A distortion counts once it stands this many deviations from 0.
_SIGNIFICANT = 2


class Decisions:
    """After `decide`, `steady` has the symbols with gain and turn undone, and `points` the belief
    about q. Both are (K, M, U).
    """

    steady: Gaussian
    points: Gaussian

    def __init__(self, modulation: str, lines: Lines, tracks: bool) -> None:
        """Unless it `tracks`, the tracker stays as it is."""
        self._modulation, self._lines, self._tracks = modulation, lines, tracks
        users = len(lines.offset)
        self.gain: Array = np.ones((1, 1, users), np.complex64)
        self.distortion: Array = np.zeros((1, 1, users), np.float32)

    def decide(self, heard: Gaussian) -> None:
        noise = heard.variance / power(self.gain) + self.distortion
        self.steady = Gaussian(self._lines.undo(heard.mean) * (1 / self.gain), noise)
        self.points = self._lines.decided(self.steady, self._modulation)

    def track(self) -> None:
        if self._tracks:
            self._lines.step(self.steady, self.points)

    def learn_gain(self, symbols: Array | slice = slice(None)) -> None:
        """From some of the symbols. A tracker has the phase, and then the gain is real."""
        scaled, users = self.steady.scaled(self.gain), self.gain.shape[2]
        values = (np.broadcast_to(x, scaled.mean.shape) for x in (*scaled, *self.points))
        gain = likelier_gain(*(x[:, symbols].reshape(1, -1, users) for x in values))
        self.gain = np.abs(gain) if self._tracks else gain

    def learn_distortion(self) -> None:
        """One scoring step: the mean excess of E|x - q|^2 over its variance v, weighted by v^-2."""
        steady, points = self.steady, self.points
        scatter = (power(steady.mean - points.mean) + points.variance).mean(axis=1, keepdims=True)
        least = steady.variance.min(axis=0, keepdims=True)
        weight = (least / steady.variance) ** 2
        total = weight.sum(axis=0, keepdims=True)
        excess = (weight * (scatter - steady.variance)).sum(axis=0, keepdims=True) / total
        found = excess + self.distortion
        self.distortion = found * (
            found > _SIGNIFICANT * least / np.sqrt(total * steady.mean.shape[1])
        )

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
        return Gaussian(self._lines.apply(mean) * self.gain, variance * power(self.gain))

    def hand_over(self) -> None:
        """A new channel estimate takes in each user's gain and phase."""
        self.gain = np.ones_like(self.gain)
        self._lines.forget_phase()
