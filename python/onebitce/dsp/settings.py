"""A receiver's checked settings, and the steps that they choose on a flat link."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native, checks
from .arrays import Array
from .detectors import DETECTORS, Equalizer
from .engine.batch import LEARNT_GAIN
from .engine.sheet import require_few_unknowns
from .estimators import ESTIMATORS, Estimation
from .estimators.snr import is_auto, require_measurable
from .front_end.adc import is_packed, quantize
from .front_end.antennas import AnyCalibration
from .front_end.model import SignalModel
from .reception import Reception
from .threads import thread_count
from .tracking.drift import Drift
from .uplink import Uplink

# The pilots are the transmitter's choice, so no preset names them.
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"estimator": "sand", "detector": "bmmse", "refine": 0},
    "fast": {"estimator": "alpha_beaches", "detector": "bmmse_fast", "refine": 0},
    "best": {"estimator": "bayes", "detector": "ep", "refine": 3},
}
MAX_ROUNDS = 20
GRID_DETECTORS = ("bmmse", "bmmse_fast", "bzf", "bmrc", "ep")


def preset_settings(preset: str, **overrides: object) -> dict[str, Any]:
    """A preset's estimator, detector and refine, each replaced by an override that isn't None."""
    chosen = {name: value for name, value in overrides.items() if value is not None}
    return PRESETS[checks.choice("preset", preset, PRESETS)] | chosen


@dataclass(frozen=True, eq=False)
class Settings:
    """Those of `Link.receive`."""

    link: Uplink
    snr_db: float | str
    estimator: str = "sand"
    detector: str = "bmmse"
    refine: int = 0
    channel_power: float = 1.0
    normalize: bool = False
    calibration: AnyCalibration = None
    track_phase: bool = False
    threads: int | None = 1

    def __post_init__(self) -> None:
        checks.settle(
            self,
            refine=checks.integer("refine", self.refine, 0, MAX_ROUNDS),
            estimator=checks.choice("estimator", self.estimator, ESTIMATORS),
            detector=checks.choice("detector", self.detector, DETECTORS),
            snr_db=checks.snr_or_auto(self.snr_db),
        )
        _ = self.estimation, self.equalizer, self.workers
        if self.link.paper_frame:
            return
        grid = self.link.body
        if is_auto(self.snr_db):
            require_measurable(grid, self.link.num_antennas)
        if self.detector not in GRID_DETECTORS:
            raise ValueError(f"the {self.detector} detector is for the paper's frame only")
        if self.iterates or self.estimator == "bayes":
            require_few_unknowns(grid)

    @functools.cached_property
    def estimation(self) -> Estimation:
        return Estimation(
            self.link, self.snr_db, self.estimator, self.channel_power, self.calibration
        )

    @functools.cached_property
    def equalizer(self) -> Equalizer:
        settings = self.detector, self.channel_power, self.normalize, self.track_phase
        return Equalizer(self.link, self.snr_db, *settings)

    @property
    def model(self) -> SignalModel:
        return self.estimation.model

    @property
    def iterates(self) -> bool:
        """Whether it uses the ADCs' exact likelihood, and so must know their faults."""
        return self.detector == "ep" or self.refine > 0

    @property
    def workers(self) -> int:
        return thread_count(self.threads)

    @functools.cached_property
    def pool(self) -> _native.Pool:
        """The native receiver's threads and memory, which last as long as these settings."""
        return _native.Pool(self.workers)

    @property
    def least_gain(self) -> float:
        """`ep` learns each user's gain, so its symbols' power is the payload's own."""
        return LEARNT_GAIN if self.detector == "ep" else 0.0

    @property
    def tracks_phase(self) -> bool:
        return self.track_phase or not self.link.waveform.is_flat

    def first_channel(self, bodies: Array, channel: Array | None) -> Array:
        if channel is not None:
            return channel
        if self.link.adc.shows_amplitude and ESTIMATORS[self.estimator].one_bit:
            # The pilots alone may be too few to show which level is which.
            return self.estimation.from_levels(self.link.split(self.levels(bodies))[0])
        return self.estimation(self.link.split(bodies)[0])

    def levels(self, slots: Array) -> Array:
        if not is_packed(slots) and not ESTIMATORS[self.estimator].one_bit:
            return quantize(slots, self.link.adc_bits, input_power=self.model.input_power)
        return self.model.levels(slots, self.link.num_antennas)

    def detect(self, data: Array, channel: Array) -> Reception:
        frames, users, equalizer = len(data), self.link.num_users, self.equalizer
        symbols = np.empty((frames, data.shape[1], users), np.complex64)
        ones = np.ones((frames, 1, users), np.float32)
        variance, drift = ones * np.inf, None
        if symbols.size:
            variance, drift = equalizer.apply(equalizer.prepare(channel), data, symbols)
        snr_db = np.full(frames, self.model.snr_db, np.float32)
        found = channel, symbols, variance, ones, snr_db, *(drift or Drift.none(frames, users))
        return Reception(*found, self.link.modulation, least_gain=self.least_gain)
