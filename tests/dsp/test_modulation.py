import numpy as np
import pytest
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.detectors import soft
from scipy.special import logsumexp, softmax

from support import reference
from support.signals import noise

every_modulation = pytest.mark.parametrize("modulation", dsp.MODULATIONS)


@every_modulation
def test_the_maps_are_those_of_3gpp(modulation):
    bits, points = reference.labelled_points(modulation)
    np.testing.assert_allclose(dsp.modulate(bits, modulation), points, atol=1e-6)
    assert dsp.modulate(bits[3], modulation) == pytest.approx(points[3])


@every_modulation
def test_hard_bits_are_those_of_the_nearest_point(simd_target, rng, modulation):
    bits, points = reference.labelled_points(modulation)
    symbols = noise(rng, 3, 37, 5)
    nearest = np.abs(symbols[..., None] - points).argmin(axis=-1)
    np.testing.assert_array_equal(dsp.demodulate(symbols, modulation), bits[nearest])


@every_modulation
def test_soft_decisions_are_exact_for_gaussian_noise(simd_target, rng, modulation):
    bits, points = reference.labelled_points(modulation)
    symbols = noise(rng, 2, 11, 3).astype(np.complex64)
    variance = np.array([[[0.003, 0.1, 5]]], np.float32)
    scores = -(np.abs(symbols[..., None] - points) ** 2) / variance[..., None]
    wanted = [
        logsumexp(scores[..., b == 1], -1) - logsumexp(scores[..., b == 0], -1) for b in bits.T
    ]
    found = soft.gaussian_llrs(symbols, variance, modulation)
    np.testing.assert_allclose(found, np.stack(wanted, -1), rtol=1e-4, atol=2e-4)

    chances = softmax(scores, axis=-1)
    mean, spread = soft.posterior(symbols, variance, modulation)
    np.testing.assert_allclose(mean, chances @ points, atol=1e-4)
    np.testing.assert_allclose(spread, chances @ np.abs(points) ** 2 - np.abs(mean) ** 2, atol=1e-4)


@pytest.mark.parametrize("bits", [[0, 2], [0, 1, 1], [0.5, 1]])
def test_what_is_not_bits_is_refused(bits):
    with pytest.raises(ValueError, match="bits"):
        dsp.modulate(bits, "qpsk")
