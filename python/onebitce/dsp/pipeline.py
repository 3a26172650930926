"""The whole receiver, from the ADCs' frames to symbols."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, as_slots, stack
from .engine.batch import Wanted
from .engine.receive import is_native, receive_natively, training_amplitude
from .estimators.snr import frame_by_frame, is_auto
from .front_end.adc import is_packed
from .reception import Reception
from .settings import PRESETS as PRESETS
from .settings import Settings
from .settings import preset_settings as preset_settings
from .threads import in_shares, one_blas_thread

# Fewer samples than this aren't worth a thread of Python's.
_LEAST_SHARE = 2**15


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
    def __call__(
        self, bodies: Array, channel: Array | None = None, wanted: Wanted | None = None
    ) -> Reception:
        """Receives a stack of plain or packed frames that start at their pilots and may end early.

        A `channel` stands in for the estimate.
        """
        link = self.link
        if is_native(self, channel is not None):
            return receive_natively(self, bodies, channel, wanted or Wanted())
        if self.refine:  # A user's own detector takes the refined channel.
            refined = replace(self, detector="ep")(bodies, channel).channel
            return replace(self, refine=0)(bodies, refined, wanted)

        def share(frames: slice) -> Reception:
            return self._in_one_thread(bodies[frames], None if channel is None else channel[frames])

        shares = min(self.workers, bodies[..., 0].size * link.num_antennas // _LEAST_SHARE)
        return Reception.joined(in_shares(share, len(bodies), shares))

    def _in_one_thread(self, bodies: Array, channel: Array | None) -> Reception:
        def part(frames: slice) -> tuple[Array, Array | None]:
            return bodies[frames], None if channel is None else channel[frames]

        if is_auto(self.snr_db) and len(bodies):
            measured = self.estimation.measure_snr(*self.link.split(bodies))
            each = frame_by_frame(self, measured)
            return Reception.joined([settled(*part(frame)) for settled, frame in each])
        if channel is None and self.link.adc.is_ideal and len(bodies):
            return self._at_any_scale(bodies)
        return self._by_stages(bodies, channel)

    def _at_any_scale(self, bodies: Array) -> Reception:
        found = training_amplitude(bodies, self.link.body) / self.model.input_power**0.5
        scale = np.where(found < np.inf, found, 1).astype(np.float32)[:, None, None]
        with np.errstate(invalid="ignore"):
            result = self._by_stages(bodies * (1 / scale), None)
            result.channel[:] *= scale
        return result

    def _by_stages(self, bodies: Array, channel: Array | None) -> Reception:
        """The paper's frame, at a known SNR, with stages that work on many frames at once."""
        link = self.link
        data = link.split(bodies)[1]
        if link.adc.shows_amplitude and channel is None:
            data = link.split(self.levels(bodies))[1]
        elif link.adc.shows_amplitude or not is_packed(data):
            data = self.levels(data)  # Packed signs are fastest as they are.
        return self.detect(data, self.first_channel(bodies, channel))
