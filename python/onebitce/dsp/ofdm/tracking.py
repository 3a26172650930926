"""Each user's own carrier offset and sample clock, fitted on its equalized symbols.

Subcarrier n of the symbol at time t is turned by phase + 2 pi t (offset + clock n / N).
"""

import numpy as np

from ..arrays import Array, power
from ..detectors.drift import phase_evidence
from ..iterative.messages import Gaussian
from ..transmit.ofdm import Ofdm

# In subcarriers: how far a user's offset is searched for, and how far it tends to lie from 0.
_SEARCHED, _USUAL_OFFSET = 0.06, 0.015
# An offset must make the symbols this much likelier, in nats, than none does.
_LEAST_EVIDENCE = 5
# Priors, as deviations: the estimate's error of phase in radians, and the clock's relative error.
_PHASE_SPREAD, _CLOCK_SPREAD = 0.15, 2e-5


class Tracker:
    """`phase`, `offset` and `clock` are each (U,). The offset is in cycles a slot."""

    def __init__(self, ofdm: Ofdm, users: int, times: Array) -> None:
        self._ofdm, self._times = ofdm, times
        self._line = np.zeros((3, users))
        self._usual = np.array([_PHASE_SPREAD, _USUAL_OFFSET / ofdm.fft_size, _CLOCK_SPREAD])
        self._across = ofdm.subcarriers / ofdm.fft_size

    @property
    def phase(self) -> Array:
        return np.asarray(self._line[0])

    @property
    def offset(self) -> Array:
        return np.asarray(self._line[1])

    def forget_phase(self) -> None:
        """A new channel estimate has taken the phase in."""
        self._line[0] = 0

    def turns(self, times: Array | None = None, *, with_phase: bool = True) -> Array:
        """The phasors (K, symbols, U), of the data symbols unless other `times` are given."""
        phase, offset, clock = self._line.astype(np.float32)
        angle = (2 * np.pi * (self._times if times is None else times)).astype(np.float32)[:, None]
        total = angle * (offset + clock * self._across[:, None, None].astype(np.float32))
        total += phase * with_phase
        turns = np.empty(total.shape, np.complex64)
        turns.real, turns.imag = np.cos(total), np.sin(total)
        return turns

    def search(self, heard: Gaussian) -> None:
        """Finds each offset roughly, with no decisions.

        Square QAM's fourth power has a negative mean, which turns four times as fast. Tracking
        tones turn at the offset itself. Both start from the phase 0 at the pilots.
        """
        ofdm, span = self._ofdm, self._times[-1]
        steps = int(np.ceil(32 * span * _SEARCHED / ofdm.fft_size))
        offsets = np.linspace(-1, 1, 2 * steps + 1) * _SEARCHED / ofdm.fft_size
        angles = 2 * np.pi * np.outer(offsets, self._times)
        data = heard.mean[ofdm.data_subcarriers]
        fourth = (data**2 / (power(data) + np.float32(1)) ** 0.5) ** 2
        matches = (np.exp(-4j * angles) @ -fourth.sum(axis=0)).real
        # Noise weakens that mean by an unknown factor, so the evidence is for its likeliest size.
        evidence = np.maximum(matches, 0) ** 2
        # Clipping shifts the points of a biased payload, whose mean then stands still at any angle.
        still = power(fourth.sum(axis=(0, 1)))
        evidence[steps] = np.where(evidence[steps] < still / 4, still, evidence[steps])
        evidence /= power(fourth).sum(axis=(0, 1)) + 1e-12
        tones = ~np.isnan(ofdm.known_values)
        matches = heard.mean[tones] * ofdm.known_values[tones, None, None].conj()
        evidence += (np.exp(-1j * angles) @ (2 * matches / heard.variance[tones]).sum(axis=0)).real
        evidence -= 0.5 * (offsets[:, None] / self._usual[1]) ** 2
        evidence[steps] += _LEAST_EVIDENCE
        self._line[1] = offsets[evidence.argmax(axis=0)]

    def step(self, steady: Gaussian, decided: Gaussian) -> None:
        """One Newton step, from symbols that have been turned back and their soft decisions."""
        slope, weight = phase_evidence(steady, decided)
        angle = np.broadcast_to(2 * np.pi * self._times, slope.shape[:2])
        terms = np.stack([np.ones_like(angle), angle, angle * self._across[:, None]])
        terms = terms.reshape(3, -1) * self._usual[:, None]
        pairs = (terms[:, None] * terms).reshape(9, -1)
        users = slope.shape[2]
        curvature = (pairs @ weight.reshape(-1, users)).T.reshape(users, 3, 3) + np.eye(3)
        gradient = terms @ slope.reshape(-1, users) - self._line / self._usual[:, None]
        self._line += (
            np.linalg.solve(curvature, gradient.T[..., None])[..., 0].T * self._usual[:, None]
        )
