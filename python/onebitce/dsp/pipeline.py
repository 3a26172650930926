"""The whole receiver, from the ADCs' frames to symbols."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import (
    Array,
    as_slots,
    in_cache_sized_parts,
    mean_power,
    power,
    stack,
    without_bad_rows,
)
from .estimators import ESTIMATORS
from .estimators.snr import despite_offsets, frame_by_frame, is_auto, measure_snr
from .front_end.adc import is_packed
from .grid_receiver import receive_frame
from .iterative.schedule import receive_iteratively
from .reception import Reception
from .settings import PRESETS as PRESETS
from .settings import Settings
from .settings import preset_settings as preset_settings
from .threads import in_shares, one_blas_thread
from .training.layout import layouts_of
from .transmit.modulation import bits_per_symbol

# Fewer samples than this aren't worth a thread.
_LEAST_SHARE = 2**15
# No antenna counts as more than this many times as strong as the median one.
_STRONGEST = 10


class Pipeline(Settings):
    """The checked settings of `Link.receive`, for use on one stack of frames after another."""

    def receive_whole(self, frames: ArrayLike, channel: ArrayLike | None = None) -> Reception:
        """Checks a user's arrays, which hold whole frames and may have any leading axes."""
        link, values = self.link, np.asarray(frames)
        packed = is_packed(values)
        values = values if packed else as_slots("frames", values)
        width = link.adc.packed_size(link.num_antennas) if packed else link.num_antennas
        if values.shape[-2:] not in ((link.frame_slots, width), (link.body_slots, width)):
            raise ValueError(
                f"frames needs the shape (..., {link.frame_slots}, {width}), not {values.shape}"
            )
        batch, known = values.shape[:-2], None
        if channel is not None:
            given, shape = as_slots("channel", channel), link.channel_shape
            if given.shape[-len(shape) :] != shape or given.shape[: -len(shape)] not in ((), batch):
                raise ValueError(f"channel needs the shape {batch + shape}, not {given.shape}")
            known = np.broadcast_to(given, batch + shape).reshape(-1, *shape)
            known = np.ascontiguousarray(known)
        return self(stack(values)[:, -link.body_slots :], known).reshaped(batch)

    @one_blas_thread
    def __call__(self, bodies: Array, channel: Array | None = None) -> Reception:
        """Receives a stack of plain or packed frames that start at their pilots and may end early.

        A `channel` stands in for the estimate.
        """

        def share(frames: slice) -> Reception:
            return self._in_one_thread(bodies[frames], None if channel is None else channel[frames])

        shares = min(self.workers, bodies[..., 0].size * self.link.num_antennas // _LEAST_SHARE)
        return Reception.joined(in_shares(share, len(bodies), shares))

    def _in_one_thread(self, bodies: Array, channel: Array | None) -> Reception:
        if is_auto(self.snr_db) and len(bodies):
            measured = self._measure_snr(bodies)
            found = Reception.joined(
                [
                    settled(bodies[frame], None if channel is None else channel[frame])
                    for settled, frame in frame_by_frame(self, measured)
                ]
            )
            if self.link.waveform.is_flat:
                return found
            powers, grid = power(found.channel).mean(axis=(1, 3)), self.link.body
            offsets = found.carrier_offset[:, 0]
            return replace(found, snr_db=despite_offsets(measured, offsets, powers, grid))
        if channel is None and self.link.adc.is_ideal and len(bodies):
            return self._at_any_scale(bodies)
        return self._receive_stack(bodies, channel)

    def _measure_snr(self, bodies: Array) -> Array:
        link = self.link
        if link.paper_frame:
            return self.estimation.measure_snr(*link.split(bodies))
        levels = without_bad_rows(self.levels(bodies))[0]
        return measure_snr(levels, link.body.cut_to(bodies.shape[1]), link.adc)

    def _at_any_scale(self, bodies: Array) -> Reception:
        """Nothing but their own power gives the scale of unquantized samples.

        The pilots give it whatever the payload.
        """
        known, wanted = self.link.split(bodies)[0], self.model.input_power
        if not self.link.paper_frame:
            grid = self.link.body.cut_to(bodies.shape[1])
            layout = layouts_of(grid)[0]
            known = bodies[:, grid.windows(layout.training).ravel()]
            wanted += (layout.powers.mean() - 1) * self.channel_power
        each = np.array([mean_power(frame) for frame in known])[:, None]
        most = _STRONGEST * np.median(each, axis=2, keepdims=True)
        found = np.where(most > 0, np.minimum(each, most), each).mean(axis=2, keepdims=True)
        scale = np.sqrt(np.where(found > 0, found / wanted, 1)).astype(np.float32)
        with np.errstate(invalid="ignore"):
            result = self._receive_stack(bodies * (1 / scale), None)
            result.channel.reshape(len(bodies), -1, bodies.shape[2])[:] *= scale
            result.antenna_offsets[:] *= scale[:, 0]
        return result

    def _receive_stack(self, bodies: Array, channel: Array | None) -> Reception:
        """As a call, in this thread, for a known SNR and samples in the model's units."""
        link = self.link
        sent_bits = link.num_users * bits_per_symbol(link.modulation)
        is_overloaded = link.waveform.is_flat and sent_bits > 2 * link.num_antennas * link.adc_bits
        if is_overloaded and self.refine and channel is None:
            # The samples hold fewer bits than were sent, so decisions could only mislead.
            linear = "bmmse" if self.detector == "ep" else self.detector
            return replace(self, detector=linear, refine=0)._receive_stack(bodies, None)
        if not link.paper_frame:
            return self._frame_by_frame(bodies, channel)
        data = link.split(bodies)[1]
        if self.iterates and data.size:
            return Reception.joined(
                [
                    receive_iteratively(
                        self, bodies[part], None if channel is None else channel[part]
                    )
                    for part in in_cache_sized_parts(bodies)
                ]
            )
        # The paper's frame takes the paper's stages, which work on many frames at once.
        if link.adc.shows_amplitude and channel is None:
            data = link.split(self.levels(bodies))[1]
        elif link.adc.shows_amplitude or not is_packed(
            data
        ):  # Packed signs are fastest as they are.
            data = self.levels(data)
        return self.detect(data, self.first_channel(bodies, channel))

    def _frame_by_frame(self, bodies: Array, channel: Array | None) -> Reception:
        if len(bodies) == 0:
            blank = np.zeros((1, *bodies.shape[1:]), bodies.dtype)
            return replace(self, snr_db=10)._frame_by_frame(blank, None).part(slice(0))
        # An estimator of unquantized pilots gets the samples as they are.
        as_given = not is_packed(bodies) and not ESTIMATORS[self.estimator].one_bit
        frames = []
        for index, body in enumerate(bodies):
            levels = body if as_given and channel is None else self.levels(body[None])[0]
            frames.append(receive_frame(self, levels, None if channel is None else channel[index]))
        return Reception.joined(frames)
