import numpy as np
import pytest
from gnuradio.onebitce import dsp

from support import reference
from support.signals import noise, signs, small_uplink

PAPER = ["ml", "blmmse", "beaches", "one_beaches", "alpha_beaches", "sand"]


@pytest.mark.parametrize("method", PAPER)
@pytest.mark.parametrize("power", [1.0, 4.0])
@pytest.mark.parametrize("pilots", dsp.PILOTS)
def test_estimators_follow_their_definitions(method, power, pilots):
    slots = small_uplink(1, 50, 5, 0, pilots=pilots).frames[0]
    despread = slots if pilots == "sequential" else np.fft.ifft(slots, axis=0, norm="ortho")
    wanted = [reference.estimate(r, method, 7, power) for r in despread.astype(complex)]
    found = dsp.estimate(slots, method, 7, channel_power=power, pilots=pilots)
    np.testing.assert_allclose(found, wanted, atol=2e-5)


@pytest.mark.parametrize("method", ["blmmse", "alpha_beaches", "sand"])
def test_raw_path_gains_only_scale_the_estimate(method):
    slots = small_uplink(slots=0).frames
    tiny = dsp.estimate(slots, method, 10, channel_power=1e-16)
    np.testing.assert_allclose(tiny * 1e8, dsp.estimate(slots, method, 10), atol=1e-4)


@pytest.mark.parametrize("method", dsp.ESTIMATORS)
@pytest.mark.parametrize("antennas", [33, 64])
def test_a_vector_does_not_depend_on_its_neighbours(simd_target, method, antennas):
    slots = small_uplink(7, antennas, 3, 0).frames.reshape(21, antennas)
    alone = np.array([dsp.estimate(row, method, 10) for row in slots])
    slots[4, 9], slots[11, 0] = np.nan, np.inf
    together = dsp.estimate(slots, method, 10)
    assert not np.isfinite(together[[4, 11]]).all(axis=1).any()
    np.testing.assert_array_equal(np.delete(together, [4, 11], 0), np.delete(alone, [4, 11], 0))


@pytest.mark.parametrize("method", dsp.ESTIMATORS)
@pytest.mark.parametrize("pilots", dsp.PILOTS)
def test_blank_input_gives_a_zero_estimate(method, pilots):
    assert not dsp.estimate(np.zeros((2, 16)), method, 10, pilots=pilots).any()


def test_unquantized_input_is_refused(rng):
    with pytest.raises(ValueError, match="unquantized"):
        dsp.estimate(noise(rng, 4, 32), "sand", 10)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "sandy"),
        ("snr_db", np.nan),
        ("snr_db", "loud"),
        ("snr_db", -np.inf),
        ("channel_power", 0),
        ("pilots", "walsh"),
        ("array_shape", (3, 3)),
        ("calibration", np.ones(7, complex)),
        ("calibration", np.linspace(1, 2, 8)),
        ("calibration", np.zeros(8, complex)),
    ],
)
def test_a_bad_parameter_is_named(rng, name, value):
    with pytest.raises(ValueError, match=name):
        dsp.estimate(signs(rng, 2, 8), **{"method": "sand", "snr_db": 10, name: value})


@pytest.mark.parametrize("antennas", [1, 4097])
def test_the_antennas_are_limited(antennas):
    with pytest.raises(ValueError, match="antennas"):
        dsp.estimate(np.zeros((1, antennas)), "sand", 10)
