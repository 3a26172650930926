"""What the antennas show where there are no prefixes: signals come from a few directions.

Two slots are alike by |yᴴ y'|² / (4 B) - 1. For noise that is 0 on average, with the deviation 1.
"""

import numpy as np

from ..arrays import Array, hermitian, power
from .pilots import likeness

# Slots this alike hold a signal. Under another channel, two runs have less than a share of that.
_SIGNAL, _CHANGED = 0.8, 0.3
# In nats.
_CERTAIN = 12


def alike(signs: Array) -> float:
    """The mean over all pairs of (slots, B) signs, or 0 if they hardly change, as in silence."""
    if len(signs) < 2 or (signs == signs[0]).all(axis=1).mean() > 0.75:
        return 0.0
    return float(likeness(signs)) * signs.shape[1] - 1


def carries_signal(signs: Array, usual: Array) -> bool:
    """Whether some slots are plainly not noise, and nearly as alike as the `usual` ones."""
    found, pairs = max(alike(signs), 0), len(signs) * (len(signs) - 1) / 2
    return bool(pairs * (found - np.log1p(found)) > _CERTAIN and found > _CHANGED * alike(usual))


def channel_changed(early: Array, late: Array) -> bool:
    """Whether two runs of slots are plainly less alike than the early ones are."""
    within = alike(early)
    if min(len(early), len(late)) < 4 or within < _SIGNAL:
        return False
    return bool(power(early @ hermitian(late)).mean() / (4 * early.shape[1]) - 1 < _CHANGED * within)
