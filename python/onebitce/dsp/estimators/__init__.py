"""Channel estimation. A new estimator is one file here and one row of ESTIMATORS."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ... import _native, checks
from ..arrays import Array, as_slots, stack
from ..front_end.adc import Adc, is_packed
from ..front_end.antennas import AntennaArray, AnyCalibration
from ..front_end.model import SignalModel
from ..threads import one_blas_thread
from ..transmit.frames import SingleCarrier, despread
from ..uplink import Uplink
from . import bayes, linear, nomp, sure
from .snr import data_suffices, frame_by_frame, is_auto, model_for, snr_from_data, snr_from_pilots

# In slots. A flat link bears this much between its antennas.
_MOST_FLAT_DELAY = 0.5


@dataclass(frozen=True)
class Estimator:
    """Takes a stack of pilot slots and the name of their scheme; gives a new (frames, U, B)."""

    run: Callable[[Array, str, SignalModel, AntennaArray], Array]
    one_bit: bool = True  # False where the input is unquantized, whatever the link's ADCs
    planar: bool = True  # False where the array must be linear


def per_user(
    denoise: Callable[[Array, SignalModel, AntennaArray], Array], **traits: bool
) -> Estimator:
    """An estimator that treats each user's despread pilot by itself."""

    def run(slots: Array, pilots: str, model: SignalModel, array: AntennaArray) -> Array:
        return denoise(despread(slots, pilots), model, array)

    return Estimator(run, **traits)


ESTIMATORS = {
    "ml": per_user(linear.ml),
    "blmmse": per_user(linear.blmmse),
    "nomp": per_user(nomp.nomp, planar=False),
    "beaches": per_user(sure.beaches, one_bit=False),
    "one_beaches": per_user(sure.one_beaches),
    "alpha_beaches": per_user(sure.alpha_beaches),
    "sand": per_user(sure.sand),
    "bayes": Estimator(bayes.bayes),
}


@dataclass(frozen=True, eq=False)
class Estimation:
    """The checked settings of `estimate`, for use on one stack after another."""

    link: Uplink
    snr_db: float | str
    method: str = "sand"
    channel_power: float = 1.0
    calibration: AnyCalibration = None

    def __post_init__(self) -> None:
        method = checks.choice("method", self.method, ESTIMATORS)
        checks.settle(self, method=method, snr_db=checks.snr_or_auto(self.snr_db))
        estimator = ESTIMATORS[method]
        _ = self.model
        delays = self.array.delays
        if (
            delays is not None
            and np.ptp(delays) > _MOST_FLAT_DELAY
            and not self.link.waveform.channel_axes
        ):
            raise ValueError(
                "the calibration has delays between antennas, which only OFDM can undo"
            )
        if len(self.array.shape) > 1 and not estimator.planar:
            raise ValueError(
                f"{self.method} needs a linear array, not array_shape={self.link.array_shape}"
            )

    @functools.cached_property
    def model(self) -> SignalModel:
        return model_for(self.snr_db, self.channel_power, self.link.adc_bits)

    @functools.cached_property
    def array(self) -> AntennaArray:
        return AntennaArray(self.link.num_antennas, self.link.array_shape, self.calibration)

    def __call__(self, training: Array, snr_db: Array | None = None) -> Array:
        """A stack of pilot slots -> channels. `snr_db` gives each frame an SNR of its own."""
        if snr_db is None:
            return self.from_levels(self._levels(training))
        frames = frame_by_frame(self, snr_db)
        return np.concatenate([settled(training[frame]) for settled, frame in frames])

    def from_levels(self, training: Array) -> Array:
        """The same for slots that `model.levels` has already read."""
        pilots = self.link.single_carrier.pilots
        return ESTIMATORS[self.method].run(training, pilots, self.model, self.array)

    @one_blas_thread
    def measure_snr(self, training: Array, data: Array, pool: _native.Pool | None = None) -> Array:
        """Each frame's SNR in dB: from its data slots if they are enough, else from its pilots."""
        link, quantized = self.link, ESTIMATORS[self.method].one_bit
        if data_suffices(link.num_antennas, link.num_users, data.shape[1]):
            adc = link.adc if quantized or not link.adc.shows_amplitude else Adc(math.inf)
            is_signs = is_packed(data) and not adc.shows_amplitude
            levels = data if is_signs else self._levels(data)
            return snr_from_data(levels, link.num_antennas, link.num_users, adc, pool)
        observed = despread(self._levels(training), link.single_carrier.pilots)
        model = self.model if quantized else replace(self.model, adc_bits=math.inf)
        return snr_from_pilots(observed, self.array, model)

    def _levels(self, slots: Array) -> Array:
        if ESTIMATORS[self.method].one_bit or is_packed(slots):
            return self.model.levels(slots, self.link.num_antennas)
        return slots


def estimate(
    slots: ArrayLike,
    method: str,
    snr_db: float | str,
    *,
    channel_power: float = 1.0,
    pilots: str = "sequential",
    array_shape: tuple[int, ...] | None = None,
    calibration: AnyCalibration = None,
    adc_bits: int | float = 1,
) -> Array:
    """Estimates each user's channel from the pilot slots: (..., U, B) -> (..., U, B).

    With sequential pilots every row stands alone, so U may be any number of vectors.
    A NaN or Inf in a row makes the estimates that depend on it NaN, and no others.

    Args:
        slots: The ADCs' output, at any common scale. Unquantized slots are in the channel's units.
        method: One of `dsp.ESTIMATORS`.
        snr_db: Eh / N0, or "auto" to take a rough SNR from each (U, B) of pilots.
        channel_power: The mean power Eh of an entry of the channel.
        pilots: "sequential" or "dft".
        array_shape: (rows, columns) of a planar array.
        calibration: A complex factor for each antenna, from `channels.calibrate`.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
    """
    values = as_slots("slots", slots, min_axes=1)
    frame = SingleCarrier(0, pilots)
    link = Uplink(values.shape[-1], 1, adc_bits=adc_bits, array_shape=array_shape, waveform=frame)
    estimation = Estimation(link, snr_db, method, channel_power, calibration)
    if values.size == 0:
        return values.copy()
    training = stack(values)
    measured = estimation.measure_snr(training, training[:, :0]) if is_auto(snr_db) else None
    return estimation(training, measured).reshape(values.shape)
