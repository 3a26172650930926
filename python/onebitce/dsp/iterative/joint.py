"""Expectation propagation on one OFDM frame: `bayes`, `ep`, and the two in turn.

The probit step works on time samples, and all else on the subcarriers. Its observations serve the
detector and the estimator alike, so refinement carries every message on, and never starts again.
"""

import numpy as np

from ..arrays import Array, column_dot, hermitian, parts, power, product, row_power, stack
from ..front_end.faults import Offsets
from ..settings import Settings
from ..training.layout import Layout
from .decisions import Decisions
from .frame import Frame
from .interference import Directions, Interference
from .line import Lines
from .messages import Gaussian
from .motion import Motion
from .observed import LEAST_VARIANCE, Observed, Sent, regression
from .probit import few_users_noise, relative_noise
from .repeats import find_repeats, is_peaky
from .response import MAX_UNKNOWNS, ResponseEstimator
from .subcarriers import Subcarriers, antenna_power

PILOT_PASSES, ROUNDS = 3, 6
# A round of refinement is up to this many turns of channel step and detector.
TURNS_PER_REFINEMENT = 10
_ROUNDS_BEFORE_REFINING, _ROUNDS_FOR_PEAKS = 2, 12
_DAMPING = 0.7
_MOST_DIVIDED = 0.9
# The estimate's error is first guessed from the power that it lacks, but as no less than this.
_LEAST_ERROR = 0.02
# Refinement has settled once a turn moves the channel by less than this share of its error.
_SETTLED = 0.07
# Soft symbols with less than this share of the pilots' energy would mostly repeat their own noise.
_LEAST_WORTH = 0.4
# Under this many of the other users' unknowns for each known symbol, subtracting them converges.
_MOST_LOAD = 0.2
# A moving channel gets up to so many terms, and each needs so many symbols.
_MOST_TERMS, _SYMBOLS_FOR_A_TERM = 3, 2
# A response changes slowly along the band, so this many subcarriers show its mean figures.
_SAMPLED_SUBCARRIERS = 48


