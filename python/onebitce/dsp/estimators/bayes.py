"""The `bayes` estimator: expectation propagation between the ADCs and a prior in beamspace.

It fits samples = Q(sent H + n) for known `sent`, in units where the channel has power 1. A belief
about H has a mean (frames, U, B) and a variance (frames, U, 1). docs/beyond.md has the equations.
"""

import numpy as np

from ..arrays import (
    Array,
    hermitian,
    in_cache_sized_parts,
    inverse,
    power,
    product,
    row_power,
    scaled,
    without_bad_rows,
)
from ..front_end.antennas import AntennaArray
from ..front_end.faults import Offsets
from ..front_end.model import SignalModel
from ..iterative.messages import Gaussian
from ..iterative.probit import SampleObserver, relative_noise
from ..threads import one_blas_thread
from ..transmit.frames import pilot_matrix
from .beam_prior import denoise

PASSES, DAMPING = 3, 0.7
# How far an amplitude may lie from 1, as the deviation of its logarithm. That is one user's after
# power control, or a whole frame's against the ADCs' step.
_GAIN_SPREAD = 0.3
# What is known of one antenna's amplitude beforehand, as a precision for each user.
_AMPLITUDE_PRECISION = 4
_LEAST_VARIANCE = 1e-9


def fit_channel(
    levels: Array,
    sent: Array,
    noise: Array,
    start: Gaussian,
    model: SignalModel,
    array: AntennaArray,
    *,
    passes: int = PASSES,
    lone_users: bool = False,
    offsets: Offsets | None = None,
) -> Gaussian:
    """`levels` is (frames, slots, B), `sent` (frames, slots, U), and `noise` (frames, slots, 1).

    With `lone_users`, each frame is one user out of several, and its power may differ from 1.
    `offsets` lie before the ADCs.
    """
    prior, observer = start, SampleObserver(levels, model, offsets)
    observer.observe(sent @ prior.mean, power(sent) @ prior.variance + _LEAST_VARIANCE, noise)
    for pass_ in range(1, passes + 1):
        weighted = hermitian(sent / observer.variance)
        gram, matched = weighted @ sent, weighted @ observer.pseudo
        observed = linear_step(gram, matched, prior)[0].without(prior)
        information = observer.scale_information(noise)
        posterior, added = beam_step(observed, information, model, array, lone_users=lone_users)
        if pass_ == passes:
            break
        prior = prior.towards(added, DAMPING)
        observer.observe(*antenna_signals(sent, *linear_step(gram, matched, prior)), noise)
    return posterior


def beam_step(
    observed: Gaussian,
    information: Array,
    model: SignalModel,
    array: AntennaArray,
    *,
    lone_users: bool = False,
    has_data: bool = False,
) -> tuple[Gaussian, Gaussian]:
    """The channel's posterior at its likelier scale, and what that adds to `observed`."""
    _, users, antennas = observed.mean.shape
    if has_data:
        unseen = amplitude_doubt(information / antennas, users)
        observed = Gaussian(observed.mean, observed.variance + unseen)
    posterior = Gaussian(*denoise(*observed, array))
    spread = _GAIN_SPREAD if lone_users or model.adc.shows_amplitude else 0.0
    scale = likelier_scale(posterior, information, spread)
    return posterior.scaled(scale), posterior.without(observed).scaled(scale)


def linear_step(gram: Array, matched: Array, prior: Gaussian) -> tuple[Gaussian, Array]:
    """Each antenna's posterior over the users, and the U x U covariance C that they all share.

    C = (gram + diag(1 / v))^-1, and the mean is C (matched + m / v), for a prior (m, v).
    """
    precision = 1 / prior.variance
    covariance = inverse(gram, precision.swapaxes(1, 2))
    variance = np.einsum("fuu->fu", covariance).real[..., None]
    mean = product(covariance, matched + scaled(prior.mean, precision))
    return Gaussian(mean, variance), covariance


def antenna_signals(sent: Array, channel: Gaussian, covariance: Array) -> Gaussian:
    """The belief about s H in each slot: the mean s E[H] and the variance s C s^H."""
    spread = ((sent @ covariance) * sent.conj()).real.sum(axis=2, keepdims=True)
    return Gaussian(sent @ channel.mean, np.maximum(spread, _LEAST_VARIANCE))


def amplitude_doubt(information: Array, users: int) -> Array:
    """The error that signs leave in an antenna's amplitude, and that more slots don't lessen."""
    return np.asarray(1 / (_AMPLITUDE_PRECISION * users + information))


def likelier_scale(channel: Gaussian, information: Array, spread: float) -> Array:
    """The factor P^(-1 / (2 + 2 spread^2 information)) for a frame whose channel has power P.

    It restores the power 1 where the samples say nothing of scale, and is 1 where they say much.
    """
    per_user = row_power(channel.mean) + channel.variance
    found = per_user.mean(axis=1, keepdims=True) + 1e-12
    return np.asarray(found ** (-0.5 / (1 + spread**2 * information)))


def fit_pilots(
    levels: Array,
    pilots: Array,
    model: SignalModel,
    array: AntennaArray,
    offsets: Offsets | None = None,
    passes: int = PASSES,
    *,
    lone_users: bool = False,
) -> Array:
    """The channel (frames, U, B) from (frames, P, B) levels alone, in which (P, U) were sent."""
    (frames, slots, antennas), users = levels.shape, pilots.shape[-1]
    clean, bad = without_bad_rows(np.ascontiguousarray(levels))
    sent = np.broadcast_to(pilots, (frames, slots, users))
    noise = np.full((frames, slots, 1), relative_noise(model), np.float32)
    unknown = Gaussian(
        np.zeros((frames, users, antennas), np.complex64), np.ones((frames, users, 1), np.float32)
    )
    options = {"passes": passes, "lone_users": lone_users, "offsets": offsets}
    mean = fit_channel(clean, sent, noise, unknown, model, array, **options).mean  # type: ignore[arg-type]
    mean[bad.any(axis=1)] = np.nan
    return mean * np.float32(model.channel_power**0.5)


@one_blas_thread
def bayes(
    slots: Array, pilots: str, model: SignalModel, array: AntennaArray, passes: int = PASSES
) -> Array:
    """Spread pilots are fitted jointly, and each sequential one by itself."""
    alone = pilots == "sequential"
    levels = slots.reshape(-1, 1, slots.shape[2]) if alone else slots
    sent, estimates = pilot_matrix(pilots, levels.shape[1]), np.empty(levels.shape, np.complex64)
    for part in in_cache_sized_parts(levels):
        estimates[part] = fit_pilots(
            levels[part], sent, model, array, None, passes, lone_users=alone
        )
    return estimates.reshape(slots.shape)
