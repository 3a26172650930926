"""Counts frames, lost frames and gaps, each once."""

from collections.abc import Mapping


class Tally:
    """What went wrong is settled at the next whole frame, when all of it is known."""

    def __init__(self, period: int, leeway: int, lead: int) -> None:
        """Slots that go missing in a frame's first `lead` leave it whole."""
        self._period, self._leeway, self._lead = period, leeway, lead
        self.frames = self.lost_frames = self.gaps = 0
        self.restart()

    def restart(self) -> None:
        self._breaks: dict[int, int | None] = {}
        self._last: int | None = None  # The last whole frame.
        self._dropped = 0  # The frames since then.

    def note_breaks(self, breaks: Mapping[int, int | None]) -> None:
        self._breaks.update(breaks)

    def forget_before(self, offset: int) -> None:
        """Until there has been a frame, a break that can hit none means nothing."""
        if self._last is None and self._breaks:
            self._breaks = {at: count for at, count in self._breaks.items() if at > offset}

    def unbroken(self, start: int) -> int | None:
        """The slots from a frame's start up to the first break after its lead, if there is one."""
        return min((at - start for at in self._breaks if at > start + self._lead), default=None)

    def drop(self) -> None:
        self._dropped += 1
        self.lost_frames += 1

    def add(self, start: int, count: int, leads: int, *, follows_a_signal: bool) -> None:
        """So many whole frames lie back to back from here, after `leads` slots since the last."""
        breaks = [self._breaks.pop(at) for at in list(self._breaks) if at <= start + self._lead]
        if self._last is not None:
            distance = start - self._last - leads
            is_off = abs(distance - self._period) > self._leeway
            self.gaps += max(len(breaks), is_off or self._dropped > 0)
            passed = self._passed(distance, breaks, follows_a_signal)
            self.lost_frames += max(passed - self._dropped, 0)
        self.frames += count
        self._last, self._dropped = start + (count - 1) * self._period, 0

    def _passed(self, distance: int, breaks: list[int | None], follows_a_signal: bool) -> int:
        """The frames that were sent between two whole ones, as far as that shows."""
        period, missing = self._period, sum(filter(None, breaks))
        periods, rest = divmod(distance + missing + self._leeway, period)
        if rest <= 2 * self._leeway and (breaks or self._dropped or follows_a_signal):
            return periods - 1
        # Otherwise the time between them is a pause, unless something shows that it was not.
        if follows_a_signal or (None in breaks and distance < 2 * period):
            return periods
        return missing // period
