"""The preamble, and how to recognise it in 1-bit slots under an unknown channel.

Every user sends the same sequence, so each antenna receives it times one unknown gain.
"""

import functools

import numpy as np

from ..arrays import Array, hermitian, parts, power

# The m-sequence of x^6 + x^5 + 1. Recordings depend on it, so it can never change.
_CHIPS = "111111010101100110111011010010011100010111100101000110000100000"
PREAMBLE = np.array([1 - 2 * int(chip) for chip in _CHIPS], np.float32)
LENGTH = len(PREAMBLE)

# Chances of a false match at one offset: when searching, and where a preamble is due.
SEARCHING, DUE = 1e-11, 1e-6
# Runs of this many slots hold a signal if they are this alike. Under another channel, two runs
# have less than this share of that likeness.
_FEWEST_SLOTS, _SIGNAL_LIKENESS, _CHANGED = 4, 0.8, 0.3


def with_preamble(sent: Array) -> Array:
    """Puts the preamble before what the users send, (..., slots, U), at the data's power."""
    users = sent.shape[-1]
    chips = PREAMBLE[:, None] * np.float32(users**-0.5)
    leader = np.broadcast_to(chips, (*sent.shape[:-2], LENGTH, users))
    return np.concatenate([leader, sent], axis=-2)


@functools.lru_cache(maxsize=64)
def _thresholds(num_antennas: int, num_users: int, false_alarm: float) -> tuple[float, float]:
    from scipy import special

    over_noise = special.gammainccinv(num_antennas, false_alarm) / num_antennas
    # Data fill as many dimensions as there are users. A fixed sequence lies in them by chance.
    rank = min(num_users, num_antennas, LENGTH // 4)
    share = special.betaincinv(rank, LENGTH - rank, 1 - false_alarm)
    return float(over_noise), min(float(share), 0.6)


def strength(signs: Array) -> Array:
    """(slots, B) -> the match at each offset, summed over antennas. Noise gives 1 on average."""
    windows = np.lib.stride_tricks.sliding_window_view(parts(signs), LENGTH, axis=0)
    matched = np.einsum("obt,t->ob", windows, PREAMBLE)
    return np.asarray(np.einsum("ob,ob->o", matched, matched) / (2 * LENGTH * signs.shape[1]))


def is_preamble(window: Array, num_users: int, false_alarm: float) -> bool:
    """Whether the sequence stands out from noise, and is the strongest pattern in these slots."""
    over_noise, share = _thresholds(window.shape[1], num_users, false_alarm)
    found = strength(window)[0]
    if found < over_noise:
        return False
    strongest = np.linalg.eigvalsh(window @ hermitian(window))[-1] / (2 * window.shape[1])
    return bool(found - 1 >= share * (strongest - 1))


def find_preamble(signs: Array, num_users: int) -> int | None:
    """The first offset at which a whole preamble lies in (slots, B) signs."""
    if len(signs) < LENGTH:
        return None
    match = strength(signs)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(match, LENGTH // 2), LENGTH)
    over_noise, _ = _thresholds(signs.shape[1], num_users, SEARCHING)
    for offset in np.flatnonzero((match >= over_noise) & (match >= around.max(axis=1))):
        if is_preamble(signs[offset : offset + LENGTH], num_users, SEARCHING):
            return int(offset)
    return None


def begins_whole(window: Array, count: int) -> bool:
    """Whether a preamble's first `count` slots agree with its later ones."""
    unspread = window * PREAMBLE[:, None]
    head, rest = unspread[: min(count, LENGTH // 2)].mean(axis=0), unspread[LENGTH // 2 :].mean(0)
    return bool(np.vdot(rest, head).real > 0.5 * power(rest).sum())


def _likeness(first: Array, second: Array) -> Array:
    """How much more each pair of slots of signs overlaps than noise would: 0 for noise."""
    return np.asarray(power(first @ hermitian(second)) / (4 * first.shape[1]) - 1)


def _likeness_within(signs: Array) -> float:
    return float(_likeness(signs, signs)[np.triu_indices(len(signs), 1)].mean())


def carries_data(signs: Array) -> bool:
    """Whether a run of slots plainly holds users' symbols, and not noise or one steady value."""
    if len(signs) < _FEWEST_SLOTS or power(signs.mean(axis=0)).mean() > 1:
        return False
    return _likeness_within(signs) > _SIGNAL_LIKENESS


def channel_changed(early: Array, late: Array) -> bool:
    """Whether two runs of data slots are plainly less alike than the early ones are."""
    if min(len(early), len(late)) < _FEWEST_SLOTS:
        return False
    within = _likeness_within(early)
    return bool(within > _SIGNAL_LIKENESS and _likeness(early, late).mean() < _CHANGED * within)
