"""A grid's pilots as templates, which the finder matches at each delay.

The pilots are cut into pieces, each short enough for any user's carrier offset to leave it
coherent: one symbol, or on a flat grid up to 63 slots. What the users send in a piece is spanned by
a few orthonormal templates, so users who send the same count once, and silent ones cost nothing.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, hermitian, power
from ..transmit.grid import Grid
from ..transmit.preamble import LENGTH

# A piece with less than this share of the best one's spare elements, as with a few tracking tones,
# would add more cost than certainty.
_POOR = 1 / 8
_MOST_PIECES = 1024
# A user who adds less than this share of its energy to a piece's templates gets none of its own.
_NEW = 0.25


@dataclass(frozen=True, eq=False)
class Pilots:
    """G pieces of n symbols each, with T templates for each of the cycle's C places."""

    grid: Grid
    symbols: Array  # (G, n). A shorter piece repeats its last one, with zeros in the templates.
    templates: Array  # (C, G, T, n, K)
    senders: Array  # (G, U): who sends in each piece
    spare: Array  # (G,): elements beyond one for each template, which are what can be checked

    def __len__(self) -> int:
        return len(self.symbols)

    def __getitem__(self, chosen: Array | slice) -> "Pilots":
        return Pilots(
            self.grid,
            self.symbols[chosen],
            np.ascontiguousarray(self.templates[:, chosen]),
            self.senders[chosen],
            self.spare[chosen],
        )

    @property
    def bins(self) -> Array:
        return self.grid.subcarriers % self.grid.fft_size

    @functools.cached_property
    def is_used(self) -> Array:
        """The elements that any template has, (G, n, K)."""
        return np.ascontiguousarray(self.templates.any(axis=(0, 2)))

    @functools.cached_property
    def density(self) -> Array:
        """The share of the DFT's bins that each of a template's elements stands for, (G, T)."""
        has, bins = self.templates[0].any(axis=2), self.grid.subcarriers
        span = np.where(has, bins, bins.min()).max(-1) - np.where(has, bins, bins.max()).min(-1)
        return np.asarray((span + 1) / (self.grid.fft_size * has.sum(axis=-1).clip(1)), np.float32)

    @functools.cached_property
    def windows(self) -> Array:
        """The first slot of each symbol's DFT, (G, n)."""
        return np.asarray(self.grid.window_starts[self.symbols])

    def first_of_each_user(self, spare: int) -> Array:
        """Which pieces it takes until every user has had so many spare elements, (G,)."""
        each = self.senders * self.spare[:, None]
        return np.asarray((self.senders & (each.cumsum(axis=0) - each < spare)).any(axis=1))

    def tapered(self) -> "Pilots":
        """With low side lobes, which would pass for paths."""
        across = self.grid.subcarriers - self.grid.subcarriers.min()
        taper = np.kaiser(across.max() + 1, 3).astype(np.float32)[across]
        return replace(self, templates=self.templates * taper)


def pilots_of(grid: Grid) -> Pilots:
    """All pieces that are worth matching."""
    is_sent = (grid.cycle != 0).any(axis=(0, 1)) & ~grid.is_data
    counts = is_sent.sum(axis=1)
    pieces = _pieces(grid, np.flatnonzero(counts >= _POOR * counts.max()))
    length = max(map(len, pieces))
    symbols = np.array([np.pad(piece, (0, length - len(piece)), "edge") for piece in pieces])
    is_used = is_sent[symbols] & (np.diff(symbols, prepend=-1) > 0)[..., None]
    sent = np.nan_to_num(grid.cycle[:, :, symbols]).swapaxes(1, 2) * is_used[:, None]
    # On a flat grid a steady input would match any template that has a mean.
    steady = np.broadcast_to(is_used[:, None] * grid.is_flat, sent[:, :, :1].shape)
    basis = _orthonormal(np.concatenate([steady, sent], axis=2))[:, :, 1:]
    is_kept = np.asarray(basis.any(axis=(-2, -1)))
    spare = is_used.sum(axis=(1, 2)) - is_kept.sum(axis=2).max(axis=0) - grid.is_flat
    # Where the users between them fill a piece, those without a template of their own count too.
    spare -= np.maximum(_rank(sent[0]) - is_kept[0].sum(axis=1) - grid.is_flat, 0)
    is_good = (spare >= _POOR * spare.max()) & is_kept.any(axis=(0, 2))
    order = np.argsort(~is_kept, axis=2, kind="stable")
    order = order[..., : is_kept[:, is_good].sum(axis=2).max(initial=1)]
    templates = np.take_along_axis(basis, order[..., None, None], axis=2)
    return Pilots(grid, symbols, templates, sent.any(axis=(0, 3, 4)), spare)[is_good]


def _pieces(grid: Grid, symbols: Array) -> list[Array]:
    starts, span = grid.window_starts[symbols], LENGTH if grid.is_flat else 1
    pieces: list[Array] = []
    first = 0
    while first < len(symbols) and len(pieces) < _MOST_PIECES:
        stop = int(starts.searchsorted(starts[first] + span))
        pieces.append(symbols[first:stop])
        first = stop
    return pieces


def _rank(sent: Array) -> Array:
    return np.asarray(np.linalg.matrix_rank(sent.reshape(*sent.shape[:2], -1)))


def _orthonormal(sent: Array) -> Array:
    """Gram-Schmidt over the users of (C, G, U, n, K), with zeros for those left out."""
    rows = sent.reshape(*sent.shape[:3], -1).astype(np.complex64)
    for user in range(rows.shape[2]):
        row, earlier = rows[:, :, user : user + 1], rows[:, :, :user]
        energy = power(row).sum(axis=-1, keepdims=True)
        row -= row @ hermitian(earlier) @ earlier
        left = power(row).sum(axis=-1, keepdims=True)
        row *= (left > _NEW * energy) / np.sqrt(left + 1e-30)
    return rows.reshape(sent.shape)
