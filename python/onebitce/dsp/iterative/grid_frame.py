"""One frame of any grid through `bayes`, `ep` or refinement, which start from a linear pass."""

import contextlib
import copy
import math
from dataclasses import replace

import numpy as np

from ..arrays import Array, finite_frames, power, row_power, without_bad_rows
from ..engine.batch import Found, Wanted
from ..engine.linear import GridBatch, as_reception
from ..fit import coherence, error_power
from ..front_end.faults import FrontEnd
from ..reception import Reception
from ..settings import Settings
from ..training.layout import layouts_of
from .frame import Frame
from .interference import Interference
from .joint import JointReceiver
from .line import Lines
from .messages import Gaussian
from .survey import survey_prefixes

# A user's symbols show their constellation if their coherence stands so many deviations from 0.
_CLEAR = 6
# The loop has diverged if its symbols have this many times the error of the linear pass's.
# Less says little, since at a low SNR the error follows the symbols' scale.
_DIVERGED = 10


def _linear(settings: Settings) -> Settings:
    """`bayes` starts from a linear pass, which is surer of the offsets."""
    estimator = "alpha_beaches" if settings.estimator == "bayes" else settings.estimator
    detector = "bmmse" if settings.detector == "ep" else settings.detector
    return replace(settings, estimator=estimator, detector=detector, refine=0, threads=1)


class GridFrame:
    """A stack of one frame, plain or packed, and any true channel of it.

    Between the linear pass and the result, all is in units where the channel has the power 1.
    """

    def __init__(self, settings: Settings, body: Array, channel: Array | None) -> None:
        link, self._settings, self._given = settings.link, settings, channel
        self._batch, self._front = (
            GridBatch(_linear(settings), body),
            FrontEnd.sound(link.num_antennas),
        )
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
        self._lines = Lines(self._layout, found)
        self._interference = Interference.none(link.num_antennas)

    def receive(self) -> Reception:
        settings, frame, found = self._settings, self._frame, self._found
        assert found.channel is not None
        first = found.channel.reshape(len(frame.grid.subcarriers), -1, frame.body.shape[1])
        if not finite_frames(first).all():
            return as_reception(settings, found)
        channel = self._iterate(frame.corrected(first / self._unit))
        if settings.detector != "ep":
            found = self._batch.receive(self._measured(channel), Wanted(), self._tracks)
        found.channel, found.snr_db[:] = self._measured(channel), self._inner.model.snr_db
        result = as_reception(settings, found)
        if self._interference:
            users = power(channel).mean()
            result.interferer_db[:] = 10 * np.log10(self._interference.power.mean() / users)
            result.interferer_deg[:] = self._interference.azimuth_deg(settings.estimation.array)
        return result.with_front_end(self._front, float(self._unit) ** 2, self._given is None)

    def _measured(self, channel: Array) -> Array:
        if self._given is not None:
            return self._given
        return np.asarray(self._frame.as_measured(channel) * self._unit)[None]

    def _iterate(self, first: Array) -> Array:
        """The final channel. The symbols of `ep` take the place of the linear pass's."""
        channel, interference = self._attempt(first, Interference.none(first.shape[2]), _DIVERGED)
        if channel is None:
            return first
        # An interferer has spoiled the pilots too, so all is done again. But what few users leave
        # of noiseless samples can look like one, so that has to give better symbols.
        again = self._attempt(first, interference, 1)[0] if interference else None
        return channel if again is None else again

    def _attempt(
        self, first: Array, interference: Interference, tolerance: float
    ) -> tuple[Array | None, Interference]:
        """A channel, and any interferer that was not allowed for.

        If the symbols' error grows by more than the `tolerance`, all stays as it was.
        """
        channel, most = self._found.channel, tolerance * self._error_power()
        before = copy.deepcopy(self._found, {id(channel): channel})  # No attempt writes to that.
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if interference:
                self._start_again(interference)
            channel, followed, unexplained = self._loop(first, interference)
            if np.isfinite(channel).all() and self._error_power() <= most:
                self._interference = followed
                return channel, unexplained
        vars(self._found).update(vars(before))
        return None, interference

    def _error_power(self) -> float:
        """The users' mean EVM as a power. Each counts as 1 at most, for a silent user's sake."""
        errors = error_power(self._found.symbols, self._inner.link.modulation)
        return float(np.fmin(errors, 1).mean())

    def _loop(
        self, channel: Array, interference: Interference
    ) -> tuple[Array, Interference, Interference]:
        settings, is_given, lines = self._inner, self._given is not None, self._lines
        refinements, known = 0 if is_given else settings.refine, (self._front.offsets, interference)
        joint = JointReceiver(settings, self._frame, self._layout, lines, self._tracks, *known)
        if settings.estimator == "bayes" and not is_given:
            channel = joint.estimate(will_refine=refinements > 0)
        has_data = self._found.symbols.size and row_power(channel).any()
        if not has_data or (settings.detector != "ep" and not refinements):
            return channel, interference, interference
        heard, channel = joint.detect(channel, refinements)
        self._keep(heard, channel)
        # No third attempt follows, so the second needn't look.
        return channel, joint.interference, interference or joint.interferer()

    def _start_again(self, interference: Interference) -> None:
        """The carrier offsets are searched for again, on samples that are rid of the interferer."""
        found, frame = self._found, self._frame
        if self._tracks:
            model, link = self._inner.model, replace(self._inner.link, adc_bits=math.inf)
            noise = model.distortion_power / model.alpha**2
            linear = _linear(replace(self._inner, link=link, snr_db=-10 * math.log10(noise)))
            clean = interference.whitened(frame.body[None], noise)
            found = GridBatch(linear, clean).receive(None, Wanted(channel=False), tracks=True)
            # A user who stands in its direction is gone too, and may show any offset.
            is_clear = coherence(found.symbols) > _CLEAR * found.symbols.shape[1] ** -0.5
            found.own_offset[~is_clear], found.wander = 0, None
            self._frame = frame.at_offset(found.common_offset[0])
            self._found.common_offset[:] = found.common_offset
        self._lines = Lines(self._layout, found)

    def _keep(self, heard: Gaussian, channel: Array) -> None:
        found, lines = self._found, self._lines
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
