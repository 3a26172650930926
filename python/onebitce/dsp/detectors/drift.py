"""Carrier offset. The ADCs take signs before any correction, so it is undone on the symbols.

An offset turns everything that one user sends by a phase that grows through the frame. That line
starts near zero at the pilots, where the channel was estimated.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from ..iterative.messages import Gaussian
from .soft import calibrate, posterior

MAX_OFFSET = 5e-3  # cycles a slot
# Priors, as deviations: the estimate's phase error, and a user's offset from the search's.
_PHASE_SPREAD, _OFFSET_SPREAD = 0.15, 3e-4
_STEPS = 3
# A doubtful symbol counts this much at least, which keeps Newton's steps short.
_LEAST_WEIGHT = 0.3
# A user leaves the common offset if its own is better by this many deviations.
_OWN_OFFSET_EVIDENCE = 5


class Drift(NamedTuple):
    """Each user's line, (frames, 1, U): radians at the middle pilot, and cycles a slot."""

    phase: Array
    offset: Array

    @staticmethod
    def none(frames: int, users: int) -> "Drift":
        return Drift(*np.zeros((2, frames, 1, users), np.float32))

    def turns(self, times: Array) -> Array:
        """The phasors (frames, slots, U), at `times` (slots, 1) from the middle of the pilots."""
        return np.asarray(np.exp(1j * (self.phase + 2 * np.pi * self.offset * times)), np.complex64)


def phase_evidence(steady: Gaussian, decided: Gaussian) -> tuple[Array, Array]:
    """The slope and the curvature of each symbol's log-likelihood in its phase, for Newton's steps.

    The points are summed out, which their posterior `decided` stands for.
    """
    trust = 2 / steady.variance
    sureness = np.maximum(1 - decided.variance / steady.variance, _LEAST_WEIGHT)
    return (steady.mean * decided.mean.conj()).imag * trust, power(decided.mean) * trust * sureness


def fit_drift(symbols: Array, variance: Array, modulation: str, times: Array) -> Drift:
    """Fits a stack of equalized symbols, (frames, T, U), with no knowledge of the data."""
    values = np.where(np.isfinite(symbols), symbols, np.complex64(0))
    start = _search(values, modulation, times)
    drift = Drift(np.zeros_like(start), start)
    angle = 2 * np.pi * times
    for _ in range(_STEPS):
        turned = values * drift.turns(times).conj()
        steady, noise = calibrate(turned, variance, modulation, turn=False)
        decided = Gaussian(*posterior(steady, noise, modulation))
        slope, weight = phase_evidence(Gaussian(steady, noise), decided)
        (w0, w1, w2), (g0, g1) = _moments(weight, angle, 3), _moments(slope, angle, 2)
        w0, g0 = w0 + _PHASE_SPREAD**-2, g0 - drift.phase * _PHASE_SPREAD**-2
        w2, g1 = w2 + _OFFSET_SPREAD**-2, g1 - (drift.offset - start) * _OFFSET_SPREAD**-2
        determinant = w0 * w2 - w1**2
        drift = Drift(
            drift.phase + (w2 * g0 - w1 * g1) / determinant,
            drift.offset + (w0 * g1 - w1 * g0) / determinant,
        )
    return Drift._make(values.astype(np.float32) for values in drift)


def _moments(values: Array, time: Array, count: int) -> list[Array]:
    return [(values * time**order).sum(axis=1, keepdims=True) for order in range(count)]


def _search(symbols: Array, modulation: str, times: Array) -> Array:
    """Square QAM's fourth power has a negative mean, which turns four times as fast."""
    fourth = -(symbols**4) / (power(symbols) + 1e-12 if modulation == "qpsk" else 1)
    fourth /= np.sqrt(power(fourth).sum(axis=1, keepdims=True) / 2) + 1e-12
    size = 1 << max(8 * int(times[0, 0] + times[-1, 0]) - 1, 1023).bit_length()
    offsets = np.fft.fftfreq(size, 4.0)
    near = np.abs(offsets) <= MAX_OFFSET
    offsets = offsets[near, None]
    spectrum = np.fft.fft(fourth, size, axis=1)[:, near]
    # In units of its own deviation under no signal, and with the phase held to zero at the pilots.
    evidence = (spectrum * np.exp(-8j * np.pi * offsets * times[0])).real
    prior = -0.5 * (2 * offsets / MAX_OFFSET) ** 2
    common = (evidence.sum(axis=2, keepdims=True) + prior).argmax(axis=1)[:, None]
    # Users mostly share the receiver's offset.
    own = evidence.argmax(axis=1)[:, None]
    gain = np.take_along_axis(evidence, own, 1) - np.take_along_axis(evidence, common, 1)
    return np.asarray(offsets[np.where(gain > _OWN_OFFSET_EVIDENCE, own, common), 0])
