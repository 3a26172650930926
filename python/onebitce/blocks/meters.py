"""Meters that hold a receiver's output (input 0) against the truth (input 1)."""

import math
import time
from collections import deque

import numpy as np

from .. import checks
from ..dsp.arrays import Array, power
from ..dsp.link import Link
from .linking import Linked, has_stages, takes_link
from .runtime import ports
from .runtime.block import Block
from .runtime.cutter import FrameCutter
from .runtime.tags import FRAME_START, SETTINGS_CHANGED
from .runtime.variables import FollowsVariables
from .slips import Slip, SlipFinder

# The truth's source may feed the transmitter too, and then it can't send a long frame until the
# truth has been taken off its hands. So a meter that waits sets truth aside, at this rate, up to
# a few of the longest frames. Taking all at once would cost that memory for any endless source.
_BYTES_SET_ASIDE_A_SECOND, _MOST_BYTES_SET_ASIDE = 2**25, 2**29
_PATIENCE_MS = 20
# In the queue of measured items: the meter starts again here.
_RESTART = np.empty(0)


class _Meter(Block):
    """Starts again at every settings_changed tag. The optional output is the running figure."""

    actions = ("reset",)

    def __init__(self, port: ports.Port, interval: int, most_ahead: int = 0) -> None:
        """Up to `most_ahead` measured items are set aside while their truth is held up."""
        super().__init__([port, port], [ports.FLOAT], optional_outputs=1)
        self.set_min_output_buffer(0, 4096)
        self._interval, self._most_ahead = interval, most_ahead
        self._queues: tuple[deque[Array], deque[Array]] = (deque(), deque())
        # A sink ends as soon as any input is empty and done, and that would cut the streams of
        # its neighbours short. So each input's last item stays in the buffer, already read.
        self._read_ahead = [0, 0]
        self._totals = (0.0, 0)
        self._restart_wanted = False
        self._last_measured = self._last_idle = 0.0
        self.set_blkd_input_timer_value(_PATIENCE_MS)

    def reset(self) -> None:
        """Starts counting again."""
        self._totals, self._restart_wanted = (0.0, 0), True

    def select(self, items: Array, offset: int, starts: list[int]) -> list[Array]:
        """Copies of the items on input 0 that have a counterpart on input 1."""
        return [items.copy()]

    def errors_between(self, measured: Array, truth: Array) -> Array:
        """One figure for each item."""
        raise NotImplementedError

    def reading(self, means: Array) -> Array:
        return means

    def mean(self) -> float:
        total, count = self._totals
        return total / count if count else math.nan

    def begin(self) -> None:
        self.reset()
        self.resume_after_loss()

    def resume_after_loss(self) -> None:
        self._queues, self._read_ahead = (deque(), deque()), [0, 0]
        self._last_measured = time.monotonic()

    def needs(self) -> list[int]:
        if self._queues[0]:
            return [0, 0] if self._sets_measured_aside() else [0, self._read_ahead[1] + 1]
        return [0, 0] if self._sets_truth_aside() else [self._read_ahead[0] + 1, 0]

    def process(self, inputs: list[Array], space: int) -> None:
        has_truth = len(inputs[1]) > self._read_ahead[1]
        has_measured = len(inputs[0]) > self._read_ahead[0]
        is_waiting = not self._queues[0] and not has_measured
        if not is_waiting:
            self._last_measured = time.monotonic()
            if has_measured and not (self._queues[0] and has_truth):
                self._read_measured(inputs[0])
        elif not has_truth:
            self._last_idle = time.monotonic()
        if has_truth and (is_waiting or not self._queues[1]):
            self._queues[1].append(inputs[1][self._read_ahead[1] :].copy())
            self._mark_read(1, len(inputs[1]))
        self._compare_queues()

    def compare(self, measured: Array, truth: Array) -> None:
        self._add(self.errors_between(measured, truth))

    def _compare_queues(self) -> None:
        while self._queues[0]:
            if self._queues[0][0] is _RESTART:
                self._queues[0].popleft()
                self.reset()
            elif self._queues[1]:
                count = min(len(queue[0]) for queue in self._queues)
                self.compare(*(_take(queue, count) for queue in self._queues))
            else:
                return

    def _sets_measured_aside(self) -> bool:
        """A Skip Head before the truth gives nothing until their common source has moved on."""
        is_stalled = time.monotonic() - self._last_measured >= _PATIENCE_MS / 2000
        return is_stalled and sum(map(len, self._queues[0])) < self._most_ahead

    def _sets_truth_aside(self) -> bool:
        now = time.monotonic()
        if now - max(self._last_measured, self._last_idle) < _PATIENCE_MS / 2000:
            return False
        allowed = min(
            (now - self._last_measured) * _BYTES_SET_ASIDE_A_SECOND, _MOST_BYTES_SET_ASIDE
        )
        return sum(items.nbytes for items in self._queues[1]) < allowed

    def _read_measured(self, waiting: Array) -> None:
        skip = self._read_ahead[0]
        items, first, tags, _ = self.take(waiting[skip:], skip)
        changes = [tag.offset for tag in tags if tag.name == SETTINGS_CHANGED]
        if first in changes:
            self._queues[0].append(_RESTART)
        end = min([offset for offset in changes if offset > first], default=first + len(items))
        starts = [tag.offset for tag in tags if tag.name == FRAME_START and tag.offset < end]
        self._queues[0].extend(self.select(items[: end - first], first, starts))
        self._mark_read(0, skip + end - first)

    def _mark_read(self, port: int, count: int) -> None:
        self.consume(port, count - 1)
        self._read_ahead[port] = 1

    def _add(self, errors: Array) -> bool:
        """True if these are the first since the meter started again."""
        total, count = self._totals
        if is_first := self._restart_wanted:
            total, count, self._restart_wanted = 0.0, 0, False
        if self.outlets[0].connected:
            ends = np.arange(
                self._interval - count % self._interval, len(errors) + 1, self._interval
            )
            sums = total + np.cumsum(errors, dtype=float)[ends - 1]
            self.outlets[0].write(self.reading(sums / (count + ends)))
        self._totals = (total + float(errors.sum(dtype=float)), count + len(errors))
        return is_first


