"""The paper's estimators on any grid: solve for the channel, and denoise each delay's vector."""

import numpy as np

from ..arrays import Array, empty_aligned, hermitian, power, product, stack
from ..frame import Frame
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel
from ..training.layout import Layout
from ..training.solve import gram_of
from . import Estimator


def linearized_training(frame: Frame, layout: Layout, model: SignalModel) -> tuple[Array, float]:
    """Y = X H + n on the training symbols, (K, P, B), and the variance of n, by Bussgang's model.

    A symbol that is weaker than the data meets another gain, and leaves another distortion.
    """
    symbols = frame.symbols(layout.training)
    gain, output = model.adc.bussgang(layout.powers + model.noise_power, model.input_power)
    observed = symbols.to_subcarriers(symbols.levels)
    observed *= (1 / gain[:, None]).astype(np.float32)
    noise = np.maximum(output / gain**2 - layout.powers, 1e-7)
    return observed, np.average(noise, weights=power(layout.pilots).sum(axis=(0, 2))) / symbols.gain


def solved_channel(
    frame: Frame,
    layout: Layout,
    pilots: Array,
    estimator: Estimator,
    model: SignalModel,
    array: AntennaArray,
) -> Array:
    """The channel (K, U, B), for a model and levels in which it has the power 1.

    Each row of the solution is a vector over the antennas that is sparse in beamspace. It is
    scaled so that its noise has the power D0, which the estimators expect of a pilot slot.

    Args:
        frame: The samples.
        layout: Their pilots.
        pilots: Those as they arrive, which is `layout.pilots` itself without carrier offsets.
        estimator: The denoiser.
        model: The ADCs and the SNR.
        array: Its beamspace.
    """
    solver, (observed, noise) = layout.solver, linearized_training(frame, layout, model)
    matched = product(stack(hermitian(pilots)), observed)
    rows = solver.rows(matched, None if pilots is layout.pilots else gram_of(pilots))
    scale = np.sqrt(model.distortion_power / (noise * solver.noise)).astype(np.float32)[..., None]
    denoised = estimator.run(rows * scale, "sequential", model, array)
    channel = empty_aligned(matched.shape)
    solver.response(denoised * (np.float32(model.alpha) / scale), channel)
    return channel
