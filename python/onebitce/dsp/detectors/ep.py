"""The `ep` detector: the native loop on a channel that stays as it is given.

The noise and each user's gain are learnt on the way, so the estimate may come from anywhere and the
SNR may be wrong. docs/best.md has the equations.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..engine.batch import Effort
from ..engine.stages import run_stage
from ..front_end.adc import is_packed
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel
from ..tracking.drift import Drift
from ..uplink import Uplink


class Ep(NamedTuple):
    """The detector for a stack of channels, (frames, U, B)."""

    channel: Array
    link: Uplink
    model: SignalModel
    track_phase: bool

    def apply(self, slots: Array, out: Array) -> tuple[Array, Drift]:
        channel, link, model, tracks = self
        levels = model.levels(slots, link.num_antennas) if is_packed(slots) else slots
        # A level of 0 is a missing sample, and stands in for the pilots.
        frames = np.pad(levels, ((0, 0), (link.num_users, 0), (0, 0)))
        array, effort = AntennaArray(link.num_antennas), Effort(detects=True)
        found = run_stage(link, model, array, frames, effort, channel, tracks)
        out[:] = found.symbols
        lines = (x[:, None].astype(np.float32) for x in (found.phase, found.own_offset))
        return found.variance, Drift(*lines)
