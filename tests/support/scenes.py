"""Streams of frames on many grids, and where a finder says that those start."""

import numpy as np
from gnuradio.onebitce import dsp, links
from gnuradio.onebitce.dsp.finding import new_finder

from .signals import noise
from .wideband import through

NAN = np.nan


def qpsk(rng, *shape):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5))


def with_data(pilots, symbols):
    data = np.full((*pilots.shape[:-2], symbols, pilots.shape[-1]), NAN)
    return np.concatenate([pilots, data], axis=-2)


def in_turn(word, users, repeats=1):
    return np.kron(np.eye(users), np.ones(repeats))[..., None] * word


def sounder(users=3):
    """Slots of ten symbols between 160 zeros. Each user has one for the same symbol ten times."""
    known = with_data(in_turn(qpsk(np.random.default_rng(0), 52), users, 10), 20)
    gaps = [320 * (s % 10 == 0) for s in range(known.shape[1])]
    bins = [*range(-26, 0), *range(1, 27)]
    return dsp.Grid(64, bins, known, prefixes=16, gaps=[160, *gaps[1:]])


def without_prefixes(users=4, root=25):
    """As Agora's: a Zadoff-Chu symbol from each user in turn, a gap, and one symbol of data."""
    k = np.arange(76)
    known = with_data(in_turn(np.exp(-1j * np.pi * root * k * (k + 1) / 73), users), 1)
    return dsp.Grid(128, k - 38, known, gaps=[*[0] * users, 256])


def combs(places=4, users=4):
    """As NR's: pilots in mid-frame on two combs, which change from frame to frame."""
    k, known = np.arange(96), np.full((places, users, 14, 96), NAN, complex)
    for user in range(users):
        cover = (k % 2 == user // 2) * (-1) ** (user * (k // 2))
        known[:, user, [2, 11]] = qpsk(np.random.default_rng(0), places, 2, 96) * cover * 2**0.5
    return dsp.Grid(128, k - 48, known, prefixes=[11, *[9] * 13])


def scattered(users=2):
    """Random pilots of all users on every fourth element of each symbol, with data between."""
    known = qpsk(np.random.default_rng(0), users, 8, 96)
    known[:, (np.arange(8)[:, None] + np.arange(96)) % 4 > 0] = NAN
    return dsp.Grid(128, np.arange(96) - 48, known, prefixes=8)


def with_silence():
    """A silent symbol, then two users in turn, a gap, then data."""
    pilots = in_turn(qpsk(np.random.default_rng(0), 48), 2)
    known = np.concatenate([0 * pilots[:, :1], with_data(pilots, 4)], axis=1)
    return dsp.Grid(64, np.arange(48) - 24, known, prefixes=16, gaps=[0, 0, 0, 80, 0, 0, 0])


def flat(users=4, pilots=64, places=1):
    training = qpsk(np.random.default_rng(0), places, users, pilots, 1)
    return dsp.Grid(1, [0], with_data(training, 200))


def renew(**changes):
    return links.load("renew", num_antennas=16, data_symbols=12, **changes)


def link_of(grid, antennas=16):
    return dsp.Link(antennas, grid.num_users, waveform=grid)


def scene(link, count=4, *, pause=0, snr_db=10, taps=1, offsets=0, active=None, first=0, seed=0):
    """Signs, and where each frame's first path begins in them.

    `pause` is the slots before each frame, or a range to draw them from. `active` has the users who
    send, for all frames or for each. `offsets` are in subcarriers.
    """
    rng, users = np.random.default_rng(seed), link.num_users
    sent = link.transmit(rng.integers(2, size=(count, *link.bits_shape)), first)
    if active is not None:
        each = active if np.ndim(active[0]) else [active] * count
        sent = sent * np.array([np.isin(range(users), some) for some in each])[:, None]
    pauses = rng.choice(np.atleast_1d(pause), count)
    starts = np.cumsum(pauses + link.frame_slots) - link.frame_slots
    clean = np.zeros((starts[-1] + link.frame_slots + taps + 300, link.num_antennas), complex)
    for start, frame in zip(starts, sent, strict=True):
        time = start + np.arange(len(frame))[:, None]
        turned = frame * np.exp(2j * np.pi * time * np.asarray(offsets) / link.grid.fft_size)
        heard = through(turned, noise(rng, users, taps, link.num_antennas) / taps**0.5)
        clean[start : start + len(heard)] += heard.round(5)  # so that silence is exact
    return dsp.quantize(clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape)), starts


def find(link, stream, batch=10**7, breaks=None):
    """The finder, and the start of each frame."""
    finder, runs = new_finder(link), []
    for first in range(0, len(stream), batch):
        inside = {at: n for at, n in (breaks or {}).items() if first <= at < first + batch}
        runs += finder.feed(stream[first : first + batch], inside)
    runs += finder.flush()
    return finder, [run.start + k * link.frame_slots for run in runs for k in range(run.count)]


def are_right(link, found, starts, taps=1):
    """Whether all paths of every frame lie within 0 to max_delay."""
    if len(found) != len(starts):
        return False
    delays = np.asarray(starts) - found
    return bool(((delays >= 0) & (delays + taps - 1 <= link.grid.max_delay)).all())
