"""The Gaussian messages of expectation propagation (EP).

Each step of EP works out a posterior from the message that it got. It passes on only what it has
added, which is that posterior divided by the message.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, scaled


def division_weight(ratio: Array, most: float) -> Array:
    """k = rho / (1 - rho), where rho is a posterior's variance over that of its message.

    The quotient has the mean m + k (m - m_message) and the variance (1 + k) v. It blows up as rho
    nears 1, so rho counts as `most` at most.
    """
    capped = np.minimum(ratio, np.float32(most))
    return np.asarray(capped / (1 - capped))


def _times(values: Array, factor: Array) -> Array:
    is_by_row = np.ndim(factor) == 3 and factor.shape[2] == 1 and factor.dtype == np.float32
    return scaled(values, factor) if is_by_row else np.asarray(values * factor)


class Gaussian(NamedTuple):
    """Independent complex Gaussians. `variance` broadcasts against `mean`."""

    mean: Array
    variance: Array

    def without(
        self, message: "Gaussian", most: float = 0.9999, ratio: Array | None = None
    ) -> "Gaussian":
        """This posterior divided by a message that went into it. See `division_weight`."""
        weight = division_weight(self.variance / message.variance if ratio is None else ratio, most)
        mean = self.mean + _times(self.mean - message.mean, weight)
        return Gaussian(mean, self.variance * (1 + weight))

    def scaled(self, factor: Array) -> "Gaussian":
        return Gaussian(_times(self.mean, factor), self.variance * np.abs(factor) ** 2)

    def towards(self, other: "Gaussian", share: float) -> "Gaussian":
        """Damping: this message, moved by `share` of the way to the other."""
        return Gaussian._make(a + share * (b - a) for a, b in zip(self, other, strict=True))
