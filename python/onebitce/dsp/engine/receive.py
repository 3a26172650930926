"""The native receiver on a batch of whole frames."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ... import _native
from ..arrays import Array, hermitian, mean_power, power, stack
from ..detectors import normalize_slots
from ..estimators import ESTIMATORS
from ..estimators.snr import is_auto, snr_without_prefixes
from ..front_end.adc import Adc, is_packed, quantize
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel
from ..reception import Reception
from ..settings import GRID_DETECTORS, Settings
from ..tracking.drift import slot_timeline
from ..training.layout import clean_prefix_slots, layouts_of
from ..transmit.frames import pilot_matrix
from ..transmit.grid import Grid
from ..transmit.modulation import bits_per_symbol, to_3gpp
from .batch import Effort, Found, Given, Method, Wanted
from .plan import plan_of
from .sheet import sheets_of
from .stages import paper_grid

# Without ADCs, `alpha_beaches` is `beaches`. `bayes` starts from it.
_NATIVE_RULES = {
    "sand": "sand",
    "alpha_beaches": "beaches",
    "beaches": "beaches",
    "bayes": "beaches",
}
# No antenna counts as more than this many times as strong as the median one.
_STRONGEST = 10
_NO_EFFORT = Effort()


def is_native(settings: Settings, has_channel: bool) -> bool:
    """Whether `receive_natively` does all that the settings ask."""
    if settings.iterates or not settings.link.paper_frame:
        return settings.detector in GRID_DETECTORS
    is_papers = settings.estimator in ("sand", "alpha_beaches") and "bmmse" in settings.detector
    return is_papers and settings.link.adc_bits == 1 and not has_channel


def receive_natively(
    settings: Settings, bodies: Array, channel: Array | None, wanted: Wanted
) -> Reception:
    """A stack of plain or packed frames that start at their pilots, and any true `channel`."""
    if settings.normalize:
        wanted = wanted._replace(bits=False, llrs=False)
    if settings.link.paper_frame and not settings.iterates:
        return as_reception(settings, _paper_frames(settings, bodies, wanted))
    return as_reception(settings, GridBatch(settings, bodies).receive(channel, wanted))


def receive_with_priors(
    settings: Settings, bodies: Array, channel: Array | None, priors: Array
) -> Reception:
    """For settings that iterate. `priors` are a decoder's LLRs, (frames, *bits_shape)."""
    link = settings.link
    ours = np.ascontiguousarray(to_3gpp(priors, link.body.labels, soft=True))
    batch = GridBatch(
        settings, bodies, ours.reshape(len(ours), -1, math.prod(link.bits_shape[-2:]))
    )
    return as_reception(settings, batch.receive(channel, Wanted(llrs=True)))


def _paper_frames(settings: Settings, bodies: Array, wanted: Wanted) -> Found:
    link, count = settings.link, len(bodies)
    frames = bodies if is_packed(bodies) else settings.levels(bodies)
    slots, pilots = bodies.shape[1] - link.num_users, link.single_carrier.pilots
    despreader = (
        np.zeros(0) if pilots == "sequential" else hermitian(pilot_matrix(pilots, link.num_users))
    )
    found = Found(link, count, slots, 1, wanted)
    _native.receive_paper(
        settings.pool,
        _method(settings, link.body, link.adc, settings.track_phase),
        np.ascontiguousarray(despreader, np.complex64),
        settings.channel_power,
        slot_timeline(link.data_times(slots)) if settings.track_phase and slots else None,
        Given(stack(frames), None, _paper_snr_db(settings, frames), np.zeros(count, np.float32)),
        found,
    )
    return found


def _paper_snr_db(settings: Settings, frames: Array) -> Array:
    if not (is_auto(settings.snr_db) and len(frames)):
        return np.full(len(frames), settings.model.snr_db, np.float32)
    return settings.estimation.measure_snr(*settings.link.split(frames), settings.pool)


