"""The last step before one user's radio. No real radio has run it."""

import math

import numpy as np
import pmt

from .. import checks
from ..dsp.arrays import Array, power
from ..dsp.link import Link
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.block import SyncBlock

# Clipping more of the samples than this adds a distortion of about -40 dB.
_HARMLESS_SHARE = 1e-3


class radio_output(Linked, SyncBlock):
    """Scales one user's samples for a DAC, and tags its bursts as UHD's USRP Sink reads them.

    A burst has tx_sob and tx_time on its first sample, and tx_eob on its last. Users who are given
    the same times send their frames together. Real and imaginary parts are clipped at 1.

    Args:
        link: A `dsp.Link`. The input starts with its first frame.
        sample_rate: The radio's, in hertz.
        start_time: The radio's time for the first sample, in seconds. With None there is no
            tx_time, and each burst leaves at once.
        backoff_db: How far the mean power of the frame's strongest symbol lies under 1.
        burst_frames: The frames in a burst. With 0, the stream is one burst without an end.
        pause_slots: The time between two bursts, in samples.
    """

    @takes_link
    def __init__(
        self,
        link: Link,
        sample_rate: float,
        start_time: float | None = None,
        *,
        backoff_db: float = 12.0,
        burst_frames: int = 0,
        pause_slots: int = 0,
    ) -> None:
        self._rate = checks.number("sample_rate", sample_rate, 1, 1e12)
        self._start = start_time and checks.number("start_time", start_time, 0, 2**53)
        self._frames = checks.integer("burst_frames", burst_frames, 0, 2**20)
        self._pause = checks.integer("pause_slots", pause_slots, 0)
        if self._pause and (start_time is None or not self._frames):
            raise ValueError("pause_slots needs a start_time and burst_frames")
        grid = self.link.grid
        strongest = np.nan_to_num(power(grid.cycle), nan=1.0).mean(axis=-1).max() / grid.num_users
        level = 10 ** (-checks.number("backoff_db", backoff_db, 0, 100) / 20)
        self.gain = level / math.sqrt(strongest)
        super().__init__([ports.vector(1)], [ports.vector(1)])
        self.begin()

    def clipped_samples(self) -> int:
        """Those of this run that had a part beyond 1."""
        return self._clipped

    def begin(self) -> None:
        self._burst = self._first = self._sent = self._clipped = 0
        self._end = self._end_of_burst()

    def process(self, inputs: list[Array], space: int) -> None:
        samples, offset, tags, _ = self.take(inputs[0][: min(space, self._end - self._sent)])
        self.pass_tags(tags, offset)
        out = self.outlets[0].offset
        if self._sent == self._first:
            self._start_burst(out)
        self._sent += len(samples)
        if self._sent == self._end:
            self.tag(out + len(samples) - 1, "tx_eob")
            self._burst, self._first = self._burst + 1, self._end
            self._end = self._end_of_burst()
        parts = (samples.ravel() * np.float32(self.gain)).view(np.float32).reshape(-1, 2)
        self._clipped += int(np.count_nonzero((np.abs(parts) > 1).any(axis=1)))
        if self._clipped > _HARMLESS_SHARE * (self._sent + self.link.frame_slots):
            self.warn_once("many samples are clipped: raise backoff_db")
        self.outlets[0].write(parts.clip(-1, 1).view(np.complex64))
        self.consume(0, len(samples))

    def _end_of_burst(self) -> int:
        numbers = range(self._burst * self._frames, (self._burst + 1) * self._frames)
        length = self._frames * self.link.frame_slots + sum(map(self.link.body.lead_at, numbers))
        return self._first + length if self._frames else 2**63

    def _start_burst(self, offset: int) -> None:
        self.tag(offset, "tx_sob")
        if self._start is not None:
            # Whole seconds stay apart, since a float of the date can't resolve a sample.
            whole, slots = divmod(self._first + self._burst * self._pause, self._rate)
            more, fraction = divmod(self._start % 1 + slots / self._rate, 1)
            seconds = pmt.from_uint64(int(self._start) + int(whole + more))
            self.tag(offset, "tx_time", pmt.make_tuple(seconds, pmt.from_double(fraction)))
