"""The share of the power in the strongest directions, from which "auto" reads the SNR."""

import numpy as np
import pytest
from gnuradio.onebitce import _native, dsp

from support.signals import noise

pytestmark = pytest.mark.usefixtures("simd_target")


def shares(frames, slots, antennas, rank, takes_signs=False):
    found = np.empty((len(frames), 1, 1), np.float32)
    chosen = np.array(slots, np.int64)[None, None]
    _native.signal_shares(_native.Pool(2), frames, chosen, antennas, rank, takes_signs, found)
    return found.ravel()


def twin(y, rank):
    values = np.linalg.svd(y.astype(complex), compute_uv=False) ** 2
    return values[:, :rank].sum(axis=1) / values.sum(axis=1)


def users_in_noise(rng, users, antennas, snr_db):
    """The users' powers spread over 20 dB."""
    channel = noise(rng, 6, users, antennas) * np.geomspace(1, 0.1, users)[:, None]
    y = noise(rng, 6, 200, users) @ channel + 10 ** (-snr_db / 20) * noise(rng, 6, 200, antennas)
    return y.astype(np.complex64)


@pytest.mark.parametrize("snr_db", [0, 15, 30])
@pytest.mark.parametrize(("antennas", "users"), [(2, 1), (7, 3), (41, 4), (64, 16)])
def test_it_is_that_of_the_largest_eigenvalues(rng, antennas, users, snr_db):
    y, slots = users_in_noise(rng, users, antennas + 5, snr_db), range(3, 200, 2)
    chosen = y[:, slots, :antennas]
    for frames, takes_signs in (y, False), (y * 1e30, False), (y, True), (dsp.pack(y), True):
        wanted = twin(dsp.quantize(chosen) if takes_signs else chosen, users)
        found = shares(frames, slots, antennas, users, takes_signs)
        np.testing.assert_allclose(1 - found, 1 - wanted, rtol=0.02)


def test_spoiled_slots_are_left_out_and_silence_has_no_signal(rng):
    y = users_in_noise(rng, 2, 8, 10)
    y[0, 5, 3], y[1, 5, 0], y[2], y[3] = np.nan, np.inf, 0, y[3, 0]
    wanted = [*twin(np.delete(y[:2], 5, axis=1), 2), 0, 1]
    np.testing.assert_allclose(shares(y[:4], range(200), 8, 2), wanted, rtol=1e-4)
