"""The two baselines, which know nothing of beamspace."""

import numpy as np

from ..arrays import Array
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel


def ml(observed: Array, model: SignalModel, array: AntennaArray) -> Array:
    """h = r"""
    return observed.copy()


def blmmse(observed: Array, model: SignalModel, array: AntennaArray) -> Array:
    """h = (alpha Eh / E|r|^2) r, the Bussgang linear MMSE estimate."""
    with np.errstate(invalid="ignore"):
        return observed * np.float32(model.alpha * model.channel_power / model.output_power)
