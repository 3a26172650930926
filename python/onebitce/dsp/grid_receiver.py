"""One frame of any grid through a preset's estimator and detector."""

import copy
import functools
from dataclasses import replace

import numpy as np

from .arrays import Array, finite_frames, row_power, stack, without_bad_rows
from .carrier import find_carrier
from .detectors import DETECTORS, normalize_slots, subcarriers
from .estimators import ESTIMATORS
from .estimators.bayes import fit_pilots
from .estimators.solved import linearized_training, solved_channel
from .frame import Frame
from .front_end.adc import quantize
from .front_end.faults import FrontEnd
from .iterative.joint import JointReceiver
from .iterative.messages import Gaussian
from .iterative.schedule import receive_iteratively
from .iterative.survey import survey_prefixes
from .reception import Reception
from .settings import Settings
from .tracking.pilots import needs_search, offsets_from_pilots, turns_pilots
from .tracking.prefixes import offset_hint
from .tracking.tracker import Tracker
from .training.layout import Layout, layouts_of

# The channel is estimated at most so often, while the users' offsets settle.
_PASSES = 3


def receive_frame(settings: Settings, body: Array, channel: Array | None) -> Reception:
    """A stack of one frame, from the model's levels (slots, B) and any true `channel`."""
    link, unit = settings.link, np.float32(settings.channel_power**0.5)
    clean, bad_slots = without_bad_rows(settings.model.at_unit_power(body)[None])
    grid = link.body.cut_to(len(body))
    frame, layouts = Frame(clean[0], grid, settings.estimation.array), layouts_of(grid)
    tracks = settings.track_phase or (settings.tracks_phase and channel is None)
    place = find_carrier(frame, layouts, is_steady=not tracks)
    layout, given = layouts[place], None
    if channel is not None:
        given = frame.corrected(without_bad_rows(stack(channel))[0] / unit)
    # The frame has undone the calibration, the cycle and the channel's unit.
    plain = replace(link, waveform=layout.grid)
    inner = replace(settings, link=plain, channel_power=1.0, calibration=None)
    found = _Receiver(inner, frame, layout, tracks).run(given)

    measured = frame.as_measured(found.channel[0]) * unit if channel is None else channel
    spoiled = bad_slots[0][grid.windows(np.arange(len(grid.is_data)))].any(axis=1)
    # A NaN or Inf spoils its own symbol, and in the pilots or the channel all of them.
    found.symbols[0, spoiled[grid.is_data.nonzero()[0]]] = np.nan
    if channel is None and spoiled[layout.training].any():
        measured[:] = np.nan
    if not finite_frames(measured).all():
        found.symbols[:] = np.nan
    shape = (1, -1, *link.waveform.data_shape[1:], link.num_users)
    return replace(
        found,
        channel=measured.reshape(1, *link.channel_shape),
        symbols=found.symbols.reshape(shape),
        variance=found.variance.reshape(shape)[:, : 1 if grid.is_flat or len(shape) > 3 else None],
        carrier_offset=found.carrier_offset + np.float32(frame.offset),
        labels=grid.labels,
        antenna_offsets=found.antenna_offsets * unit,
        cycle_place=np.array([place]),
    )


