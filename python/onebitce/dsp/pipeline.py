"""The whole receiver, from the ADCs' frames to symbols."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .adc import is_packed, quantize
from .antennas import AnyCalibration
from .arrays import Array, as_slots, in_cache_sized_parts, mean_power, stack, without_bad_rows
from .detectors import DETECTORS, Equalizer
from .drift import Drift
from .estimators import ESTIMATORS, Estimation
from .front_end import Offsets, survey
from .link import Link
from .model import SignalModel
from .ofdm import prefix
from .ofdm.waveform import Ofdm
from .reception import Reception
from .refine import MAX_ROUNDS, refine_once, refit_pilots, regressors_of, repeats_of
from .snr import frame_by_frame, is_auto
from .threads import one_blas_thread

_LEARNT_GAIN = 0.8
# No antenna counts as more than this many times as strong as the median one.
_STRONGEST = 10

# The pilots are the transmitter's choice, so no preset names them.
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"estimator": "sand", "detector": "bmmse", "refine": 0},
    "fast": {"estimator": "alpha_beaches", "detector": "bmmse_fast", "refine": 0},
    "best": {"estimator": "bayes", "detector": "ep", "refine": 3},
}


def preset_settings(preset: str, **overrides: object) -> dict[str, Any]:
    """A preset's estimator, detector and refine, each replaced by an override that isn't None."""
    chosen = {name: value for name, value in overrides.items() if value is not None}
    return PRESETS[checks.choice("preset", preset, PRESETS)] | chosen


@dataclass(frozen=True, eq=False)
class Pipeline:
    """The checked settings of `Link.receive`, for use on one stack of frames after another."""

    link: Link
    snr_db: float | str
    estimator: str = "sand"
    detector: str = "bmmse"
    refine: int = 0
    channel_power: float = 1.0
    normalize: bool = False
    calibration: AnyCalibration = None
    track_phase: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "refine", checks.integer("refine", self.refine, 0, MAX_ROUNDS))
        checks.choice("estimator", self.estimator, ESTIMATORS)
        checks.choice("detector", self.detector, DETECTORS)
        _ = self.estimation, self.equalizer
        if isinstance(self.link.waveform, Ofdm):
            from .ofdm.receiver import require_support

            require_support(self, self.link.waveform)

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
    def least_gain(self) -> float:
        """`ep` learns each user's gain, so its symbols' power is the payload's own."""
        return _LEARNT_GAIN if self.detector == "ep" else 0.0

    @property
    def tracks_phase(self) -> bool:
        return self.track_phase or isinstance(self.link.waveform, Ofdm)

    def receive_whole(self, frames: ArrayLike, channel: ArrayLike | None = None) -> Reception:
        """Checks a user's arrays, which hold whole frames and may have any leading axes."""
        link, values = self.link, np.asarray(frames)
        packed = is_packed(values)
        values = values if packed else as_slots("frames", values)
        width = link.adc.packed_size(link.num_antennas) if packed else link.num_antennas
        if values.shape[-2:] not in ((link.frame_slots, width), (link.body_slots, width)):
            raise ValueError(
                f"frames needs the shape (..., {link.frame_slots}, {width}), not {values.shape}"
            )
        batch, known = values.shape[:-2], None
        if channel is not None:
            given, shape = as_slots("channel", channel), link.channel_shape
            if given.shape[-len(shape) :] != shape or given.shape[: -len(shape)] not in ((), batch):
                raise ValueError(f"channel needs the shape {batch + shape}, not {given.shape}")
            known = np.broadcast_to(given, batch + shape).reshape(-1, *shape)
            known = np.ascontiguousarray(known)
        return self(stack(values)[:, -link.body_slots :], known).reshaped(batch)

    @one_blas_thread
    def __call__(self, bodies: Array, channel: Array | None = None) -> Reception:
        """Receives a stack of plain or packed frames that start at their pilots and may end early.

        A `channel` stands in for the estimate.
        """
        if is_auto(self.snr_db) and len(bodies):
            measured = self._measure_snr(bodies)
            return Reception.joined(
                [
                    settled(bodies[frame], None if channel is None else channel[frame])
                    for settled, frame in frame_by_frame(self, measured)
                ]
            )
        if channel is None and self.link.adc.is_ideal and len(bodies):
            return self._at_any_scale(bodies)
        return self._receive(bodies, channel)

    def _measure_snr(self, bodies: Array) -> Array:
        link = self.link
        if isinstance(link.waveform, Ofdm):
            levels = without_bad_rows(self._levels(bodies))[0]
            return np.array([prefix.measure_snr(body, link, link.waveform) for body in levels])
        return self.estimation.measure_snr(*link.split(bodies))

    def _at_any_scale(self, bodies: Array) -> Reception:
        """Nothing but their own power gives the scale of unquantized samples.

        A flat link's pilots give it whatever the payload. An OFDM link's may have any power.
        """
        known = bodies if isinstance(self.link.waveform, Ofdm) else self.link.split(bodies)[0]
        each = np.array([mean_power(frame) for frame in known])[:, None]
        most = _STRONGEST * np.median(each, axis=2, keepdims=True)
        found = np.where(most > 0, np.minimum(each, most), each).mean(axis=2, keepdims=True)
        scale = np.sqrt(np.where(found > 0, found / self.model.input_power, 1)).astype(np.float32)
        with np.errstate(invalid="ignore"):
            result = self._receive(bodies * (1 / scale), None)
            result.channel.reshape(len(bodies), -1, bodies.shape[2])[:] *= scale
            result.antenna_offsets[:] *= scale[:, 0]
        return result

    def _receive_ofdm(self, ofdm: Ofdm, bodies: Array, channel: Array | None) -> Reception:
        from .ofdm.receiver import receive_frame

        if len(bodies) == 0:
            blank = np.zeros((1, *bodies.shape[1:]), bodies.dtype)
            return self._receive_ofdm(ofdm, blank, None).part(slice(0))
        # An estimator of unquantized pilots gets the samples as they are.
        as_given = not is_packed(bodies) and not ESTIMATORS[self.estimator].one_bit
        frames = []
        for index, body in enumerate(bodies):
            levels = body if as_given and channel is None else self._levels(body[None])[0]
            known = None if channel is None else channel[index]
            frames.append(receive_frame(self, ofdm, levels, known))
        return Reception.joined(frames)

    def _receive(self, bodies: Array, channel: Array | None) -> Reception:
        if isinstance(self.link.waveform, Ofdm):
            return self._receive_ofdm(self.link.waveform, bodies, channel)
        if not self.iterates or self.link.split(bodies)[1].size == 0:
            return self._first_pass(bodies, channel)
        return Reception.joined(
            [
                self._iterated(bodies[part], None if channel is None else channel[part])
                for part in in_cache_sized_parts(bodies)
            ]
        )

    def _first_pass(self, bodies: Array, channel: Array | None) -> Reception:
        if channel is not None:
            return self._detect(self._data_levels(self.link.split(bodies)[1]), channel)
        if self.link.adc.shows_amplitude and ESTIMATORS[self.estimator].one_bit:
            # The pilots alone may be too few to show which level is which.
            training, data = self.link.split(self._levels(bodies))
            return self._detect(data, self.estimation.from_levels(training))
        training, data = self.link.split(bodies)
        channel = self.estimation(training)
        return self._detect(self._data_levels(data), channel)

    def _iterated(self, bodies: Array, channel: Array | None) -> Reception:
        """The first pass shows the repeats and the front end, which the later ones allow for."""
        link, model = self.link, self.model
        result, levels = self._first_pass(bodies, channel), self._levels(bodies)
        regressors, repeats = regressors_of(result, link), repeats_of(result, link, model)
        front = survey(without_bad_rows(levels)[0], regressors.sent, repeats, model)
        levels = front.masked(levels)
        detect = functools.partial(self._detect, link.split(levels)[1], offsets=front.offsets)
        # A frame of few different slots would only confirm its own decisions.
        helps = repeats.is_varied
        if helps.any() and not helps.all():
            alone = (slice(k, k + 1) for k in range(len(bodies)))
            return Reception.joined(
                [self._iterated(bodies[k], None if channel is None else channel[k]) for k in alone]
            )
        if not front.is_sound:
            again = channel is None and (self.refine or self.estimator == "bayes")
            result = detect(
                refit_pilots(levels, self.estimation, front) if again else result.channel
            )
        for round_ in range(self.refine if channel is None and helps.all() else 0):
            if round_ or not front.is_sound:
                regressors = regressors_of(result, link)
            result = refine_once(
                result, regressors, levels, self.estimation, detect, repeats.weights, front.offsets
            )
        return result.with_front_end(front, self.channel_power, is_estimate=channel is None)

    def _levels(self, slots: Array) -> Array:
        if not is_packed(slots) and not ESTIMATORS[self.estimator].one_bit:
            return quantize(slots, self.link.adc_bits, input_power=self.model.input_power)
        return self.model.levels(slots, self.link.num_antennas)

    def _data_levels(self, data: Array) -> Array:
        """Packed signs stay packed, since the linear detectors are fastest on those."""
        return data if is_packed(data) and not self.link.adc.shows_amplitude else self._levels(data)

    def _detect(self, data: Array, channel: Array, offsets: Offsets | None = None) -> Reception:
        frames, users = len(data), self.link.num_users
        symbols = np.empty((frames, data.shape[1], users), np.complex64)
        ones = np.ones((frames, 1, users), np.float32)
        variance, drift = ones * np.inf, None
        if symbols.size:
            prepared = self.equalizer.prepare(channel, offsets)
            variance, drift = self.equalizer.apply(prepared, data, symbols)
        snr_db = np.full(frames, self.model.snr_db, np.float32)
        phase, offset = drift or Drift.none(frames, users)
        modulation = self.link.modulation
        return Reception(
            channel,
            symbols,
            variance,
            ones,
            snr_db,
            phase,
            offset,
            modulation,
            least_gain=self.least_gain,
        )
