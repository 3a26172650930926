"""Data-aided estimation: soft symbols join the pilots as known regressors.

docs/beyond.md has the equations.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .arrays import Array, power, without_bad_rows
from .drift import Drift
from .estimators import Estimation
from .estimators.bayes import fit_channel
from .messages import Gaussian
from .probit import few_users_noise, relative_noise
from .reception import Reception
from .soft import calibrate, posterior

MAX_ROUNDS = 20
_PASSES = 2
# The last estimate's error is guessed from the power that it lacks, but as no less than this.
_LEAST_ERROR = 0.05
_MOST_LEVERAGE = 0.8
# These two were measured on our own channel models: see "Calibrated LLRs" in docs/beyond.md.
_OVERFIT = 1.1
_SHARED_BEAMS = 0.15


def refine_once(
    last: Reception,
    levels: Array,
    estimation: Estimation,
    detect: Callable[[Array], Reception],
) -> Reception:
    """Estimates again from the whole frames' `levels`, then detects again with that channel."""
    link, model = estimation.link, estimation.model
    unit = np.float32(model.channel_power**0.5)
    mean, doubt = posterior(
        *calibrate(last.symbols, last.variance, last.modulation), last.modulation
    )
    floor = relative_noise(model) + few_users_noise(link.num_users, model)
    noise = np.full((*levels.shape[:2], 1), floor, np.float32)
    link.split(noise)[1][:] += doubt.mean(axis=2, keepdims=True)
    start, spoiled = without_bad_rows(last.channel / unit)
    error = np.maximum(1 - power(start).mean(axis=2, keepdims=True), _LEAST_ERROR)
    sent = link.single_carrier.samples(mean)
    if last.carrier_offset.any():
        times = link.single_carrier.times(link.num_users, mean.shape[1])
        sent *= Drift(last.phase, last.carrier_offset).turns(times)
    belief = fit_channel(
        without_bad_rows(levels)[0],
        sent,
        noise,
        Gaussian(start, error),
        model,
        estimation.array,
        passes=_PASSES,
        damping=1.0,
    )
    belief.mean[~start.any(axis=2)] = 0  # With no pilot at all, a fit would find any user.
    belief.mean[spoiled] = np.nan
    result = detect(belief.mean * unit)
    return replace(
        result,
        symbols=left_out(result.symbols, mean, belief),
        llr_scale=llr_shrinkage(belief, floor, levels.shape[1]),
    )


def llr_shrinkage(channel: Gaussian, noise: float, slots: int) -> Array:
    """1 / (1 + 1.1 e / (N0 + e) + U / slots), (frames, 1, U), for a channel error of variance e.

    A channel that was fitted to the decisions makes the symbols look surer than they are.
    """
    error = channel.variance.swapaxes(1, 2)
    return np.asarray(1 / (1 + _OVERFIT * error / (noise + error) + error.shape[2] / slots))


@np.errstate(invalid="ignore")
def left_out(symbols: Array, regressors: Array, channel: Gaussian) -> Array:
    """Each slot's symbols as if that slot had taken no part in the estimate, to first order.

    The estimate has absorbed some of the slot's noise, which draws the symbols towards the last
    round's. Left in, that would confirm every wrong decision.
    """
    own = power(channel.mean).mean(axis=2)[:, None] + 1e-12
    error = channel.variance.swapaxes(1, 2)
    energy = power(regressors)
    # The other users' estimates absorb this user's noise only where their beams overlap.
    seen = energy + _SHARED_BEAMS * (energy.sum(axis=2, keepdims=True) - energy)
    share = seen / (energy.sum(axis=1, keepdims=True) + own.shape[2])
    leverage = np.minimum(share * own / (own + error), _MOST_LEVERAGE)
    return np.asarray(
        regressors + (symbols - (1 + error / (own + error)) * regressors) / (1 - leverage)
    )
