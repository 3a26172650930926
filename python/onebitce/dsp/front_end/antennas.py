"""What beamspace means for one array: its shape, and the phase correction of each antenna."""

import math
import os
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ..arrays import Array, as_complex, as_slots, power
from ..transmit.band import Band

MAX_DELAY_SLOTS = 4096


@dataclass(frozen=True, eq=False)
class Calibration:
    """What makes a real array an ideal one.

    Args:
        factors: A complex factor for each antenna, which corrects its phase at the band's centre.
        delays: By how many slots each antenna's samples come late. They need not be whole.
    """

    factors: ArrayLike
    delays: ArrayLike


AnyCalibration: TypeAlias = ArrayLike | Calibration | None


class AntennaArray:
    """A linear array, or a planar one with its antennas numbered row by row.

    `calibration[b]` multiplies antenna b before the DFT. Only its phase is used, since a 1-bit ADC
    hides an antenna's gain.
    """

    def __init__(
        self, num_antennas: int, array_shape: object = None, calibration: AnyCalibration = None
    ) -> None:
        self.shape = checks.array_shape(array_shape, num_antennas)
        self.delays: Array | None = None
        if isinstance(calibration, Calibration):
            self.delays, calibration = (
                _delays(calibration.delays, num_antennas),
                calibration.factors,
            )
        self.correction = None if calibration is None else _phases(calibration, num_antennas)

    def aligned(self, frames: Array) -> Array:
        """(frames, slots, B) less the whole slots of each antenna's delay. Zeros fill the ends."""
        if self.delays is None:
            return frames
        count = frames.shape[1]
        wanted = np.arange(count)[None, :, None] + np.rint(self.delays).astype(int)
        moved = np.take_along_axis(frames, wanted.clip(0, max(count - 1, 0)), axis=1)
        return np.where((wanted >= 0) & (wanted < count), moved, np.complex64(0))

    def slopes(self, band: Band, *, whole: bool) -> Array:
        """The calibration on each subcarrier, (1 or K, 1, B), where a delay is a slope of phase.

        Without the `whole` slots of the delays, it is what `aligned` leaves to do.
        """
        phases = self.corrected(np.ones((1, 1, math.prod(self.shape)), np.complex64))
        if self.delays is None:
            return phases
        delays = self.delays if whole else self.delays - np.rint(self.delays)
        return np.asarray(band.steering(-delays).astype(np.complex64)[:, None] * phases)

    def azimuth_deg(self, path: Array) -> float:
        """Of a measured (B,) vector's peak, from broadside, at a spacing of half a wavelength."""
        beams = np.fft.fft(self.corrected(path).reshape(-1, self.shape[-1]), 16 * self.shape[-1])
        sine = 2 * np.fft.fftfreq(beams.shape[1], 1.0)[power(beams).sum(axis=0).argmax()]
        return float(np.degrees(np.arcsin(sine)))

    def corrected(self, slots: Array) -> Array:
        return slots if self.correction is None else slots * self.correction

    def as_measured(self, corrected: Array) -> Array:
        """Undoes the correction, so that an estimate fits the data slots as they arrive."""
        return corrected if self.correction is None else corrected * self.correction.conj()


def _delays(delays: ArrayLike, num_antennas: int) -> Array | None:
    limit = MAX_DELAY_SLOTS
    values = [
        checks.number("each delay of calibration", x, -limit, limit) for x in np.ravel(delays)
    ]
    if len(values) != num_antennas:
        raise ValueError(f"calibration has {len(values)} delays for {num_antennas} antennas")
    return np.array(values) if any(values) else None


def _phases(calibration: ArrayLike, num_antennas: int) -> Array:
    if isinstance(calibration, (str, os.PathLike)):
        raise ValueError(
            "calibration must be a vector here: channels.load_calibration reads a file"
        )
    values = as_complex("calibration", calibration).ravel()
    if len(values) != num_antennas:
        raise ValueError(f"calibration has {len(values)} values for {num_antennas} antennas")
    if not np.iscomplexobj(calibration) and not np.all(np.abs(values) == 1):
        raise ValueError("calibration must be complex factors; for angles use exp(1j * angles)")
    if not np.all(np.isfinite(values) & (values != 0)):
        raise ValueError("calibration holds a zero, NaN or Inf")
    return np.asarray(np.exp(1j * np.angle(values)), np.complex64)


def beamspace(
    slots: ArrayLike, *, array_shape: object = None, calibration: AnyCalibration = None
) -> Array:
    """The unitary DFT over antennas, (..., B) -> (..., B), in the DFT's own order.

    Args:
        slots: Samples or channels, with the antennas along the last axis.
        array_shape: (rows, columns) of a planar array.
        calibration: A complex factor for each antenna, which is applied first.
    """
    values = as_slots("slots", slots, min_axes=1)
    array = AntennaArray(values.shape[-1], array_shape, calibration)
    grid = array.corrected(values).reshape(values.shape[:-1] + array.shape)
    beams = np.fft.fftn(grid, axes=range(-len(array.shape), 0), norm="ortho")
    return beams.reshape(values.shape).astype(np.complex64)
