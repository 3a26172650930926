"""A wideband channel over angle and delay."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, as_slots, hermitian, power
from .front_end.antennas import beamspace
from .link import Link


def angle_delay(channel: ArrayLike, link: Link) -> Array:
    """One user's channel (..., K, B) -> its power at each delay and beam, (..., max_delay, B).

    The delays are whole slots from 0, and broadside is the middle beam. A Hann window over the
    subcarriers keeps a strong path's side lobes from hiding weak ones.

    Args:
        channel: One user's response on the used subcarriers.
        link: A `dsp.Link` that is not flat.
    """
    band, values = link.waveform, as_slots("channel", channel)
    if band.is_flat or values.shape[-2:] != link.channel_shape[::2]:
        raise ValueError(f"angle_delay needs an OFDM link and its (..., K, B), not {values.shape}")
    across = band.subcarriers - band.subcarriers.min()
    window = np.hanning(across.max() + 3)[across + 1]
    taps = (
        hermitian(band.steering(np.arange(max(band.max_delay, 1))))
        * (window / window.sum())
        @ values
    )
    shape = link.array_shape or (link.num_antennas,)
    beams = power(beamspace(taps, array_shape=shape)).reshape(*taps.shape[:-1], *shape)
    return np.asarray(np.fft.fftshift(beams, tuple(range(-len(shape), 0))).reshape(taps.shape))
