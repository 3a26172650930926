"""Holds some frames' symbols against those of a twin: a simulated link that is like it, but sound.

No fixed limit could judge them, since coarse ADCs blur a sound link's symbols too.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, hermitian, parts, power
from ..fit import axis_levels, fit, fit_deviation
from ..front_end.adc import Adc, quantize
from ..pipeline import Pipeline
from ..reception import Reception
from ..transmit.modulation import MODULATIONS, constellation, demodulate
from . import blind

_DEVIATIONS = 4.5
# Symbols fit nothing with less than this share of their twin's fit, and they fit with this one.
_NOTHING, _ENOUGH = 0.25, 0.5
# A twin with less fit than this says nothing. One user's channel is less sure than all together.
_CLEAR, _CLEAR_ALONE = 0.25, 0.6
# Real radios have faults that no estimate of the SNR sees.
_MOST_SNR_DB = 20
# In nats for each I or Q: how much likelier another modulation has to be.
_LIKELIER = 0.015
# A twin has a clear shape from so many nats on, and symbols have none with this share of them.
_SHAPELY, _SHAPELESS = 0.1, 0.05
_LINEAR: dict[str, Any] = {"snr_db": "auto", "estimator": "blmmse", "detector": "bmmse"}
_LINEAR |= {"refine": 0, "channel_power": 1.0, "normalize": False, "threads": 1}
_EDGES = np.linspace(-2.5, 2.5, 161)


class Evidence:
    """What a linear receiver makes of some frames. An iterating one could lock on to garbage.

    Args:
        settings: The receiver whose link, calibration and tracking are on trial.
        bodies: The frames, (frames, slots, B), as the ADCs' levels.
        adc: The ADCs that they came through. Turned levels are received as if unquantized.
    """

    def __init__(self, settings: Pipeline, bodies: Array, adc: Adc) -> None:
        self.link, self.bodies, self._adc = settings.link, bodies, adc
        self._receiver = replace(settings, **_LINEAR)
        self._result = self._receiver(bodies)
        self._symbols = _by_frame(self._result)
        # How far chance moves one user's fit, and all users' shape.
        self._deviation = fit_deviation(self._symbols[..., 0].size, self.link.modulation)
        self._chance = _DEVIATIONS**2 / self._symbols.size
        self.fit = _lenient_fit(self._symbols, self.link.modulation)
        self._shapes = _shapes(self._symbols)
        self.shape = self._shapes[self.link.modulation]
        self.offset = float(np.median(self._result.carrier_offset))

    @property
    def is_varied(self) -> bool:
        """Zeros and text use a part of the constellation, which the twin's random bits don't."""
        means = power(self._symbols.mean(axis=1)) / (power(self._symbols).mean(axis=1) + 1e-20)
        chance = 1 / self._symbols.shape[1]
        return bool(means.mean() < 0.01 + chance * (1 + _DEVIATIONS * means.size**-0.5))

    @property
    def is_blurred(self) -> bool:
        """Whether the symbols are much less clear than the twin's, which alone proves nothing."""
        due = self._due_shapes[self.link.modulation]
        return self.is_varied and due > _SHAPELY / 2 and self.shape < due / 2

    @property
    def fits_nothing(self) -> bool:
        due, found = self._due_shapes[self.link.modulation], max(self._shapes.values())
        if due > _SHAPELY + 2 * self._chance and found < _SHAPELESS * due:
            return True
        deviation = self._deviation / self.link.num_users**0.5
        return bool(_falls_short(self.fit.mean(), self._due.mean(), deviation, _CLEAR))

    @property
    def misfits(self) -> Array:
        """For each user, whether it is there, and its symbols fit nothing."""
        return _falls_short(self.fit, self._due, self._deviation, _CLEAR_ALONE)

    @property
    def is_sound(self) -> bool:
        """Whether the frames plainly are the link's, which is more than showing no fault."""
        found = self.fit.mean()
        return bool(
            found > _DEVIATIONS * self._deviation / self.link.num_users**0.5
            and found > _ENOUGH * self._due.mean()
            and not (
                self.misfits.any()
                or self.are_turning.any()
                or self.other_band
                or self.other_modulation
            )
        )

    def is_mended_by(self, other: "Evidence") -> bool:
        """Whether the other's symbols are clearer, and not by giving two users the same ones."""
        is_clearer = other.shape > self.shape + (_LIKELIER + self._chance) / 2 or self.other_band
        return bool(is_clearer and other._likeness < 0.5)

    def is_outdone_by(self, other: "Evidence") -> bool:
        """Whether they are so much clearer that no twin is needed."""
        return other.shape > 3 * self.shape and self.is_mended_by(other)

    @property
    def are_turning(self) -> Array:
        """For each user, whether its symbols fit only once a steady turn is taken out of them."""
        is_data, sizes = self.link.body.is_data, power(self._symbols)
        fourth = np.zeros((len(sizes), *is_data.shape, self.link.num_users), np.complex64)
        fourth[:, is_data] = sizes * np.exp(4j * np.angle(self._symbols))
        lines = np.abs(np.fft.fft(fourth.sum(axis=2), 4 * len(is_data), axis=1)).max(axis=1)
        found = np.mean(lines / (np.linalg.norm(sizes, axis=1) + 1e-20), axis=0)
        # Noise gives each of S lines the power 1, and so the largest about log S.
        chance = np.log(len(is_data)) ** 0.5 + 0.5 + 1.5 * len(sizes) ** -0.5
        steady = found * fit_deviation(sizes.shape[1], self.link.modulation)
        is_better = steady > np.maximum(2.5 * self.fit, _NOTHING * self._due)
        return np.asarray((found > chance) & is_better & (self._due > _CLEAR))

    @property
    def should_decode(self) -> bool:
        """Whether a user's symbols are as clean as its twin's, which has hardly an error."""
        (twin, sent), name = self._twin, self.link.modulation
        wrong = demodulate(twin.symbols.reshape(sent.shape), name) != demodulate(sent, name)
        return bool(((wrong.mean(axis=(0, 1, 3)) < 0.005) & (self.fit > 0.8 * self._due)).any())

    @functools.cached_property
    def other_band(self) -> blind.Spectrum | None:
        """Chirps hide a shift by whole subcarriers, so that wrong symbols may fit well."""
        slots, grid = self.bodies.reshape(-1, self.link.num_antennas), self.link.body
        return blind.other_band(slots, grid, self.offset * grid.fft_size)

    @functools.cached_property
    def other_modulation(self) -> str | None:
        """One that is likelier than the link's, while for the twin it is not."""
        own, found, due = self.link.modulation, self._shapes, self._due_shapes
        best = max(found, key=found.__getitem__)
        lead = found[best] - found[own]
        is_own_due = due[best] - due[own] < min(lead / 8, _LIKELIER)
        return best if lead > _LIKELIER + self._chance and is_own_due else None

    @property
    def _likeness(self) -> float:
        """The largest squared correlation of two users' symbols."""
        symbols = _at_unit_power(self._symbols, (1,))
        products = power(hermitian(symbols) @ symbols / symbols.shape[1]).mean(axis=0)
        return float(np.triu(products, 1).max())

    @functools.cached_property
    def _due(self) -> Array:
        return np.minimum(_lenient_fit(_by_frame(self._twin[0]), self.link.modulation), 1)

    @functools.cached_property
    def _due_shapes(self) -> dict[str, float]:
        return _shapes(_by_frame(self._twin[0]))

    @functools.cached_property
    def _twin(self) -> tuple[Reception, Array]:
        """Random symbols through the channel, noise and ADCs that were found, and those symbols."""
        link, grid, rng = self.link, self.link.body, np.random.default_rng(0)
        frames, users, antennas = len(self.bodies), link.num_users, link.num_antennas
        channel = _at_unit_power(
            self._result.channel.reshape(frames, -1, users, antennas), (1, 2, 3)
        )
        # The ADCs have rounded the estimate, and would give a rounded channel back with no error.
        rounding = self._adc.output_power(1) / self._adc.gain(1) ** 2 - 1
        error = max(rounding, 0) * power(channel).mean(axis=(1, 3), keepdims=True)
        channel = channel + _noise(rng, (frames, 1, users, antennas)) * np.sqrt(error)
        # Signs hide a user's power in its own pilots, but its symbols show it.
        channel *= np.sqrt(power(self._symbols).mean(axis=1))[:, None, :, None]
        sent = rng.choice(constellation(link.modulation), self._symbols.shape)
        arrived = grid.elements(sent, np.arange(frames)).swapaxes(1, 2) @ channel
        clean = _at_unit_power(grid.samples(arrived.swapaxes(1, 2)), (1, 2))
        # The receiver's own estimate of the SNR takes the timing on trust.
        shares = np.array([blind.signal_share(body, grid) for body in self.bodies])
        snr = np.maximum(10 ** (self._result.snr_db / 10), shares / (1 - shares))
        snr = np.minimum(snr, 10 ** (_MOST_SNR_DB / 10))[:, None, None]
        analog = _at_unit_power(clean + _noise(rng, clean.shape) / np.sqrt(snr), (1, 2))
        return replace(self._receiver, calibration=None)(quantize(analog, self._adc.bits)), sent


