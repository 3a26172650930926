"""ADCs of more than one bit, and none at all."""

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp

from support.signals import mse_db, noise, small_uplink, uplink

STEPS = {2: 0.9957, 3: 0.5860, 4: 0.3352}
# Max's table: the error's share of a Gaussian input's power.
DISTORTION = {2: 0.1188, 3: 0.03744, 4: 0.01154}
RESOLUTIONS = [1, 2, 3, 4, np.inf]


def codes(y, bits, power):
    """As an ADC would give them: odd numbers."""
    cell = np.floor(np.ascontiguousarray(y).view(y.real.dtype) / STEPS[bits] / np.sqrt(power / 2))
    return (
        (2 * cell.clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) + 1)
        .astype(y.real.dtype)
        .view(y.dtype)
    )


@pytest.mark.parametrize("bits", STEPS)
@pytest.mark.parametrize("power", [1, 1e-9])
def test_the_quantizer_is_max_s(rng, bits, power):
    y = (noise(rng, 2000, 64) * power**0.5).astype(np.complex64)
    found = dsp.quantize(y, bits, input_power=power)
    wanted = codes(y, bits, power) * STEPS[bits] * np.sqrt(power / 2) / 2
    assert np.mean(np.abs(found - wanted) > 1e-5 * power**0.5) < 1e-4
    for levels in (found, dsp.quantize(y, bits)):
        assert np.mean(np.abs(levels - y) ** 2) / power == pytest.approx(DISTORTION[bits], rel=0.03)


@pytest.mark.parametrize("bits", RESOLUTIONS)
def test_the_model_s_bussgang_terms_are_those_of_the_quantizer(rng, bits):
    model = dsp.SignalModel(3, 4.0, bits)
    h = 2 * noise(rng, 200_000)
    y = h + model.noise_power**0.5 * noise(rng, len(h))
    r = dsp.quantize(y, bits, input_power=model.input_power)
    assert np.mean(r * h.conj()).real / 4 == pytest.approx(model.alpha, rel=0.01)
    assert np.var(r - model.alpha * h) == pytest.approx(model.distortion_power, rel=0.01)
    assert np.var(r - h) == pytest.approx(model.error_power, rel=0.01)


def test_agc_loads_every_antenna_alike(rng):
    y = noise(rng, 5000, 4)
    uneven = dsp.quantize(y * [1, 10, 1e-3, 3], 3, input_power=1, agc=True)
    assert np.mean(np.abs(uneven - y) ** 2, axis=0) == pytest.approx([DISTORTION[3]] * 4, rel=0.15)


@pytest.mark.parametrize("bits", STEPS)
@pytest.mark.parametrize("antennas", [2, 3, 5, 16, 33])
def test_the_packed_layout(rng, bits, antennas):
    y = noise(rng, 2, 3, antennas).astype(np.complex64)
    numbers = ((2**bits - 1 - codes(y, bits, 1).view(np.float32)) / 2).astype(np.uint8)
    stream = np.unpackbits(numbers[..., None], axis=-1, count=bits, bitorder="little")
    packed = dsp.pack(y, bits, input_power=1)
    wanted = np.packbits(stream.reshape(2, 3, -1), axis=-1, bitorder="little")
    np.testing.assert_array_equal(packed, wanted)
    levels = dsp.quantize(y, bits, input_power=1)
    np.testing.assert_array_equal(dsp.unpack(packed, antennas, bits), levels)


def test_bad_values_stay_visible_and_unquantized_slots_cannot_be_packed():
    y = np.array([1, np.nan, -np.inf, 0.2], np.complex64)
    np.testing.assert_array_equal(np.isnan(dsp.quantize(y, 2)), [False, True, False, False])
    with pytest.raises(ValueError, match="NaN"):
        dsp.pack(y, 2)
    with pytest.raises(ValueError, match="can't be packed"):
        dsp.pack(y, np.inf)


@pytest.mark.parametrize("model", ["los", "nlos"])
def test_each_bit_lowers_the_error_rate_and_the_second_by_a_factor_of_3(model):
    sent = uplink(channels.draw(model, 256, 16, 8, seed=1), 8, modulation="16qam")
    rates = []
    for bits in RESOLUTIONS:
        link = dsp.Link(256, 16, "16qam", adc_bits=bits)
        result = link.receive(dsp.quantize(sent.analog, bits), 8, "best")
        rates.append(np.mean(result.bits != sent.bits))
        predicted = np.mean(1 / (1 + np.exp(np.abs(result.llrs).clip(max=50))))
        assert 0.5 < rates[-1] / predicted < 2
    assert rates[0] > 3 * rates[1]
    assert rates[1] > rates[2] > rates[3] > 0.9 * rates[4]