def _take(queue: deque[Array], count: int) -> Array:
    items = queue.popleft()
    if len(items) > count:
        queue.appendleft(items[count:])
    return items[:count]


class ber_meter(FollowsVariables, _Meter):
    """Counts bit errors. The output gives the running BER after every `interval` bits.

    When either input loses or gains bits, the meter finds its place again, and counts the bits
    since the slip anew. Bits that have no counterpart are left out. That takes about 1.25 times the
    slip's length and 2048 bits more, and needs a BER under about 0.18 and a payload that varies.
    Noise, erased frames and inverted bits still count as errors.

    Args:
        interval: The bits for each item of the output.
        max_slip: The most bits that one slip may lose or gain. With 0, it never looks for one.
    """

    published = ("ber", "errors", "bits", "slips")

    def __init__(self, interval: int = 10_000, max_slip: int = 2**20) -> None:
        self._max_slip = checks.integer("max_slip", max_slip, 0, 2**24)
        most_ahead = 4 * max(self._max_slip, 2**20)
        super().__init__(ports.BYTE, checks.integer("interval", interval, 1), most_ahead)
        self._finder, self._slips = SlipFinder(self._max_slip), 0

    def ber(self) -> float:
        """NaN before the first bit."""
        return self.mean()

    def errors(self) -> int:
        """The wrong bits among those compared."""
        return int(self._totals[0])

    def bits(self) -> int:
        """The bits compared since the meter last started."""
        return self._totals[1]

    def slips(self) -> int:
        """How often the inputs fell out of step, since the meter last started."""
        return 0 if self._restart_wanted else self._slips

    def summary(self) -> str:
        if not self.bits():
            return "no bits yet"
        slips = f", after {self.slips()} slips" if self.slips() else ""
        return f"BER {self.ber():.2e} ({self.errors()} errors in {self.bits()} bits{slips})"

    def errors_between(self, measured: Array, truth: Array) -> Array:
        return np.asarray(measured != truth)

    def compare(self, measured: Array, truth: Array) -> None:
        wrong = self.errors_between(measured, truth)
        if self._add(wrong):
            self._finder.forget()
            self._slips = 0
        if self._max_slip and (slip := self._finder.add(measured, truth, wrong)):
            self._go_back(slip)

    def resume_after_loss(self) -> None:
        super().resume_after_loss()
        self._finder.forget()

    def release(self) -> None:
        self.outlets[0].connected = False  # Its buffer is no longer ours.
        while not self._restart_wanted and (slip := self._finder.finish()):
            self._go_back(slip)
            self._compare_queues()

    def _go_back(self, slip: Slip) -> None:
        errors, bits = self._totals
        self._totals = (max(errors - slip.errors, 0), max(bits - slip.bits, 0))
        self._slips += 1
        for queue, again in zip(self._queues, slip.again, strict=True):
            queue.appendleft(again)
        self.warn_once("the inputs fell out of step, and are in step again; slips() counts that")


class mse_meter(Linked, _Meter):
    """The mean square error of channel estimates, for each entry, leaving spoiled ones out.

    Input 0 is an estimator's stream, or estimates alone as from `receiver`. The output gives the
    running MSE in dB after every frame.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them. A stream of estimates alone is known by its tag.
        link: A `dsp.Link`, in place of the sizes.
    """

    published = ("mse_db",)

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        num_users: int = 1,
        data_slots: int = 0,
        *,
        link: Link | None = None,
    ) -> None:
        link = self.link
        super().__init__(ports.slots(link), link.channel_items)
        length = link.body_slots
        fields = self.framing(preamble=False) if length > link.num_users else {"data_slots": 0}
        self.agreement.expect(fields, length)
        self._cutter = FrameCutter(length)

    def mse(self) -> float:
        """NaN before the first estimate."""
        return self.mean()

    def mse_db(self) -> float:
        """The MSE in dB since the meter last started."""
        return float(self.reading(np.array(self.mean())))

    def summary(self) -> str:
        return "no estimate yet" if np.isnan(self.mse()) else f"MSE {self.mse_db():#.3g} dB"

    def resume_after_loss(self) -> None:
        super().resume_after_loss()
        self._cutter = FrameCutter(self.link.body_slots)

    def select(self, items: Array, offset: int, starts: list[int]) -> list[Array]:
        if self.agreement.has_channels_only() or not has_stages(self.link):
            return [items.copy()]
        pieces = self._cutter.cut(items, offset, starts)
        pilots = (piece.items[:, : piece.before(self.link.num_users)] for piece in pieces)
        return [np.concatenate(list(estimates)) for estimates in pilots if estimates.size]

    def errors_between(self, measured: Array, truth: Array) -> Array:
        errors = power(measured - truth).mean(axis=1)
        return np.asarray(errors[np.isfinite(errors)])

    def reading(self, means: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(means))