def _sampled(values: Array) -> Array:
    return values[:: max(len(values) // _SAMPLED_SUBCARRIERS, 1)]


class JointReceiver:
    """All is in units where the channel has the power 1.

    An `interference` that it is given to start from is learnt further.
    """

    def __init__(
        self,
        settings: Settings,
        frame: Frame,
        layout: Layout,
        lines: Lines,
        tracks: bool,
        offsets: Offsets | None,
        interference: Interference,
    ) -> None:
        link, model, array = settings.link, settings.model, settings.estimation.array
        self._layout, self._offsets, self._users = layout, offsets, link.num_users
        self._frame, self._model, self._lines = frame, model, lines
        self.interference, self._directions = interference, Directions(link.num_antennas)
        self._least_noise = few_users_noise(link.num_users, model) * frame.grid.is_flat
        noise = relative_noise(model) + self._least_noise
        self._noise: Array = np.full((1, link.num_antennas, 1), noise, np.float32)
        self._decisions, self._motion = (
            Decisions(link.modulation, lines, tracks),
            Motion(frame.grid),
        )
        # Which of the training symbols hold nothing but pilots. The others are data symbols too.
        self._is_pure = ~np.isin(layout.training, layout.data)
        self._pilots: Observed | None = None
        self._response = ResponseEstimator(frame.grid, link.num_users, array)
        # The channel's error, as far as the data's own samples have had a part in the estimate.
        self._fitted_error: Array = np.zeros((link.num_users, 1), np.float32)

    def estimate(self, will_refine: bool = False) -> Array:
        """`bayes`: the channel (K, U, B) from the pilots alone."""
        channel = self._fit(self._training())
        # On signs one pass is as good a start for refinement, unless there are offsets to learn.
        is_start = will_refine and not (self._offsets or self._model.adc.shows_amplitude)
        for _ in range(0 if is_start or not self._is_pure.any() else PILOT_PASSES - 1):
            # Only the pilots can tell an offset from the data on the subcarrier at 0.
            self._observe_pilots(channel, learn=True)
            channel = self._fit(self._training())
        return channel.mean

    def detect(self, channel: Array, refinements: int = 0) -> tuple[Gaussian, Array]:
        """`ep`: the symbols (K, M, U), and the channel, which so many refinements have improved."""
        self._start(channel)
        turns = refinements * TURNS_PER_REFINEMENT
        for round_ in range(_ROUNDS_BEFORE_REFINING if turns else ROUNDS - 1):
            self._observe_data(channel, self._decide(channel, is_first=round_ == 0))
        if turns and self._weigh_symbols() > _LEAST_WORTH:
            channel = self._refine(channel, turns)
            while self._is_still_moving(channel):
                self._motion = Motion(self._frame.grid, self._motion.terms + 1)
                self._response.add_term()
                self._lines.forget_small_wander()
                channel = self._refine(np.pad(channel, ((0, 0), (0, self._users), (0, 0))), turns)
        # A clipped peak comes back only little by little.
        for _ in range(_ROUNDS_FOR_PEAKS * self._peaky.any()):
            self._observe_data(channel, self._decide(channel))
        self._predict(channel, self._decide(channel))
        return self._decisions.steady, self._motion.at_pilots(channel, self._layout)

    def interferer(self) -> Interference:
        """Any that stands out in what `detect` has left unexplained."""
        found, stands_out = self._directions.find(*self._data.residual(), steps=3)
        if not stands_out or self._peaky.any():
            return Interference(found.rows[:0])
        return found.as_the_adcs_met_it(self._data.observer.samples[0], self._model)

    def _whitened(self, values: Array, sign: int = 1) -> Array:
        if not self.interference:
            return values
        seen = self._pilots or self._latest
        rows = seen.symbols.rows(self.interference.rows)
        return Interference(rows).whitened(values, seen.noise, sign)

    def _start(self, channel: Array) -> None:
        signal = antenna_power(channel, self._users)
        self._noise = self._noise + np.float32(max(1 - signal.mean(), _LEAST_ERROR))
        mean = np.zeros((len(channel), len(self._layout.data), self._users), np.complex64)
        self._peaky = np.zeros(mean.shape[1], bool)
        self._prior = Gaussian(mean, np.ones((len(channel), 1, self._users), np.float32))
        self._data = self._observed(self._layout.data, signal)

    def _refine(self, channel: Array, turns: int) -> Array:
        for _ in range(turns):
            self._decide(before := channel)
            channel, error = self._refit(before)
            self._observe_data(channel)
            moved = _sampled(channel) - _sampled(before)
            if row_power(moved).mean() < _SETTLED * error.mean():
                break
        return channel

    def _is_still_moving(self, channel: Array) -> bool:
        """Whether the residual, matched to the next term's regressors, looks like a channel."""
        terms, data = self._motion.terms + 1, self._layout.data
        if terms > min(_MOST_TERMS, self._weights.sum() / _SYMBOLS_FOR_A_TERM):
            return False
        if terms * self._users * self._response.delays > MAX_UNKNOWNS:
            return False
        left = self._data.grid - product(self._motion.spread(self._regressors, data), channel)
        sent = self._regressors * Motion(self._frame.grid, terms).at(data)[:, -1:] * self._weights
        matched = product(stack(hermitian(sent)), left)
        return self._response.holds_a_channel(self._whitened(matched))

    def _decide(self, channel: Array, is_first: bool = False) -> Subcarriers:
        """The linear step and the constellation step, which sets the next prior."""
        subcarriers = self._subcarriers(channel)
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
        added = Gaussian(added.mean, added.variance + np.float32(LEAST_VARIANCE))
        self._prior = added if is_first else self._prior.towards(added, _DAMPING)
        return subcarriers

    def _subcarriers(self, channel: Array) -> Subcarriers:
        data, terms = self._data, self._motion.at(self._layout.data)
        others = data.symbols.rows(self.interference.rows)
        return Subcarriers(data.grid, channel, data.noise, others, terms)

    def _weigh_symbols(self) -> float:
        """Sets the data symbols' weights as pilots, and returns their energy over the pilots'."""
        points = self._decisions.points.mean
        rows = points.swapaxes(0, 1).reshape(1, points.shape[1], -1) * points[:, 0].size ** -0.5
        dither = relative_noise(self._model)
        self._weights = find_repeats(rows, dither).weights * ~self._peaky[:, None]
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

    def _predict(self, channel: Array, subcarriers: Subcarriers) -> Array:
        """Predicts the data's time samples, and returns their variance, (B,)."""
        symbols, covariance = subcarriers.posterior(self._prior)
        self._data.predict(self._motion.spread(symbols, self._layout.data), channel)
        covariance, some = _sampled(covariance).mean(axis=1), _sampled(channel)
        terms = map(stack, self._motion.by_term(some).swapaxes(0, 1))
        spread = sum(column_dot(product(covariance, term), term) for term in terms)
        return np.asarray(spread / (len(some) * self._users) + self._fitted_error.mean())

    def _observe_data(self, channel: Array, subcarriers: Subcarriers | None = None) -> None:
        data, variance = (
            self._data,
            self._predict(channel, subcarriers or self._subcarriers(channel)),
        )
        if self._peaky.mean() < 0.5:
            self._noise = np.maximum(data.observer.likelier_noise(self._noise), self._least_noise)
        if self.interference:
            self.interference = self._directions.find(*data.residual(), steps=2)[0]
        data.update(variance, self._noise, self.interference)

    def _refit(self, channel: Array) -> Gaussian:
        """The channel step, with the soft symbols as further pilots."""
        decisions, error, motion = self._decisions, self._fitted_error, self._motion
        self._prior = self._prior.scaled(1 / decisions.gain)
        decisions.hand_over()
        if not error.any():
            error = np.maximum(1 - row_power(channel).mean(axis=0), _LEAST_ERROR)
        self._regressors, doubt = (
            self._lines.apply(decisions.points.mean),
            decisions.points.variance,
        )
        sent = [Sent(self._data, self._layout.data, self._regressors, doubt, self._weights)]
        if self._is_pure.any():
            self._observe_pilots(Gaussian(channel, error))
            sent.append(self._sent(self._observed_pilots(), self._is_pure))
        unknowns = (channel.shape[1] - 1) * self._response.delays_in_a_subcarrier
        estimate = self._fit(sent, channel if unknowns < _MOST_LOAD * self._weights.sum() else None)
        self._fitted_error = motion.by_term(estimate.variance, 0).sum(axis=0)
        self._user_power = motion.by_term(row_power(estimate.mean).mean(axis=0)[:, 0], 0).sum(
            axis=0
        )
        return estimate

    def _sent(self, observed: Observed, chosen: Array) -> Sent:
        """The pilots of some training symbols as they arrive."""
        pilots, numbers = self._layout.pilots[:, chosen], self._layout.training[chosen]
        return Sent(
            observed, numbers, self._lines.apply_to_pilots(pilots, self._layout.times(numbers))
        )

    def _observed(self, numbers: Array, signal: Array) -> Observed:
        symbols, signal = self._frame.symbols(numbers), signal + self.interference.power
        self._latest = Observed(symbols, self._model, signal, self._noise, self._offsets)
        return self._latest

    def _observed_training(self, chosen: Array) -> Observed:
        return self._observed(self._layout.training[chosen], self._layout.powers[chosen].mean())

    def _observed_pilots(self) -> Observed:
        self._pilots = self._pilots or self._observed_training(self._is_pure)
        return self._pilots

    def _observe_pilots(self, channel: Gaussian, learn: bool = False) -> None:
        pilots, numbers, sent, *_ = self._sent(self._observed_pilots(), self._is_pure)
        error = np.mean(power(sent).mean(axis=(0, 1)) * channel.variance[:, 0])
        # The error in what the pilots can't tell apart doesn't reach their samples. A fit of n
        # unknowns to T samples leaves each n / T of its noise at most.
        share = min(self._users * self._response.delays_in_a_subcarrier / len(numbers), 1)
        share *= len(sent) / self._frame.grid.fft_size
        variance = np.minimum(error, share * pilots.observer.variance.ravel())
        pilots.predict(self._motion.spread(sent, numbers), channel.mean)
        pilots.update(variance, self._noise, self.interference, learn)

    def _training(self) -> list[Sent]:
        """Until the data beside a pilot are known, Bussgang's model stands for its samples."""
        sent = [self._sent(self._observed_pilots(), self._is_pure)] if self._is_pure.any() else []
        if not self._is_pure.all():
            sent.append(self._sent(self._observed_training(~self._is_pure), ~self._is_pure))
        return sent

    def _fit(self, sent: list[Sent], last: Array | None = None) -> Gaussian:
        """Errors of the whitened channel are the ones that count, so that is what is denoised."""
        gram, matched = regression(sent, self._motion)
        last = None if last is None else self._whitened(last)
        mean, variance = self._response.fit(gram, self._whitened(matched), last)
        mean = self._whitened(mean, -1)
        if not self._model.adc.shows_amplitude:
            # Signs hide the scale, and the channel is known to have the power 1.
            found = antenna_power(mean, self._users).mean() + variance.sum() / self._users + 1e-12
            parts(mean)[:] *= np.float32(found**-0.5)
            variance /= found
        return Gaussian(mean, variance)
