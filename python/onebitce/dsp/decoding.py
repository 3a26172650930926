"""Transport blocks from the ADCs' frames, with the decoder inside the loop of `best`."""

import numpy as np

from .arrays import Array
from .coding.transport import Decoded, Verdict
from .engine.receive import receive_with_priors
from .settings import Settings

# A round costs as much as the frame did at first, and later ones seldom save a block.
MOST_ROUNDS = 4
# A block with less than this share of the information that it needs is past help, or absent.
_WORTH_A_ROUND = 0.5
# Without a block that passes, a round must add this share to some failed block's information.
_PROGRESS = 0.01


def decode_frames(
    settings: Settings,
    bodies: Array,
    llrs: Array,
    channel: Array | None = None,
    rounds: int = MOST_ROUNDS,
) -> Decoded:
    """Decodes the `llrs` that the settings made of these frames, with any true `channel`.

    Where a block fails, `ep` goes round again with what the code adds to each bit as its prior. So
    the blocks that passed serve as pilots, and the others as soft ones.
    """
    code, rounds = settings.link.transport, rounds * (settings.detector == "ep")
    blocks, verdicts, priors = code.decode(llrs, settings.pool, with_priors=rounds > 0)
    frames, before = np.arange(len(llrs)), np.zeros(verdicts.shape)
    has_news = np.ones(len(llrs), bool)
    for _ in range(rounds):
        has_failed = verdicts[frames] == Verdict.FAILED
        if priors is None or not has_failed.any():
            break
        now = _information(llrs) * has_failed
        is_hopeful = now > _WORTH_A_ROUND * code.rate
        goes_on = (is_hopeful & (has_news[:, None] | (now > (1 + _PROGRESS) * before))).any(axis=1)
        frames, before, has_failed = frames[goes_on], now[goes_on], has_failed[goes_on]
        if not len(frames):
            break
        given, priors = None if channel is None else channel[frames], priors[goes_on]
        llrs = receive_with_priors(settings, bodies[frames], given, priors).llrs
        found = code.decode(llrs, settings.pool, with_priors=True)
        is_new = has_failed & (found.verdicts != Verdict.FAILED)
        rows, users = np.nonzero(is_new)
        blocks[frames[rows], users] = found.blocks[is_new]
        verdicts[frames[rows], users] = found.verdicts[is_new]
        is_open = has_failed.reshape(len(frames), *[1] * (llrs.ndim - 3), -1, 1)
        priors, has_news = np.where(is_open, found.priors, priors), is_new.any(axis=1)  # type: ignore[arg-type]
    return Decoded(blocks, verdicts, None)


def _information(llrs: Array) -> Array:
    """What a user's bit tells on average, in bits, if its LLRs are right. (frames, U)"""
    sizes = np.nan_to_num(np.abs(llrs)).clip(max=30).reshape(len(llrs), -1, *llrs.shape[-2:])
    odds = np.exp(-sizes)
    entropy = np.log1p(odds) + sizes * odds / (1 + odds)
    return np.asarray(1 - entropy.mean(axis=(1, 3)) / np.log(2))