class GridBatch:
    """Frames of any grid. `levels` are packed signs, or the levels for an input of the power 1.

    Unquantized ones are in the channel's unit. The whole slots of each antenna's delay are gone.
    """

    def __init__(self, settings: Settings, bodies: Array, priors: Array | None = None) -> None:
        self._priors = priors
        link, array = settings.link, settings.estimation.array
        self._settings, self._bodies, slots = settings, bodies, bodies.shape[1]
        if paper := link.paper_frame:  # It may have any length.
            self.grid = paper_grid(paper.pilots, link.num_users, slots - link.num_users)
        else:
            self.grid = link.body.cut_to(slots)
        bodies, self._unit = bodies[:, : self.grid.slots], np.float32(settings.channel_power**0.5)
        self._raw: Array | None = None
        if not (is_packed(bodies) or ESTIMATORS[settings.estimator].one_bit or link.adc.is_ideal):
            # That estimator takes unquantized pilots, and only the data go through the ADCs.
            self._raw = array.aligned(self._in_unit(bodies))
            bodies = quantize(bodies, link.adc_bits, input_power=settings.model.input_power)
        if link.adc.is_ideal:
            bodies = self._in_unit(bodies)
        elif link.adc.shows_amplitude or array.delays is not None or not is_packed(bodies):
            bodies = link.adc.levels(bodies, link.num_antennas, 1.0)
        self.levels = stack(array.aligned(bodies))

    def receive(self, channel: Array | None, wanted: Wanted, tracks: bool = True) -> Found:
        """Channels are (frames, K U, B), as measured. A given one is not tracked unless asked."""
        settings, adc, snr_db = self._settings, self._settings.link.adc, self._snr_db()
        tracks &= settings.track_phase or (settings.tracks_phase and channel is None)
        effort = Effort(False, settings.detector == "ep", 0)
        if channel is None:
            effort = Effort(settings.estimator == "bayes", effort.detects, settings.refine)
        if channel is None and self._raw is not None and not settings.refine:
            channel = self._run(self._raw, Adc(math.inf), None, snr_db, Wanted(), tracks).channel
        if effort.detects or not effort.iterates:
            return self._run(self.levels, adc, channel, snr_db, wanted, tracks, effort)
        first = self._run(self.levels, adc, None, snr_db, Wanted(), tracks, effort)
        found = self._run(self.levels, adc, first.channel, snr_db, wanted, tracks)
        for name in ("faults", "offsets", "interferers"):
            setattr(found, name, getattr(first, name))
        return found

    def _run(
        self,
        levels: Array,
        adc: Adc,
        channel: Array | None,
        snr_db: Array,
        wanted: Wanted,
        tracks: bool,
        effort: Effort = _NO_EFFORT,
    ) -> Found:
        settings, grid, count, as_given = self._settings, self.grid, len(levels), channel
        link, slopes = settings.link, settings.estimation.array.slopes(grid, whole=True)
        by_subcarrier = count, len(grid.subcarriers), link.num_users, link.num_antennas
        to_unit_power = np.zeros(count, np.float32)
        if channel is not None:
            with np.errstate(invalid="ignore"):
                corrected = channel.reshape(by_subcarrier) * (slopes / self._unit)
            channel = corrected.reshape(count, link.channel_items, link.num_antennas)
            wanted = wanted._replace(channel=False)
        elif link.adc.is_ideal:
            to_unit_power[:] = 1 / training_amplitude(levels, grid)
        # A variance holds for a whole subcarrier, and so repeats where all symbols are alike.
        symbols, in_a_row = grid.data_shape[0], link.waveform.data_shape[1:]
        variances = 1 if grid.is_flat else in_a_row[0] if in_a_row else symbols
        rows = symbols if effort.detects else variances
        found = Found(link, count, symbols, rows, wanted, effort.iterates)
        given = Given(levels, channel, snr_db, to_unit_power, self._priors)
        method = _method(settings, grid, adc, tracks)._replace(effort=effort)
        sheets = sheets_of(grid) if effort.iterates else None
        _native.receive_grid(settings.pool, plan_of(grid), sheets, method, given, found)
        units = self._unit / (found.scale if adc.is_ideal else np.ones(count))
        found.offsets *= units[:, None, None]
        if effort.detects and symbols:
            by_period = found.variance.reshape(
                count, symbols // variances, variances, link.num_users
            )
            found.symbol_variance, found.variance = found.variance, by_period.mean(axis=1)
        if as_given is not None:
            found.channel = as_given
        elif found.channel is not None and (adc.is_ideal or self._unit != 1 or np.any(slopes != 1)):
            with np.errstate(invalid="ignore"):
                factors = (units[:, None, None, None] * slopes.conj()).astype(np.complex64)
                found.channel.reshape(by_subcarrier)[:] *= factors
        return found

    def _in_unit(self, samples: Array) -> Array:
        return replace(self._settings.model, adc_bits=math.inf).at_unit_power(samples)

    def _snr_db(self) -> Array:
        settings, link = self._settings, self._settings.link
        if link.paper_frame or not is_auto(settings.snr_db):
            return _paper_snr_db(settings, self._bodies)
        if len(clean_prefix_slots(self.grid)) or not len(self.levels):
            return np.full(len(self.levels), np.nan, np.float32)
        return snr_without_prefixes(self.levels, self.grid, link, settings.pool)


