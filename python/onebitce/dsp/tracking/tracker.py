"""The tracker. The ADCs take signs before any correction, so offsets are undone on the symbols.

Subcarrier n of a user's symbol at time t is turned by phase + 2 pi t (offset + clock n / N). That
line starts near zero at the user's pilots, where its channel was estimated. Within an OFDM symbol
the offset turns the samples too, which leaks each subcarrier into its neighbours.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from ..detectors.soft import calibrate, posterior
from ..iterative.messages import Gaussian
from ..transmit.band import Band
from ..transmit.frames import SingleCarrier
from .spectrum import spectrum

MAX_OFFSET = 5e-3  # on a flat link, in cycles a slot
# Priors, as deviations: the estimate's error of phase in radians, and the clock's relative error.
_PHASE_SPREAD, _CLOCK_SPREAD = 0.15, 2e-5
# A user leaves the common offset if its own is likelier by this many nats, and by one more for each
# `usual` offset between the two, up to as many again.
_OWN_EVIDENCE = 6
# A turn of less than this many radians, as a root mean square, is left in the pilots or a symbol.
NEGLIGIBLE_TURN = 0.03
_STEPS = 3
# A doubtful symbol counts this much at least, which keeps Newton's steps short.
_LEAST_WEIGHT = 0.3


class Reach(NamedTuple):
    """How far the offsets go, in cycles a slot."""

    most: float
    usual: float  # between one user and the others
    common: float  # the deviation of the offset that all share, or 0 where that is already undone


def reach_of(band: Band) -> Reach:
    if band.is_flat:
        return Reach(MAX_OFFSET, 3e-4, MAX_OFFSET / 2)
    return Reach(0.125 / band.fft_size, 0.015 / band.fft_size, 0)


class Drift(NamedTuple):
    """Each user's line on a flat link, (frames, 1, U): radians at the pilots, and cycles a slot."""

    phase: Array
    offset: Array

    @staticmethod
    def none(frames: int, users: int) -> "Drift":
        return Drift(*np.zeros((2, frames, 1, users), np.float32))

    def turns(self, times: Array) -> Array:
        """The phasors (frames, slots, U), at `times` (slots, 1 or U) from the pilots."""
        return _phasors(self.phase + 2 * np.pi * self.offset * times)


def _phasors(angles: Array) -> Array:
    angles, turns = angles.astype(np.float32, copy=False), np.empty(angles.shape, np.complex64)
    turns.real, turns.imag = np.cos(angles), np.sin(angles)
    return turns


