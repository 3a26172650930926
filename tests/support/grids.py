"""Small grids that use what only a grid can say."""

import numpy as np
from gnuradio.onebitce import dsp


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def wide_grid(cycle=3, prefixes=(8, 6, 6, 6, 6, 6), **more):
    """Two users, with pilots in mid-frame, a tone among the data, and gaps."""
    known = phases(np.random.default_rng(1), cycle, 2, 6, 24)
    known[:, :, [0, 2, 3, 5], 1:] = np.nan
    gaps = (5, 0, 0, 9, 0, 0)
    return dsp.Grid(32, range(-12, 12), known, prefixes=prefixes, gaps=gaps, **more)


def flat_grid(cycle=3):
    """Two users, who send their training at once."""
    known = phases(np.random.default_rng(2), cycle, 2, 200, 1)
    known[:, :, 48:] = np.nan
    return dsp.Grid(1, [0], known)


GRIDS = {"wide": wide_grid(), "flat": flat_grid(), "no prefix": wide_grid(1, 0)}
LINKS = {name: dsp.Link(16, 2, waveform=grid) for name, grid in GRIDS.items()}


def large_link():
    """Twenty frames in a cycle, as NR has at 30 kHz."""
    known = np.full((20, 4, 14, 600), np.nan, np.complex64)
    known[:, :, [2, 11]] = phases(np.random.default_rng(3), 20, 4, 2, 600)
    return dsp.Link(8, 4, waveform=dsp.Grid(1024, range(-300, 300), known, prefixes=72))
