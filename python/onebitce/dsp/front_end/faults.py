"""What a frame shows of each antenna's receive chain: its ADCs' offset, and whether it is broken.

All is in units where the channel has the power 1. docs/beyond.md has the equations.
"""

import enum
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, hermitian, inverse, parts, power, product, stack
from ..iterative.messages import Gaussian
from ..iterative.repeats import Repeats
from .model import SignalModel

# Offsets count once their power is this many times their error's, and so many deviations more.
_OFFSET_EVIDENCE, _OFFSET_DEVIATIONS = 1.5, 4
# A real part is stuck if less than this share of its power varies. Signs that change less often
# say next to nothing.
_STUCK_SIGNS, _STUCK_LEVELS = 0.03, 1e-4
# With fewer independent slots than this, a sound antenna's signs may all be equal.
_LEAST_SLOTS = 20
# An antenna is dead if its signal is under the first number of deviations while most antennas' is
# over the second.
_ABSENT, _PRESENT = 4, 12


class Fault(enum.IntEnum):
    """The values of `Reception.antenna_faults`."""

    NONE = 0
    STUCK = 1  # its output doesn't change
    DEAD = 2  # it carries only noise


@dataclass
class Offsets:
    """Each antenna's offset before its ADCs, which the probit step goes on learning."""

    mean: Array  # (frames, 1, B)
    power: Array  # (frames, 1, 1): the prior's variance, and 0 for a frame that shows none
    weights: Array | None = None  # (frames, slots, 1), of the frame's last slots
    is_fixed: bool = False

    def learn(self, residual: Array, variance: Array) -> None:
        """One regression step on what observations of this `variance` leave unexplained."""
        trust = np.broadcast_to(1 / variance, (*residual.shape[:2], variance.shape[2]))
        if self.weights is not None:
            trust = trust * self.weights[:, -residual.shape[1] :]
        information = trust.sum(axis=1, keepdims=True)
        evidence = (residual * trust).sum(axis=1, keepdims=True) + information * self.mean
        self.mean[:] = evidence * (self.power / (1 + self.power * information))

    def part(self, frames: slice) -> "Offsets":
        weights = None if self.weights is None else self.weights[frames]
        return Offsets(self.mean[frames], self.power[frames], weights)


@dataclass(frozen=True)
class FrontEnd:
    faults: Array  # (frames, 1, B) of `Fault`
    offsets: Offsets | None  # None where no frame shows any

    @staticmethod
    def sound(antennas: int) -> "FrontEnd":
        return FrontEnd(np.zeros((1, 1, antennas), np.uint8), None)

    @property
    def is_sound(self) -> bool:
        return self.offsets is None and not self.faults.any()

    def masked(self, levels: Array) -> Array:
        """Broken antennas get the level 0, which the probit step takes for a missing sample."""
        return np.where(self.faults, np.complex64(0), levels) if self.faults.any() else levels


def diagnose(
    level: Gaussian, stuck: Array, signal: Array, model: SignalModel, weights: Array | None = None
) -> FrontEnd:
    """Each argument is (frames, 1, B).

    Args:
        level: The mean of each antenna's levels that the signal doesn't explain.
        stuck: From `stuck_antennas`.
        signal: A measure of the antenna's signal, in deviations of what noise alone would give.
        model: The ADCs and the SNR.
        weights: Those of the slots, for learning the offsets further.
    """
    dead = (signal < _ABSENT) & (np.median(signal, axis=2, keepdims=True) > _PRESENT)
    faults = np.where(stuck, Fault.STUCK, dead * Fault.DEAD).astype(np.uint8)
    sound = faults == Fault.NONE
    count = np.maximum(sound.sum(axis=2, keepdims=True, dtype=np.float32), 1)

    def average(values: Array) -> Array:
        return np.asarray((values * sound).sum(axis=2, keepdims=True) / count)

    error = average(level.variance)
    shown = average(power(level.mean)) > error * (
        _OFFSET_EVIDENCE + _OFFSET_DEVIATIONS / count**0.5
    )
    if not shown.any():
        return FrontEnd(faults, None)
    offset = _before_the_adcs(level.mean, model) * sound
    kept = shown * (1 - error / (average(power(level.mean)) + 1e-30))
    return FrontEnd(faults, Offsets(offset * kept, average(power(offset)) * kept, weights))


def _before_the_adcs(mean: Array, model: SignalModel) -> Array:
    """The offset that gives the levels this mean. That of signs is erf(offset / sqrt(power))."""
    from scipy import special

    arriving = model.input_power / model.channel_power
    if model.adc.shows_amplitude:
        return mean / np.float32(model.adc.gain(arriving))
    offset = special.erfinv(parts(mean).clip(-0.99, 0.99)) * np.float32(arriving**0.5)
    return np.asarray(offset, np.float32).view(np.complex64)


def stuck_antennas(mean: Array, square: Array, model: SignalModel) -> Array:
    """From each real part's mean and mean square, (frames, 1, 2 B)."""
    share = _STUCK_LEVELS if model.adc.shows_amplitude else _STUCK_SIGNS
    constant = square - mean**2 <= share * square
    return np.asarray(constant[..., ::2] | constant[..., 1::2])


def survey(levels: Array, sent: Array, repeats: Repeats, model: SignalModel) -> FrontEnd:
    """Regresses single-carrier `levels`, (frames, T, B), on what was `sent` and on a constant."""
    users, weights = sent.shape[2], repeats.weights
    total = weights.sum(axis=1, keepdims=True)
    shares = (weights / total).swapaxes(1, 2)
    values = parts(model.at_unit_power(levels))
    mean, square = shares @ values, shares @ np.square(values)
    centre = shares @ sent
    weighted = hermitian(sent - centre) * shares
    gram, loading = product(weighted, sent - centre), np.ones((1, 1, users), np.float32)
    matched = product(weighted, values.view(np.complex64))
    slopes = product(inverse(gram, loading * (1e-3 / users)), matched)
    explained = (matched.conj() * slopes).real.sum(axis=1, keepdims=True)
    varying = square - mean**2
    varying = np.maximum(varying[..., ::2] + varying[..., 1::2], 1e-12)
    # Noise alone has the share U / slots explained, give or take sqrt(U) / slots.
    slots = 1 / np.square(shares).sum(axis=2, keepdims=True)
    signal = (explained / varying * slots - users) / users**0.5
    # What the fit leaves of few different slots says little about their errors.
    free = 1 - (users + 1) * np.maximum(repeats.mean_variance, 1 / slots)
    unexplained = np.where(free > 0.5, (varying - explained) / np.maximum(free, 0.5), varying)
    level = mean.view(np.complex64)
    if 2 * users <= levels.shape[2]:
        # An offset misleads the first decisions about their own mean, so the antennas give that.
        adjoint = stack(hermitian(slopes))
        centre = level @ adjoint @ inverse(product(slopes, adjoint), loading * 1e-2)
    error = unexplained * repeats.mean_variance
    shows_faults = repeats.mean_variance < 1 / _LEAST_SLOTS
    stuck, signal = (
        stuck_antennas(mean, square, model) & (shows_faults | model.adc.is_ideal),
        signal * shows_faults,
    )
    return diagnose(Gaussian(level - centre @ slopes, error), stuck, signal, model, weights)
