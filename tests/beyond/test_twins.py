"""`bayes`, `ep`, `refine` and the LLRs against their float64 twins."""

import functools

import numpy as np
import pytest
from gnuradio.onebitce import _native, dsp

from support import layouts, loop_twin, twins
from support.layouts import over_the_air
from support.signals import mse_db
from support.steps import without

# Each has its antennas, users, modulation and SNR. Few sizes are multiples of the lanes.
LINKS = {
    "flat": (24, 4, "16qam", 15, dsp.SingleCarrier(30, "dft")),
    "flat, in turn": (19, 3, "qpsk", 0, dsp.SingleCarrier(45)),
    "ofdm": (12, 2, "16qam", 12, dsp.Ofdm(32, 4, 22, 5)),
    "ofdm, short": (9, 3, "qpsk", 8, dsp.Ofdm(24, 6, 18, 1)),
    "ofdm, tones": (17, 1, "64qam", 15, dsp.Ofdm(32, 4, 20, 3, tracking_tones={13: 1})),
    "pilots beside data": (8, 2, "qpsk", 5, layouts.slot_with_dmrs(2, beside_data=True)),
}
CASES = [(name, 1) for name in LINKS] + [(x, n) for x in ("flat", "ofdm") for n in (2, np.inf)]
pytestmark = pytest.mark.parametrize(("name", "adc_bits"), CASES)


@functools.cache
def scene(name, adc_bits):
    """The frame is at the scale that the product gives it, since the twins don't scale it."""
    antennas, users, modulation, snr_db, waveform = LINKS[name]
    link = dsp.Link(antennas, users, modulation, adc_bits=np.inf, waveform=waveform)
    analog, input_power = over_the_air(link, snr_db, 1)[0][0], 1 + 10 ** (-snr_db / 10)
    pilots = twins.power(analog[link.body.windows(np.arange(link.body.pilot_symbols))]).mean()
    body = twins.quantize(analog * np.sqrt(input_power / pilots), adc_bits, input_power)
    return link.replace(adc_bits=adc_bits), body.astype(complex), snr_db


def natively(link, body, snr_db, **settings):
    with without(*loop_twin.LEFT_OUT):
        return link.receive(body, snr_db, "best", **settings)


def on_each_instruction_set():
    try:
        for target in _native.simd_targets():
            _native.use_simd_target(target)
            yield target
    finally:
        _native.use_simd_target(_native.simd_targets()[0])


def test_bayes(name, adc_bits):
    wanted = loop_twin.bayes(*scene(name, adc_bits))
    for target in on_each_instruction_set():
        found = natively(*scene(name, adc_bits), refine=0).channel
        assert mse_db(found.reshape(wanted.shape), wanted) < -40, target


@pytest.mark.parametrize("refine", [0, 1])
def test_the_loop(name, adc_bits, refine):
    link, body, snr_db = scene(name, adc_bits)
    start = natively(link, body, snr_db, estimator="alpha_beaches", refine=0).channel
    channel, symbols, variance = loop_twin.run(link, body, snr_db, start, refine)
    for target in on_each_instruction_set():
        found = natively(link, body, snr_db, estimator="alpha_beaches", refine=refine)
        assert not refine or mse_db(found.channel.reshape(channel.shape), channel) < -45, target
        assert mse_db(found.symbols.reshape(symbols.shape), symbols) < -45, target
        np.testing.assert_allclose(found.symbol_variance, variance, rtol=0.02, err_msg=target)


def test_the_llrs(name, adc_bits):
    link, body, snr_db = scene(name, adc_bits)
    found = natively(link, body, snr_db)
    symbols = found.symbols.reshape(-1, link.num_users)[:150]
    variance = found.symbol_variance.mean(axis=0)
    wanted = twins.llrs(symbols.astype(complex), variance, link.modulation)
    llrs = dsp.llrs(symbols, link.modulation, variance[None], least_gain=0.8)
    np.testing.assert_allclose(llrs, wanted, rtol=2e-3, atol=2e-3 * np.std(wanted))
