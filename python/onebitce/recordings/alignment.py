"""Where a file's slots lie in the radio's count, and which of them all files have."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple


class Run(NamedTuple):
    """From `slot` on, a file's slots are the radio's from the index `first` on."""

    slot: int
    first: int
    is_marked: bool = False  # Samples are missing before it, even if the index doesn't jump.


class Timeline(NamedTuple):
    runs: list[Run]  # The first is at slot 0. A file with none says nothing of time.
    is_counted: bool = False  # The indices are the radio's own, and not worked out from dates.


class Piece(NamedTuple):
    """Slots that every file has, with none missing among them."""

    starts: tuple[int, ...]  # in each file
    slots: int
    missing: int | None  # just before it; None where that isn't known


class _Shared(NamedTuple):
    first: int  # in the radio's count, as is `end`
    end: int
    starts: tuple[int, ...]
    is_marked: bool

    def since(self, first: int) -> "_Shared":
        skipped = max(first - self.first, 0)
        starts = tuple(start + skipped for start in self.starts)
        return _Shared(self.first + skipped, self.end, starts, self.is_marked and not skipped)


def align(timelines: Sequence[Timeline], lengths: Sequence[int]) -> list[Piece]:
    """The slots of the same instants. Those that any file lacks are left out of all."""
    timed = [k for k, timeline in enumerate(timelines) if timeline.runs] or [0]
    runs = [timelines[k].runs or [Run(0, 0)] for k in timed]
    places = {(each[0].first, *(run.slot for run in each)) for each in runs}
    if len(places) == 1 and not any(timeline.is_counted for timeline in timelines):
        # A host's dates jitter, so gaps at the same slots are the same gaps.
        runs = [runs[0]] * len(runs)
    files = [list(_stretches(each, lengths[k])) for each, k in zip(runs, timed, strict=True)]
    counts = _shared_counts(files)
    if all(files) and not any(counts):
        raise ValueError(
            "its files have no instant in common: by their core:global_index or their time, they "
            f"start at the samples {min(x[0].first for x in files)} to "
            f"{max(x[0].first for x in files)}"
        )
    pieces: list[Piece] = []
    done, room = 0, min(lengths)  # A file without times just keeps step with the others.
    for count in counts:
        for before, now in zip([None, *count], count, strict=False):
            missing = now.first - before.end if before else 0
            is_unknown = pieces and not missing and (now.is_marked or not before)
            starts = dict(zip(timed, now.starts, strict=True))
            if slots := min(now.end - now.first, room - done):
                each = tuple(starts.get(k, done) for k in range(len(lengths)))
                pieces.append(Piece(each, slots, None if is_unknown else missing))
                done += slots
    _warn_of_differences(files, lengths, pieces)
    return pieces


def _stretches(runs: list[Run], length: int) -> Iterator[_Shared]:
    """SigMF says to ignore a capture beyond the data."""
    for run, end in zip(runs, [*(run.slot for run in runs[1:]), length], strict=True):
        if (slots := min(end, length) - run.slot) > 0:
            yield _Shared(run.first, run.first + slots, (run.slot,), run.is_marked)


def _shared_counts(files: list[list[_Shared]]) -> list[list[_Shared]]:
    """What all files have, from each restart of the radios' count to the next."""
    parted = [_part_at_restarts(file) for file in files]
    if len({len(counts) for counts in parted}) > 1:
        # No restart that all radios made: some files hold samples twice.
        parted = [[list(_without_repeats(file))] for file in files]
    shared = parted[0]
    for counts in parted[1:]:
        shared = [list(_overlaps(a, b)) for a, b in zip(shared, counts, strict=True)]
    return shared


def _part_at_restarts(file: list[_Shared]) -> list[list[_Shared]]:
    restarts = [k for k in range(1, len(file)) if file[k].first < file[k - 1].end]
    return [file[a:b] for a, b in itertools.pairwise([0, *restarts, len(file)])]


def _without_repeats(file: list[_Shared]) -> Iterator[_Shared]:
    reached = None
    for stretch in file:
        if reached is None or stretch.end > reached:
            yield stretch if reached is None else stretch.since(reached)
            reached = stretch.end


def _overlaps(ours: list[_Shared], theirs: list[_Shared]) -> Iterator[_Shared]:
    k = n = 0
    while k < len(ours) and n < len(theirs):
        a, b = ours[k].since(theirs[n].first), theirs[n].since(ours[k].first)
        if a.first < (end := min(a.end, b.end)):
            yield _Shared(a.first, end, a.starts + b.starts, a.is_marked or b.is_marked)
        k, n = k + (a.end == end), n + (b.end == end)


def _warn_of_differences(
    files: list[list[_Shared]], lengths: Sequence[int], pieces: list[Piece]
) -> None:
    if shift := max((max(x.starts) - min(x.starts) for x in pieces), default=0):
        warnings.warn(
            f"the files lie up to {shift} samples apart, and are aligned by their index or time: "
            "a slot that any of them lacks is left out",
            stacklevel=1,
        )
    ends = [x + pieces[-1].slots for x in pieces[-1].starts] if pieces else [0] * len(lengths)
    if ends != list(lengths):
        warnings.warn(
            f"the files differ in size, and are trimmed by up to "
            f"{max(a - b for a, b in zip(lengths, ends, strict=True))} slots at the end",
            stacklevel=1,
        )
    unmeasured = {
        tuple(b.first for a, b in itertools.pairwise(file) if b.is_marked and a.end == b.first)
        for file in files
    }
    if len(unmeasured) > 1:
        warnings.warn(
            "some of the files lost an unknown number of samples that others kept: "
            "the antennas are not aligned after that",
            stacklevel=1,
        )
