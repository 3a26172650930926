"""The link as users hold it: the description in uplink.py, together with its receiver."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .arrays import Array
from .coding.transport import Verdict
from .front_end.antennas import AnyCalibration
from .pipeline import Pipeline, preset_settings
from .reception import Reception
from .threads import thread_count
from .training.layout import require_enough_pilots
from .transmit.grid import Grid
from .uplink import LOOSE_FIELDS, Uplink


class Link(Uplink):
    __doc__ = Uplink.__doc__

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.waveform, Grid):
            require_enough_pilots(self.waveform)

    def receive(
        self,
        frames: ArrayLike,
        snr_db: float | str,
        preset: str = "paper",
        *,
        channel: ArrayLike | None = None,
        estimator: str | None = None,
        detector: str | None = None,
        refine: int | None = None,
        channel_power: float = 1.0,
        normalize: bool = False,
        calibration: AnyCalibration = None,
        track_phase: bool = False,
        threads: int | None = None,
    ) -> Reception:
        """Estimates the channel, separates the users and decides their bits.

        Args:
            frames: The ADCs' output, (..., slots, B) at any common scale, or packed. Each frame
                may come with or without its preamble.
            snr_db: Signal over noise power at each antenna, or "auto" to estimate it.
            preset: "paper", "fast" or "best".
            channel: The true channel, (..., *channel_shape), to use in place of an estimate.
            estimator: One of `dsp.ESTIMATORS`, in place of the preset's.
            detector: One of `dsp.DETECTORS`, in place of the preset's.
            refine: The rounds of data-aided estimation, in place of the preset's.
            channel_power: The mean power Eh of an entry of the channel.
            normalize: Scale each slot's symbols to unit mean energy.
            calibration: A complex factor for each antenna, from `channels.calibrate`.
            track_phase: Estimate and undo each user's carrier offset. On a wideband link that
                is always done, unless the `channel` is given.
            threads: How many frames are worked on at once. The default is one for each core. The
                result is the same for any count.
        """
        pipeline = Pipeline(
            self,
            snr_db,
            **preset_settings(preset, estimator=estimator, detector=detector, refine=refine),
            channel_power=channel_power,
            normalize=normalize,
            calibration=calibration,
            track_phase=track_phase,
            threads=threads,
        )
        return pipeline.receive_whole(frames, channel)

    def decode(self, llrs: ArrayLike, threads: int | None = None) -> tuple[Array, Array]:
        """The reverse of `encode`: the blocks, (..., U, block_bytes), and which of them passed.

        Args:
            llrs: log P(1) / P(0), (..., *bits_shape), as a `Reception` has them.
            threads: How many blocks are worked on at once. The default is one for each core.
        """
        values, shape = np.asarray(llrs), self.bits_shape
        if values.shape[-len(shape) :] != shape or values.dtype.kind != "f":
            raise ValueError(
                f"llrs must be floats of the shape (..., {', '.join(map(str, shape))}), "
                f"not {values.dtype} of {values.shape}"
            )
        found = self.transport.decode(
            values.reshape(-1, *shape), _native.Pool(thread_count(threads))
        )
        batch = (*values.shape[: -len(shape)], self.num_users)
        passed = found.verdicts.reshape(batch) == Verdict.SOUND
        return found.blocks.reshape(*batch, self.block_bytes), passed


def as_link(link: Link | None = None, /, **loose: Any) -> Link:
    """The one place where loose parameters become a link. Beside a `link`, they must match it."""
    if link is None:
        return Link.from_fields(LOOSE_FIELDS | loose)
    if not isinstance(link, Link):
        raise ValueError(f"link must be a dsp.Link, not {link!r}; links.load reads a link file")
    for name, value in loose.items():
        if link.replace(**{name: value}) != link:
            raise ValueError(
                f"{name}={value!r} contradicts the link's {link.fields()[name]!r}: "
                "leave it out, or change the link"
            )
    return link
