"""Each frame's figures, against their equations."""

import dataclasses

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp

from support.signals import noise
from support.wideband import ofdm_link


@pytest.mark.parametrize("modulation", dsp.MODULATIONS)
@pytest.mark.parametrize("link", [dsp.Link(8, 2), ofdm_link(8, 2)], ids=["flat", "ofdm"])
def test_the_figures_follow_their_equations(rng, link, modulation):
    link, points = link.replace(modulation=modulation), dsp.constellation(modulation)
    sent = link.transmit(rng.integers(2, size=(2, 1, *link.bits_shape)))
    analog = sent @ channels.draw("rayleigh", 8, 2, 1, seed=0)[0]
    result = link.receive(dsp.quantize(analog + 0.3 * noise(rng, *analog.shape)), 10)
    x = result.symbols.reshape(2, 1, -1, 2).astype(complex)

    def coherence(x, axis):
        return -np.sum(abs(x) ** 2 * np.cos(4 * np.angle(x)), axis) / np.sum(abs(x) ** 2, axis)

    errors = np.abs(x[..., None] - points).min(axis=-1) ** 2
    np.testing.assert_allclose(result.evm_db, 10 * np.log10(errors.mean(axis=2)), atol=1e-3)
    np.testing.assert_allclose(result.fit, coherence(x, 2) / coherence(points, 0), atol=1e-3)


def test_the_fit_exposes_turning_64qam_whose_evm_looks_good(rng):
    link = dsp.Link(8, 3, "64qam", waveform=dsp.SingleCarrier(4000))
    blank = link.receive(np.ones((link.frame_slots, 8)) * (1 + 1j), 10)
    points = rng.choice(dsp.constellation("64qam"), 4000)
    users = [points, points * np.exp(0.1j * np.arange(4000)), 0 * points]
    result = dataclasses.replace(blank, symbols=np.array(users, np.complex64).T)
    np.testing.assert_allclose(result.fit, [1, 0, 0], atol=0.15)
    assert result.evm_db[1] < -14
