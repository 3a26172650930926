"""Some OFDM symbols as the probit step sees them, and the channel's regression on those."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, add_product, empty_aligned, hermitian, product, stack
from ..front_end.faults import Offsets
from ..front_end.model import SignalModel
from .frame import Symbols
from .interference import Interference
from .motion import Motion
from .probit import SampleObserver

LEAST_VARIANCE = 1e-5


class Observed:
    """`grid` has the observations on the subcarriers, (K, n, B), and `noise` theirs, (B,)."""

    def __init__(
        self,
        symbols: Symbols,
        model: SignalModel,
        signal: Array,
        noise: Array,
        offsets: Offsets | None,
    ) -> None:
        self.symbols, shape = symbols, symbols.levels.shape
        levels = symbols.levels.reshape(1, -1, shape[2])
        self.observer = SampleObserver(levels, model, offsets, by_antenna=True)
        # Both are kept, since fresh memory of this size costs more than a pass over it.
        self.grid = empty_aligned((len(symbols.bins), shape[0], shape[2]))
        self._predicted = empty_aligned(shape)
        self._predicted.view(np.uint8).fill(0)
        self._observe(signal, noise)

    def predict(self, sent: Array, channel: Array) -> None:
        """sent @ channel is the posterior of the users' signal. It overwrites `grid`."""
        self.symbols.to_samples(product(sent, channel, self.grid), self._predicted)

    def residual(self) -> tuple[Array, Array]:
        """What that leaves of the time samples, (samples, B), and their noise, (B,)."""
        pseudo = self.observer.pseudo[0]
        return pseudo - self._predicted.reshape(pseudo.shape), self.observer.variance.ravel()

    def update(
        self, variance: Array, noise: Array, interference: Interference, learn: bool = True
    ) -> None:
        """The next observations, where a predicted time sample has the `variance` (B,)."""
        if interference:
            mean, doubt = interference.posterior(*self.residual())
            self._predicted += mean.reshape(self._predicted.shape)
            variance = variance + doubt
        if learn:
            self.observer.learn_offsets(self._predicted.reshape(self.observer.pseudo.shape))
        self._observe(variance, noise)

    def _observe(self, variance: Array, noise: Array) -> None:
        spread = np.maximum(variance, LEAST_VARIANCE).astype(np.float32)[None, :, None]
        observer, shape = self.observer, self._predicted.shape
        observer.observe(self._predicted.reshape(observer.pseudo.shape), spread, noise)
        self.symbols.to_subcarriers(observer.pseudo.reshape(shape), out=self.grid)
        self.noise = observer.variance.ravel() / np.float32(self.symbols.gain)


class Sent(NamedTuple):
    """What the users sent in some symbols, (K, n, U), with its variance and weights."""

    observed: Observed
    numbers: Array
    mean: Array
    doubt: Array | None = None
    weights: Array | float = 1.0


def regression(parts: list[Sent], motion: Motion) -> tuple[Array, Array]:
    """E[X^H X] / w and E[X]^H Y / w on each subcarrier, with one noise w for all antennas."""
    grams, matched = [], None
    for observed, numbers, mean, doubt, weights in parts:
        sent, trust = (
            motion.spread(mean, numbers),
            weights * np.float32(np.mean(1 / observed.noise)),
        )
        weighted = stack(hermitian(sent * trust))
        grams.append(product(weighted, sent))
        if doubt is not None:
            motion.add_doubt(grams[-1], doubt * trust, numbers)
        if matched is None:
            matched = product(weighted, observed.grid)
        else:
            add_product(matched, weighted, observed.grid)
    return np.sum(grams, axis=0), np.asarray(matched)
