"""Holds some frames' symbols against those of a twin: a simulated link that is like it, but sound.

No fixed limit could judge them, since coarse ADCs blur a sound link's symbols too.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, power, unit_noise
from ..fit import clean_coherence, fit, fit_deviation
from ..front_end.adc import Adc, quantize
from ..pipeline import Pipeline
from ..reception import Reception
from ..transmit.modulation import MODULATIONS, constellation, demodulate
from . import blind
from .symbols import are_varied, at_unit_power, likeness, shapes, steadied, turning_coherence

_DEVIATIONS = 4.5
# Symbols fit nothing with less than this share of their twin's fit, and they fit with this one.
_NOTHING, _ENOUGH = 0.25, 0.5
# A twin with less fit than this says nothing. One user's channel is less sure than all together.
_CLEAR, _CLEAR_ALONE = 0.25, 0.6
# In nats of `shapes`: a lead that counts, and a clear shape.
_LIKELIER, _SHAPELY = 0.015, 0.1
# Real radios have faults that no estimate of the SNR sees.
_MOST_SNR = 100
_LINEAR: dict[str, Any] = {"snr_db": "auto", "estimator": "blmmse", "detector": "bmmse"}
_LINEAR |= {"refine": 0, "channel_power": 1.0, "normalize": False, "threads": 1}


class _Figures:
    """Of a result's symbols. `fit`, `shape` and the `shapes` of all modulations are by user."""

    def __init__(self, result: Reception) -> None:
        self.result, self.symbols = result, steadied(result)
        self.fit = fit(self.symbols, result.modulation).mean(axis=0)
        self.shapes = shapes(self.symbols)
        self.shape = self.shapes[result.modulation]


