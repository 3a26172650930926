"""Data detection. A new detector is one file here and one row of DETECTORS."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ..arrays import Array, as_slots, power, stack
from ..estimators.snr import data_suffices, frame_by_frame, is_auto, model_for, snr_from_data
from ..front_end.adc import NotLevels, quantize
from ..front_end.model import SignalModel
from ..threads import one_blas_thread
from ..tracking.drift import Drift, fit_drift
from ..transmit.frames import SingleCarrier
from ..uplink import Uplink
from . import ep, linear


class Prepared(Protocol):
    """A detector that has seen a stack of channels."""

    def apply(self, slots: Array, out: Array) -> tuple[Array, Drift | None]:
        """Writes unbiased symbols (frames, T, U) for the model's levels or packed signs.

        Returns the variance that it expects of them, (frames, 1, U), and any drift that it undid.
        """


@dataclass(frozen=True)
class Detector:
    prepare: Callable[[Array, "Equalizer"], Prepared]
    whole_frame: bool = False  # True where it learns from all of a frame's data slots


def _linear(weights: Callable[[Array], linear.Weights]) -> Detector:
    return Detector(lambda h, given: linear.prepare(weights, h, given.model))


def _bmmse(channel: Array, given: "Equalizer") -> Prepared:
    # The arcsine law holds for signs alone. Finer ADCs' distortion is close to uncorrelated.
    weights = linear.bmmse_fast if given.model.adc.shows_amplitude else linear.bmmse
    return linear.prepare(weights, channel, given.model)


DETECTORS = {
    "bmmse": Detector(_bmmse),
    "bmmse_fast": _linear(linear.bmmse_fast),
    "bzf": _linear(linear.bzf),
    "bmrc": _linear(linear.bmrc),
    "ep": Detector(
        lambda h, given: ep.Ep(h, given.link, given.model, given.track_phase),
        whole_frame=True,
    ),
}


@dataclass(frozen=True)
class Equalizer:
    """The checked settings of `equalize`, for use on one stack after another."""

    link: Uplink
    snr_db: float | str
    method: str = "bmmse"
    channel_power: float = 1.0
    normalize: bool = False
    track_phase: bool = False

    def __post_init__(self) -> None:
        method = checks.choice("method", self.method, DETECTORS)
        checks.settle(self, method=method, snr_db=checks.snr_or_auto(self.snr_db))
        checks.flag("normalize", self.normalize)
        checks.flag("track_phase", self.track_phase)
        _ = self.model

    @functools.cached_property
    def model(self) -> SignalModel:
        return model_for(self.snr_db, self.channel_power, self.link.adc_bits)

    @property
    def modulation(self) -> str:
        return self.link.modulation

    @property
    def uses_modulation(self) -> bool:
        return DETECTORS[self.method].whole_frame or self.track_phase

    @property
    def whole_frame(self) -> bool:
        """A few slots of a finer ADC may not show which level is which, so those wait too."""
        return self.uses_modulation or is_auto(self.snr_db) or self.link.adc.shows_amplitude

    def can_measure_snr(self, data_slots: int) -> bool:
        return data_suffices(self.link.num_antennas, self.link.num_users, data_slots)

    def require_enough_data(self, data_slots: int) -> None:
        if is_auto(self.snr_db) and not self.can_measure_snr(data_slots):
            raise ValueError(
                'to equalize with snr_db="auto" takes more antennas than users, and '
                f"data_slots of at least {2 * self.link.num_users + 4}"
            )

    def measure_snr(self, data: Array) -> Array:
        return snr_from_data(data, self.link.num_antennas, self.link.num_users, self.link.adc)

    def read(self, data: Array, warn: Callable[[str], object]) -> Array:
        """Data slots as the model's levels. Those of another ADC are used as well as may be."""
        try:
            return self.model.levels(data, self.link.num_antennas)
        except NotLevels:
            warn(
                f"the data slots are unquantized or finer, but the {self.method} detector assumes "
                f"{self.link.adc_bits}-bit ADCs: give their adc_bits"
            )
        if self.link.adc.shows_amplitude or DETECTORS[self.method].whole_frame:
            return self.model.levels(quantize(data, self.link.adc_bits), self.link.num_antennas)
        return data

    def prepare(self, channel: Array) -> Prepared:
        return DETECTORS[self.method].prepare(channel, self)

    def at_each_snr(
        self, channel: Array, data: Array, out: Array, snr_db: Array, warn: Callable[[str], object]
    ) -> Array:
        """Equalizes each frame at an SNR of its own, and returns the expected variances."""
        variances = [
            own.apply(own.prepare(channel[frame]), own.read(data[frame], warn), out[frame])[0]
            for own, frame in frame_by_frame(self, snr_db)
        ]
        return np.concatenate(variances)

    def apply(self, prepared: Prepared, levels: Array, out: Array) -> tuple[Array, Drift | None]:
        variance, drift = prepared.apply(levels, out)
        if self.track_phase and drift is None:
            times = self.link.data_times(out.shape[1])
            drift = fit_drift(out, variance, self.modulation, times)
            with np.errstate(invalid="ignore"):
                out *= drift.turns(times).conj()
        if self.normalize:
            normalize_slots(out)
        return variance, drift