def _lenient_fit(symbols: Array, modulation: str) -> Array:
    """Each user's fit, or that at each frame's best phase, which a few pilots may miss."""
    plain, across = fit(symbols, modulation), fit(symbols * np.complex64(1j**0.25), modulation)
    luck = (np.pi / 2) ** 0.5 * fit_deviation(symbols.shape[1], modulation)
    return np.asarray(np.maximum(plain.mean(axis=0), np.hypot(plain, across).mean(axis=0) - luck))


def _falls_short(found: Array, due: Array, deviation: float, clear: float) -> Array:
    return np.asarray(
        (due > clear) & (found < _NOTHING * due) & (due - found > _DEVIATIONS * deviation)
    )


def _by_frame(result: Reception) -> Array:
    """(frames, T, U). A user's noise is taken out of their scale, so a silent one's aren't huge."""
    shape = len(result.symbols), -1, result.symbols.shape[-1]
    noise = np.median(result.variance.reshape(shape), axis=1, keepdims=True)
    return np.asarray(result.symbols.reshape(shape) / np.sqrt(1 + noise), np.complex64)


def _at_unit_power(values: Array, axes: tuple[int, ...]) -> Array:
    scale = np.sqrt(power(values).mean(axis=axes, keepdims=True)) + 1e-20
    return np.asarray(values / scale, np.complex64)


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    values = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return values.view(np.complex64)[..., 0]


def _shapes(symbols: Array) -> dict[str, float]:
    """For each modulation with the likeliest noise: by how many nats an I or Q beats noise alone."""
    values = parts(_at_unit_power(symbols, (1,))).reshape(-1, symbols.shape[2], 2)
    shares = np.array(
        [np.histogram(x.clip(-2.49, 2.49), _EDGES)[0] / x.size for x in values.swapaxes(0, 1)]
    )
    return {name: float((shares @ _log_densities(name)).max(axis=1).mean()) for name in MODULATIONS}


@functools.cache
def _log_densities(modulation: str) -> Array:
    """(bins, noise powers), for symbols and noise that together have the power 1."""
    noise, centres = np.geomspace(0.001, 1, 32), (_EDGES[1:] + _EDGES[:-1]) / 2
    distances = centres[:, None, None] - axis_levels(modulation)[:, None] * np.sqrt(1 - noise)
    density = np.exp(-(distances**2) / noise).sum(axis=1)
    # A few outliers must not decide.
    logs = np.log(density / density.sum(axis=0) + 1e-5)
    return np.asarray(logs - logs[:, -1:])
