"""Expectation propagation on one OFDM frame: `bayes`, `ep`, and the two in turn.

The probit step works on time samples, and all else on the subcarriers. Its observations serve the
detector and the estimator alike, so refinement carries every message on, and never starts again.
"""

from typing import TypeAlias

import numpy as np

from ..arrays import (
    Array,
    add_product,
    column_dot,
    empty_aligned,
    hermitian,
    parts,
    power,
    product,
    row_power,
    stack,
)
from ..front_end.faults import Offsets
from ..front_end.model import SignalModel
from ..settings import Settings
from ..training.layout import Layout
from .decisions import Decisions
from .frame import Frame, Symbols
from .line import Lines
from .messages import Gaussian
from .probit import SampleObserver, relative_noise
from .repeats import find_repeats, is_peaky
from .response import ResponseEstimator, response_basis
from .subcarriers import Subcarriers, antenna_power

PILOT_PASSES, ROUNDS = 3, 6
# A round of refinement is up to this many turns of channel step and detector.
TURNS_PER_REFINEMENT = 10
_ROUNDS_BEFORE_REFINING, _ROUNDS_FOR_PEAKS = 2, 12
_DAMPING = 0.7
_MOST_DIVIDED = 0.9
_LEAST_VARIANCE = 1e-5
# The estimate's error is first guessed from the power that it lacks, but as no less than this.
_LEAST_ERROR = 0.02
# Refinement has settled once a turn moves the channel by less than this share of its error.
_SETTLED = 0.07
# Soft symbols with less than this share of the pilots' energy would mostly repeat their own noise.
_LEAST_WORTH = 0.4
# Under this many of the other users' unknowns for each known symbol, subtracting them converges.
_MOST_LOAD = 0.2
# A response changes slowly along the band, so this many subcarriers show its mean figures.
_SAMPLED_SUBCARRIERS = 48


