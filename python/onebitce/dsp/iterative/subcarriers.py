"""The linear step of `ep` on each subcarrier."""

import numpy as np

from ... import _native
from ..arrays import Array, column_dot, inverse, product, row_dot, stack
from .messages import Gaussian

_SILENT = 1e-12


class Subcarriers:
    """Observations Y = X H + n on every subcarrier, where antenna b's noise has the variance w_b.

    It keeps G = H W^-1 H^H and matched = Y W^-1 H^H. A moving channel has a G for each symbol.

    Args:
        observed: Y, (K, M, B).
        channel: (K, Q U, B).
        noise: (B,).
        others: The directions of Gaussian signals of the power 1, which are summed out, (1 or K,
            r, B).
        terms: The weight of each of the channel's Q terms in each symbol, (M, Q).
    """

    def __init__(
        self, observed: Array, channel: Array, noise: Array, others: Array, terms: Array
    ) -> None:
        users = channel.shape[1]
        if others.size:
            others = np.broadcast_to(others, (len(channel), *others.shape[1:]))
            channel = np.concatenate([channel, others], axis=1, dtype=np.complex64)
        gram, matched = (
            np.empty((*rows.shape[:2], channel.shape[1]), np.complex64)
            for rows in (channel, observed)
        )
        trust = (1 / noise).astype(np.float32).reshape(1, 1, -1)
        _native.correlate(stack(observed), stack(channel), trust, gram, matched)
        if others.size:
            ones = np.ones((1, 1, others.shape[1]), np.float32)
            taken = inverse(stack(gram[:, users:, users:]), ones) @ gram[:, users:, :users]
            matched = matched[..., :users] - matched[..., users:] @ taken
            gram = gram[:, :users, :users] - gram[:, :users, users:] @ taken
        self._shape = *matched.shape[:2], users // terms.shape[1]
        if terms.shape[1] > 1:
            size, count, _ = self._shape
            matched = (matched.reshape(size, count, terms.shape[1], -1) * terms[..., None]).sum(2)
            pairs = (terms[:, :, None] * terms[:, None]).reshape(count, -1)
            blocks = gram.reshape(size, terms.shape[1], -1, terms.shape[1], self._shape[2])
            gram = pairs @ blocks.swapaxes(2, 3).reshape(size, pairs.shape[1], -1)
            gram = gram.reshape(size * count, self._shape[2], -1)
        self._gram, self._matched = gram, matched.reshape(len(gram), -1, self._shape[2])

    def posterior(self, prior: Gaussian) -> tuple[Array, Array]:
        """The symbols' mean, and their covariance (G + diag(1 / v))^-1, (K, 1 or M, U, U)."""
        prior, (size, _, users) = self._stacked(prior), self._shape
        covariance = inverse(self._gram, 1 / prior.variance)
        mean = product(self._matched + prior.mean * (1 / prior.variance), covariance)
        return mean.reshape(self._shape), covariance.reshape(size, -1, users, users)

    def heard(self, prior: Gaussian) -> Gaussian:
        """What the antennas say of each symbol, with its own prior (m, v) left out.

        With the covariance C and g = diag(G C), the mean is m + (matched - m G) C / g, and the
        variance is diag(C) / g. A user with no channel gets 0, with an endless variance.
        """
        prior, (size, _, users) = self._stacked(prior), self._shape
        covariance = inverse(self._gram, 1 / prior.variance)
        reach = row_dot(self._gram, covariance).swapaxes(1, 2)
        spread = np.einsum("kuu->ku", covariance).real[:, None]
        scale = 1 / np.maximum(reach, np.float32(_SILENT))
        update = product(self._matched - product(prior.mean, self._gram), covariance)
        variance = (spread * scale).reshape(size, -1, users).mean(axis=1, keepdims=True)
        return Gaussian((prior.mean + update * scale).reshape(self._shape), variance)

    def _stacked(self, prior: Gaussian) -> Gaussian:
        """With a matrix for each of the Gram matrices."""
        variance = prior.variance.repeat(len(self._gram) // len(prior.mean), axis=0)
        return Gaussian(prior.mean.reshape(self._matched.shape), variance)


def antenna_power(channel: Array, users: int) -> Array:
    """What each antenna receives of the data symbols, (B,)."""
    return column_dot(channel, channel) / np.float32(len(channel) * users)
