"""Each antenna's DC and power along a stream.

A stream comes as stacks of steps, (steps, slots, B). A step is cut short only in a stack of one,
whose `position` is that of its first slot within the step.
"""

import math

import numpy as np

from ... import _native
from ..arrays import Array

# A mean moves once in this many slots, whatever the batches.
STEP = 256
DC_SLOTS, POWER_SLOTS = 65536, 16384


class RunningMean:
    """Over about `memory` slots. The first step is given its own mean."""

    _squares = False

    def __init__(self, num_antennas: int, memory: float) -> None:
        self._parts, self._memory = 2 * num_antennas, memory
        self.forget()

    def forget(self) -> None:
        self._mean = _native.RunningMean(self._parts, self._squares, self._memory / STEP)

    @property
    def is_known(self) -> bool:
        return self._mean.is_known()

    def _start_from(self, parts: Array, fixed: bool) -> None:
        self._memory = math.inf if fixed else self._memory
        self.forget()
        self._mean.start_from(parts[None, None])

    def _follow(self, steps: Array, position: int) -> Array:
        """Each real part's mean before each step, (steps, 1, 2 B)."""
        means = np.empty((len(steps), 1, self._parts))
        self._mean.follow(steps, position + steps.shape[1] == STEP, means)
        return means


class RunningDc(RunningMean):
    def start_from(self, dc: Array, *, fixed: bool) -> None:
        """For a stream that was measured beforehand. If `fixed`, that DC stays."""
        self._start_from(np.array(dc, complex).view(float), fixed)

    def remove(self, steps: Array, position: int, out: Array) -> None:
        _native.subtract_means(steps, self._follow(steps, position), out)


class RunningPower(RunningMean):
    _squares = True

    def start_from(self, power: Array, *, fixed: bool) -> None:
        """For a stream that was measured beforehand. If `fixed`, that power stays."""
        self._start_from(np.repeat(np.asarray(power, float) / 2, 2), fixed)

    def gains(self, steps: Array, position: int, wanted: float, *, agc: bool) -> Array:
        """What brings each step to the `wanted` power, (steps, 1, B with `agc` or else 1)."""
        parts = self._follow(steps, position)
        each = parts[..., ::2] + parts[..., 1::2]
        found = each if agc else each.mean(axis=2, keepdims=True)
        return np.asarray(np.sqrt(wanted / np.where(found > 0, found, wanted)))


def part_means(stacks: Array, *, squares: bool = False) -> Array:
    """(n, slots, B) -> each real part's mean in float64, (n, 2 B). A NaN or Inf counts as 0."""
    sums = np.zeros((len(stacks), 1, 2 * stacks.shape[2]))
    _native.add_columns(stacks, squares, sums)
    return np.asarray(sums[:, 0] / max(stacks.shape[1], 1))
