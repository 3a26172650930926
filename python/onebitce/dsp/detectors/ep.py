"""The `ep` detector: expectation propagation between the ADCs, the channel and the constellation.

A slot is Q(s M + n), for a row of symbols s and the mixing matrix M = H / sqrt(Eh U). The noise and
each user's gain are learnt on the way, so the channel estimate may come from anywhere and the SNR
may be wrong. docs/beyond.md has the equations.
"""

import numpy as np

from ..adc import is_packed
from ..arrays import (
    Array,
    empty_aligned,
    hermitian,
    in_cache_sized_parts,
    parts,
    power,
    without_bad_rows,
)
from ..drift import Drift, fit_drift
from ..front_end import Offsets
from ..link import Link
from ..messages import Gaussian
from ..model import SignalModel
from ..probit import SampleObserver, few_users_noise, relative_noise
from ..repeats import is_usual, starting_power
from ..soft import likelier_gain, posterior

ROUNDS = 5
_TRACKING_ROUNDS = (1, 4)
# The estimate's error is first guessed from the power that it lacks, but as no less than this.
_LEAST_ERROR = 0.02
# The constellation step's posterior counts as at most this share of its message's variance.
_MOST_DIVIDED = 0.6
_LEAST_VARIANCE = 1e-5
_LEAST_EIGENVALUE = 1e-6
_MOST_ECHO = 0.5


class Modes:
    """The eigenvectors V and eigenvalues L of M M^H, on which the linear steps are divisions.

    The observations y have a variance w for each slot. A prior has a mean p on the modes,
    (frames, T, U), and a variance v for each slot.
    """

    def __init__(self, mixing: Array) -> None:
        values, self.vectors = np.linalg.eigh(mixing @ hermitian(mixing))
        self._values = np.maximum(values[:, None], _LEAST_EIGENVALUE)
        self._to_users, self._shares = hermitian(self.vectors), power(self.vectors).swapaxes(1, 2)
        self._to_antennas = self._to_users @ mixing
        self._from_antennas = np.ascontiguousarray(hermitian(self._to_antennas))
        # The power that an antenna receives, (frames, 1, 1).
        self.explained = self._values.sum(axis=2, keepdims=True) / mixing.shape[2]

    def match(self, observer: SampleObserver) -> tuple[Array, Array]:
        """The matched filter y M^H V / w, and each mode's precision L / w."""
        trust = 1 / observer.variance
        return observer.pseudo @ self._from_antennas * trust, self._values * trust

    def symbols(self, matched: Array, precision: Array, prior: Gaussian) -> Gaussian:
        """What the antennas say of each symbol, with its own prior left out.

        With the posterior variances c = 1 / (L / w + 1 / v) and g = (c L / w) |V^H|^2, the mean is
        p V^H + ((matched - p L / w) c) V^H / g and the variance c |V^H|^2 / g.
        """
        spread = 1 / (precision + 1 / prior.variance)
        reach = 1 / ((precision * spread) @ self._shares)
        update = ((matched - prior.mean * precision) * spread) @ self._to_users * reach
        return Gaussian(prior.mean @ self._to_users + update, spread @ self._shares * reach)

    def signals(self, matched: Array, precision: Array, prior: Gaussian, out: Array) -> Gaussian:
        """The posterior of s M: the mean ((matched + p / v) c) V^H M, the variance sum(c L) / B."""
        spread = 1 / (precision + 1 / prior.variance)
        weighted = (matched + prior.mean * (1 / prior.variance)) * spread
        np.matmul(weighted, self._to_antennas, out=out)
        return Gaussian(out, (spread * self._values).sum(axis=2, keepdims=True) / out.shape[2])


def next_prior(decided: Gaussian, heard: Gaussian, modes: Modes) -> Gaussian:
    """What the constellation adds to `heard`, on the modes and with one variance for each slot."""
    ratio = (decided.variance / heard.variance).mean(axis=2, keepdims=True)
    pooled = Gaussian(decided.mean, decided.variance.mean(axis=2, keepdims=True))
    added = pooled.without(heard, _MOST_DIVIDED, ratio)
    return Gaussian(added.mean @ modes.vectors, added.variance + _LEAST_VARIANCE)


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
        link: Link,
        model: SignalModel,
        track_phase: bool,
        offsets: Offsets | None = None,
    ) -> None:
        self._offsets = offsets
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
            observer = SampleObserver(
                levels[part], self._model, self._offsets and self._offsets.part(part)
            )
            out[part], variance[part], found = self._detect(observer, Modes(self._mixing[part]))
            drift.phase[part], drift.offset[part] = found
        np.copyto(out, 0, where=self._silent)
        out[bad_slots | self._spoiled] = np.nan
        return np.where(self._silent, np.float32(np.inf), variance), drift

    def _detect(self, observer: SampleObserver, modes: Modes) -> tuple[Array, Array, Drift]:
        link, (frames, slots, _) = self._link, observer.pseudo.shape
        users, times = link.num_users, link.data_times(slots)
        noise = relative_noise(self._model) + np.maximum(1 - modes.explained, _LEAST_ERROR)
        prior = Gaussian(
            np.zeros((frames, slots, users), np.complex64), np.ones((frames, slots, 1), np.float32)
        )
        gain: Array = np.ones((frames, 1, users), np.complex64)
        drift, turns = Drift.none(frames, users), gain
        fitted = empty_aligned(observer.pseudo.shape)
        fitted.fill(0)
        observer.observe(fitted, prior.variance * modes.explained, noise)
        first = modes.symbols(*modes.match(observer), prior).mean
        start = starting_power(first, link.modulation)
        # One slot that comes over and over would fit many gains.
        ignored = np.where(is_usual(first), np.float32(np.inf), np.float32(0))
        if start is not None:
            prior = Gaussian(prior.mean, start)
            observer.forget()
            observer.observe(fitted, start * modes.explained, noise)
        for round_ in range(1, ROUNDS + 1):
            evidence = modes.match(observer)
            heard = modes.symbols(*evidence, prior)
            if self._track_phase and round_ in _TRACKING_ROUNDS:
                expected = heard.variance.mean(axis=1, keepdims=True)
                drift = fit_drift(heard.mean, expected, link.modulation, times)
                turns, gain = drift.turns(times), np.abs(gain).astype(np.complex64)
            unbiased = Gaussian(heard.mean * (turns.conj() / gain), heard.variance / power(gain))
            if round_ == ROUNDS:
                break
            decided = Gaussian(*posterior(*unbiased, link.modulation))
            as_heard = Gaussian(decided.mean * (turns * gain), decided.variance * power(gain))
            prior = next_prior(as_heard, heard, modes)
            gain = likelier_gain(unbiased.mean * gain, heard.variance + ignored, *decided)
            noise = np.maximum(observer.likelier_noise(noise), few_users_noise(users, self._model))
            signals = modes.signals(*evidence, prior, fitted)
            observer.learn_offsets(fitted)
            observer.observe(*signals, noise)
        symbols = without_echo(unbiased.mean, decided, observer.blindness_to_scale(modes.explained))
        return symbols, unbiased.variance.mean(axis=1, keepdims=True), drift
