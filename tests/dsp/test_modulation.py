import numpy as np
import pytest
from gnuradio.onebitce import dsp

from support import reference, twins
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
def test_llrs_are_their_twin_s(simd_target, rng, modulation):
    expected = np.array([0.003, 0.03, 0.1, 1])
    sent = rng.choice(dsp.constellation(modulation), (77, 4))
    symbols = 0.9 * np.exp(0.03j) * sent + (1.5 * expected) ** 0.5 * noise(rng, 77, 4)
    found = dsp.llrs(symbols, modulation, expected, least_gain=0.8)
    np.testing.assert_allclose(found, twins.llrs(symbols, expected, modulation), 5e-3, 5e-3)


@pytest.mark.parametrize("bits", [[0, 2], [0, 1, 1], [0.5, 1]])
def test_what_is_not_bits_is_refused(bits):
    with pytest.raises(ValueError, match="bits"):
        dsp.modulate(bits, "qpsk")
