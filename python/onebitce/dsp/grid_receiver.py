"""One frame of any grid through a preset's estimator and detector."""

import copy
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
        self._pilot_frame, self._times = frame, layout.times(layout.training)
        shape = (frame.grid.num_users,)
        self._tracker = Tracker(frame.grid, layout.times(layout.data), layout.known, shape)

    def run(self, given: Array | None) -> Reception:
        """The symbols are (1, data elements, U), and the channel is (1, K, U, B)."""
        settings, frame, model = self._settings, self._frame, self._settings.model
        front = FrontEnd.sound(frame.body.shape[1])
        if given is None and not ESTIMATORS[settings.estimator].one_bit:
            self._pilot_frame = copy.copy(frame)  # That estimator takes unquantized pilots.
            frame.body = quantize(frame.body, model.adc_bits, input_power=model.input_power)
        elif settings.iterates and not frame.grid.is_flat:
            front = survey_prefixes(frame, model)
            frame.body = front.masked(frame.body[None])[0]
        channel, heard = self._linear_passes(given)
        if not frame.grid.is_flat and (settings.iterates or settings.estimator == "bayes"):
            channel, heard = self._iterate(channel, heard, front, is_given=given is not None)
        elif settings.estimator == "bayes" and given is None:
            sent = self._pilots() * np.float32(frame.grid.amplitude(frame.grid.num_users))
            slots = self._flat_slots(self._layout.training)
            channel = fit_pilots(slots, sent, model, settings.estimation.array)
            heard = self._equalize(channel)
        if heard.mean.size and frame.grid.is_flat and settings.iterates:
            return self._iterate_flat(channel, is_given=given is not None)
        if heard.mean.size and self._tracks and settings.detector != "ep":
            self._tracker.fit(heard, settings.link.modulation)
            heard = Gaussian(self._tracker.undo(heard.mean), heard.variance)
        return self._result(heard, channel).with_front_end(front, 1.0, is_estimate=given is None)

    def _linear_passes(self, given: Array | None) -> tuple[Array, Gaussian]:
        """The channel and each user's rough offset, each of which needs the other."""
        layout, tracker = self._layout, self._tracker
        if self._tracks and given is None and needs_search(layout):
            observed = linearized_training(self._frame, layout, self._settings.model)[0]
            tracker.expect(offsets_from_pilots(layout, observed))
        for pass_ in range(_PASSES):
            assumed = tracker.offset.copy()
            channel = self._solve() if given is None else given
            heard = self._equalize(channel)
            if not (self._tracks and heard.mean.size):
                break
            tracker.take_delays_from(channel)
            hint = offset_hint(self._frame, layout.data, channel)
            tracker.search(heard, layout.tones, hint, explores=pass_ == 0 and given is None)
            if given is not None or not turns_pilots(tracker.offset - assumed, layout):
                break
        floor = layout.solver.floor[:, None] if given is None else 0
        return channel, Gaussian(heard.mean, heard.variance + floor)

    def _pilots(self) -> Array:
        """As they arrive, by what is known of the offsets."""
        if turns_pilots(self._tracker.offset, self._layout):
            return self._tracker.apply_to_pilots(self._layout.pilots, self._times)
        return self._layout.pilots

    def _solve(self) -> Array:
        """`bayes` starts from a linear pass, which is surer of the offsets."""
        name, model = self._settings.estimator, self._settings.model
        estimator = ESTIMATORS["alpha_beaches" if name == "bayes" else name]
        model = model if estimator.one_bit else replace(model, adc_bits=np.inf)
        array = self._settings.estimation.array
        return solved_channel(
            self._pilot_frame, self._layout, self._pilots(), estimator, model, array
        )

    def _equalize(self, channel: Array) -> Gaussian:
        """The linear detector's symbols, (K, M, U), before any drift is undone."""
        settings, data = self._settings, self._layout.data
        symbols = np.zeros(self._layout.known.shape, np.complex64)
        if not (data.size and row_power(channel).any()):
            return Gaussian(
                symbols, np.full((len(channel), 1, symbols.shape[2]), np.inf, np.float32)
            )
        method = "bmmse" if settings.detector == "ep" else settings.detector
        if not self._frame.grid.is_flat:
            return subcarriers.equalize(self._frame.symbols(data), channel, settings.model, method)
        prepared = DETECTORS[method].prepare(channel, settings.equalizer, None)
        return Gaussian(symbols, prepared.apply(self._flat_slots(data), symbols)[0])

    def _iterate(
        self, channel: Array, heard: Gaussian, front: FrontEnd, *, is_given: bool
    ) -> tuple[Array, Gaussian]:
        settings, refinements = self._settings, 0 if is_given else self._settings.refine
        tracker = self._tracker
        joint = JointReceiver(
            settings, self._frame, self._layout, tracker, self._tracks, front.offsets
        )
        if settings.estimator == "bayes" and not is_given:
            channel = joint.estimate(will_refine=refinements > 0).mean
        if (
            heard.mean.size
            and row_power(channel).any()
            and (settings.detector == "ep" or refinements)
        ):
            heard, (channel, _) = joint.detect(channel, refinements)
        return channel, heard if settings.detector == "ep" else self._equalize(channel)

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
