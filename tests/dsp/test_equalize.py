import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp
from hypothesis import given
from hypothesis import strategies as st

from support import reference
from support.signals import noise, signs, small_uplink, uplink

LINEAR = ["bmmse", "bmmse_fast", "bzf", "bmrc"]


@pytest.mark.parametrize("method", LINEAR)
@pytest.mark.parametrize(("antennas", "users"), [(2, 1), (7, 3), (33, 9), (100, 17), (256, 16)])
def test_detectors_follow_their_definitions(simd_target, rng, method, antennas, users):
    channel, slots = noise(rng, users, antennas), signs(rng, 300, antennas)
    slots[5:8] = noise(rng, 3, antennas)  # These can't use the tables for 1-bit input.
    wanted = slots @ reference.weights(channel, 10, method).T
    with pytest.warns(UserWarning, match="unquantized"):
        found = dsp.equalize(slots, channel, 10, method=method)
    np.testing.assert_allclose(found, wanted, atol=1e-4)


@given(st.integers(2, 70), st.integers(1, 20), st.integers(1, 40), st.integers(0, 2**32))
def test_packed_slots_give_the_same_symbols(antennas, users, slots, seed):
    frames = signs(np.random.default_rng(seed), 2, users + slots, antennas)
    receiver = dsp.Receiver(antennas, users, 10)
    np.testing.assert_array_equal(receiver(dsp.pack(frames)).symbols, receiver(frames).symbols)


@pytest.mark.parametrize("antennas", [5, 48, 49, 301])
def test_a_slots_symbols_do_not_depend_on_how_many_slots_follow(simd_target, rng, antennas):
    channel, slots = noise(rng, 3, antennas), signs(rng, 270, antennas)
    whole = dsp.equalize(slots, channel, 10, method="bmrc")
    wanted = slots @ reference.weights(channel, 10, "bmrc").T
    np.testing.assert_allclose(whole, wanted, atol=1e-5)
    for count in range(1, len(slots), 7):
        found = dsp.equalize(slots[:count], channel, 10, method="bmrc")
        np.testing.assert_array_equal(found, whole[:count])


@pytest.mark.parametrize("method", LINEAR)
def test_outputs_are_unbiased_and_as_noisy_as_predicted(method):
    link = uplink(channels.draw("rayleigh", 64, 8, 4, seed=1), 0, slots=4000, modulation="16qam")
    result = dsp.Receiver(64, 8, 0, detector=method)(link.frames, link.channel)
    sent = dsp.modulate(link.bits, "16qam")
    assert np.mean(result.symbols * sent.conj()) == pytest.approx(1, abs=0.02)
    measured = np.mean(np.abs(result.symbols - sent) ** 2, axis=1, keepdims=True)
    np.testing.assert_allclose(measured, result.variance, rtol=0.12)


def test_leading_axes_broadcast(rng):
    slots, channel = signs(rng, 2, 3, 5, 16), noise(rng, 3, 4, 16)
    symbols = dsp.equalize(slots, channel, 10)
    np.testing.assert_array_equal(symbols[1, 2], dsp.equalize(slots[1, 2], channel[2], 10))
    with pytest.raises(ValueError, match=r"\(\.\.\., T, B\)"):
        dsp.equalize(slots, channel[:2], 10)


def test_normalize_scales_each_slot():
    link = small_uplink()
    symbols = dsp.equalize(link.frames[:, 4:], link.channel, 10, normalize=True)
    np.testing.assert_allclose(np.linalg.norm(symbols, axis=-1), 2, rtol=1e-5)


@pytest.mark.parametrize("method", dsp.DETECTORS)
@pytest.mark.parametrize("snr_db", [10, np.inf])
def test_degenerate_channels_leave_the_other_users_whole(method, snr_db):
    channel = channels.draw("rayleigh", 128, 4, 1, seed=1)
    channel[0, 1], channel[0, 2] = channel[0, 0], 0
    link = uplink(channel, snr_db, slots=100)
    symbols = dsp.equalize(link.frames[:, 4:], channel, snr_db, method=method)
    assert np.isfinite(symbols).all()
    assert not symbols[..., 2].any()
    assert np.mean(dsp.demodulate(symbols, "qpsk")[:, :, 3] != link.bits[:, :, 3]) < 0.01


@pytest.mark.parametrize("method", dsp.DETECTORS)
def test_one_noiseless_broadside_user(method):
    link = uplink(np.ones((1, 1, 256), np.complex64), np.inf, slots=50)
    symbols = dsp.equalize(link.frames[:, 1:], link.channel, np.inf, method=method)
    np.testing.assert_array_equal(dsp.demodulate(symbols, "qpsk"), link.bits)
