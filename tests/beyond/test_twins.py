"""`bayes`, `ep`, `refine` and the LLRs against their float64 twins."""

import numpy as np
import pytest
from beyond.removals import REPLACEMENTS, refine
from gnuradio.onebitce import dsp

from support import twins
from support.signals import small_uplink

USERS = 4
pytestmark = [
    pytest.mark.parametrize("adc_bits", [1, 2, 3, np.inf]),
    pytest.mark.parametrize(
        ("model", "modulation", "snr_db"),
        [("los", "16qam", 15), ("nlos", "qpsk", 0), ("rayleigh", "64qam", 25)],
    ),
]


@pytest.fixture(params=["sequential", "dft"])
def pilots(request):
    return request.param


@pytest.fixture
def frames(model, modulation, snr_db, pilots, adc_bits):
    link = small_uplink(2, 24, USERS, 30, snr_db, model, modulation=modulation, pilots=pilots)
    input_power = 1 + 10 ** (-snr_db / 10)
    # The product scales unquantized frames to this power, which the twins leave to their caller.
    scale = np.sqrt(
        input_power / twins.power(link.analog[:, :USERS]).mean(axis=(1, 2), keepdims=True)
    )
    return twins.quantize(link.analog * scale, adc_bits, input_power).astype(complex)


@pytest.fixture
def receive(frames, modulation, snr_db, pilots, adc_bits, monkeypatch):
    # Its choices would turn rounding into whole decisions. tests/dsp holds it to its own twin.
    monkeypatch.setattr(*REPLACEMENTS["search"])
    settings = {"modulation": modulation, "pilots": pilots, "adc_bits": adc_bits}
    return lambda refine: dsp.receive(
        frames, USERS, snr_db, estimator="bayes", detector="ep", refine=refine, **settings
    )


def assert_close(found, wanted):
    np.testing.assert_allclose(np.squeeze(found), wanted, rtol=2e-3, atol=2e-3 * np.std(wanted))


def test_bayes(frames, receive, snr_db, pilots, adc_bits):
    for frame, channel in zip(frames, receive(0).channel, strict=True):
        assert_close(channel, twins.bayes(frame[:USERS], pilots, snr_db, adc_bits))


def test_ep(frames, receive, modulation, snr_db, adc_bits):
    result = receive(0)
    for k, frame in enumerate(frames):
        channel = result.channel[k].astype(complex)
        symbols, variance = twins.ep(frame[USERS:], channel, snr_db, adc_bits, modulation)
        assert_close(result.symbols[k], symbols)
        assert_close(result.variance[k], variance)


def test_refine_and_its_llrs(monkeypatch, frames, receive, modulation, snr_db, pilots, adc_bits):
    # The twin really leaves each slot out, which needs no cap.
    monkeypatch.setattr(refine, "_MOST_LEVERAGE", 1)
    result = receive(2)
    for k, frame in enumerate(frames):
        *wanted, factor = twins.best(frame, USERS, pilots, snr_db, adc_bits, modulation, rounds=2)
        for found, each in zip(
            (result.channel, result.symbols, result.variance), wanted, strict=True
        ):
            assert_close(found[k], each)
        assert_close(result.llrs[k], twins.llrs(*wanted[1:], modulation) * factor)
