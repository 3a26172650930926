"""Tells from a radio's tags whether samples were lost."""

from collections.abc import Iterable

import pmt

from .tags import RX_FREQ, RX_RATE, RX_TIME, SLOTS_LOST, Tag


class Clock:
    """UHD sends rx_time after an overflow, but also after a retune. Only the time shows which.

    `time` is the last one seen, as whole seconds and a fraction, since a float can't hold both.
    """

    def __init__(self, sample_rate: float = 0.0) -> None:
        self.sample_rate, self.frequency = sample_rate, 0.0
        self.time: tuple[int, float] | None = None
        self._offset = 0

    def read(self, offset: int, tags: Iterable[Tag]) -> int | None:
        """The slots that are missing before the item with these tags, or None if it can't tell."""
        # Of a radio's copies, one for each channel, the first counts.
        values = {tag.name: tag.value for tag in reversed(list(tags))}
        missing: int | None = 0
        rate = _number(values.get(RX_RATE))
        if RX_TIME in values:
            time = _time(values[RX_TIME])
            missing = self._missing(offset, time, self.sample_rate or rate) if offset else 0
            self.time, self._offset = time, offset
        elif rate and self.sample_rate not in (0, rate):
            self.time = None  # The slots since that time came at two rates.
        self.sample_rate = rate or self.sample_rate
        self.frequency = _number(values.get(RX_FREQ)) or self.frequency
        return round(_number(values.get(SLOTS_LOST))) or missing

    def _missing(self, offset: int, time: tuple[int, float] | None, rate: float) -> int | None:
        if not (time and self.time and rate):
            return None
        seconds = (time[0] - self.time[0]) + (time[1] - self.time[1])
        missing = round(seconds * rate) - (offset - self._offset)
        return missing if missing >= 0 else None


def _number(value: object) -> float:
    """A positive number, or else 0."""
    is_number = value is not None and pmt.is_number(value) and not pmt.is_complex(value)
    number = float(pmt.to_python(value)) if is_number else 0.0
    return number if 0 < number < 1e18 else 0.0


def _time(value: object) -> tuple[int, float] | None:
    match pmt.to_python(value) if pmt.is_tuple(value) else None:
        case (int(seconds), int() | float() as fraction) if abs(fraction) < 1e9:
            return seconds, float(fraction)
    return None
