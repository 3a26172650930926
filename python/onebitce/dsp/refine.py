"""Data-aided estimation: soft symbols join the pilots as known regressors.

docs/beyond.md has the equations.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import Array, power, without_bad_rows
from .drift import Drift
from .estimators import Estimation
from .estimators.bayes import fit_channel
from .front_end import FrontEnd, Offsets
from .link import Link
from .messages import Gaussian
from .model import SignalModel
from .probit import few_users_noise, relative_noise
from .reception import Reception
from .repeats import Repeats, find_repeats
from .soft import calibrate, posterior

MAX_ROUNDS = 20
_PASSES = 2
# The last estimate's error is guessed from the power that it lacks, but as no less than this.
_LEAST_ERROR = 0.05
_MOST_LEVERAGE = 0.8
# These two were measured on our own channel models: see "Calibrated LLRs" in docs/beyond.md.
_OVERFIT = 1.1
_SHARED_BEAMS = 0.15


class Regressors(NamedTuple):
    """What the users sent, as far as a detector knows it."""

    symbols: Gaussian  # (frames, T, U)
    sent: Array  # (frames, slots, U): the pilots and the soft symbols, as they reach the channel


def regressors_of(result: Reception, link: Link) -> Regressors:
    measured = calibrate(
        result.symbols, result.variance, result.modulation, least_gain=result.least_gain
    )
    symbols = Gaussian(*posterior(*measured, result.modulation))
    sent = link.single_carrier.samples(symbols.mean)
    if result.carrier_offset.any():
        times = link.single_carrier.times(link.num_users, symbols.mean.shape[1])
        sent *= Drift(result.phase, result.carrier_offset).turns(times)
    return Regressors(symbols, sent)


def repeats_of(result: Reception, link: Link, model: SignalModel) -> Repeats:
    """Each user counts with its amplitude at the antennas, so a silent one doesn't."""
    gains = power(without_bad_rows(result.channel)[0]).mean(axis=2)[:, None]
    gains /= gains.mean(axis=2, keepdims=True) + 1e-30
    sent = link.single_carrier.samples(without_bad_rows(result.symbols)[0]) * np.sqrt(gains)
    return find_repeats(sent, 0 if model.adc.shows_amplitude else relative_noise(model))


def refit_pilots(levels: Array, estimation: Estimation, front: FrontEnd) -> Array:
    """`bayes` on the pilots of whole frames' masked `levels`, now that the offsets are known."""
    link, model = estimation.link, estimation.model
    pilots, spoiled = without_bad_rows(np.ascontiguousarray(link.split(levels)[0]))
    sent = link.single_carrier.samples(np.zeros((len(levels), 0, link.num_users), np.complex64))
    ones = np.ones((*sent.shape[:2], 1), np.float32)
    unknown, noise = Gaussian(np.zeros_like(pilots), ones), ones * relative_noise(model)
    # Pilots can't tell an offset from a channel.
    offsets = front.offsets and replace(front.offsets, is_fixed=True)
    channel = fit_channel(
        pilots, sent, noise, unknown, model, estimation.array, offsets=offsets
    ).mean
    channel[spoiled.any(axis=1)] = np.nan
    return channel * np.float32(model.channel_power**0.5)


def refine_once(
    last: Reception,
    regressors: Regressors,
    levels: Array,
    estimation: Estimation,
    detect: Callable[[Array], Reception],
    weights: Array,
    offsets: Offsets | None,
) -> Reception:
    """Estimates again from the whole frames' `levels`, then detects again with that channel."""
    link, model = estimation.link, estimation.model
    unit = np.float32(model.channel_power**0.5)
    (mean, doubt), sent = regressors
    start, spoiled = without_bad_rows(last.channel / unit)
    floor = relative_noise(model) + few_users_noise(link.num_users, model)
    noise = np.full((*levels.shape[:2], 1), floor, np.float32)
    link.split(noise)[1][:] += doubt.mean(axis=2, keepdims=True)
    error = np.maximum(1 - power(start).mean(axis=2, keepdims=True), _LEAST_ERROR)
    belief = fit_channel(
        without_bad_rows(levels)[0],
        sent,
        noise,
        Gaussian(start, error),
        model,
        estimation.array,
        passes=_PASSES,
        damping=1.0,
        weights=weights,
        offsets=offsets,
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