class _Receiver:
    """The steps on one frame, in units where the channel has the power 1."""

    def __init__(self, settings: Settings, frame: Frame, layout: Layout, tracks: bool) -> None:
        self._settings, self._frame, self._layout, self._tracks = settings, frame, layout, tracks
        link = settings.link
        self._tracker = Tracker(
            frame.grid, layout.times(layout.data), layout.known, (link.num_users,)
        )
        self._estimator, self._pilot_frame = ESTIMATORS[settings.estimator], frame
        self._front = FrontEnd.sound(link.num_antennas)

    def run(self, given: Array | None) -> Reception:
        """The symbols are (1, data elements, U), and the channel is (1, K, U, B)."""
        settings, frame, model = self._settings, self._frame, self._settings.model
        if given is None and not self._estimator.one_bit:
            self._pilot_frame = copy.copy(frame)  # That estimator takes unquantized pilots.
            frame.body = quantize(frame.body, model.adc_bits, input_power=model.input_power)
        elif settings.iterates and not frame.grid.is_flat:
            self._front = survey_prefixes(frame, model)
            frame.body = self._front.masked(frame.body[None])[0]
        channel = self._acquire(given)
        if not (self._layout.data.size and row_power(channel).any()):
            return self._result(
                Gaussian(np.zeros_like(self._layout.known), np.array(np.inf)), channel
            )
        if settings.iterates and frame.grid.is_flat:
            return self._iterate_flat(channel, is_given=given is not None)
        refinements = settings.refine if given is None else 0
        if settings.detector == "ep" or refinements:
            heard, (channel, _) = self._joint.detect(channel, refinements)
        if settings.detector != "ep":
            heard = self._equalize(channel) if refinements or self._heard is None else self._heard
            if self._tracks:
                self._tracker.fit(heard, settings.link.modulation)
                heard = Gaussian(self._tracker.undo(heard.mean), heard.variance)
        result = self._result(heard, channel)
        return result.with_front_end(self._front, 1.0, is_estimate=given is None)

    def _acquire(self, given: Array | None) -> Array:
        """The channel and each user's rough offset, each of which needs the other."""
        layout, tracker, self._heard = self._layout, self._tracker, None
        if self._tracks and given is None and needs_search(layout):
            observed = linearized_training(self._frame, layout, self._settings.model)[0]
            tracker.start_from(offsets_from_pilots(layout, observed))
        for _ in range(_PASSES):
            assumed = tracker.offset.copy()
            channel = self._estimate() if given is None else given
            if not (self._tracks and layout.data.size):
                break
            self._heard = self._equalize(channel)
            tracker.search(self._heard, offset_hint(self._frame, layout.data, channel))
            if given is not None or not turns_pilots(tracker.offset - assumed, layout):
                break
        return channel

    @functools.cached_property
    def _joint(self) -> JointReceiver:
        settings, tracker = self._settings, self._tracker
        array, offsets = settings.estimation.array, self._front.offsets
        return JointReceiver(
            self._frame,
            self._layout,
            settings.link,
            settings.model,
            array,
            tracker,
            self._tracks,
            offsets,
        )

    def _estimate(self) -> Array:
        settings, layout, pilots = self._settings, self._layout, self._layout.pilots
        model, array = settings.model, settings.estimation.array
        if turns_pilots(self._tracker.offset, layout):
            pilots = self._tracker.apply_to_pilots(pilots, layout.times(layout.training))
        if settings.estimator != "bayes":
            model = model if self._estimator.one_bit else replace(model, adc_bits=np.inf)
            return solved_channel(self._pilot_frame, layout, pilots, self._estimator, model, array)
        if layout.grid.is_flat:
            sent = pilots * np.float32(layout.grid.amplitude(layout.grid.num_users))
            return fit_pilots(self._flat_slots(layout.training), sent, model, array)
        vars(self).pop("_joint", None)  # What it has learnt rests on the offsets before.
        return self._joint.estimate(will_refine=settings.refine > 0).mean

    def _equalize(self, channel: Array) -> Gaussian:
        """The linear detector's symbols, (K, M, U), before any drift is undone."""
        settings, data = self._settings, self._layout.data
        method = "bmmse" if settings.detector == "ep" else settings.detector
        if not self._frame.grid.is_flat:
            return subcarriers.equalize(self._frame.symbols(data), channel, settings.model, method)
        symbols = np.empty(self._layout.known.shape, np.complex64)
        prepared = DETECTORS[method].prepare(channel, settings.equalizer, None)
        return Gaussian(symbols, prepared.apply(self._flat_slots(data), symbols)[0])

    def _flat_slots(self, symbols: Array) -> Array:
        """(1, n, B), in the calibrated array's phases."""
        return self._frame.corrected(
            self._frame.body[None, self._frame.grid.window_starts[symbols]]
        )

    def _iterate_flat(self, channel: Array, *, is_given: bool) -> Reception:
        slots = self._flat_slots(np.concatenate([self._layout.training, self._layout.data]))
        found = receive_iteratively(self._settings, slots, channel if is_given else None, channel)
        variance = np.broadcast_to(found.variance, found.symbols.shape)
        return replace(found, channel=found.channel[None], variance=variance)

    def _result(self, heard: Gaussian, channel: Array) -> Reception:
        settings, tracker, users = self._settings, self._tracker, channel.shape[1]
        is_data, is_silent = (
            self._layout.grid.is_data[self._layout.data],
            ~row_power(channel).any(axis=(0, 2)),
        )
        symbols, variance = (
            np.where(is_silent, blank, np.broadcast_to(x, heard.mean.shape).swapaxes(0, 1)[is_data])
            for x, blank in zip(heard, (np.complex64(0), np.float32(np.inf)), strict=True)
        )
        if settings.normalize:
            normalize_slots(symbols)
        return Reception(
            channel[None],
            symbols[None],
            variance.astype(np.float32)[None],
            np.ones((1, 1, users), np.float32),
            np.full(1, settings.model.snr_db, np.float32),
            tracker.phase.astype(np.float32)[None, None],
            tracker.offset.astype(np.float32)[None, None],
            settings.link.modulation,
            least_gain=settings.least_gain,
        )
