"""Square QAM looks the same after a quarter turn, so data alone can't tell a channel h from j h.

Refinement normally keeps the phase of the pilots' estimate. But a weak user's pilots can be buried
under the strong users' intermodulation, and refinement then finds that user in any of four phases.
"""

import numpy as np

from ..arrays import Array, parts, row_dot, without_bad_rows
from ..front_end.model import SignalModel
from ..reception import Reception
from .probit import relative_noise

# A refined channel that has less than this correlation with the first has not inherited its phase.
_INHERITED = 0.5
# What the refined channels' error adds to the noise of a pilot slot.
_CHANNEL_ERROR = 0.05
_TURNS = np.array([1, 1j, -1, -1j], np.complex64)


def settle_quarter_turns(
    result: Reception, first: Array, training: Array, pilots: Array, model: SignalModel
) -> None:
    """Turns such users, in place, to where the signs of the pilot slots are likeliest.

    Args:
        result: The refined channels and their symbols.
        first: The channels from the pilots alone, (frames, U, B).
        training: The levels of the pilot slots, (frames, U, B), with 0 for a missing sample.
        pilots: What was sent in them, (frames, U, U).
        model: The SNR and the channel's power.
    """
    unit = np.float32(model.channel_power**-0.5)
    refined, first = (without_bad_rows(x * unit)[0] for x in (result.channel, first))
    lengths = np.sqrt(row_dot(refined, refined) * row_dot(first, first))
    deviation = ((relative_noise(model) + _CHANNEL_ERROR) / 2) ** 0.5
    for frame, user, _ in np.argwhere(row_dot(refined, first) < _INHERITED * lengths):
        from scipy import special  # It is slow to import, and few frames get here.

        own = np.outer(pilots[frame, :, user], refined[frame, user])
        signals = pilots[frame] @ refined[frame] + (_TURNS[:, None, None] - 1) * own
        margins = parts(signals) * np.sign(parts(training[frame])) / deviation
        turn = _TURNS[special.log_ndtr(margins).sum(axis=(1, 2)).argmax()]
        refined[frame, user] *= turn
        result.channel[frame, user] *= turn
        result.symbols[frame, :, user] *= turn.conjugate()