@np.errstate(invalid="ignore")
def normalize_slots(symbols: Array) -> None:
    symbols /= np.sqrt(power(symbols).mean(axis=-1, keepdims=True) + np.float32(1e-30))


@one_blas_thread
def equalize(
    slots: ArrayLike,
    channel: ArrayLike,
    snr_db: float | str,
    *,
    method: str = "bmmse",
    modulation: str = "qpsk",
    channel_power: float = 1.0,
    normalize: bool = False,
    track_phase: bool = False,
    adc_bits: int | float = 1,
) -> Array:
    """Separates the users: (..., T, B) slots and (..., U, B) channels -> (..., T, U) symbols.

    Leading axes broadcast. The symbols are unbiased.

    Args:
        slots: The ADCs' output, at any common scale. Unquantized slots are in the channel's units.
        channel: The channel or its estimate.
        snr_db: Eh / N0, or "auto" to estimate it from each frame's slots.
        method: One of `dsp.DETECTORS`.
        modulation: Only "ep" and `track_phase` need it.
        channel_power: The mean power Eh of an entry of the channel.
        normalize: Scale each slot's symbols to norm sqrt(U).
        track_phase: Undo each user's carrier offset, for slots that follow the pilots directly.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
    """
    estimates, data = as_slots("channel", channel), as_slots("slots", slots)
    users = checks.integer("the users (rows) of channel", estimates.shape[-2], 1, checks.MAX_USERS)
    link = Uplink(data.shape[-1], users, modulation, adc_bits=adc_bits, waveform=SingleCarrier(0))
    equalizer = Equalizer(link, snr_db, method, channel_power, normalize, track_phase)
    try:
        batch = np.broadcast_shapes(data.shape[:-2], estimates.shape[:-2])
    except ValueError:
        batch = None
    if batch is None or data.shape[-1] != estimates.shape[-1]:
        raise ValueError(
            f"slots {data.shape} and channel {estimates.shape} must be (..., T, B) and (..., U, B)"
        )
    symbols = np.empty((*batch, data.shape[-2], users), np.complex64)
    if symbols.size:
        data, estimates = (np.broadcast_to(x, batch + x.shape[-2:]) for x in (data, estimates))
        data, estimates, out = stack(data), stack(estimates), stack(symbols)
        equalizer.require_enough_data(data.shape[1])
        warn = functools.partial(warnings.warn, stacklevel=4)
        if is_auto(snr_db):
            equalizer.at_each_snr(estimates, data, out, equalizer.measure_snr(data), warn)
        else:
            equalizer.apply(equalizer.prepare(estimates), equalizer.read(data, warn), out)
    return symbols
