"""The whole receiver, from the ADCs' frames to symbols."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .arrays import Array, as_slots, in_cache_sized_parts, mean_power, stack, without_bad_rows
from .detectors import DETECTORS, Equalizer
from .detectors.drift import Drift
from .detectors.ep import LEARNT_GAIN
from .estimators import ESTIMATORS, Estimation
from .estimators.snr import frame_by_frame, is_auto
from .front_end.adc import is_packed, quantize
from .front_end.antennas import AnyCalibration
from .front_end.faults import Offsets
from .front_end.model import SignalModel
from .iterative.refine import MAX_ROUNDS
from .iterative.schedule import receive_iteratively
from .ofdm import prefix
from .reception import Reception
from .threads import in_shares, one_blas_thread, thread_count
from .transmit.ofdm import Ofdm
from .uplink import Uplink

# Fewer samples than this aren't worth a thread.
_LEAST_SHARE = 2**15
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
    def workers(self) -> int:
        """The threads to use. The cheapest detectors finish a batch before a thread could start."""
        threads, is_flat = thread_count(self.threads), not isinstance(self.link.waveform, Ofdm)
        return 1 if is_flat and not self.iterates and self.detector != "bmmse" else threads

    @property
    def least_gain(self) -> float:
        """`ep` learns each user's gain, so its symbols' power is the payload's own."""
        return LEARNT_GAIN if self.detector == "ep" else 0.0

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

        def share(frames: slice) -> Reception:
            return self._in_one_thread(bodies[frames], None if channel is None else channel[frames])

        shares = min(self.workers, bodies[..., 0].size * self.link.num_antennas // _LEAST_SHARE)
        return Reception.joined(in_shares(share, len(bodies), shares))

    def _in_one_thread(self, bodies: Array, channel: Array | None) -> Reception:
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
        return self.receive_stack(bodies, channel)

    def _measure_snr(self, bodies: Array) -> Array:
        link = self.link
        if isinstance(link.waveform, Ofdm):
            levels = without_bad_rows(self.levels(bodies))[0]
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
            result = self.receive_stack(bodies * (1 / scale), None)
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
            levels = body if as_given and channel is None else self.levels(body[None])[0]
            known = None if channel is None else channel[index]
            frames.append(receive_frame(self, ofdm, levels, known))
        return Reception.joined(frames)

    def receive_stack(self, bodies: Array, channel: Array | None) -> Reception:
        """As a call, in this thread, for a known SNR and samples in the model's units."""
        if isinstance(self.link.waveform, Ofdm):
            return self._receive_ofdm(self.link.waveform, bodies, channel)
        if not self.iterates or self.link.split(bodies)[1].size == 0:
            data = self._data_levels(self.link.split(bodies)[1])
            if self.link.adc.shows_amplitude and channel is None:
                data = self.link.split(self.levels(bodies))[1]
            return self.detect(data, self.first_channel(bodies, channel))
        return Reception.joined(
            [
                receive_iteratively(self, bodies[part], None if channel is None else channel[part])
                for part in in_cache_sized_parts(bodies)
            ]
        )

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

    def _data_levels(self, data: Array) -> Array:
        """Packed signs stay packed, since the linear detectors are fastest on those."""
        return data if is_packed(data) and not self.link.adc.shows_amplitude else self.levels(data)

    def detect(self, data: Array, channel: Array, offsets: Offsets | None = None) -> Reception:
        def apply(symbols: Array) -> tuple[Array, Drift | None]:
            return self.equalizer.apply(self.equalizer.prepare(channel, offsets), data, symbols)

        return self.reception(apply, data, channel, self.least_gain)

    def reception(
        self,
        apply: Callable[[Array], tuple[Array, Drift | None]],
        data: Array,
        channel: Array,
        least_gain: float,
    ) -> Reception:
        frames, users = len(data), self.link.num_users
        symbols = np.empty((frames, data.shape[1], users), np.complex64)
        ones = np.ones((frames, 1, users), np.float32)
        variance, drift = apply(symbols) if symbols.size else (ones * np.inf, None)
        snr_db = np.full(frames, self.model.snr_db, np.float32)
        found = channel, symbols, variance, ones, snr_db, *(drift or Drift.none(frames, users))
        return Reception(*found, self.link.modulation, least_gain=least_gain)