@pytest.mark.parametrize("method", [m for m, row in dsp.ESTIMATORS.items() if row.one_bit])
@pytest.mark.parametrize("pilots", dsp.PILOTS)
def test_every_estimator_gains_from_each_bit(method, pilots):
    sent = small_uplink(8, 64, slots=0, snr_db=20, pilots=pilots)
    errors = [
        mse_db(
            dsp.estimate(dsp.quantize(sent.analog, bits), method, 20, pilots=pilots, adc_bits=bits),
            sent.channel,
        )
        for bits in RESOLUTIONS
    ]
    assert np.all(np.diff(errors) < -0.8), errors


@pytest.mark.parametrize("method", ["bmmse", "bmmse_fast", "bzf", "bmrc"])
@pytest.mark.parametrize("bits", [2, 4, np.inf])
def test_linear_detectors_are_unbiased_and_as_noisy_as_predicted(method, bits):
    sent = uplink(channels.draw("rayleigh", 64, 8, 2, seed=1), 5, slots=4000, modulation="16qam")
    link = dsp.Link(64, 8, "16qam", adc_bits=bits, waveform=dsp.SingleCarrier(4000))
    result = link.receive(dsp.quantize(sent.analog, bits), 5, detector=method, channel=sent.channel)
    symbols = dsp.modulate(sent.bits, "16qam")
    assert np.mean(result.symbols * symbols.conj()) == pytest.approx(1, abs=0.02)
    measured = np.mean(np.abs(result.symbols - symbols) ** 2, axis=1, keepdims=True)
    np.testing.assert_allclose(measured, result.variance, rtol=0.12)


@pytest.mark.parametrize("preset", dsp.PRESETS)
@pytest.mark.parametrize("bits", RESOLUTIONS)
@pytest.mark.parametrize("snr_db", [10, "auto"])
def test_levels_at_any_common_scale_give_the_same_result(preset, bits, snr_db):
    link = dsp.Link(32, 4, adc_bits=bits, waveform=dsp.SingleCarrier(20))
    analog = small_uplink(2).analog
    levels = dsp.quantize(analog, bits, input_power=1.1)
    forms = [levels * 0.5**0.5, levels * 1e-7]
    if bits in STEPS:
        forms += [
            codes(analog, bits, 1.1),
            np.round(levels * 900),
            dsp.pack(levels, bits, input_power=1.1),
        ]
    wanted = link.receive(levels, snr_db, preset).symbols
    for form in forms:
        np.testing.assert_allclose(link.receive(form, snr_db, preset).symbols, wanted, atol=2e-3)


@pytest.mark.parametrize("preset", dsp.PRESETS)
@pytest.mark.parametrize("bits", [3, np.inf])
@pytest.mark.parametrize("power", [1, 1e-16])
def test_with_no_noise_a_fine_adc_makes_no_errors(preset, bits, power):
    sent = small_uplink(antennas=64, snr_db=np.inf)
    link = dsp.Link(64, 4, adc_bits=bits, waveform=dsp.SingleCarrier(20))
    levels = dsp.quantize(sent.analog * power**0.5, bits)
    result = link.receive(levels, np.inf, preset, channel_power=power)
    np.testing.assert_array_equal(result.bits, sent.bits)
    assert mse_db(result.channel / power**0.5, sent.channel) < -13


def test_levels_that_fill_only_some_cells_are_placed_by_their_power():
    link = dsp.Link(8, 1, adc_bits=4, waveform=dsp.SingleCarrier(10))
    frames = dsp.quantize(np.full((11, 8), 0.7 + 0.7j), 4, input_power=1)
    assert link.receive(frames, np.inf, estimator="ml").channel == pytest.approx(frames[0, 0], 0.4)


@pytest.mark.parametrize("method", ["sand", "bayes"])
def test_unit_power_signs_are_signs(method):
    signs = small_uplink(slots=0).frames
    wanted = dsp.estimate(signs, method, 10)
    np.testing.assert_array_equal(dsp.estimate(signs / np.sqrt(2), method, 10), wanted)


@pytest.mark.parametrize("bits", [3, np.inf])
def test_ep_on_finer_slots_warns_unless_it_is_told_and_then_beats_signs(bits):
    sent = uplink(channels.draw("los", 128, 8, 4, seed=1), 12, modulation="16qam")
    finer = dsp.quantize(sent.analog[:, 8:], bits)

    def ber(slots, **adc):
        symbols = dsp.equalize(slots, sent.channel, 12, method="ep", modulation="16qam", **adc)
        return np.mean(dsp.demodulate(symbols, "16qam") != sent.bits)

    on_signs = ber(sent.frames[:, 8:])
    with pytest.warns(UserWarning, match="give their adc_bits"):
        assert ber(finer) == on_signs
    assert ber(finer, adc_bits=bits) < on_signs / 5


def test_slots_of_a_finer_adc_are_refused():
    with pytest.raises(ValueError, match="not those of a 2-bit ADC"):
        dsp.estimate(dsp.quantize(small_uplink().analog, 3), "sand", 10, adc_bits=2)
