"""Data-aided estimation: the channel and the symbols in turn, on one set of observations.

The soft symbols join the pilots as regressors. Each slot is then detected with the channel that
the other slots give, so that it can't confirm its own decisions. All is in units where the channel
has the power 1, and docs/beyond.md has the equations.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import (
    Array,
    empty_aligned,
    hermitian,
    power,
    product,
    row_dot,
    row_power,
    scaled,
    stack,
    without_bad_rows,
)
from ..detectors.ep import without_echo
from ..detectors.modes import Modes, Round
from ..detectors.search import Search
from ..detectors.soft import calibrate, posterior
from ..estimators import Estimation
from ..estimators.bayes import beam_step, fit_pilots, linear_step
from ..front_end.faults import FrontEnd, Offsets
from ..front_end.model import SignalModel
from ..reception import Reception
from ..tracking.drift import Drift, fit_drift
from ..uplink import Uplink
from .messages import Gaussian, division_weight
from .probit import SampleObserver, few_users_noise, relative_noise
from .repeats import Repeats, find_repeats

MAX_ROUNDS = 20
# The first estimate's error is guessed from the power that it lacks, but as no less than this.
_LEAST_ERROR = 0.05
_LEAST_ACTIVE = 0.2
_MOST_LEVERAGE = 0.8
_MOST_DIVIDED = 0.98
# The observations move this share of the way in each turn. Weak antennas overshoot with more.
_DAMPING = 0.7
# These were measured on our own channel models: see "Calibrated LLRs" in docs/beyond.md.
_SHARED_BEAMS, _LEAST_SHRINKAGE, _OVERFIT = 1.3, 1.05, 4


class Regressors(NamedTuple):
    """What the users sent, as far as a detector knows it. The symbols are (frames, T, U)."""

    decided: Gaussian
    sent: Array  # (frames, slots, U): the pilots and the soft symbols, as they reach the channel


def regressors_of(result: Reception, link: Uplink) -> Regressors:
    heard = Gaussian(
        *calibrate(result.symbols, result.variance, link.modulation, least_gain=result.least_gain)
    )
    decided = Gaussian(*posterior(*heard, link.modulation))
    return Regressors(decided, _as_sent(decided.mean, result.carrier_offset, link))


def _as_sent(symbols: Array, offset: Array, link: Uplink) -> Array:
    """A user's phase at the pilots belongs to its channel, so only its offset turns the slots."""
    sent = link.flat_frame.samples(symbols)
    if offset.any():
        times = link.flat_frame.times(symbols.shape[1])
        sent *= Drift(0 * offset, offset).turns(times)
    return sent


def repeats_of(result: Reception, link: Uplink, model: SignalModel) -> Repeats:
    """Each user counts with its amplitude at the antennas, so a silent one doesn't."""
    gains = row_power(without_bad_rows(result.channel)[0]).swapaxes(1, 2)
    gains /= gains.mean(axis=2, keepdims=True) + 1e-30
    sent = link.flat_frame.samples(without_bad_rows(result.symbols)[0]) * np.sqrt(gains)
    return find_repeats(sent, 0 if model.adc.shows_amplitude else relative_noise(model))


def is_worth_refining(result: Reception, repeats: Repeats) -> Array:
    """For each frame. Few different slots would only confirm their own decisions.

    Where most users are silent, their symbols would copy the others' and share those channels.
    """
    gains = row_power(without_bad_rows(result.channel)[0])[..., 0].astype(float)
    active = gains.sum(axis=1) ** 2 / (np.square(gains).sum(axis=1) + 1e-300)
    return np.asarray(repeats.is_varied & (active > _LEAST_ACTIVE * gains.shape[1]))


def refit_pilots(levels: Array, estimation: Estimation, front: FrontEnd) -> Array:
    """`bayes` on the pilots of whole frames' masked `levels`, now that the offsets are known."""
    flat, model = estimation.link.flat_frame, estimation.model
    # Pilots can't tell an offset from a channel.
    offsets = front.offsets and replace(front.offsets, is_fixed=True)
    return fit_pilots(flat.split(levels)[0], flat.pilots, model, estimation.array, offsets)


class _LeftOut(NamedTuple):
    """The channel as each slot sees it when its own samples are left out of the regression."""

    matched: Array  # (frames, slots, U): the slot's observations on that channel's matched filter
    pull: Array  # (frames, slots, 1): leverage / (1 - leverage)
    variance: Array  # (frames, slots, 1): what that channel's error adds to the slot's signal


