"""Figures that a block measures and a user reads from another thread."""

import math

import numpy as np

from ...dsp.arrays import Array
from ...dsp.front_end.faults import Fault
from ...dsp.pipeline import Pipeline
from ...dsp.reception import Reception

_MEMORY = 64


class RunningMean:
    """The mean of the first 64 values, and then a moving one of about that many."""

    def __init__(self) -> None:
        self.value = math.nan
        self._count = 0

    def add(self, values: Array) -> None:
        mean, count = self.value if self._count else 0.0, self._count
        for value in values.tolist():
            count += count < _MEMORY
            mean += (value - mean) / count
        self.value, self._count = mean if count else math.nan, count


class RunningMeans:
    """A running mean for each user. `value` is None until the first frame."""

    def __init__(self) -> None:
        self.value: Array | None = None
        self._count = 0

    def add(self, rows: Array) -> None:
        """(frames, U), of which spoiled frames are left out."""
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows):
            self._count = min(self._count + len(rows), max(_MEMORY, len(rows)))
            mean, before = rows.mean(axis=0), 0.0 if self.value is None else self.value
            self.value = before + (mean - before) * len(rows) / self._count


class RunningSnr:
    """Averages the noise power, since single frames' decibels scatter upwards at high SNR."""

    def __init__(self) -> None:
        self._noise = RunningMean()

    @property
    def value(self) -> float:
        return -10 * math.log10(self._noise.value)

    def add(self, snr_db: Array) -> Array:
        self._noise.add(10 ** (-snr_db / 10))
        return snr_db


class FaultTally:
    """Which antennas are broken in most frames of late. In a single one, a fade looks the same."""

    def __init__(self) -> None:
        self._shares = {Fault.STUCK: RunningMeans(), Fault.DEAD: RunningMeans()}

    def count(self, result: Reception, settings: Pipeline) -> Reception:
        if settings.iterates:
            for fault, shares in self._shares.items():
                shares.add(result.antenna_faults == fault)
        return result

    def antennas(self, fault: Fault) -> list[int]:
        shares = self._shares[fault].value
        return [] if shares is None else [*map(int, np.flatnonzero(shares > 0.5))]
