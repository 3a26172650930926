"""Running sums over frames, and the 95 % confidence intervals that follow from them.

Frames are independent and the bits within one are not, so every interval is taken over frames.
"""

import math
from typing import NamedTuple

from scipy import special

_TAIL = 0.025


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class Tally(NamedTuple):
    """Sums of each frame's bit errors, channel MSE and failed blocks, and of their squares."""

    frames: int = 0
    errors: int = 0
    errors_squared: int = 0
    mse: float = 0.0
    mse_squared: float = 0.0
    failures: int = 0
    failures_squared: int = 0

    def plus(self, other: "Tally") -> "Tally":
        return Tally._make(mine + theirs for mine, theirs in zip(self, other, strict=True))

    def mse_db(self) -> Interval:
        """Student's interval on the mean. It is -inf for a perfect estimate."""
        if self.frames == 0:
            return Interval(math.nan, math.nan, math.nan)
        mean = self.mse / self.frames
        margin = self._margin(self.mse, self.mse_squared)
        linear = mean, mean - margin, mean + margin
        return Interval._make(10 * math.log10(x) if x > 0 else -math.inf for x in linear)

    def ber(self, bits_per_frame: int) -> Interval:
        return self._rate(self.errors, self.errors_squared, bits_per_frame)

    def bler(self, blocks_per_frame: int) -> Interval:
        return self._rate(self.failures, self.failures_squared, blocks_per_frame)

    def _rate(self, errors: int, squares: int, per_frame: int) -> Interval:
        """Clopper and Pearson's interval, on as many independent tries as scatter the same."""
        tries = self.frames * per_frame
        if tries == 0:
            return Interval(math.nan, math.nan, math.nan)
        # Where all frames agree, nothing shows how errors cluster. This bounds the other kind.
        unseen = 1 - (2 * _TAIL) ** (1 / self.frames)
        if errors in (0, tries):
            return Interval(1.0, 1 - unseen, 1.0) if errors else Interval(0.0, 0.0, unseen)
        rate = errors / tries
        margin = self._margin(errors, squares) / per_frame
        if margin == math.inf:
            return Interval(rate, 0.0, 1.0)
        deviation = margin / special.ndtri(1 - _TAIL)
        effective = min(tries, rate * (1 - rate) / max(deviation**2, 1e-300))
        wrong, right = rate * effective, (1 - rate) * effective
        low = special.betaincinv(wrong, right + 1, _TAIL)
        return Interval(rate, float(low), float(special.betaincinv(wrong + 1, right, 1 - _TAIL)))

    def _margin(self, total: float, squares: float) -> float:
        if self.frames < 2:
            return math.inf
        variance = max(squares - total**2 / self.frames, 0) / (self.frames - 1)
        return float(special.stdtrit(self.frames - 1, 1 - _TAIL)) * math.sqrt(
            variance / self.frames
        )
