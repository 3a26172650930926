"""The `ep` detector: expectation propagation between the ADCs, the channel and the constellation.

A slot is Q(s M + n), for a row of symbols s and the mixing matrix M = H / sqrt(Eh U). The noise and
each user's gain are learnt on the way, so the channel estimate may come from anywhere and the SNR
may be wrong. docs/beyond.md has the equations.
"""

import numpy as np

from ..arrays import (
    Array,
    empty_aligned,
    in_cache_sized_parts,
    parts,
    product,
    without_bad_rows,
)
from ..front_end.adc import is_packed
from ..front_end.faults import Offsets
from ..front_end.model import SignalModel
from ..iterative.messages import Gaussian
from ..iterative.probit import SampleObserver, few_users_noise, relative_noise
from ..iterative.repeats import is_usual, starting_power
from ..tracking.drift import Drift, fit_drift
from ..uplink import Uplink
from .modes import Modes, Round
from .search import Search
from .soft import likelier_gain

ROUNDS = 5
# It learns each user's gain, so its symbols have at least this much of their true scale.
LEARNT_GAIN = 0.8
_TRACKING_ROUNDS = (1, 4)
# The estimate's error is first guessed from the power that it lacks, but as no less than this.
_LEAST_ERROR = 0.02
_MOST_ECHO = 0.5


def without_echo(symbols: Array, decided: Gaussian, blindness: Array) -> Array:
    """Undoes the pull of each real part x towards its own decision d: d + (x - d) / (1 - e).

    Signs hide a slot's amplitude, so the decisions set it. The echo e of each is its share of the
    slot's energy, times the `blindness` of the samples to that amplitude.
    """
    mean = parts(decided.mean)
    energy = (mean**2).sum(axis=2, keepdims=True) + decided.variance.sum(axis=2, keepdims=True)
    echo = np.minimum(blindness * mean**2 / energy, _MOST_ECHO)
    return np.asarray(mean + (parts(symbols) - mean) / (1 - echo)).view(np.complex64)


class Ep:
    """The detector for a stack of channels, (frames, U, B)."""

    def __init__(
        self,
        channel: Array,
        link: Uplink,
        model: SignalModel,
        track_phase: bool,
        offsets: Offsets | None = None,
        rounds: int = ROUNDS,
    ) -> None:
        self._offsets, self._rounds = offsets, rounds
        clean, bad_users = without_bad_rows(channel)
        self._spoiled = bad_users.any(axis=1, keepdims=True)
        self._silent = ~np.asarray(clean.any(axis=2))[:, None]
        self._mixing = clean * np.float32((model.channel_power * channel.shape[1]) ** -0.5)
        self._link, self._model, self._track_phase = link, model, track_phase

    def apply(self, slots: Array, out: Array) -> tuple[Array, Drift]:
        if is_packed(slots):
            slots = self._model.levels(slots, self._link.num_antennas)
        levels, bad_slots = without_bad_rows(slots)
        variance = np.empty((len(out), 1, out.shape[2]), np.float32)
        drift = Drift.none(len(out), out.shape[2])
        for part in in_cache_sized_parts(levels):
            offsets = self._offsets and self._offsets.part(part)
            out[part], variance[part], found = self._detect(
                levels[part], self._mixing[part], offsets
            )
            drift.phase[part], drift.offset[part] = found
        np.copyto(out, 0, where=self._silent)
        out[bad_slots | self._spoiled] = np.nan
        return np.where(self._silent, np.float32(np.inf), variance), drift

    def _detect(
        self, levels: Array, mixing: Array, offsets: Offsets | None
    ) -> tuple[Array, Array, Drift]:
        link, state = self._link, _State(levels, mixing, self._link, self._model, offsets)
        drift, found = Drift.none(len(levels), link.num_users), state.start()
        for round_ in range(1, self._rounds + 1):
            if self._track_phase and round_ in _TRACKING_ROUNDS:
                drift = state.track(found.heard)
                found = state.step()
            if round_ < self._rounds:
                decided, found = found.decided, state.advance(found)
        blindness = state.observer.blindness_to_scale(state.modes.explained)
        symbols = without_echo(found.heard.mean, decided, blindness)
        variance = found.heard.variance.mean(axis=1, keepdims=True)
        if self._rounds == ROUNDS and Search.suits(
            self._model, state.turns, variance, link.modulation
        ):
            symbols = state.searched(Search(symbols, variance, link.modulation))
        return symbols, variance, drift


class _State:
    """What `ep` believes of a stack of frames, between its rounds."""

    def __init__(
        self,
        levels: Array,
        mixing: Array,
        link: Uplink,
        model: SignalModel,
        offsets: Offsets | None,
    ) -> None:
        self._levels, self._mixing, self._link = levels, mixing, link
        self.modes, self.observer = Modes(mixing), SampleObserver(levels, model, offsets)
        self._least_noise = few_users_noise(link.num_users, model)
        self._noise = relative_noise(model) + np.maximum(1 - self.modes.explained, _LEAST_ERROR)
        self._gain: Array = np.ones((len(levels), 1, link.num_users), np.complex64)
        self.turns: Array = self._gain
        self._fitted = empty_aligned(levels.shape)

    def start(self) -> Round:
        found = self._start_from(np.ones((*self._levels.shape[:2], 1), np.float32))
        # One slot that comes over and over would fit many gains.
        self._ignored = np.where(is_usual(found.heard.mean), np.float32(np.inf), np.float32(0))
        powers = starting_power(found.heard.mean, self._link.modulation)
        return found if powers is None else self._start_from(powers)

    def _start_from(self, powers: Array) -> Round:
        shape = (*powers.shape[:2], self._link.num_users)
        self._prior = Gaussian(np.zeros(shape, np.complex64), powers)
        self._fitted.view(np.uint8).fill(0)
        self.observer.forget()
        return self._observe(powers * self.modes.explained)

    def _observe(self, variance: Array) -> Round:
        self.observer.observe(self._fitted, variance, self._noise)
        self._matched = product(self.observer.pseudo, self.modes.adjoint)
        return self.step()

    def step(self) -> Round:
        given = self._matched, self.observer.variance, self._prior, self.turns * self._gain
        return self.modes.step(*given, self._link.modulation)

    def track(self, heard: Gaussian) -> Drift:
        link, heard = self._link, heard.scaled(self.turns * self._gain)
        times = link.data_times(heard.mean.shape[1])
        drift = fit_drift(
            heard.mean, heard.variance.mean(axis=1, keepdims=True), link.modulation, times
        )
        self.turns, self._gain = drift.turns(times), np.abs(self._gain).astype(np.complex64)
        return drift

    def advance(self, last: Round) -> Round:
        """Learns the gains, the noise and any offsets, and goes on to the next round."""
        heard, self._prior = last.heard.scaled(self._gain), last.prior
        self._gain = likelier_gain(heard.mean, heard.variance + self._ignored, *last.decided)
        self._noise = np.maximum(self.observer.likelier_noise(self._noise), self._least_noise)
        self.observer.learn_offsets(product(last.posterior.mean, self._mixing, self._fitted))
        return self._observe(last.posterior.variance)

    def searched(self, search: Search) -> Array:
        product(search.decided * self._gain, self._mixing, self._fitted)
        signal, noise = self.observer.with_offsets(self._fitted), self._noise
        slots = self._levels.shape[1]
        return search.run(
            self._levels, signal, noise.repeat(slots, axis=1), self._mixing, self._gain
        )
