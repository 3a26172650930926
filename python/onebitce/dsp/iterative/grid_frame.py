"""One frame of any grid through `bayes`, `ep` or refinement, which start from a linear pass."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, finite_frames, row_power, without_bad_rows
from ..engine.batch import Found, Wanted
from ..engine.linear import GridBatch, as_reception
from ..estimators.bayes import fit_pilots
from ..front_end.faults import FrontEnd
from ..reception import Reception
from ..settings import Settings
from ..training.layout import layouts_of
from .frame import Frame
from .joint import JointReceiver
from .line import Lines
from .schedule import receive_iteratively
from .survey import survey_prefixes


class GridFrame:
    """A stack of one frame, plain or packed, and any true channel of it.

    Between the linear pass and the result, all is in units where the channel has the power 1.
    """

    def __init__(self, settings: Settings, body: Array, channel: Array | None) -> None:
        link, self._settings, self._given = settings.link, settings, channel
        # `bayes` starts from a linear pass, which is surer of the offsets.
        estimator = "alpha_beaches" if settings.estimator == "bayes" else settings.estimator
        detector = "bmmse" if settings.detector == "ep" else settings.detector
        linear = replace(settings, estimator=estimator, detector=detector, refine=0, threads=1)
        self._batch, self._front = GridBatch(linear, body), FrontEnd.sound(link.num_antennas)
        self._tracks = settings.track_phase or (settings.tracks_phase and channel is None)
        self._take(self._batch.receive(channel, Wanted()))
        if settings.iterates and not link.waveform.is_flat:
            self._front = survey_prefixes(self._frame, self._inner.model)
        if self._front.faults.any():
            levels = link.adc.levels(self._batch.levels, link.num_antennas, 1.0)
            self._batch.levels = self._front.masked(levels)
            self._take(self._batch.receive(channel, Wanted()))

    def _take(self, found: Found) -> None:
        settings, link, grid = self._settings, self._settings.link, self._batch.grid
        self._found, self._layout = found, layouts_of(grid)[int(found.place[0])]
        # The frame undoes the calibration, the cycle and the channel's unit.
        plain = replace(link, waveform=self._layout.grid)
        self._inner = replace(
            settings, link=plain, snr_db=float(found.snr_db[0]), channel_power=1.0, calibration=None
        )
        levels = link.adc.levels(self._batch.levels, link.num_antennas, 1.0)
        clean, self._is_bad = without_bad_rows(levels)
        scale, self._unit = np.float32(1), np.float32(settings.channel_power**0.5)
        if link.adc.is_ideal:
            scale = np.float32(found.scale[0])
            self._unit /= scale
        elif link.adc.shows_amplitude:
            scale = np.float32(self._inner.model.input_power**0.5)
        body, offset = clean[0] if scale == 1 else clean[0] * scale, found.common_offset[0]
        self._frame = Frame(body, grid, settings.estimation.array, offset)
        self._lines = Lines(self._layout, np.nan_to_num(found.own_offset[0]), found.delays[0])

    def receive(self) -> Reception:
        settings, frame, found = self._settings, self._frame, self._found
        assert found.channel is not None
        first = found.channel.reshape(len(frame.grid.subcarriers), -1, frame.body.shape[1])
        if not finite_frames(first).all():
            return as_reception(settings, found)
        channel = frame.corrected(first / self._unit)
        if frame.grid.is_flat and settings.estimator == "bayes" and self._given is None:
            channel = self._flat_bayes()
        if frame.grid.is_flat and settings.iterates and found.symbols.size:
            return self._iterate_flat(channel)
        if not frame.grid.is_flat:
            channel = self._iterate(channel)
        if settings.detector != "ep":
            found = self._batch.receive(self._measured(channel), Wanted(), self._tracks)
        found.channel, found.snr_db[:] = self._measured(channel), self._inner.model.snr_db
        result = as_reception(settings, found)
        return result.with_front_end(self._front, float(self._unit) ** 2, self._given is None)

    def _measured(self, channel: Array) -> Array:
        if self._given is not None:
            return self._given
        return np.asarray(self._frame.as_measured(channel) * self._unit)[None]

    def _iterate(self, channel: Array) -> Array:
        """The final channel. The symbols of `ep` take the place of the linear pass's."""
        settings, found, is_given = self._inner, self._found, self._given is not None
        refinements, lines = 0 if is_given else settings.refine, self._lines
        joint = JointReceiver(
            settings, self._frame, self._layout, lines, self._tracks, self._front.offsets
        )
        if settings.estimator == "bayes" and not is_given:
            channel = joint.estimate(will_refine=refinements > 0).mean
        if not (found.symbols.size and row_power(channel).any()):
            return channel
        if settings.detector != "ep" and not refinements:
            return channel
        heard, (channel, _) = joint.detect(channel, refinements)
        grid, data = self._frame.grid, self._layout.data
        is_silent = ~row_power(channel).any(axis=(0, 2))
        # A NaN or Inf spoils its own symbol.
        heard.mean[:, self._is_bad[0, grid.windows(data)].any(axis=1)] = np.nan
        for values, blank, out in zip(
            heard, (0, np.inf), (found.symbols, found.variance), strict=True
        ):
            each = np.broadcast_to(values, heard.mean.shape).swapaxes(0, 1)[grid.is_data[data]]
            out[0] = np.where(is_silent, blank, each[: out.shape[1]])
        found.phase[0], found.own_offset[0] = lines.phase, lines.offset
        return channel

    def _flat_slots(self, symbols: Array) -> Array:
        """(1, n, B), in the calibrated array's phases."""
        frame = self._frame
        return frame.corrected(frame.body[None, frame.grid.window_starts[symbols]])

    def _flat_bayes(self) -> Array:
        layout, grid, settings = self._layout, self._frame.grid, self._inner
        pilots = self._lines.apply_to_pilots(layout.pilots, layout.times(layout.training))
        sent = pilots * np.float32(grid.amplitude(grid.num_users))
        slots = self._flat_slots(layout.training)
        return fit_pilots(slots, sent, settings.model, settings.estimation.array)

    def _iterate_flat(self, channel: Array) -> Reception:
        layout, given = self._layout, None if self._given is None else channel
        slots = self._flat_slots(np.concatenate([layout.training, layout.data]))
        found = receive_iteratively(self._inner, slots, given, channel)
        found.symbols[0, self._is_bad[0, self._frame.grid.window_starts[layout.data]]] = np.nan
        return replace(
            found,
            channel=self._measured(found.channel).reshape(found.channel.shape),
            labels=layout.grid.labels,
            antenna_offsets=found.antenna_offsets * self._unit,
            cycle_place=self._found.place.astype(int),
        )
