"""What the times in a File Meta Sink's headers say of lost samples.

The sink starts a segment in three ways. At an rx_time tag, the header has the radio's time. At any
other tag, it repeats the last header's. After a full segment, it adds that segment's duration to
the last header's time, which may be stale, at a rate that the header need not state.
"""

import itertools
import warnings
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from .alignment import Run

_USUAL_SEGMENT = 10**6
# A decimator moves each tag by up to half a slot.
_JITTER = 0.99


class Segment(NamedTuple):
    slots: int
    time: Fraction
    rate: float


def rate_and_runs(segments: list[Segment]) -> tuple[float, list[Run]]:
    """The rate of the stored slots, and the runs, with indices that count from the time 0."""
    stated = segments[0].rate
    if not all(0 < segment.rate < 1e15 for segment in segments):
        return stated, []
    # An rx_rate tag gets scaled by the sink, and so ends the doubt.
    doubtful = len(list(itertools.takewhile(lambda x: x.rate == stated, segments)))
    rate = _true_rate(segments[: doubtful + 1])
    segments = [x._replace(rate=rate) for x in segments[:doubtful]] + segments[doubtful:]
    if rate != stated:
        warnings.warn(
            f"the File Meta headers state {stated:g} samples a second, but their times advance at "
            f"{rate:g}, as behind a resampler: that rate is used",
            stacklevel=1,
        )
    for other in [x.rate for x in segments if x.slots and abs(x.rate / rate - 1) > 1e-6][:1]:
        warnings.warn(
            f"the sample rate changes from {rate:g} to {other:g} within the file", stacklevel=1
        )
    return rate, _runs(segments)


def _runs(segments: list[Segment]) -> list[Run]:
    due, slot = segments[0].time, 0  # the time of that slot, if none was lost
    runs, is_set = [Run(0, round(due * Fraction(segments[0].rate)))], due != 0
    for before, now in itertools.pairwise(segments):
        rate = Fraction(before.rate)
        slot, due = slot + before.slots, due + before.slots / rate
        step = (now.time - before.time) * rate
        if step == 0 or abs(step - before.slots) < 1e-3:
            continue
        missing = (now.time - due) * rate
        if not is_set and not 0 <= missing <= rate:
            # The sink counted from 0 until the radio first told the time.
            runs = [Run(0, runs[0].first + round(missing))]
        elif abs(missing) > _JITTER:
            runs.append(Run(slot, runs[-1].first + slot - runs[-1].slot + round(missing)))
        due, is_set = now.time, True
    return runs


def _true_rate(segments: list[Segment]) -> float:
    """The stated rate, unless the times agree on another better than gaps would explain."""
    stated, longest = segments[0].rate, max(segment.slots for segment in segments)
    # A segment that fills is always followed by another, if only by an empty one.
    full = longest if segments[-1].slots < longest else None
    votes, lengths, steps, slots = Counter[float](), dict[float, set[int]](), 0, 0
    for before, now in itertools.pairwise(segments):
        slots += before.slots
        if now.time > before.time:
            for count in {slots, before.slots if before.slots == full else slots} - {0}:
                ratio = float(f"{float(count / (now.time - before.time)) / stated:.9g}")
                votes[ratio] += 1
                lengths.setdefault(ratio, set()).add(count)
            steps, slots = steps + 1, 0
    ratio = max(votes, key=lambda x: (votes[x], x == 1, full in lengths[x]), default=1.0)
    if ratio == 1 or (len(lengths[ratio]) == 1 and full not in lengths[ratio]):
        return stated
    factor = max(ratio, 1 / ratio)
    is_whole = abs(factor - round(factor)) < 1e-6 * factor
    is_simple = is_whole or abs(Fraction(factor).limit_denominator(8) - factor) < 1e-6
    is_sink_s_own = full == _USUAL_SEGMENT or segments[-1].slots == 0
    if votes[ratio] > 1:
        is_scaled = is_sink_s_own or is_simple or segments[0].time == 0
    else:
        is_scaled = steps == 1 and (is_sink_s_own or (is_whole and factor <= 64))
    return float(f"{stated * ratio:.8g}") if is_scaled else stated
