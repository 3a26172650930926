"""Frames of other people's making, as grids, and the air between their users and the array."""

import numpy as np
from gnuradio.onebitce import channels, dsp, links

from .signals import noise
from .wideband import SAMPLE_RATE, through


def qpsk(rng, *shape):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5))


def sounder(users, data_slots=1):
    """Slots of ten symbols between 160 zeros. Each user in turn sends one symbol ten times."""
    renew = links.load("renew", num_antennas=2, num_users=1).body
    training, data = renew.known[0, 0], renew.known[0, -1]
    known = np.zeros((users, 10 * (users + data_slots), len(training)), complex)
    for user in range(users):
        known[user, 10 * user : 10 * user + 10] = training
    known[:, 10 * users :] = data
    gaps = np.tile([320, *[0] * 9], users + data_slots)
    gaps[0] = 160
    return dsp.Grid(64, renew.subcarriers, known, prefixes=16, gaps=gaps, labels="802.11")


def slot_with_dmrs(users, *, cycle=3, beside_data=False):
    """Like 5G NR: pilots on combs in symbols 2 and 11, scrambled anew in each frame."""
    rng, k = np.random.default_rng(5), np.arange(192)
    known = np.full((cycle, users, 14, 192), np.nan, complex)
    scrambling = qpsk(rng, cycle, 2, 192)
    for user in range(users):
        values = scrambling * (k % 2 == user // 2) * (-1.0) ** (k // 2 * user)
        beside = np.where(k % 2, np.nan, values)
        known[:, user, [2, 11]] = beside if beside_data else 2**0.5 * values
    return dsp.Grid(256, k - 96, known, prefixes=[22, *[18] * 13])


def without_prefixes(users):
    """Like Agora's simulator: one pilot symbol for each user in turn, a gap, and the data."""
    known = np.full((users, users + 4, 76), np.nan, complex)
    known[:, :users] = np.eye(users)[..., None] * qpsk(np.random.default_rng(6), 76)
    return dsp.Grid(128, range(-38, 38), known, gaps=[*[0] * users, 256, 0, 0, 0])


def flat_with_training(users, cycle=1):
    """One subcarrier. All users send 40 pilots at once, and 20 more amid the data."""
    known = np.full((cycle, users, 360, 1), np.nan, complex)
    known[:, :, np.r_[:40, 200:220], 0] = qpsk(np.random.default_rng(7), cycle, users, 60)
    return dsp.Grid(1, [0], known)


def over_the_air(link, snr_db, frames=2, *, offsets=0.0, model="nlos", first_frame=0, seed=0):
    """Whole frames of the ADCs' output, and their bits. `offsets` are in subcarriers."""
    rng, grid = np.random.default_rng(seed), link.body
    bits = rng.integers(2, size=(frames, *link.bits_shape), dtype=np.uint8)
    size = link.num_antennas, link.num_users, frames
    if grid.max_delay:
        count = grid.max_delay * 3 // 4
        taps = channels.draw(model, *size, seed=seed, sample_rate=SAMPLE_RATE / 4, num_taps=count)
        taps = channels.power_control(taps, waveform=link.waveform)
    else:
        taps = channels.draw(model, *size, seed=seed)[:, :, None]
    offsets = np.broadcast_to(offsets, link.num_users) / grid.fft_size
    turns = np.exp(2j * np.pi * np.outer(np.arange(link.frame_slots), offsets))
    sent = link.transmit(bits, first_frame) * turns
    clean = np.array([through(x, h)[: len(x)] for x, h in zip(sent, taps, strict=True)])
    analog = clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape)
    return dsp.quantize(analog, link.adc_bits), bits
