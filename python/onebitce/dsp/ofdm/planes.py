"""A wideband channel over angle and delay."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_slots, hermitian, power
from ..front_end.antennas import beamspace
from ..link import Link
from ..transmit.ofdm import Ofdm


def angle_delay(channel: ArrayLike, link: Link) -> Array:
    """One user's channel (..., K, B) -> its power at each delay and beam, (..., cp_length, B).

    The delays are whole slots from 0, and broadside is the middle beam. A Hann window over the
    subcarriers keeps a strong path's side lobes from hiding weak ones.

    Args:
        channel: One user's response on the used subcarriers.
        link: A `dsp.Link` with an OFDM waveform.
    """
    ofdm, values = link.waveform, as_slots("channel", channel)
    if not isinstance(ofdm, Ofdm) or values.shape[-2:] != link.channel_shape[::2]:
        raise ValueError(f"angle_delay needs an OFDM link and its (..., K, B), not {values.shape}")
    across = ofdm.subcarriers - ofdm.subcarriers.min()
    window = np.hanning(across.max() + 3)[across + 1]
    taps = hermitian(ofdm.steering(np.arange(ofdm.cp_length))) * (window / window.sum()) @ values
    shape = link.array_shape or (link.num_antennas,)
    beams = power(beamspace(taps, array_shape=shape)).reshape(*taps.shape[:-1], *shape)
    return np.asarray(np.fft.fftshift(beams, tuple(range(-len(shape), 0))).reshape(taps.shape))
