"""Finds where two streams of bits fell out of step. It knows nothing of GNU Radio."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..dsp.arrays import Array

# Errors are counted in windows of this many bits, and one with more than this share is suspect.
_WINDOW, _SUSPECT = 1024, 0.2
# Unrelated bits that share a pattern of idle stretches correlate by up to 0.5.
_LEAST_CORRELATION = 0.6
_FFT_SIZE = 8 * _WINDOW


class Slip(NamedTuple):
    """The last `bits` pairs, with their `errors`, were out of step. `again` replaces them."""

    bits: int
    errors: int
    again: tuple[Array, Array]  # measured and truth, in step and so of unequal length


class SlipFinder:
    """Looks for either stream's latest bits in the other's past, while errors are many.

    It never looks ahead, so the meter waits for nothing that it wouldn't wait for anyway.

    Args:
        max_slip: The largest shift to look for, in bits.
    """

    def __init__(self, max_slip: int) -> None:
        self._max_slip = max_slip
        self._longest_pause = 4 * max(max_slip, _WINDOW)  # between searches
        self.forget()

    def forget(self) -> None:
        self._past: deque[tuple[Array, Array]] = deque()
        self._kept = self._count = 0
        self._open_errors = 0  # of the window that isn't full yet
        self._suspect_bits = self._last_suspect = self._search_at = 0

    def add(self, measured: Array, truth: Array, wrong: Array) -> Slip | None:
        """Takes the pairs that were just compared, and which of them differ."""
        self._trim()
        self._past.append((measured, truth))
        self._kept += len(wrong)
        for end in self._suspect_ends(wrong):
            if end - self._last_suspect > self._longest_pause:
                self._suspect_bits = self._search_at = 0
            self._suspect_bits, self._last_suspect = self._suspect_bits + _WINDOW, end
            if self._suspect_bits >= self._search_at:
                # Ever rarer searches keep a link that is merely bad from slowing down.
                pause = min(self._suspect_bits // 4, self._longest_pause)
                self._search_at = self._suspect_bits + pause
                if slip := self._search(end):
                    return slip
        return None

    def finish(self) -> Slip | None:
        """The streams have ended, perhaps before the next search was due."""
        return self._search(self._last_suspect) if self._is_suspicious() else None

    def _is_suspicious(self) -> bool:
        return self._suspect_bits > 0 and self._count - self._last_suspect <= self._longest_pause

    def _wanted_past(self) -> int:
        return 4 * _WINDOW + self._is_suspicious() * (self._longest_pause + 2 * self._max_slip)

    def _trim(self) -> None:
        while self._past and self._kept - len(self._past[0][0]) >= self._wanted_past():
            self._kept -= len(self._past.popleft()[0])
        if self._past and (excess := self._kept - self._wanted_past()) > 0:
            measured, truth = self._past[0]
            self._past[0], self._kept = (measured[excess:], truth[excess:]), self._kept - excess

    def _suspect_ends(self, wrong: Array) -> list[int]:
        """Where the suspect windows end, of those that these bits complete."""
        first, head = self._count, _WINDOW - self._count % _WINDOW
        self._count += len(wrong)
        errors = self._open_errors + int(np.count_nonzero(wrong))
        if len(wrong) < head:
            self._open_errors = errors
            return []
        tail = len(wrong) - self._count % _WINDOW
        opening = self._open_errors + np.count_nonzero(wrong[:head])
        self._open_errors = int(np.count_nonzero(wrong[tail:]))
        if errors <= _SUSPECT * _WINDOW:
            return []
        counts = np.append(opening, wrong[head:tail].reshape(-1, _WINDOW).sum(1, dtype=np.uint16))
        suspects = np.flatnonzero(counts > _SUSPECT * _WINDOW)
        return [first + head + _WINDOW * int(index) for index in suspects]

    def _search(self, end: int) -> Slip | None:
        if len(self._past) > 1:
            measured, truth = map(np.concatenate, zip(*self._past, strict=True))
            self._past = deque([(measured, truth)])
        measured, truth = self._past[0]
        end -= self._count - self._kept
        # A slip makes about as many suspect bits as it is long, or fewer in an idle payload.
        reach = min(self._max_slip, 8 * self._suspect_bits, end - _WINDOW)
        if reach < 1:
            return None
        found = []
        for measured_is_late in (True, False):
            late, early = (measured, truth) if measured_is_late else (truth, measured)
            errors, shift = _best_shift(late[end - _WINDOW : end], early[: end - 1], reach)
            now, then = slice(end - _WINDOW, end), slice(end - _WINDOW - shift, end - shift)
            here, there = (now, then) if measured_is_late else (then, now)
            if _is_convincing(measured[here], truth[here], truth[there]):
                found.append((errors, shift, measured_is_late))
        if not found:
            return None
        _, shift, measured_is_late = min(found)
        self.forget()
        return _locate(measured, truth, end, shift, measured_is_late)


def _best_shift(probe: Array, past: Array, reach: int) -> tuple[int, int]:
    """The fewest differences from a window of `past`, and how far back it is: 1 for the last."""
    step = _FFT_SIZE - _WINDOW
    signs = np.zeros(-(-reach // step) * step + _WINDOW, np.float32)
    signs[: reach + _WINDOW - 1] = 1.0 - 2.0 * (past[::-1][: reach + _WINDOW - 1] & 1)
    parts = np.lib.stride_tricks.sliding_window_view(signs, _FFT_SIZE)[::step]
    pattern = np.fft.rfft(1.0 - 2.0 * (probe[::-1] & 1), _FFT_SIZE).conj()
    agreement = np.rint(np.fft.irfft(np.fft.rfft(parts) * pattern)[:, :step]).ravel()[:reach]
    best = int(agreement.argmax())
    return int(_WINDOW - agreement[best]) // 2, best + 1


def _is_convincing(measured: Array, old_truth: Array, new_truth: Array) -> bool:
    """Whether the new place explains these measured bits, and the old one doesn't.

    Both are judged on the same measured bits, so a payload that repeats gains nothing by a shift.
    Inverted bits are errors even if a shift would match them, and constant ones match by accident.
    """
    old, new = np.mean(measured != old_truth), np.mean(measured != new_truth)
    if not _SUSPECT < old < 1 - _SUSPECT or new > old / 2:
        return False
    halves = zip(np.split(measured & 1, 2), np.split(new_truth & 1, 2), strict=True)
    return all(
        all(1 / 8 < bits.mean() < 7 / 8 for bits in pair)
        and np.corrcoef(*pair)[0, 1] > _LEAST_CORRELATION
        for pair in halves
    )


def _locate(measured: Array, truth: Array, end: int, shift: int, measured_is_late: bool) -> Slip:
    """The slip is where the old place stops explaining the bits, and the new one starts."""
    late, early = (measured, truth) if measured_is_late else (truth, measured)
    wrong = measured != truth
    gain = (late[shift:end] != early[: end - shift]).astype(np.int8) - wrong[: end - shift]
    at = int(np.append(0, np.cumsum(gain, dtype=np.int32)).argmax())
    rest = late[at + shift :], early[at:]
    again = rest if measured_is_late else (rest[1], rest[0])
    return Slip(len(wrong) - at, int(np.count_nonzero(wrong[at:])), again)
