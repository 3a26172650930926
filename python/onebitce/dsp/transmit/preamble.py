"""The preamble, by which a single-carrier frame can be found.

Every user sends the same sequence, so each antenna receives it times one unknown gain.
"""

import numpy as np

from ..arrays import Array

# The m-sequence of x^6 + x^5 + 1. Recordings depend on it, so it can never change.
_CHIPS = "111111010101100110111011010010011100010111100101000110000100000"
PREAMBLE = np.array([1 - 2 * int(chip) for chip in _CHIPS], np.float32)
LENGTH = len(PREAMBLE)


def with_preamble(sent: Array) -> Array:
    """Puts the preamble before what the users send, (..., slots, U), at the data's power."""
    users = sent.shape[-1]
    chips = PREAMBLE[:, None] * np.float32(users**-0.5)
    leader = np.broadcast_to(chips, (*sent.shape[:-2], LENGTH, users))
    return np.concatenate([leader, sent], axis=-2)
