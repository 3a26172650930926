"""The linear step of `ep` on each subcarrier."""

import numpy as np

from ... import _native
from ..arrays import Array, column_dot, inverse, product, row_dot, stack
from .messages import Gaussian

_SILENT = 1e-12


class Subcarriers:
    """Observations Y = X H + n on every subcarrier, where antenna b's noise has the variance w_b.

    It keeps `gram` = H W^-1 H^H, (K, U, U), and `matched` = Y W^-1 H^H, (K, M, U).
    """

    def __init__(self, observed: Array, channel: Array, noise: Array) -> None:
        self.gram, self.matched = (
            np.empty((*rows.shape[:2], channel.shape[1]), np.complex64)
            for rows in (channel, observed)
        )
        trust = (1 / noise).astype(np.float32).reshape(1, 1, -1)
        _native.correlate(stack(observed), stack(channel), trust, self.gram, self.matched)

    def covariance(self, prior_variance: Array) -> Array:
        """Of the symbols' posterior, (G + diag(1 / v))^-1, for a variance v of (K, 1, U)."""
        return inverse(self.gram, 1 / prior_variance)

    def posterior_mean(self, prior: Gaussian, covariance: Array) -> Array:
        return product(self.matched + prior.mean * (1 / prior.variance), covariance)

    def heard(self, prior: Gaussian) -> Gaussian:
        """What the antennas say of each symbol, with its own prior (m, v) left out.

        With the covariance C and g = diag(G C), the mean is m + (matched - m G) C / g, and the
        variance is diag(C) / g. A user with no channel gets 0, with an endless variance.
        """
        covariance = self.covariance(prior.variance)
        reach = row_dot(self.gram, covariance).swapaxes(1, 2)
        spread = np.einsum("kuu->ku", covariance).real[:, None]
        scale = 1 / np.maximum(reach, np.float32(_SILENT))
        update = product(self.matched - product(prior.mean, self.gram), covariance)
        return Gaussian(prior.mean + update * scale, spread * scale)


def antenna_power(channel: Array) -> Array:
    """What each antenna receives of the data symbols, (B,)."""
    return column_dot(channel, channel) / np.float32(channel[..., 0].size)