class Evidence:
    """What a linear receiver makes of some frames. An iterating one could lock on to garbage.

    Args:
        settings: The receiver whose link, calibration and tracking are on trial.
        bodies: The frames, (frames, slots, B), as the ADCs' levels.
        adc: The ADCs that they came through. Turned levels are received as if unquantized.
    """

    def __init__(self, settings: Pipeline, bodies: Array, adc: Adc) -> None:
        self.link, self._bodies, self._adc = settings.link, bodies, adc
        self._receiver = replace(settings, **_LINEAR)
        self._seen = seen = _Figures(self._receiver(bodies))
        self.shape = float(seen.shape.mean())
        self.offset = float(np.median(seen.result.carrier_offset))
        # How far chance moves one user's fit, all users' fit, and their shape.
        self._slack = _DEVIATIONS * fit_deviation(seen.symbols[..., 0].size, self.link.modulation)
        self._joint_slack = self._slack / self.link.num_users**0.5
        self._shape_slack = _DEVIATIONS**2 / seen.symbols.size

    @property
    def is_comparable(self) -> bool:
        """Whether a twin, whose payload is random, can stand in for the link."""
        has_lost_amplitudes = self._is_warped and self.link.modulation != "qpsk"
        return are_varied(self._seen.symbols) and not has_lost_amplitudes

    @property
    def is_blurred(self) -> bool:
        """Whether the symbols are much less clear than the twin's, which alone proves nothing."""
        return bool(self._twin.shape.mean() > max(_SHAPELY / 2, 2 * self.shape))

    @property
    def fits_nothing(self) -> bool:
        due, best = self._twin.shape.mean(), max(map(np.mean, self._seen.shapes.values()))
        is_shapeless = due > max(_SHAPELY + 2 * self._shape_slack, 20 * best)
        return bool(is_shapeless or self._falls_short(np.mean, self._joint_slack, _CLEAR))

    @property
    def misfits(self) -> Array:
        """For each user, whether it is there, and its symbols fit nothing."""
        # Chance moves the twin's fit too, and one of many users is always unlucky.
        found = self._falls_short(np.asarray, self._slack * 2**0.5, _CLEAR_ALONE) | self.turning
        heard = power(self._seen.symbols).mean(axis=(0, 1))
        return np.asarray(found & (heard >= heard.max() * self._is_warped))

    @functools.cached_property
    def turning(self) -> Array:
        """For each user, whether its symbols fit only once a steady turn is taken out of them."""
        found = turning_coherence(self._seen.symbols, self.link.body)
        least = np.maximum(2.5 * self._seen.fit, _NOTHING * self._twin.fit)
        is_better = found > least * clean_coherence(self.link.modulation)
        return np.asarray(is_better & (self._twin.fit > _CLEAR))

    @functools.cached_property
    def other_band(self) -> blind.Spectrum | None:
        """Chirps hide a shift by whole subcarriers, so that wrong symbols may fit well."""
        slots, grid = self._bodies.reshape(-1, self.link.num_antennas), self.link.body
        return blind.other_band(slots, grid, self.offset * grid.fft_size)

    @property
    def has_other_modulation(self) -> bool:
        """Whether one is likelier than the link's, while for the twin it is not."""
        best = max(MODULATIONS, key=lambda name: self._seen.shapes[name].mean())
        lead, due = self._seen.shapes[best].mean() - self.shape, self._twin.shapes[best].mean()
        is_finer = MODULATIONS[best] > MODULATIONS[self.link.modulation]
        if is_finer and self._twin.shape.mean() < _SHAPELY / 2:
            return False  # Users that can't be separated look like a finer one.
        # With much less shape than is due, the least lead will do.
        is_poor = self._twin.shape.mean() > max(_SHAPELY, 6 * self.shape)
        least = self._shape_slack / 4 if is_poor else _LIKELIER + self._shape_slack
        return bool(lead > least and due - self._twin.shape.mean() < min(lead / 8, _LIKELIER))

    @property
    def is_sound(self) -> bool:
        """Whether the frames plainly are the link's, which is more than showing no fault."""
        found = self._seen.fit.mean()
        return bool(
            found > self._joint_slack
            and found > _ENOUGH * min(self._twin.fit.mean(), 1)
            and not (self.misfits.any() or self.other_band or self.has_other_modulation)
        )

    @property
    def should_decode(self) -> bool:
        """Whether a user's symbols are as clean as its twin's, which has hardly an error."""
        name, twin = self.link.modulation, self._twin
        found = demodulate(twin.result.symbols.reshape(self._sent.shape), name)
        errors = (found != demodulate(self._sent, name)).mean(axis=(0, 1, 3))
        return bool(((errors < 0.005) & (self._seen.shape > 0.8 * twin.shape)).any())

    def is_mended_by(self, other: "Evidence") -> bool:
        """Whether the other's symbols are clearer, and not by giving two users the same ones."""
        is_clearer = other.shape > self.shape + self._shape_slack / 4 or self.other_band
        return bool(is_clearer and likeness(other._seen.symbols) < 0.5)

    def is_outdone_by(self, other: "Evidence") -> bool:
        return other.shape > 3 * self.shape + _LIKELIER and self.is_mended_by(other)

    def _falls_short(self, pool: Callable[[Array], Any], slack: float, clear: float) -> Any:
        """The signs of few users warp the phases and so the fit, but they leave a shape."""
        found, due = pool(self._seen.fit), np.minimum(pool(self._twin.fit), 1)
        has_less_shape = pool(self._seen.shape) < 0.7 * pool(self._twin.shape)
        return (due > clear) & (found < np.minimum(_NOTHING * due, due - slack)) & has_less_shape

    @functools.cached_property
    def _is_warped(self) -> bool:
        """Whether one user's symbols alone set the signs, in a way that no estimate shows."""
        has_plain_signs = self.link.body.is_flat and not self._adc.shows_amplitude
        return has_plain_signs and any(map(blind.has_one_direction, self._bodies))

    @functools.cached_property
    def _sent(self) -> Array:
        points = constellation(self.link.modulation)
        return np.random.default_rng(0).choice(points, self._seen.symbols.shape)

    @functools.cached_property
    def _twin(self) -> _Figures:
        """Random symbols through the channel, the noise and the ADCs that were found."""
        rng = np.random.default_rng(1)
        # One name holds each stage in turn, since a large link's frames take tens of megabytes.
        slots = self.link.body.samples(self._twin_elements(rng))
        slots = at_unit_power(slots, (1, 2))
        # The receiver's own estimate of the SNR takes the timing on trust.
        shares = np.array([blind.signal_share(body, self.link.body) for body in self._bodies])
        snr = np.clip(10 ** (self._seen.result.snr_db / 10), shares / (1 - shares), _MOST_SNR)
        for frame, ratio in zip(slots, snr, strict=True):
            frame += unit_noise(rng, *frame.shape) * float(ratio**-0.5)
        slots = at_unit_power(slots, (1, 2))
        slots = quantize(slots, self._adc.bits)
        return _Figures(replace(self._receiver, calibration=None)(slots))

    def _twin_elements(self, rng: np.random.Generator) -> Array:
        """What arrives on each element without noise, (frames, S, K, B)."""
        frames, users, antennas = len(self._bodies), self.link.num_users, self.link.num_antennas
        found = self._seen.result.channel.reshape(frames, -1, users, antennas)
        channel = at_unit_power(found, (1, 2, 3))
        # The ADCs have rounded the estimate, and would give a rounded channel back with no error.
        rounding = max(self._adc.output_power(1) / self._adc.gain(1) ** 2 - 1, 0)
        error = rounding * power(channel).mean(axis=(1, 3), keepdims=True)
        channel += unit_noise(rng, frames, 1, users, antennas) * np.sqrt(error)
        # Signs hide a user's power in its own pilots, but its symbols show it.
        channel *= np.sqrt(power(self._seen.symbols).mean(axis=1))[:, None, :, None]
        sent = self.link.body.elements(self._sent, np.arange(frames))
        return np.asarray(sent.swapaxes(1, 2) @ channel).swapaxes(1, 2)
