"""For a grid without prefixes, the finder matches the first pilots at every slot."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .pilots import Pilots

_FEWEST_ANTENNAS = 8


class MatchedFilters(NamedTuple):
    """The templates of G pieces as slots, for each of the cycle's C places."""

    antennas: int
    length: int  # of a piece, in slots
    templates: int  # in all pieces together
    spectra: Array  # (distinct pieces, T, block), conjugated
    starts: Array  # (G,): each piece's first slot
    which: Array  # (C, G): each piece's place among the `spectra`


def matched_filters(pilots: Pilots, antennas: int, tries: int) -> MatchedFilters:
    """The more offsets and places there are to try, the fewer of the `antennas` it takes."""
    size, starts = pilots.grid.fft_size, pilots.windows[:, 0]
    into = pilots.windows - starts[:, None]
    length = int(into.max()) + size
    bins = np.zeros((*pilots.templates.shape[:-1], size), np.complex64)
    bins[..., pilots.bins] = pilots.templates
    symbols = np.fft.ifft(bins, norm="ortho")
    slots = np.zeros((*bins.shape[:3], length), np.complex64)
    for piece, symbol in np.ndindex(into.shape):
        first = into[piece, symbol]
        slots[:, piece, :, first : first + size] += symbols[:, piece, :, symbol]
    # Users in turn often send the same, which is then matched once.
    flat = slots.reshape(-1, *slots.shape[2:])
    distinct, which = np.unique(flat.round(5), axis=0, return_inverse=True)
    # A shift by a subcarrier is then one by whole bins of a block.
    block = size << (4 * length // size - 1).bit_length()
    return MatchedFilters(
        min(max(antennas // tries, _FEWEST_ANTENNAS), antennas),
        length,
        int(np.count_nonzero(slots[0].any(axis=-1))),
        np.fft.fft(distinct, block, norm="forward").conj().astype(np.complex64, "C"),
        starts,
        which.reshape(slots.shape[:2]),
    )