def _sampled(values: Array) -> Array:
    return values[:: max(len(values) // _SAMPLED_SUBCARRIERS, 1)]


class _Observed:
    """The probit step on some symbols, with a variance for each antenna."""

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

    def update(
        self, sent: Array, channel: Array, variance: Array, noise: Array, learn: bool = True
    ) -> None:
        """sent @ channel is the subcarriers' posterior, and `variance` (B,) a time sample's."""
        self.symbols.to_samples(product(sent, channel, self.grid), self._predicted)
        if learn:
            self.observer.learn_offsets(self._predicted.reshape(self.observer.pseudo.shape))
        self._observe(variance, noise)

    def _observe(self, variance: Array, noise: Array) -> None:
        spread = np.maximum(variance, _LEAST_VARIANCE).astype(np.float32)[None, :, None]
        observer, shape = self.observer, self._predicted.shape
        observer.observe(self._predicted.reshape(observer.pseudo.shape), spread, noise)
        self.symbols.to_subcarriers(observer.pseudo.reshape(shape), out=self.grid)
        self.noise = observer.variance.ravel() / np.float32(self.symbols.gain)


# Observations, what was sent in them, its variance, and the weights of the symbols.
_Term: TypeAlias = tuple[_Observed, Array, Array | None, Array | float]


def _regression(terms: list[_Term]) -> tuple[Array, Array]:
    """E[X^H X] / w and E[X]^H Y / w on each subcarrier, with one noise w for all antennas."""
    grams, matched = [], None
    for observed, sent, doubt, weights in terms:
        trust = weights * np.float32(np.mean(1 / observed.noise))
        weighted = stack(hermitian(sent * trust))
        grams.append(product(weighted, sent))
        if doubt is not None:
            np.einsum("kuu->ku", grams[-1])[:] += (doubt * trust).sum(axis=1)
        if matched is None:
            matched = product(weighted, observed.grid)
        else:
            add_product(matched, weighted, observed.grid)
    return np.sum(grams, axis=0), np.asarray(matched)


class JointReceiver:
    """All is in units where the channel has the power 1."""

    def __init__(
        self,
        settings: Settings,
        frame: Frame,
        layout: Layout,
        lines: Lines,
        tracks: bool,
        offsets: Offsets | None,
    ) -> None:
        link, model, array = settings.link, settings.model, settings.estimation.array
        self._layout, self._offsets = layout, offsets
        self._frame, self._model, self._array, self._lines = frame, model, array, lines
        self._ones = np.ones(link.num_antennas, np.float32)
        self._noise: Array = np.full((1, link.num_antennas, 1), relative_noise(model), np.float32)
        self._decisions = Decisions(link.modulation, lines, tracks)
        # Which of the training symbols hold nothing but pilots. The others are data symbols too.
        self._is_pure = ~np.isin(layout.training, layout.data)
        self._pilots: _Observed | None = None
        self._response: ResponseEstimator | None = None
        # The channel's error, as far as the data's own samples have had a part in the estimate.
        self._fitted_error: Array = np.zeros((link.num_users, 1), np.float32)

    def estimate(self, will_refine: bool = False) -> Gaussian:
        """`bayes`: the channel (K, U, B) from the pilots alone, and each user's error, (U, 1)."""
        channel = self._fit(*self._training_regression())
        # On signs one pass is as good a start for refinement, unless there are offsets to learn.
        is_start = will_refine and not (self._offsets or self._model.adc.shows_amplitude)
        for _ in range(0 if is_start or not self._is_pure.any() else PILOT_PASSES - 1):
            # Only the pilots can tell an offset from the data on the subcarrier at 0.
            self._observe_pilots(channel, learn=True)
            channel = self._fit(*self._training_regression())
        return channel

    def detect(self, channel: Array, refinements: int = 0) -> tuple[Gaussian, Gaussian]:
        """`ep`: the symbols (K, M, U), and the channel, which so many refinements have improved."""
        self._start(channel)
        estimate = Gaussian(channel, self._fitted_error)
        turns = refinements * TURNS_PER_REFINEMENT
        for round_ in range(_ROUNDS_BEFORE_REFINING if turns else ROUNDS - 1):
            self._observe_data(channel, self._decide(channel, is_first=round_ == 0))
        for _ in range(turns if turns and self._weigh_symbols() > _LEAST_WORTH else 0):
            before = estimate.mean
            self._decide(before)
            estimate = self._refit(before)
            self._observe_data(estimate.mean)
            moved = _sampled(estimate.mean) - _sampled(before)
            if row_power(moved).mean() < _SETTLED * estimate.variance.mean():
                break
        # A clipped peak comes back only little by little.
        for _ in range(_ROUNDS_FOR_PEAKS * self._peaky.any()):
            self._observe_data(estimate.mean, self._decide(estimate.mean))
        self._decide(estimate.mean)
        return self._decisions.steady, estimate

    def _start(self, channel: Array) -> None:
        data, signal = self._frame.symbols(self._layout.data), antenna_power(channel)
        self._noise = self._noise + np.float32(max(1 - signal.mean(), _LEAST_ERROR))
        subcarriers, users, _ = channel.shape
        mean = np.zeros((subcarriers, len(data.levels), users), np.complex64)
        self._peaky = np.zeros(mean.shape[1], bool)
        self._prior = Gaussian(mean, np.ones((subcarriers, 1, users), np.float32))
        self._data = _Observed(data, self._model, signal, self._noise, self._offsets)

    def _decide(self, channel: Array, is_first: bool = False) -> Subcarriers:
        """The linear step and the constellation step, which sets the next prior."""
        subcarriers = Subcarriers(self._data.grid, channel, self._data.noise)
        decisions, heard = self._decisions, self._left_out(subcarriers.heard(self._prior))
        decisions.decide(heard)
        decisions.track()
        self._peaky |= is_peaky(decisions.points.mean)
        decisions.learn_gain(~self._peaky)
        # The signs' own error, or a clipped peak, would pass for a distortion.
        if self._model.adc.shows_amplitude and not self._peaky.any():
            decisions.learn_distortion()
        decisions.decide(heard)
        added = decisions.as_sent().without(heard, _MOST_DIVIDED)
        added = Gaussian(added.mean, added.variance + np.float32(_LEAST_VARIANCE))
        self._prior = added if is_first else self._prior.towards(added, _DAMPING)
        return subcarriers

    def _weigh_symbols(self) -> float:
        """Sets the data symbols' weights as pilots, and returns their energy over the pilots'."""
        points = self._decisions.points.mean
        rows = points.swapaxes(0, 1).reshape(1, points.shape[1], -1) * points[:, 0].size ** -0.5
        dither = relative_noise(self._model)
        self._weights = find_repeats(rows, dither).weights * ~self._peaky[:, None]
        subcarriers, _, users = points.shape
        unknowns = (users - 1) * response_basis(self._frame.grid).vectors.shape[1]
        self._is_ample = unknowns < _MOST_LOAD * subcarriers * self._weights.sum()
        return float((power(points) * self._weights).sum() / power(self._layout.pilots).sum())

    def _left_out(self, heard: Gaussian) -> Gaussian:
        """A channel that was fitted to these samples draws each symbol towards its decision.

        It does so by e / (P + e), for a user whose estimate has the power P and the error e.
        """
        if not self._fitted_error.any():
            return heard
        error = self._fitted_error[:, 0]
        pull = error / (self._user_power + error)
        return Gaussian(heard.mean - pull * self._weights * self._regressors, heard.variance)

    def _observe_data(self, channel: Array, subcarriers: Subcarriers | None = None) -> None:
        data = self._data
        subcarriers = subcarriers or Subcarriers(data.grid, channel, data.noise)
        covariance = subcarriers.covariance(self._prior.variance)
        symbols = subcarriers.posterior_mean(self._prior, covariance)
        some = _sampled(channel)
        spread = column_dot(product(_sampled(covariance), some), some)
        variance = spread / some[..., 0].size + self._fitted_error.mean()
        if self._peaky.mean() < 0.5:
            self._noise = data.observer.likelier_noise(self._noise)
        data.update(symbols, channel, variance, self._noise)

    def _refit(self, channel: Array) -> Gaussian:
        """The channel step, with the soft symbols as further pilots."""
        decisions, error = self._decisions, self._fitted_error
        self._prior = self._prior.scaled(1 / decisions.gain)
        decisions.hand_over()
        if not error.any():
            error = np.maximum(1 - row_power(channel).mean(axis=0), _LEAST_ERROR)
        self._regressors = self._lines.apply(decisions.points.mean)
        terms: list[_Term] = [
            (self._data, self._regressors, decisions.points.variance, self._weights)
        ]
        if self._is_pure.any():
            self._observe_pilots(Gaussian(channel, error))
            terms.append((self._observed_pilots(), self._sent(self._is_pure), None, 1.0))
        estimate = self._fit(*_regression(terms), channel if self._is_ample else None)
        self._fitted_error = estimate.variance
        self._user_power = row_power(estimate.mean).mean(axis=0)[:, 0]
        return estimate

    def _sent(self, chosen: Array) -> Array:
        """The pilots of some training symbols as they arrive, (K, n, U)."""
        layout = self._layout
        return self._lines.apply_to_pilots(
            layout.pilots[:, chosen], layout.times(layout.training[chosen])
        )

    def _observed(self, chosen: Array) -> _Observed:
        symbols, signal = (
            self._frame.symbols(self._layout.training[chosen]),
            self._layout.powers[chosen],
        )
        return _Observed(
            symbols, self._model, signal.mean() * self._ones, self._noise, self._offsets
        )

    def _observed_pilots(self) -> _Observed:
        self._pilots = self._pilots or self._observed(self._is_pure)
        return self._pilots

    def _observe_pilots(self, channel: Gaussian, learn: bool = False) -> None:
        sent = self._sent(self._is_pure)
        error = np.mean(power(sent).mean(axis=(0, 1)) * channel.variance[:, 0])
        # The error in what the pilots can't tell apart doesn't reach their samples. A fit of n
        # unknowns to T samples leaves each n / T of its noise at most.
        pilots, grid = self._observed_pilots(), self._frame.grid
        samples = sent.shape[1] * grid.fft_size
        unknowns = min(sent.shape[2] * response_basis(grid).vectors.shape[1], sent[..., 0].size)
        variance = np.minimum(error, unknowns / samples * pilots.observer.variance.ravel())
        pilots.update(sent, channel.mean, variance, self._noise, learn)

    def _training_regression(self) -> tuple[Array, Array]:
        """Until the data beside a pilot are known, Bussgang's model stands for its samples."""
        terms: list[_Term] = []
        if self._is_pure.any():
            terms.append((self._observed_pilots(), self._sent(self._is_pure), None, 1.0))
        if not self._is_pure.all():
            terms.append((self._observed(~self._is_pure), self._sent(~self._is_pure), None, 1.0))
        return _regression(terms)

    def _fit(self, gram: Array, matched: Array, last: Array | None = None) -> Gaussian:
        if self._response is None:
            self._response = ResponseEstimator(self._frame.grid, gram.shape[1], self._array)
        channel = self._response.fit(gram, matched, last)
        if not self._model.adc.shows_amplitude:
            # Signs hide the scale, and the channel is known to have the power 1.
            found = antenna_power(channel.mean).mean() + channel.variance.mean() + 1e-12
            parts(channel.mean)[:] *= np.float32(found**-0.5)
            channel.variance[:] /= found
        return channel
