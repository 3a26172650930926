"""The single-carrier receiver with loose parameters, for frames of any length."""

import functools
from dataclasses import dataclass, fields

from numpy.typing import ArrayLike

from .. import checks
from .arrays import Array, as_slots, stack
from .front_end.antennas import AnyCalibration
from .link import as_link
from .pipeline import PRESETS as PRESETS
from .pipeline import Pipeline
from .pipeline import preset_settings as preset_settings
from .reception import Reception
from .uplink import LOOSE_FIELDS


@dataclass(frozen=True, eq=False)
class Receiver:
    """The checked settings of `receive`, for use on one stack of frames after another.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        snr_db: Signal over noise power at each antenna, or "auto" to estimate it for each frame.
        modulation: "qpsk", "16qam" or "64qam".
        estimator: One of `dsp.ESTIMATORS`.
        detector: One of `dsp.DETECTORS`.
        pilots: "sequential" or "dft".
        refine: The rounds of data-aided estimation, from 0 to 20.
        channel_power: The mean power Eh of an entry of the channel.
        normalize: Scale each slot's symbols to unit mean energy.
        array_shape: (rows, columns) of a planar array.
        calibration: A complex factor for each antenna, from `channels.calibrate`.
        track_phase: Estimate and undo each user's carrier offset.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        threads: How many frames are worked on at once. The default is one for each core.
    """

    num_antennas: int
    num_users: int
    snr_db: float | str
    modulation: str = "qpsk"
    estimator: str = "sand"
    detector: str = "bmmse"
    pilots: str = "sequential"
    refine: int = 0
    channel_power: float = 1.0
    normalize: bool = False
    array_shape: tuple[int, ...] | None = None
    calibration: AnyCalibration = None
    track_phase: bool = False
    adc_bits: int | float = 1
    threads: int | None = None

    def __post_init__(self) -> None:
        link, refine = self.pipeline.link, self.pipeline.refine
        checks.settle(self, num_antennas=link.num_antennas, num_users=link.num_users, refine=refine)

    @functools.cached_property
    def pipeline(self) -> Pipeline:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        loose = {name: given.pop(name) for name in LOOSE_FIELDS if name in given}
        return Pipeline(as_link(**loose), **given)

    def __call__(self, frames: Array, known_channel: Array | None = None) -> Reception:
        """Receives a stack of plain or packed frames. `known_channel` stands in for an estimate."""
        return self.pipeline(frames, known_channel)


def receive(
    frames: ArrayLike,
    num_users: int,
    snr_db: float | str,
    *,
    modulation: str = "qpsk",
    estimator: str = "sand",
    detector: str = "bmmse",
    pilots: str = "sequential",
    refine: int = 0,
    channel_power: float = 1.0,
    normalize: bool = False,
    array_shape: tuple[int, ...] | None = None,
    calibration: AnyCalibration = None,
    track_phase: bool = False,
    adc_bits: int | float = 1,
    threads: int | None = None,
) -> Reception:
    """Estimates, equalizes and decides quantized frames of shape (..., U + T, B).

    Args:
        frames: The ADCs' output. With the "beaches" estimator they are unquantized, and only their
            data slots go through the ADCs.
        num_users: U.
        snr_db: Signal over noise power at each antenna, or "auto" to estimate it.
        modulation: "qpsk", "16qam" or "64qam".
        estimator: One of `dsp.ESTIMATORS`.
        detector: One of `dsp.DETECTORS`.
        pilots: "sequential" or "dft".
        refine: The rounds of data-aided estimation.
        channel_power: The mean power Eh of an entry of the channel.
        normalize: Scale each slot's symbols to unit mean energy.
        array_shape: (rows, columns) of a planar array.
        calibration: A complex factor for each antenna, from `channels.calibrate`.
        track_phase: Estimate and undo each user's carrier offset.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        threads: How many frames are worked on at once. The default is one for each core.
    """
    values = as_slots("frames", frames)
    receiver = Receiver(
        values.shape[-1],
        num_users,
        snr_db,
        modulation,
        estimator,
        detector,
        pilots,
        refine,
        channel_power,
        normalize,
        array_shape,
        calibration,
        track_phase,
        adc_bits,
        threads,
    )
    if values.shape[-2] < receiver.pipeline.link.pilot_slots:
        raise ValueError(f"frames {values.shape} are too short for num_users={num_users} pilots")
    return receiver(stack(values)).reshaped(values.shape[:-2])