class Tracker:
    """Follows symbols of the shape (..., K, M, U). `phase`, `offset` and `clock` are (..., U).

    Args:
        band: The subcarriers.
        times: The slots from the pilots to each symbol, (M, 1 or U).
        known: The symbols' known values, (K or 1, M or 1, U or 1), with NaN for data.
        shape: (..., U).
    """

    def __init__(self, band: Band, times: Array, known: Array, shape: tuple[int, ...]) -> None:
        self._band, self._times, self._reach = band, times, reach_of(band)
        self._is_data, self._known = np.isnan(known), np.nan_to_num(known)
        self._across = (band.subcarriers / band.fft_size).astype(np.float32)
        self._spread = np.array([_PHASE_SPREAD, self._reach.usual, _CLOCK_SPREAD])
        self._line = np.zeros((*shape, 3))
        self._delays: Array = np.zeros(1)
        self._turns: Array | None
        self.expect(np.full(shape, np.nan))

    @property
    def phase(self) -> Array:
        return self._line[..., 0]

    @property
    def offset(self) -> Array:
        """In cycles a slot."""
        return self._line[..., 1]

    def _start_from(self, offset: Array) -> None:
        self._line[:], self._line[..., 1] = 0, offset
        self._expected, self._turns = self._line.copy(), None

    def expect(self, offset: Array) -> None:
        """Each user's offset as its pilots show it, or NaN. It stands unless the data differ."""
        self._from_pilots = offset
        self._start_from(np.nan_to_num(offset))

    def take_delays_from(self, channel: Array) -> None:
        """A (K, U, B) channel shifts each user's symbols by a mean delay before they turn."""
        order = np.argsort(self._band.subcarriers)
        pairs = np.flatnonzero(np.diff(self._band.subcarriers[order]) == 1)[::4]
        turn = np.einsum("kub,kub->u", channel[order[pairs]], channel[order[pairs + 1]].conj())
        self._delays = np.rint(np.angle(turn) * self._band.fft_size / (2 * np.pi))

    def forget_phase(self) -> None:
        """A new channel estimate has taken the phase in."""
        self._line[..., 0], self._turns = 0, None

    def apply(self, values: Array) -> Array:
        """The symbols as they arrive."""
        return self._leaked(values * self._data_turns(), 1)

    def undo(self, values: Array) -> Array:
        return np.asarray(self._leaked(values, -1) * self._data_turns().conj())

    def apply_to_pilots(self, pilots: Array, times: Array) -> Array:
        """(K, P, U) pilots as they arrive. A user's phase belongs to its channel."""
        return self._leaked(pilots * self._turns_at(times, with_phase=False), 1)

    def search(
        self,
        heard: Gaussian,
        tones: Array | None = None,
        hint: Array | None = None,
        *,
        explores: bool = False,
    ) -> None:
        """Finds each offset roughly, with no decisions.

        Square QAM's fourth power has a negative mean, which turns four times as fast. Known
        tones turn at the offset itself. Both start from the phase 0 at the pilots.

        Args:
            heard: The equalized symbols.
            tones: Those of their known values that had no part in the channel estimate, or 0.
            hint: h, (U,), where Re(h exp(-2 pi j N f)) is further evidence for an offset f. The
                fourth power can't tell offsets apart that differ by a quarter turn in each symbol,
                so only a hint lets the search go beyond that.
            explores: Follow the hint even where the symbols don't bear it out, as they can't until
                the channel has been estimated at that offset.
        """
        reach, size = self._reach, self._band.fft_size
        most = reach.most if hint is None else 0.5 / size
        values = np.where(np.isfinite(heard.mean), heard.mean, np.complex64(0))
        fourth = -np.square(np.square(values)) * (self._is_data / (power(values) + np.float32(1)))
        fourth /= np.sqrt(power(fourth).sum(axis=(-3, -2), keepdims=True)) + np.float32(1e-12)
        sums = fourth.sum(axis=-3)
        fourfold, matches = self._spectrum(sums, 4 * most)
        offsets, matches = fourfold / 4, matches.real
        # Noise weakens that mean by an unknown factor, so the evidence is for its likeliest size.
        evidence = np.maximum(matches, 0) ** 2
        # Clipping shifts the points of a biased payload, whose mean then stands still at any angle.
        still = power(sums.sum(axis=-2))
        evidence[0] = np.where(evidence[0] < still / 4, still, evidence[0])
        column = offsets.reshape(-1, *[1] * still.ndim)
        known = self._tone_evidence(Gaussian(values, heard.variance), tones, offsets)
        common = np.zeros(still.shape)
        if reach.common:
            shared = np.maximum(matches.sum(axis=-1, keepdims=True), 0) ** 2 / still.shape[-1]
            shared += known.sum(axis=-1, keepdims=True) - 0.5 * (column / reach.common) ** 2
            common = offsets[shared.argmax(axis=0)]
        nearest = offsets[np.abs(column - np.nan_to_num(self._from_pilots)).argmin(axis=0)]
        common = np.where(np.isnan(self._from_pilots), common, nearest)
        distance = np.abs(column - common) / reach.usual
        price = (distance > 0) * (_OWN_EVIDENCE + np.minimum(distance, _OWN_EVIDENCE))
        score = evidence + known - price
        best = np.where(np.abs(column) <= reach.most, score, -np.inf).argmax(axis=0)
        if hint is not None:
            is_shown = explores | (evidence + known > 2 * _OWN_EVIDENCE)
            score += (hint * np.exp(-2j * np.pi * size * column)).real
            hinted = np.where(is_shown, score, -np.inf).argmax(axis=0)
            best = np.where(is_shown.any(axis=0), hinted, best)
        self._start_from(offsets[best])

    def step(self, steady: Gaussian, decided: Gaussian) -> None:
        """One Newton step, from symbols that have been turned back and their soft decisions.

        The points are summed out of the likelihood, which their posterior `decided` stands for.
        """
        trust = 2 / steady.variance
        sureness = np.maximum(1 - decided.variance / steady.variance, _LEAST_WEIGHT)
        slope = (steady.mean * decided.mean.conj()).imag * trust
        weight = power(decided.mean) * trust * sureness
        # The line's three terms are 1, 2 pi t and 2 pi t n / N. These are their powers of each.
        of_time, of_bin = np.array([0, 1, 1]), np.array([0, 0, 1])
        pairs = (..., of_time + of_time[:, None], of_bin + of_bin[:, None])
        curvature = self._moments(weight)[pairs] * np.outer(self._spread, self._spread) + np.eye(3)
        gradient = self._moments(slope)[..., of_time, of_bin] * self._spread
        gradient -= (self._line - self._expected) / self._spread
        self._line += np.linalg.solve(curvature, gradient[..., None])[..., 0] * self._spread
        self._turns = None

    def decided(self, steady: Gaussian, modulation: str) -> Gaussian:
        """The posterior of what was sent, given symbols that have been turned back."""
        shape = steady.mean.shape
        mean, variance = (x.reshape(-1, *x.shape[-2:]) for x in steady)
        points = Gaussian._make(x.reshape(shape) for x in posterior(mean, variance, modulation))
        if not self._is_data.all():
            np.copyto(points.mean, self._known, where=~self._is_data)
            np.copyto(points.variance, 0, where=~self._is_data)
        return points

    def fit(self, heard: Gaussian, modulation: str) -> None:
        """After a `search`: some steps on a detector's symbols, whose gain and noise are fitted."""
        shape, is_present = heard.mean.shape, np.isfinite(heard.mean)
        values, rows = (
            np.where(is_present, heard.mean, np.complex64(0)),
            (-1, shape[-3] * shape[-2], shape[-1]),
        )
        data = np.where(self._is_data & is_present, self.undo(values), np.nan).reshape(rows)
        expected = np.broadcast_to(heard.variance, shape).reshape(rows)
        unbiased, noise = calibrate(
            data, expected[:, : 1 if shape[-3] == 1 else None], modulation, turn=False
        )
        gain = np.sqrt(power(unbiased).sum(axis=1) / (np.nansum(power(data), axis=1) + 1e-30))
        values *= gain.reshape(*shape[:-3], 1, 1, -1)
        noise = np.where(self._is_data, noise.reshape(shape), heard.variance)
        for _ in range(_STEPS):
            steady = Gaussian(self.undo(values), noise)
            self.step(steady, self.decided(steady, modulation))

    def _spectrum(self, sums: Array, limit: float) -> tuple[Array, Array]:
        """(..., M, U) -> frequencies and (frequencies, ..., U), at each user's own times."""
        slots = self._times.mean(axis=1)
        frequencies, found = spectrum(np.moveaxis(sums, -2, 0), slots, limit)
        lags = np.exp(-2j * np.pi * np.outer(frequencies, self._times[0] - slots[0]))
        return frequencies, found * lags.reshape(len(lags), *[1] * (sums.ndim - 2), -1)

    def _tone_evidence(self, heard: Gaussian, tones: Array | None, offsets: Array) -> Array:
        """The log-likelihood of the tones at each offset, (offsets, ..., U)."""
        shape = (len(offsets), *self.offset.shape)
        if tones is None or not tones.any():
            return np.zeros(shape)
        sums = (2 * heard.mean * tones.conj() / heard.variance).sum(axis=-3)
        turns = np.exp(-2j * np.pi * offsets[:, None, None] * self._times)
        return np.asarray(np.einsum("omu,...mu->o...u", turns, sums).real)

    def _moments(self, values: Array) -> Array:
        """(..., U, 3, 3): the sums of the values times (2 pi t)^i (n / N)^j."""
        by_bin = np.einsum("jk,...kmu->...jmu", self._across ** np.arange(3)[:, None], values)
        by_time = (2 * np.pi * self._times) ** np.arange(3)[:, None, None]
        return np.asarray(np.einsum("imu,...jmu->...uij", by_time, by_bin))

    def _data_turns(self) -> Array:
        if self._turns is None:
            self._turns = self._turns_at(self._times, with_phase=True)
        return self._turns

    def _turns_at(self, times: Array, *, with_phase: bool) -> Array:
        phase, offset, clock = np.moveaxis(self._line, -1, 0)[..., None, None, :].astype(np.float32)
        angles = (2 * np.pi * times).astype(np.float32)
        return _phasors(
            angles * (offset + clock * self._across[:, None, None]) + phase * with_phase
        )

    def _leaked(self, values: Array, sign: int) -> Array:
        """Turns the samples of each symbol at the offset, about their middle."""
        size, bins = self._band.fft_size, self._band.subcarriers
        if 2 * np.pi * np.abs(self.offset).max() * np.arange(size).std() < NEGLIGIBLE_TURN:
            return values
        slots = (np.arange(size)[:, None] + self._delays) % size - (size - 1) / 2
        angles = 2 * np.pi * sign * slots * self.offset
        spectra = np.zeros((size, *values.shape[1:]), np.complex64)
        spectra[bins] = values
        samples = np.fft.ifft(spectra, axis=0) * np.exp(1j * angles)[:, None]
        return np.fft.fft(samples, axis=0)[bins].astype(np.complex64)


def fit_drift(symbols: Array, variance: Array, modulation: str, times: Array) -> Drift:
    """The tracker on a stack of a flat link's equalized symbols, (frames, T, U)."""
    tracker = Tracker(SingleCarrier(), times, np.full((1, 1, 1), np.nan), symbols.shape[::2])
    heard = Gaussian(symbols[:, None], variance[:, None])
    tracker.search(heard)
    tracker.fit(heard, modulation)
    return Drift(*(x[:, None].astype(np.float32) for x in (tracker.phase, tracker.offset)))