class Refinement:
    """The state of a stack of frames between turns.

    Args:
        first: The first pass, from the pilots alone.
        regressors: Its soft symbols.
        levels: The whole frames, with 0 for a missing sample.
        estimation: The link, the model and the array.
        weights: How much each slot counts in the regression, (frames, slots, 1).
        offsets: Any offsets before the ADCs, which are learnt further.
    """

    def __init__(
        self,
        first: Reception,
        regressors: Regressors,
        levels: Array,
        estimation: Estimation,
        weights: Array,
        offsets: Offsets | None,
    ) -> None:
        link, model = estimation.link, estimation.model
        self._first, self._link, self._model, self._array = first, link, model, estimation.array
        self._levels, self._weights, self._offsets = levels, weights, offsets
        decided, self._sent = regressors
        self._prior = Gaussian(decided.mean * 0, np.ones_like(decided.variance[..., :1]))
        self._drift = Drift(0 * first.phase, first.carrier_offset)
        self._share = np.float32(link.num_users**-0.5)  # a user's amplitude in a data slot
        self._unit = np.float32(model.channel_power**0.5)
        start = without_bad_rows(first.channel / self._unit)[0]
        self._is_silent = ~np.asarray(start.any(axis=2, keepdims=True))
        error = np.maximum(1 - row_power(start), _LEAST_ERROR)
        self._channel = self._channel_prior = Gaussian(start, error)
        self._least_noise = np.float32(few_users_noise(link.num_users, model))
        self._noise: Array = np.full((len(levels), 1, 1), relative_noise(model), np.float32)
        self._noise += self._least_noise
        self._doubt = self._doubt_of(decided)
        self._observer, self._fitted = (
            SampleObserver(levels, model, offsets),
            empty_aligned(levels.shape),
        )
        product(self._sent, start, self._fitted)
        self._observer.observe(self._fitted, power(self._sent) @ error + self._doubt, self._noise)

    def run(self, rounds: int, track_phase: bool) -> Reception:
        """Each round is a turn with the beam step. Between two rounds lies a turn without it."""
        turns, link = 2 * rounds - 1, self._link
        for turn in range(1, turns + 1):
            modes, left_out = self._fit_channel(use_beams=turn % 2 == 1)
            noise = link.flat_frame.split(self._observer.variance + left_out.variance)[1]
            step = functools.partial(modes.step, link.flat_frame.split(left_out.matched)[1], noise)
            found = step(self._prior, self._turns(), link.modulation)
            if track_phase and turn in (1, turns):
                self._track(found.heard)
                found = step(self._prior, self._turns(), link.modulation)
            if turn == 1:  # The first prior knows nothing of the constellation.
                found = step(found.prior, self._turns(), link.modulation)
            if turn < turns:
                self._advance(found, left_out)
        return self._result(found, modes, left_out)

    def _turns(self) -> Array:
        if not (self._drift.offset.any() or self._drift.phase.any()):
            return np.ones_like(self._drift.phase, np.complex64)
        return self._drift.turns(self._link.data_times(self._prior.mean.shape[1]))

    def _track(self, heard: Gaussian) -> None:
        expected, times = (
            heard.variance.mean(axis=1, keepdims=True),
            self._link.data_times(heard.mean.shape[1]),
        )
        self._drift = fit_drift(heard.mean * self._turns(), expected, self._link.modulation, times)

    def _over_slots(self, data: Array) -> Array:
        """A figure of the data slots, with 0 for the pilots before them."""
        whole = np.zeros((*self._levels.shape[:2], 1), np.float32)
        self._link.flat_frame.split(whole)[1][:] = data
        return whole

    def _doubt_of(self, decided: Gaussian) -> Array:
        """What the symbols' variances add to each slot's noise. A silent user's add nothing."""
        gains = row_dot(self._channel.mean, self._channel.mean) / self._channel.mean[0].size
        return self._over_slots(
            decided.variance @ (gains + self._channel.variance * self._share**2)
        )

    def _fit_channel(self, use_beams: bool) -> tuple[Modes, _LeftOut]:
        """The regression of the observations on what was sent, under the beam step's prior."""
        observer, sent = self._observer, self._sent
        trust = self._weights / (observer.variance + self._doubt)
        weighted = stack(hermitian(scaled(sent, trust)))
        gram, matched = product(weighted, sent), product(weighted, observer.pseudo)
        if use_beams:
            information = observer.scale_information(self._noise)
            observed = linear_step(gram, matched, self._channel_prior)[0].without(
                self._channel_prior
            )
            self._channel, self._channel_prior = beam_step(
                observed, information, self._model, self._array, has_data=True
            )
        channel, covariance = linear_step(gram, matched, self._channel_prior)
        # With no pilot at all, a fit would find any user.
        self._mixing = scaled(channel.mean, ~self._is_silent * self._share)
        modes = Modes(self._mixing)
        return modes, leave_out(
            observer,
            scaled(sent, 1 / self._share),
            trust,
            modes,
            covariance * self._share**2,
        )

    def _advance(self, last: Round, left_out: _LeftOut) -> None:
        """The probit step, given the linear step's posterior, and then the new regressors."""
        observer, spread = self._observer, self._over_slots(last.posterior.variance)
        divided = division_weight(spread / (observer.variance + left_out.variance), _MOST_DIVIDED)
        self._predict(last.posterior.mean, left_out)
        observer.learn_offsets(self._fitted)
        self._noise = np.maximum(observer.likelier_noise(self._noise), self._least_noise)
        memory = (1 + divided) * (1 + left_out.pull) - 1
        prior = spread * (1 + divided) + left_out.variance
        observer.observe_with(self._fitted, memory, prior, self._noise, _DAMPING)
        self._prior, self._drift = last.prior, Drift(0 * self._drift.phase, self._drift.offset)
        self._sent = _as_sent(last.decided.mean, self._drift.offset, self._link)
        self._doubt = self._doubt_of(last.decided)

    def _predict(self, symbols: Array, left_out: _LeftOut) -> None:
        """Sets `fitted`, so that fitted + pull (fitted - y) is what the left-out channel gives."""
        rows = scaled(self._sent, 1 / self._share)
        data, pull = (
            self._link.flat_frame.split(rows)[1],
            self._link.flat_frame.split(left_out.pull)[1],
        )
        data += scaled(symbols - data, 1 / (1 + pull))
        product(rows, self._mixing, self._fitted)

    def _searched(self, search: Search, left_out: _LeftOut) -> Array:
        self._predict(search.decided * self._turns(), left_out)
        signal = self._observer.divided(self._fitted, left_out.pull)
        whole = self._levels, signal, self._noise + _SHARED_BEAMS * left_out.variance
        levels, signal, noise = (self._link.flat_frame.split(x)[1] for x in whole)
        return search.run(levels, signal, noise, self._mixing, self._turns())

    def _result(self, last: Round, modes: Modes, left_out: _LeftOut) -> Reception:
        blindness = self._observer.blindness_to_scale(modes.explained)
        symbols = without_echo(last.heard.mean, last.decided, blindness)
        variance = last.heard.variance.mean(axis=1, keepdims=True)
        if Search.suits(self._model, self._turns(), variance, self._link.modulation):
            symbols = self._searched(Search(symbols, variance, self._link.modulation), left_out)
        first, senders = self._first, ~self._is_silent.swapaxes(1, 2)
        # What a NaN spoiled in the first pass stays spoiled.
        kept = self._is_silent | ~np.isfinite(first.channel).all(axis=2, keepdims=True)
        return replace(
            first,
            channel=np.where(kept, first.channel, self._channel.mean * self._unit),
            symbols=np.where(np.isfinite(first.symbols) & senders, symbols, first.symbols),
            variance=np.where(senders, variance, first.variance),
            llr_scale=llr_shrinkage(self._channel),
            phase=self._drift.phase,
            carrier_offset=self._drift.offset,
        )


def leave_out(
    observer: SampleObserver,
    sent: Array,
    trust: Array,
    modes: Modes,
    covariance: Array,
) -> _LeftOut:
    """A slot x, y of the weight w has the leverage l = w x C x^H and the residual e = y - x M.

    C is the covariance of M. Without the slot, M would be M - w C x^H e / (1 - l), and the slot's
    residual e / (1 - l).
    """
    expected, reach = product(sent, modes.gram), product(sent, covariance)
    excess, spread = product(observer.pseudo, modes.adjoint) - expected, row_dot(reach, sent)
    widened = 1 / (1 - np.minimum(trust * spread, _MOST_LEVERAGE))
    misfit = observer.energy() - 2 * row_dot(excess, sent) - row_dot(expected, sent)
    excess -= scaled(reach, np.maximum(misfit, 0) * trust * widened)
    expected += scaled(excess, widened)
    return _LeftOut(expected, widened - 1, spread * widened + np.float32(1e-9))


def llr_shrinkage(channel: Gaussian) -> Array:
    """(frames, 1, U). A channel that was fitted to doubtful decisions still flatters them."""
    return np.asarray(1 / (_LEAST_SHRINKAGE + _OVERFIT * channel.variance.swapaxes(1, 2)))
