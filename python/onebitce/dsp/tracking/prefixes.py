"""Each user's offset from the prefixes, roughly, but with no decisions and up to half a subcarrier.

A prefix comes again N slots later, turned by 2 pi N f_u in the part that user u sent. Seen through
user v's channel on a few subcarriers, the two correlate by sum_u C[v, u] z_u. C follows from the
channels, and the angle of z_u is that turn.
"""

import numpy as np

from ..arrays import Array, power
from ..frame import Frame

_PROBES, _MOST_ANTENNAS, _MOST_SYMBOLS = 4, 64, 16
# C is only as right as the channel estimate: each correlation is taken to be off by this share.
_MODEL_ERROR = 0.1


def offset_hint(frame: Frame, symbols: Array, channel: Array) -> Array | None:
    """The `hint` of `Tracker.search`, from a (K, U, B) channel, if these symbols have prefixes."""
    early, late = (x[:, :_MOST_ANTENNAS] for x in frame.repeated(symbols[:_MOST_SYMBOLS]))
    if len(early) < 2:
        return None
    channel = frame.as_measured(channel, whole=False)[..., :_MOST_ANTENNAS]
    (count, users, antennas), size = channel.shape, frame.grid.fft_size
    probes, samples = (
        channel[(np.arange(n) * 2 + 1) * count // (2 * n)].reshape(-1, antennas)
        for n in (_PROBES, 4 * _PROBES + 1)
    )
    seen = (late @ probes.conj().T) * (early @ probes.conj().T).conj()
    seen = seen.reshape(len(seen), _PROBES, users).sum(axis=1) * np.exp(
        -2j * np.pi * frame.offset * size
    )
    coupling = power(samples @ probes.conj().T).reshape(-1, users, _PROBES, users).sum(axis=(0, 2))
    unmix = np.linalg.pinv(coupling.astype(float))
    each = seen @ unmix
    turn = each.mean(axis=0)
    # Neighbouring slots are alike where the band is not full.
    doubt = each.var(axis=0) / (len(each) * count / size)
    doubt += _MODEL_ERROR**2 * power(seen.mean(axis=0)) @ unmix**2
    return np.asarray(2 * np.abs(turn) * turn / (doubt + 1e-30))
