"""The front end of a wideband frame, in units where the channel has the power 1."""

import numpy as np

from ..arrays import parts
from ..front_end.faults import FrontEnd, diagnose, stuck_antennas
from ..front_end.model import SignalModel
from .frame import Frame
from .messages import Gaussian


def survey_prefixes(frame: Frame, model: SignalModel) -> FrontEnd:
    """Only the subcarrier at 0 gives a signal a mean, and only a signal repeats in the prefixes."""
    every = np.arange(len(frame.grid.is_data))
    values = parts(frame.symbols(every).levels.reshape(-1, frame.body.shape[1]))
    mean = values.mean(axis=0)[None, None]
    square = np.einsum("tp,tp->p", values, values)[None, None] / np.float32(len(values))
    level = mean.view(np.complex64)
    early, late = (x - level[0] for x in frame.repeated(every))
    varying = (square - mean**2).reshape(1, 1, -1, 2).sum(axis=3)
    lagged = np.abs(np.einsum("tb,tb->b", late, early.conj()))
    signal = lagged / (varying * max(len(early), 1) ** 0.5 + 1e-12) * 2**0.5
    # Repeated symbols have the same mean, so the error is taken as that of one.
    error = varying / len(frame.grid.subcarriers)
    return diagnose(Gaussian(level, error), stuck_antennas(mean, square, model), signal, model)
