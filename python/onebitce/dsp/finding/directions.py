"""What the antennas show where there are no prefixes: signals come from a few directions.

Two slots are alike by |yᴴ y'|² / (4 B) - 1. For noise that is 0 on average, with the deviation 1.
"""

import numpy as np

from ..arrays import Array, hermitian, power

# Slots this alike hold a signal. Under another channel, two runs have less than a share of that.
_SIGNAL, _CHANGED = 0.8, 0.3
# In nats.
_CERTAIN = 12


def alike(signs: Array) -> float:
    """The mean over all pairs of (slots, B) signs, or 0 if they hardly change, as in silence."""
    if len(signs) < 2 or (signs == signs[0]).all(axis=1).mean() > 0.75:
        return 0.0
    count, antennas = signs.shape
    pairs = power(hermitian(signs) @ signs).sum(dtype=float) / (4 * antennas) - count * antennas
    return float(pairs / (count * (count - 1)) - 1)


def carries_signal(signs: Array, usual: Array) -> bool:
    """Whether some slots are plainly not noise, and nearly as alike as the `usual` ones."""
    found, pairs = max(alike(signs), 0), len(signs) * (len(signs) - 1) / 2
    return bool(pairs * (found - np.log1p(found)) > _CERTAIN and found > _CHANGED * alike(usual))


def goes_on(before: Array, signs: Array) -> bool:
    """Whether some slots, even one, plainly come from the directions of those `before` them."""
    if not len(signs) or alike(before) < _SIGNAL or alike(np.vstack([before[-2:], signs])) <= 0:
        return False
    # At worst those are one direction, and each slot of noise then has a single look at it.
    found = max(_across(before, signs), 0)
    looks = len(signs) * max(signs.shape[1] / (1 + alike(before)) / 2, 1)
    return bool(min(looks, len(before)) * (found - np.log1p(found)) > _CERTAIN)


def channel_changed(early: Array, late: Array) -> bool:
    """Whether two runs of slots are plainly less alike than the early ones are."""
    within = alike(early)
    is_clear = min(len(early), len(late)) >= 4 and within > _SIGNAL
    return is_clear and _across(early, late) < _CHANGED * within


def _across(first: Array, second: Array) -> float:
    return float(power(first @ hermitian(second)).mean() / (4 * first.shape[1]) - 1)
