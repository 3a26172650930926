"""The carrier offset that all users share, and with it the frame's place in a cycle of pilots.

A prefix comes again N slots later, and its turn gives the offset's fraction of a subcarrier. The
band's edges give the whole subcarriers. The pilots settle what those two leave open.
"""

import numpy as np

from .arrays import Array, power
from .frame import Frame
from .front_end.prefixes import correlation, lagged_products
from .training.layout import Layout
from .transmit.band import Band
from .transmit.grid import Grid

# In subcarriers. At 60 GHz and a spacing of 240 kHz that is 32 ppm.
MOST_SHIFT = 8
# An offset counts once it stands this many deviations from 0. The tracker finds what is left.
_SIGNIFICANT = 4
# In nats: what an offset of a subcarrier or more has to make up for, and how far behind the
# likeliest one the pilots are still asked.
_UNUSUAL, _OPEN = 10, 12
# The pilots overrule the band if they match this many times better at another subcarrier.
_BETTER_SHIFT = 1.5
# The pilots alone show an offset to about this many subcarriers.
_LEAST_FRACTION = 0.04
_MOST_ANTENNAS, _MOST_SYMBOLS, _MOST_FLAT_SLOTS = 16, 16, 1024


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


def find_carrier(frame: Frame, layouts: list[Layout], *, is_steady: bool = False) -> int:
    """Sets the frame's offset, unless the carrier `is_steady`. Returns its place in the cycle."""
    grid = frame.grid
    if grid.is_flat or is_steady:
        return int(_pilot_evidence(_spectra(frame, 0), layouts).argmax()) if layouts[1:] else 0
    fraction = _fraction(frame) if grid.symbol_prefixes.any() else 0.0
    spectra, shifts = _spectra(frame, fraction), whole_shifts(grid)
    looks = spectra.shape[1] * spectra.shape[2]
    evidence = band_evidence(power(spectra).mean(axis=(1, 2)), looks, grid)
    evidence -= _UNUSUAL * np.minimum(np.abs(shifts + fraction), 1)
    order = np.argsort(-evidence, kind="stable")
    tried = fraction + shifts[order[evidence[order] > evidence.max() - _OPEN]]
    offset, place = tried[0], 0
    if not grid.symbol_prefixes.any():
        offset, place = _from_pilots_alone(frame, layouts, tried)
    elif len(tried) * len(layouts) > 1:
        matches = np.array([_pilot_evidence(_spectra(frame, x), layouts) for x in tried])
        matches[0] *= _BETTER_SHIFT
        best, place = map(int, np.unravel_index(matches.argmax(), matches.shape))
        offset = tried[best]
    frame.offset, frame.origin = offset / grid.fft_size, layouts[place].origins.mean()
    return place


def _from_pilots_alone(frame: Frame, layouts: list[Layout], tried: Array) -> tuple[float, int]:
    """Without prefixes the fraction lies at the peak of the pilots' match, a subcarrier wide."""
    offsets = np.unique(tried[:, None] + np.arange(-3, 4) / 4)
    matches = np.array([_pilot_evidence(_spectra(frame, x), layouts) for x in offsets])
    best, place = map(int, np.unravel_index(matches[1:-1].argmax(), matches[1:-1].shape))
    low, peak, high = matches[best : best + 3, place]
    offset = offsets[best + 1] + np.clip((high - low) / (2 * peak - low - high + 1e-30), -1, 1) / 8
    return float(offset if abs(offset) > _LEAST_FRACTION else 0), place


def _fraction(frame: Frame) -> float:
    """In subcarriers, from -1/2 to 1/2."""
    grid = frame.grid
    products = lagged_products(*frame.repeated(np.arange(len(grid.is_data))))
    found = correlation(products)
    # Neighbouring slots are alike where the band is not full.
    independent = len(products) * len(grid.subcarriers) / grid.fft_size
    scatter = np.pi / 2 * (products * np.exp(-1j * np.angle(found))).imag.std() / independent**0.5
    distance = abs(found.imag) if found.real > 0 else abs(found)
    return float(np.angle(found) / (2 * np.pi)) if distance > _SIGNIFICANT * scatter else 0.0


def _telling_symbols(grid: Grid) -> Array:
    """Some symbols that stand for the frame, those with the most pilots first."""
    pilots = np.count_nonzero(np.nan_to_num(grid.cycle[0]).any(axis=0), axis=1)
    return np.argsort(-pilots, kind="stable")[: _MOST_FLAT_SLOTS if grid.is_flat else _MOST_SYMBOLS]


def _spectra(frame: Frame, offset: float) -> Array:
    """The telling symbols' bins at some antennas, less an offset in subcarriers. (N, n, b)"""
    from scipy import fft

    size, step = frame.grid.fft_size, -(-frame.body.shape[1] // _MOST_ANTENNAS)
    slots = frame.grid.windows(_telling_symbols(frame.grid)).T
    turns = np.exp(-2j * np.pi * offset / size * slots).astype(np.complex64)
    return np.asarray(fft.fft(frame.body[:, ::step][slots] * turns[..., None], axis=0))


def _pilot_evidence(spectra: Array, layouts: list[Layout]) -> Array:
    """For each place in the cycle, the energy that its pilots gather at the users' delays.

    It counts each symbol by itself, which no offset spoils, and then their sum, which shows signs.
    """
    grid, found = layouts[0].grid, []
    symbols, observed = _telling_symbols(grid), spectra[grid.subcarriers]
    for layout in layouts:
        known, energy = np.nan_to_num(layout.grid.known[:, symbols]), 0.0
        for own in known:
            sent = own.any(axis=1)
            if sent.any():
                matches = layout.solver.at_delays(own[sent].T.conj()[..., None] * observed[:, sent])
                gathered = power(matches).sum() + power(matches.sum(axis=0)).sum()
                energy += gathered / power(own).sum()
        found.append(energy)
    return np.array(found)
