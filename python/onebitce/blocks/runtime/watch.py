"""Chooses the few frames of a stream that are examined, so that a sound stream costs little."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...dsp.arrays import Array
from ...dsp.diagnosis import Examination, Finding
from ...dsp.fit import fit_deviation
from ...dsp.reception import Reception
from .readings import RunningMeans

Examiner: TypeAlias = Callable[[Array], Examination]

# All in frames. Three lengths hold a whole frame and its surroundings, wherever it starts.
_EXAMINED = 3
_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_WEAK_WAIT = 64, 2**20, 256
_FIRST_GLANCE, _LONGEST_GLANCE = 16, 256  # between looks at one frame's fit
_JUMP = 0.4  # in the fit
# A strong signal without frames may be another's, or lead up to ours. This many windows are not.
_PATIENCE = 4


class Watch:
    """Gathers slots to be examined, and keeps the first `finding`.

    Args:
        length: The slots of a frame.
        examiner: Makes an examination of some slots.
        warn: Is told the finding.
    """

    def __init__(self, length: int, examiner: Examiner, warn: Callable[[str], None]) -> None:
        self.finding: Finding | None = None
        self._length, self._examiner, self._warn = length, examiner, warn
        self._kept: list[Array] = []

    @property
    def _room(self) -> int:
        return _EXAMINED * self._length - sum(map(len, self._kept))

    def _report(self, finding: Finding | None) -> None:
        if finding and not self.finding:
            self.finding = finding
            self._warn(str(finding))


class FrameWatch(Watch):
    """Examines a receiver's first frames, then ever fewer, and those after a drop of the fit."""

    def __init__(self, length: int, examiner: Examiner, warn: Callable[[str], None]) -> None:
        super().__init__(length, examiner, warn)
        self._seen = self._due = self._drops_from = self._next_glance = 0
        self._wait, self._drop_wait, self._usual = _FIRST_WAIT, _FIRST_GLANCE, RunningMeans()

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

    def conclude(self) -> None:
        """Examines what has been gathered."""
        kept, self._kept = self._kept, []
        if not kept:
            return
        examination = self._examiner(np.concatenate(kept))
        if examination.is_strong:
            self._report(examination.finding())
            self._due, self._wait = self._due + self._wait, min(8 * self._wait, _LONGEST_WAIT)
        else:
            self._due += min(self._due // 4, _LONGEST_WEAK_WAIT)

    def _gather(self, bodies: Array, first: int) -> None:
        while self._due < first + len(bodies) and not self.finding:
            wanted = bodies[self._due - first :][: self._room // self._length]
            self._kept += list(wanted.copy())
            self._due += len(wanted)
            if not self._room or bodies.shape[1] < self._length:
                self.conclude()

    def _glance(self, number: int, frame: Reception) -> None:
        found, usual = frame.fit[0], self._usual.value
        self._usual.add(frame.fit)
        if usual is None or number < self._drops_from or self._kept:
            return
        chance = fit_deviation(frame.symbols[..., 0].size, frame.modulation)
        has_one_dropped = (found < np.minimum(usual / 3, usual - 4 * chance)).any()
        # Another modulation moves all users' fit, up or down.
        if has_one_dropped or np.abs(found - usual).mean() > _JUMP + chance:
            self._due, self._drops_from = number, number + self._drop_wait
            self._drop_wait = min(2 * self._drop_wait, _LONGEST_WAIT)


class SearchWatch(Watch):
    """Examines a frame search's input while it has found no frame at all, or none for long."""

    def __init__(self, length: int, examiner: Examiner, warn: Callable[[str], None]) -> None:
        super().__init__(length, examiner, warn)
        self._strong = self._passed_over = 0
        self._has_frames, self._wait = False, _FIRST_WAIT
        self._suspicion: Finding | None = None

    def found_frame(self) -> None:
        self._has_frames, self._passed_over, self._kept = True, self._wait * self._length, []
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
                self._examine()

    def conclude(self) -> None:
        """The stream has ended."""
        if self._kept and not self.finding and not self._has_frames:
            self._examine()
        if not self._has_frames:
            self._report(self._suspicion)

    def _examine(self) -> None:
        slots = np.concatenate(self._kept)
        # The windows overlap, so that one holds the whole of a lone burst.
        self._kept = [slots[-3 * self._length // 2 :]]
        if (examination := self._examiner(slots)).is_strong:
            self._strong, self._suspicion = self._strong + 1, examination.finding()
            is_named = self._suspicion and self._suspicion.cause
            if is_named or (self._strong >= _PATIENCE and not self._has_frames):
                self._report(self._suspicion)
        if self._has_frames:
            self._wait = min(self._wait * (1 + examination.is_strong), _LONGEST_WAIT)
            self._passed_over, self._kept = self._wait * self._length, []
