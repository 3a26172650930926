"""Newtonized orthogonal matching pursuit, the paper's gridless baseline."""

import math

import numpy as np

from ... import _native
from ..arrays import Array
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel
from ..threads import one_blas_thread

FALSE_ALARM_RATE = 0.5
# Without noise or quantization the search would never stop.
_LEAST_NOISE = 1e-4


@one_blas_thread
def nomp(observed: Array, model: SignalModel, array: AntennaArray) -> Array:
    """Fits sinusoids to r until the residual's peak could be noise of variance Q0."""
    margin = math.log(observed.shape[-1]) - math.log(-math.log1p(-FALSE_ALARM_RATE))
    noise = max(model.error_power, _LEAST_NOISE * model.output_power)
    denoised = np.empty(observed.shape, np.complex64)
    _native.nomp(array.corrected(observed), noise * margin, denoised)
    return array.as_measured(denoised)
