"""The solver's C L^H X^H as single products, where that is cheaper than its factors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian
from ..training.delays import SubBand
from ..training.layout import Layout
from ..training.solve import Solver, gram_of

# Over a whole cycle: 64 MiB.
_MOST_VALUES = 2**23
# Of the largest value. What is smaller is rounding.
_NOTHING = 1e-4


class Shortcut(NamedTuple):
    """lib/receiver/plan.h explains the fields."""

    subcarriers: Array
    covers: Array
    is_sent: Array
    matrix: Array
    unmixing: Array


class _Step(NamedTuple):
    """A shortcut before its matrix is made. `pilots` are (k, r, n), on the `places` in the band."""

    band: SubBand
    inverse: Array
    places: Array
    covers: Array
    pilots: Array
    unmixing: Array


def shortcuts(layout: Layout, solver: Solver, cycle: int) -> list[Shortcut]:
    """One for each group of users in each sub-band, or none at all."""
    steps: list[_Step] = []
    factored = 0
    for band, inverses, _ in solver.parts:
        for group, inverse in zip(solver.groups, inverses, strict=True):
            pilots = layout.pilots[band.fitted][..., group].astype(complex)
            if not pilots.any():
                return []
            steps += _steps(band, inverse, pilots)
            factored += len(inverse) * (len(band.fitted) + len(inverse))
    direct = sum(len(x.inverse) * len(x.places) * x.covers.shape[1] for x in steps)
    if direct > factored or direct * cycle > _MOST_VALUES:
        return []
    return [_shortcut(step, len(layout.pilots)) for step in steps]


def _steps(band: SubBand, inverse: Array, pilots: Array) -> Iterator[_Step]:
    """All users have one prior, so any unitary mixtures of them have it too.

    A full set of delayed chirps has mixtures that share no element, and so are solved for apart.
    """
    gram, users, none = gram_of(pilots), pilots.shape[2], np.zeros(0)
    mixing = np.linalg.eigh(gram.T @ np.cos(np.arange(len(gram)) ** 2.0))[1].conj()
    mixed = hermitian(mixing) @ gram @ mixing
    own, least = np.einsum("kuu->ku", mixed).real, _NOTHING * np.abs(gram).max()
    if users == 1 or np.abs(mixed * (1 - np.eye(users))).max() > least or own.max(0).min() < least:
        yield _step(band, inverse, pilots, none)
        return
    blocks = inverse.reshape(users, -1, users, len(inverse) // users)
    # OpenBLAS 0.3.21 reads one stride past the end of a vector, which for a column can crash.
    for index, weights in enumerate(mixing.T.copy()):
        block = np.tensordot(weights.conj(), blocks, 1).swapaxes(1, 2) @ weights
        sent = (pilots @ weights * (own[:, index, None] > least))[..., None]
        yield _step(band, block, sent, mixing if index == users - 1 else none)


def _step(band: SubBand, inverse: Array, pilots: Array, unmixing: Array) -> _Step:
    places = np.flatnonzero(pilots.any(axis=(1, 2)))
    by_symbol = pilots[places].swapaxes(0, 1).reshape(pilots.shape[1], -1)
    covers, sizes, _ = np.linalg.svd(by_symbol, full_matrices=False)
    covers = covers[:, sizes > _NOTHING * sizes[0]] * by_symbol.any(axis=1, keepdims=True)
    return _Step(band, inverse, places, covers, hermitian(covers) @ pilots[places], unmixing)


def _shortcut(step: _Step, subcarriers: int) -> Shortcut:
    band, inverse, places, covers, pilots, unmixing = step
    sent = pilots.swapaxes(0, 1)[..., None] * band.pulses[places, None]
    return Shortcut(
        band.fitted[places].astype(np.int32),
        covers.T[..., None].repeat(subcarriers, axis=2).astype(np.complex64, "C"),
        np.asarray(covers.any(axis=1), np.uint8),
        (inverse @ hermitian(sent.reshape(-1, len(inverse)))).astype(np.complex64, "C"),
        unmixing.astype(np.complex64, "C"),
    )
