"""The order of the steps when the receiver of the paper's frame uses the ADCs' exact likelihood.

A first pass from the pilots shows which slots repeat and which antennas are at fault. All that
follows allows for both.
"""

import functools

import numpy as np

from ..arrays import Array, hermitian, without_bad_rows
from ..detectors import normalize_slots
from ..detectors.ep import LEARNT_GAIN, Ep
from ..estimators.bayes import bayes
from ..front_end.faults import Offsets, survey
from ..reception import Reception
from ..settings import Settings
from .quarter_turns import settle_quarter_turns
from .refine import Refinement, is_worth_refining, refit_pilots, regressors_of, repeats_of

_SKETCH_ROUNDS = 2
# From this correlation on, a hasty first pass mixes two users, and refinement confirms the mixture.
_ALIKE = 0.7


def receive_iteratively(settings: Settings, bodies: Array, channel: Array | None) -> Reception:
    """A stack of the paper's frames with data. A `channel` stands in for the estimate."""
    link, model = settings.link, settings.model
    refines = channel is None and settings.refine > 0
    levels = settings.levels(bodies)
    training, data = link.flat_frame.split(levels)
    detect = settings.detect
    # On signs one pass is as good a start. With more bits it would overrate a weak user for good.
    is_rough = refines and settings.estimator == "bayes" and not link.adc.shows_amplitude
    if is_rough:
        start = bayes(training, link.single_carrier.pilots, model, settings.estimation.array, 1)
    else:
        start = settings.first_channel(bodies, channel)
    if refines:
        is_hard = _has_users_alike(start)
        if is_hard.any() and not is_hard.all():
            return _in_groups(settings, bodies, channel, is_hard)
        if is_rough and is_hard.any():
            start, is_rough = settings.first_channel(bodies, None), False
        detect = functools.partial(_first_pass, settings, is_thorough=bool(is_hard.any()))
    result = detect(data, start)

    regressors, repeats = regressors_of(result, link), repeats_of(result, link, model)
    is_worth = is_worth_refining(result, repeats)
    clean = without_bad_rows(levels)[0]
    front = survey(clean, regressors.sent, repeats, model)
    if len(bodies) > 1 and (is_worth.any() != is_worth.all() or not front.is_sound):
        return _in_groups(settings, bodies, channel, np.arange(len(bodies)))
    levels, clean = front.masked(levels), front.masked(clean)
    data, estimate = link.flat_frame.split(levels)[1], result.channel
    if not front.is_sound:
        if refines or (channel is None and settings.estimator == "bayes"):
            estimate = refit_pilots(levels, settings.estimation, front)
        result = detect(data, estimate, front.offsets)
        regressors = regressors_of(result, link)

    if refines and is_worth.all():
        state = result, regressors, clean, settings.estimation, repeats.weights
        first = result.channel
        result = Refinement(*state, front.offsets).run(settings.refine, settings.track_phase)
        pilots, training = (link.flat_frame.split(x)[0] for x in (regressors.sent, clean))
        settle_quarter_turns(result, first, training, pilots, model)
        if settings.detector != "ep":
            result = settings.detect(data, result.channel)
        elif settings.normalize:
            normalize_slots(result.symbols)
    elif refines:
        if is_rough and front.is_sound:
            estimate = settings.first_channel(bodies, None)
        result = settings.detect(data, estimate, front.offsets)
    return result.with_front_end(front, settings.channel_power, is_estimate=channel is None)


def _has_users_alike(channel: Array) -> Array:
    """For each frame, whether two users' channels point in nearly the same direction."""
    clean = without_bad_rows(channel)[0]
    overlap = np.abs(clean @ hermitian(clean))
    length = np.sqrt(np.einsum("fuu->fu", overlap))
    alike = overlap > _ALIKE * length[:, None] * length[..., None]
    return np.asarray(np.triu(alike, 1).any(axis=(1, 2)))


def _first_pass(
    settings: Settings,
    data: Array,
    channel: Array,
    offsets: Offsets | None = None,
    *,
    is_thorough: bool,
) -> Reception:
    """`ep`, of which a few rounds mostly suffice for refinement to start from."""
    given = channel, settings.link, settings.model, settings.track_phase, offsets
    detector = Ep(*given) if is_thorough else Ep(*given, _SKETCH_ROUNDS)
    return settings.reception(functools.partial(detector.apply, data), data, channel, LEARNT_GAIN)


def _in_groups(settings: Settings, bodies: Array, channel: Array | None, group: Array) -> Reception:
    """Parts frames that go different ways, so that none depends on its neighbours in the stack."""
    members = [np.flatnonzero(group == each) for each in np.unique(group)]
    results = [
        receive_iteratively(settings, bodies[x], None if channel is None else channel[x])
        for x in members
    ]
    return Reception.joined(results).part(np.argsort(np.concatenate(members)))
