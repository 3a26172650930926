"""A channel that changes during the frame: H(t) = sum_q p_q(t) H_q, for polynomials p_q.

Each term H_q is then the channel of U further users, who send the symbols times p_q(t). So a
channel has Q U rows, term by term. A still one has Q = 1, and all here leaves it as it is.
"""

import numpy as np

from ..arrays import Array, power
from ..training.layout import Layout
from ..transmit.grid import Grid


class Motion:
    """Of `terms` polynomials, which are orthonormal over the grid's symbols. The first is 1."""

    def __init__(self, grid: Grid, terms: int = 1) -> None:
        self.terms, starts = terms, grid.window_starts
        times = (starts - starts.mean()) / (np.ptp(starts) + 1)
        basis, triangle = np.linalg.qr(np.vander(times, terms, increasing=True))
        self._basis = (basis * np.sign(triangle.diagonal()) * len(times) ** 0.5).astype(np.float32)

    def at(self, symbols: Array) -> Array:
        """The polynomials in some symbols, (n, Q)."""
        return np.asarray(self._basis[symbols])

    def spread(self, sent: Array, symbols: Array) -> Array:
        """(K, n, U) -> (K, n, Q U)"""
        if self.terms == 1:
            return sent
        each = np.asarray(sent[:, :, None] * self.at(symbols)[..., None])
        return each.reshape(*sent.shape[:2], -1)

    def add_doubt(self, gram: Array, doubt: Array, symbols: Array) -> None:
        """Adds the variances (K, n, U) of what was sent to its Gram matrices, (K, Q U, Q U)."""
        basis, own = self.at(symbols), np.einsum("kqupu->kqpu", self.by_term(self.by_term(gram, 2)))
        pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        own += (pairs.T @ doubt).reshape(own.shape)

    def by_term(self, rows: Array, axis: int = 1) -> Array:
        """Splits an axis of Q U into (Q, U)."""
        return rows.reshape(*rows.shape[:axis], self.terms, -1, *rows.shape[axis + 1 :])

    def at_pilots(self, channel: Array, layout: Layout) -> Array:
        """(K, Q U, B) -> each user's channel in the middle of its pilots, (K, U, B)."""
        if self.terms == 1:
            return channel
        energy = power(layout.pilots).sum(axis=0)
        weights = self.at(layout.training).T @ (energy / energy.sum(axis=0))
        return np.asarray((self.by_term(channel) * weights[..., None]).sum(axis=1))
