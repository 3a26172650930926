"""Chooses the few frames of a stream that are examined, so that a sound stream costs little.

The stream's thread only copies them. A worker examines them, and a block that stops waits for it.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from ...dsp.arrays import Array
from ...dsp.diagnosis import Examination, Finding
from ...dsp.fit import fit_deviation
from ...dsp.reception import Reception
from .readings import RunningMeans
from .worker import Worker

Examiner: TypeAlias = Callable[[Array], Examination]

# All in frames. Three lengths hold a whole frame and its surroundings, wherever it starts.
_EXAMINED = 3
_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_WEAK_WAIT = 64, 2**20, 256
_FIRST_GLANCE, _LONGEST_GLANCE = 16, 256  # between looks at one frame's fit
_JUMP = 0.4  # in the fit
# A strong signal without frames may be another's, or lead up to ours. This many windows are not.
_PATIENCE = 4
# With so many examinations waiting, or so many bytes, the next is left out.
_MOST_WAITING, _MOST_WAITING_BYTES = 64, 2**25


class Watch:
    """Gathers slots to be examined, and keeps the first `finding`.

    If it `is_patient`, a worker that has fallen behind is waited for. A recording can afford that.

    Args:
        length: The slots of a frame.
        examiner: Makes an examination of some slots.
        warn: Is told the finding.
    """

    def __init__(self, length: int, examiner: Examiner, warn: Callable[[str], None]) -> None:
        self.finding: Finding | None = None
        self.is_patient = False
        self._length, self._examiner, self._warn = length, examiner, warn
        self._kept: list[Array] = []
        self._worker = Worker()

    def _hand_over(self, slots: Array, job: Callable[[Examination], None]) -> None:
        if self._worker.backlog >= np.clip(_MOST_WAITING_BYTES // slots.nbytes, 2, _MOST_WAITING):
            if not self.is_patient:
                return
            self._worker.join()
        self._worker.add(partial(job, self._examiner(slots)))

    def _report(self, finding: Finding | None) -> None:
        if finding and not self.finding:
            self.finding = finding
            self._warn(str(finding))


class FrameWatch(Watch):
    """Examines a receiver's first frames, then ever fewer, and those after a drop of the fit.

    The frames that a weak signal would need are gathered, and the worker passes over those that
    come too soon after a strong one. So the choice doesn't depend on how long it takes.
    """

    def __init__(self, length: int, examiner: Examiner, warn: Callable[[str], None]) -> None:
        super().__init__(length, examiner, warn)
        self._seen = self._due = self._drops_from = self._next_glance = 0
        self._drop_wait, self._usual = _FIRST_GLANCE, RunningMeans()
        self._gathered, self._has_dropped = 0, False
        self._wait, self._rests_until = _FIRST_WAIT, 0  # Only the worker changes these.

    def see(self, bodies: Array, result: Reception) -> None:
        """The next frames, (frames, slots, n), and what the receiver has made of them."""
        first, self._seen = self._seen, self._seen + len(bodies)
        while (number := self._next_glance) < self._seen:
            index = number - first
            self._gather(bodies[:index], first)
            if not self.finding and result.symbols.size:
                self._glance(number, result.part(slice(index, index + 1)))
            self._next_glance += min(_FIRST_GLANCE + number // 64, _LONGEST_GLANCE)
        self._gather(bodies, first)

    def break_off(self) -> None:
        """Has what is gathered examined, without waiting for the frames that would follow."""
        if not self._gathered:
            return
        if self._is_wanted(self._due - self._gathered, self._has_dropped) and self._kept:
            job = partial(self._examine, self._due - self._gathered, self._has_dropped)
            self._hand_over(np.concatenate(self._kept), job)
        self._due += min(self._due // 4, _LONGEST_WEAK_WAIT)
        self._kept, self._gathered, self._has_dropped = [], 0, False

    def conclude(self) -> None:
        """The stream has stopped. After this the `finding` is final."""
        self.break_off()
        self._worker.join()

    def _is_wanted(self, start: int, has_dropped: bool) -> bool:
        return not self.finding and (has_dropped or start >= self._rests_until)

    def _examine(self, start: int, has_dropped: bool, examination: Examination) -> None:
        if self._is_wanted(start, has_dropped) and examination.is_strong:
            self._rests_until = start + _EXAMINED + self._wait
            self._wait = min(8 * self._wait, _LONGEST_WAIT)
            self._report(examination.finding())

    def _gather(self, bodies: Array, first: int) -> None:
        while self._due < first + len(bodies) and not self.finding:
            some = bodies[self._due - first :][: _EXAMINED - self._gathered]
            if self._is_wanted(self._due - self._gathered, self._has_dropped):
                self._kept += list(some.copy())
            self._due, self._gathered = self._due + len(some), self._gathered + len(some)
            if self._gathered == _EXAMINED or bodies.shape[1] < self._length:
                self.break_off()

    def _glance(self, number: int, frame: Reception) -> None:
        found, usual = frame.fit[0], self._usual.value
        self._usual.add(frame.fit)
        if usual is None or number < self._drops_from:
            return
        chance = fit_deviation(frame.symbols[..., 0].size, frame.modulation)
        has_one_dropped = (found < np.minimum(usual / 3, usual - 4 * chance)).any()
        # Another modulation moves all users' fit, up or down.
        if has_one_dropped or np.abs(found - usual).mean() > _JUMP + chance:
            self.break_off()
            self._due, self._drops_from, self._has_dropped = number, number + self._drop_wait, True
            self._drop_wait = min(2 * self._drop_wait, _LONGEST_WAIT)


class SearchWatch(Watch):
    """Examines a frame search's input while it has found no frame at all, or none for long."""

    def __init__(self, length: int, examiner: Examiner, warn: Callable[[str], None]) -> None:
        super().__init__(length, examiner, warn)
        self._passed_over = self._found = 0
        self._finding_lock = threading.Lock()
        # Only the worker changes these.
        self._strong, self._wait = 0, _FIRST_WAIT
        self._suspicion: Finding | None = None

    @property
    def _room(self) -> int:
        return _EXAMINED * self._length - sum(map(len, self._kept))

    def found_frame(self) -> None:
        self._passed_over, self._kept = self._wait * self._length, []
        with self._finding_lock:
            self._found += 1
            if self.finding and not self.finding.cause:
                self.finding = None

    def see(self, slots: Array) -> None:
        """The next slots, once the search has had them."""
        skipped = min(self._passed_over, len(slots))
        slots, self._passed_over = slots[skipped:], self._passed_over - skipped
        while len(slots) and not self.finding and not self._passed_over:
            room = self._room
            self._kept.append(slots[:room].copy())
            slots = slots[room:]
            if not self._room:
                self._close_window()

    def conclude(self) -> None:
        """The stream has stopped. After this the `finding` is final."""
        if self._kept and not self.finding and not self._found:
            self._close_window()
        self._worker.join()
        if not self._found:
            self._report(self._suspicion)

    def _close_window(self) -> None:
        slots = np.concatenate(self._kept)
        self._hand_over(slots, partial(self._examine, self._found))
        if self._found:
            self._passed_over, self._kept = self._wait * self._length, []
        else:  # The windows overlap, so that one holds the whole of a lone burst.
            self._kept = [slots[-3 * self._length // 2 :]]

    def _examine(self, found_before: int, examination: Examination) -> None:
        if self.finding or not examination.is_strong:
            return
        self._strong, self._suspicion = self._strong + 1, examination.finding()
        self._wait = min(self._wait * (2 if found_before else 1), _LONGEST_WAIT)
        with self._finding_lock:
            is_named = self._suspicion and self._suspicion.cause
            if is_named or (self._strong >= _PATIENCE and not self._found):
                self._report(self._suspicion)