def training_amplitude(samples: Array, grid: Grid) -> Array:
    """Nothing but their own size gives unquantized samples a scale, whatever the payload.

    It is the root mean square over each frame's training symbols, or infinity for silence.
    """
    slots = grid.windows(layouts_of(grid)[0].training).ravel()
    each = np.array([mean_power(frame[slots]) for frame in samples]).reshape(-1, samples.shape[2])
    most = _STRONGEST * np.median(each, axis=1, keepdims=True)
    found = np.where(most > 0, np.minimum(each, most), each).mean(axis=1)
    return np.asarray(np.sqrt(np.where(found > 0, found, np.inf)))


def _method(settings: Settings, grid: Grid, adc: Adc, tracks: bool) -> Method:
    link, array = settings.link, settings.estimation.array
    factors = array.slopes(grid, whole=False)
    return Method(
        array.shape,
        np.ascontiguousarray(factors.reshape(1, -1, link.num_antennas)),
        0 if adc.is_ideal else adc.cells,
        adc.step(1.0),
        _NATIVE_RULES.get(settings.estimator) or _denoiser(settings.estimator, array.shape, adc),
        settings.detector,
        tracks,
        bits_per_symbol(link.modulation) // 2,
        grid.labels == "802.11",
        least_gain=settings.least_gain,
    )


def _denoiser(name: str, shape: tuple[int, ...], adc: Adc) -> Callable[[Array, float], None]:
    array = AntennaArray(math.prod(shape), shape)

    def denoise(rows: Array, snr_db: float) -> None:
        model = SignalModel(round(snr_db, 6), 1.0, adc.bits)
        rows[:] = ESTIMATORS[name].run(rows, "sequential", model, array)

    return denoise


def as_reception(settings: Settings, found: Found) -> Reception:
    link, (count, symbols, users) = settings.link, found.symbols.shape
    in_a_row = link.waveform.data_shape[1:]
    shape = count, symbols // math.prod(in_a_row), *in_a_row, users
    if settings.normalize:
        normalize_slots(found.symbols)
    channel: Array = np.zeros((count, 0, link.num_antennas), np.complex64)
    if found.channel is not None:
        channel = found.channel.reshape(count, *link.channel_shape)
    result = Reception(
        channel,
        found.symbols.reshape(shape),
        found.variance[:, None] if in_a_row else found.variance,
        np.ones((count, 1, users), np.float32),
        found.snr_db.astype(np.float32),
        found.phase[:, None].astype(np.float32),
        (found.own_offset + found.common_offset[:, None])[:, None].astype(np.float32),
        link.modulation,
        link.body.labels,
        settings.least_gain,
        found.faults[:, 0],
        found.offsets[:, 0],
        found.place.astype(int),
        symbol_variance=found.symbol_variance,
    )
    for frame in np.flatnonzero(found.interferers.any(axis=(1, 2))):
        path = found.interferers[frame, 0]
        result.interferer_db[frame] = 10 * np.log10(power(path).mean())
        result.interferer_deg[frame] = settings.estimation.array.azimuth_deg(path)
    decided = {"bits": found.bits, "llrs": found.llrs}
    width = bits_per_symbol(link.modulation)
    ready = {name: x.reshape(*shape, width) for name, x in decided.items() if x is not None}
    return result.with_ready(spoiled=found.spoiled > 0, **ready)
