"""What the band's edges show of a carrier offset of whole subcarriers."""

import numpy as np

from .arrays import Array
from .transmit.band import Band

# In subcarriers. At 60 GHz and a spacing of 240 kHz that is 32 ppm.
MOST_SHIFT = 8


def whole_shifts(band: Band) -> Array:
    """The offsets that are looked for, in whole subcarriers and by their size: 0, -1, 1, ..."""
    most = min(MOST_SHIFT, (band.fft_size - 1) // 2)
    return np.array(sorted(range(-most, most + 1), key=abs))


def band_evidence(bin_power: Array, looks: float, band: Band) -> Array:
    """For each of the `whole_shifts`, the log-likelihood that the band lies there, up to 0.

    A full band has no edges, and gives 0 for all.

    Args:
        bin_power: The mean power in each of the N bins, with the offset's fraction undone.
        looks: The independent values in each of those means.
        band: The subcarriers that carry a signal.
    """
    bins = (band.subcarriers + whole_shifts(band)[:, None]) % band.fft_size
    # A spur beside the band counts no more than a subcarrier would.
    level = np.log(np.minimum(bin_power, np.median(bin_power[bins[0]])) + 1e-30)
    sums = level[bins].sum(axis=1)
    is_outside = np.ones(band.fft_size, bool)
    is_outside[bins[sums.argmax()]] = False
    if not is_outside.any():
        return np.zeros(len(bins))
    contrast = max(level[~is_outside].mean() - level[is_outside].mean(), 0)
    # The channel's own ripple from bin to bin blurs the edges too.
    steps = np.diff(level)[~is_outside[1:] & ~is_outside[:-1]]
    ripple = steps @ steps / (2 * max(len(steps), 1))
    return np.asarray((sums - sums.max()) * contrast / max(ripple, 1 / looks))
