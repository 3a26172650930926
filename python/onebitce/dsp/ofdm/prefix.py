"""What the cyclic prefixes show: the common carrier offset, the SNR, and dead antennas.

A prefix repeats its symbol's end, N slots later. So the two differ only by their noise, and by the
angle through which the carrier has turned. Signs suffice to see both, at any resolution.
"""

import numpy as np

from ..arrays import Array, parts
from ..front_end.faults import FrontEnd, diagnose, stuck_antennas
from ..front_end.model import SignalModel
from ..iterative.messages import Gaussian
from ..transmit.ofdm import Ofdm
from ..uplink import Uplink

# From this offset on, in subcarriers, the prefixes' reading may be a whole subcarrier wrong.
AMBIGUOUS_OFFSET = 0.3
# An offset counts once it stands this many deviations from 0. The tracking finds what is left.
_SIGNIFICANT = 4
# A prefix's first slots still hold echoes of the symbol before. Its last quarter hardly does.
_CLEAN_SHARE = 0.25
_LEAST_SNR, _MOST_SNR = 10**-1.5, 1e3


def _signs(values: Array) -> Array:
    """np.sign would branch on every value."""
    real = values.view(np.float32)
    signs = (real > 0).view(np.int8) - (real < 0).view(np.int8)
    return np.asarray(signs, np.float32).view(np.complex64)


def lagged_products(early: Array, late: Array) -> Array:
    """The mean over antennas of sign(late) sign(early)*, which is 1 where the two agree."""
    first, second = (_signs(x) for x in (early, late))
    return np.asarray(np.einsum("tb,tb->t", second, first.conj()) / (2 * early.shape[1]))


def correlation(products: Array) -> complex:
    """The correlation before the ADCs, from that of the signs, by the arcsine law."""
    mean = complex(products.mean())
    return complex(np.sin(np.pi / 2 * mean.real), np.sin(np.pi / 2 * mean.imag))


def _repeated(body: Array, link: Uplink, ofdm: Ofdm, share: float) -> tuple[Array, Array]:
    """The last `share` of each prefix, and the slots that it repeats."""
    starts, prefixes = ofdm.window_starts(link.num_users), ofdm.prefixes(link.num_users)
    slots = np.concatenate(
        [
            np.arange(start - int(np.ceil(share * prefix)), start)
            for start, prefix in zip(starts, prefixes, strict=True)
        ]
    )
    slots = slots[slots + ofdm.fft_size < len(body)]
    return body[slots], body[slots + ofdm.fft_size]


def common_offset(body: Array, link: Uplink, ofdm: Ofdm) -> float:
    """In subcarriers, from -1/2 to 1/2, for one frame's (slots, B) levels."""
    products = lagged_products(*_repeated(body, link, ofdm, 1.0))
    if len(products) < 2:
        return 0.0
    found = correlation(products)
    # Neighbouring slots are alike where the band is not full.
    independent = len(products) * len(ofdm.subcarriers) / ofdm.fft_size
    scatter = np.pi / 2 * (products * np.exp(-1j * np.angle(found))).imag.std() / independent**0.5
    distance = abs(found.imag) if found.real > 0 else abs(found)
    return float(np.angle(found) / (2 * np.pi)) if distance > _SIGNIFICANT * scatter else 0.0


def measure_snr(body: Array, link: Uplink, ofdm: Ofdm) -> float:
    """In dB. The correlation's size is Eh / (Eh + N0)."""
    products = lagged_products(*_repeated(body, link, ofdm, _CLEAN_SHARE))
    signal = min(abs(correlation(products)), 1 - 1e-6) if len(products) else 0.5
    return float(10 * np.log10(np.clip(signal / (1 - signal), _LEAST_SNR, _MOST_SNR)))


def survey(body: Array, link: Uplink, ofdm: Ofdm, model: SignalModel) -> FrontEnd:
    """The front end of one frame's (slots, B) levels, in units where the channel has the power 1.

    Only the subcarrier at 0 gives the signal a mean, and only a signal repeats in the prefixes.
    """
    values = parts(body)
    mean = values.mean(axis=0)[None, None]
    square = np.einsum("tp,tp->p", values, values)[None, None] / np.float32(len(body))
    level = mean.view(np.complex64)
    early, late = (x - level[0] for x in _repeated(body, link, ofdm, 1.0))
    varying = (square - mean**2).reshape(1, 1, -1, 2).sum(axis=3)
    lagged = np.abs(np.einsum("tb,tb->b", late, early.conj()))
    signal = lagged / (varying * max(len(early), 1) ** 0.5 + 1e-12) * 2**0.5
    # Repeated symbols have the same mean, so the error is taken as that of one.
    error = varying / len(ofdm.subcarriers)
    return diagnose(Gaussian(level, error), stuck_antennas(mean, square, model), signal, model)
