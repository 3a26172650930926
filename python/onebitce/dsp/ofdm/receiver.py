"""One OFDM frame through a preset's estimator and detector."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, finite_frames, power, row_power, scaled, without_bad_rows
from ..detectors import normalize_slots
from ..estimators import ESTIMATORS
from ..front_end.adc import quantize
from ..front_end.antennas import AntennaArray
from ..iterative.messages import Gaussian
from ..reception import Reception
from ..transmit.ofdm import Ofdm
from .decisions import Decisions
from .despreading import estimate_by_delay
from .detection import LINEAR_DETECTORS, equalize
from .frame import Frame
from .joint import JointReceiver
from .response import MAX_UNKNOWNS, response_basis
from .tracking import Tracker

if TYPE_CHECKING:
    from ..pipeline import Pipeline

_TRACKING_STEPS = 3


def require_support(settings: "Pipeline", ofdm: Ofdm) -> None:
    if settings.detector not in (*LINEAR_DETECTORS, "ep"):
        raise ValueError(f"the {settings.detector} detector is for single-carrier links only")
    ofdm.pilot_grid(settings.link.num_users)
    if settings.estimator == "bayes" or settings.refine:
        unknowns = settings.link.num_users * response_basis(ofdm).vectors.shape[1]
        if unknowns > MAX_UNKNOWNS:
            raise ValueError(
                f"bayes and refine take {MAX_UNKNOWNS} unknowns for each antenna at most, and "
                f"these users and delays make {unknowns}: use the paper or the fast preset"
            )


def receive_frame(
    settings: "Pipeline", ofdm: Ofdm, body: Array, channel: Array | None
) -> Reception:
    """`body` has the model's levels, (slots, B). The result is a stack of one frame."""
    link, unit = settings.link, np.float32(settings.channel_power**0.5)
    model = dataclasses.replace(settings.model, channel_power=1.0)
    clean, bad_slots = without_bad_rows(settings.model.at_unit_power(body)[None])
    frame = Frame(clean[0], link, ofdm, settings.estimation.array)
    plain_array = AntennaArray(link.num_antennas, link.array_shape)
    tracker = None
    if channel is None or settings.track_phase:
        frame.find_offset()
        tracker = Tracker(ofdm, link.num_users, frame.data.times)
    estimator, front = ESTIMATORS[settings.estimator], None
    if settings.iterates and (estimator.one_bit or channel is not None):
        front = frame.mask_broken_antennas(model)
    joint = JointReceiver(frame, model, plain_array, tracker, front.offsets if front else None)

    if channel is not None:
        estimate = frame.corrected(without_bad_rows(channel)[0] / unit)
    elif settings.estimator == "bayes":
        estimate = joint.estimate(will_refine=settings.refine > 0).mean
    elif estimator.one_bit:
        estimate = estimate_by_delay(frame, estimator, model, plain_array)
    else:
        unquantized = dataclasses.replace(model, adc_bits=np.inf)
        estimate = estimate_by_delay(frame, estimator, unquantized, plain_array)
        for part in (frame.pilots, frame.data):
            part.levels = quantize(part.levels, link.adc_bits, input_power=model.input_power)
    estimate = np.ascontiguousarray(estimate)

    shape = (len(estimate), len(frame.data.levels), link.num_users)
    heard = Gaussian(
        np.zeros(shape, np.complex64), np.full_like(estimate.real[:, None, :, 0], np.inf)
    )
    refinements = settings.refine if channel is None else 0
    if shape[1] and row_power(estimate).any():
        if settings.detector == "ep" or refinements:
            heard, (estimate, _) = joint.detect(estimate, refinements)
        if settings.detector != "ep":
            heard = equalize(frame.data, estimate, model, settings.detector)
            if tracker:
                heard = _tracked(heard, Decisions(ofdm, link.modulation, link.num_users, tracker))

    silent = ~row_power(estimate).any(axis=(0, 2))
    symbols = np.where(silent, np.complex64(0), heard.mean[ofdm.data_subcarriers]).swapaxes(0, 1)
    variance = np.where(silent, np.float32(np.inf), heard.variance[ofdm.data_subcarriers])
    if settings.normalize:
        normalize_slots(symbols)
    measured = frame.as_measured(estimate) if channel is None else channel
    if channel is None and unit != 1:
        measured = scaled(measured, unit)
    # A NaN or Inf spoils its own symbol, and in the pilots or the channel all of them.
    starts = ofdm.window_starts(link.num_users)[: frame.sent_pilots.shape[1] + shape[1]]
    spoiled = bad_slots[0][starts[:, None] + np.arange(ofdm.fft_size)].any(axis=1)
    symbols[spoiled[len(starts) - shape[1] :]] = np.nan
    if channel is None and spoiled[: len(starts) - shape[1]].any():
        measured[:] = np.nan
    if not finite_frames(measured).all():
        symbols[:] = np.nan
    none = np.zeros(link.num_users)
    phase, offset = (tracker.phase, tracker.offset + frame.offset) if tracker else (none, none)
    result = Reception(
        measured[None],
        np.ascontiguousarray(symbols)[None],
        variance.swapaxes(0, 1)[None],
        np.ones((1, 1, link.num_users), np.float32),
        np.full(1, model.snr_db, np.float32),
        phase.astype(np.float32)[None, None],
        offset.astype(np.float32)[None, None],
        link.modulation,
        ofdm.labels,
        settings.least_gain,
    )
    return (
        result.with_front_end(front, settings.channel_power, channel is None) if front else result
    )


def _tracked(heard: Gaussian, decisions: Decisions) -> Gaussian:
    """A linear detector's symbols with each user's drift undone.

    The despread estimate errs most at the band's edges, so the variance is raised where it shows.
    """
    decisions.search(heard)
    for _ in range(_TRACKING_STEPS):
        decisions.decide(heard)
        decisions.track()
        decisions.learn_gain()
        decisions.learn_distortion(by_subcarrier=True)
    variance = heard.variance + decisions.distortion_by_subcarrier * power(decisions.gain)
    return Gaussian(heard.mean * decisions.turns.conj(), variance)
