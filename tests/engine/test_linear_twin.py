"""The native linear receiver against its twin, on every instruction set."""

import functools

import numpy as np
import pytest
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.engine.batch import Wanted
from gnuradio.onebitce.dsp.engine.receive import GridBatch
from gnuradio.onebitce.dsp.pipeline import Pipeline
from gnuradio.onebitce.dsp.tracking.drift import fit_drift
from gnuradio.onebitce.dsp.training.layout import layouts_of

from support import layouts, linear_twin
from support.signals import mse_db, noise, small_uplink

# Each has its antennas and users. The sizes are odd ones, to reach the end of every tile.
CASES = {
    "chirps with a cover": (13, 5, dsp.Ofdm(64, 16, 50, data_symbols=3)),
    "a size that FFTW takes": (70, 3, dsp.Ofdm(60, 6, 41, data_symbols=2)),
    "two sub-bands": (4, 1, dsp.Ofdm(256, 128, 200, data_symbols=1)),
    "ten times each": (6, 3, layouts.sounder(3)),
    "pilots beside data": (5, 2, layouts.slot_with_dmrs(2, cycle=1, beside_data=True)),
    "flat": (18, 3, layouts.flat_with_training(3)),
}


@functools.cache
def case(name):
    antennas, users, waveform = CASES[name]
    link = dsp.Link(antennas, users, "16qam", waveform=waveform)
    return link, layouts_of(link.body)[0], layouts.over_the_air(link, 10, 1)[0]


@functools.cache
def twin_estimate(name, method):
    _, layout, frames = case(name)
    return linear_twin.estimate(frames[0], layout, 10, method)


@pytest.mark.parametrize("method", ["sand", "alpha_beaches", "blmmse"])
@pytest.mark.parametrize("name", CASES)
def test_the_estimate(simd_target, name, method):
    link, _, frames = case(name)
    wanted = twin_estimate(name, method)
    for given in (frames, dsp.pack(frames)):
        batch = GridBatch(Pipeline(link, 10, method), given)
        found = batch.receive(None, Wanted(), tracks=False).channel.reshape(wanted.shape)
        assert mse_db(found, wanted) < -50


@pytest.mark.parametrize("detector", ["bmmse_fast", "bzf", "bmrc"])
@pytest.mark.parametrize("name", CASES)
def test_the_equalizer(simd_target, name, detector):
    (link, layout, frames), channel = case(name), twin_estimate(name, "blmmse")
    symbols, variance = linear_twin.equalize(frames[0], layout, channel, 10, detector)
    result = link.receive(
        dsp.pack(frames[0]), 10, detector=detector, channel=channel.reshape(link.channel_shape)
    )
    assert mse_db(result.symbols.reshape(symbols.shape), symbols) < -70
    found = np.broadcast_to(result.variance, result.symbols.shape).reshape(variance.shape)
    np.testing.assert_allclose(found, variance, rtol=5e-3)


@pytest.mark.parametrize("name", ["chirps with a cover", "ten times each"])
def test_its_own_estimate_is_equalized_as_a_given_one(simd_target, name):
    link, layout, frames = case(name)
    found = GridBatch(Pipeline(link, 10), frames).receive(None, Wanted(), tracks=False)
    channel = found.channel.reshape(link.channel_shape)
    symbols = linear_twin.equalize(frames[0], layout, channel, 10, "bmmse_fast")[0]
    assert mse_db(found.symbols[0], symbols) < -70


def test_the_common_offset_and_the_snr(simd_target):
    link = dsp.Link(21, 1, waveform=dsp.Ofdm())
    frames, grid = layouts.over_the_air(link, 5, 1, offsets=2.3)[0], link.body
    found = GridBatch(Pipeline(link, "auto"), dsp.pack(frames)).receive(None, Wanted())
    fraction = linear_twin.common_offset(frames[0], grid)
    assert found.common_offset[0] == pytest.approx(fraction + 2 / grid.fft_size, abs=1e-8)
    assert found.snr_db[0] == pytest.approx(linear_twin.snr_db(frames[0], *layouts_of(grid)), 1e-4)


@pytest.mark.parametrize("modulation", dsp.MODULATIONS)
def test_the_tracker_finds_the_likeliest_line(simd_target, rng, modulation):
    times, offsets = np.arange(3, 304)[:, None], np.array([1.0e-3, 1.2e-3])
    variance = 0.2 / len(dsp.constellation(modulation))
    sent = rng.choice(dsp.constellation(modulation), (301, 2))
    heard = sent * np.exp(1j * (0.05 + 2 * np.pi * times * offsets))
    heard = (heard + variance**0.5 * noise(rng, 301, 2)).astype(np.complex64)
    found = fit_drift(heard[None], np.full((1, 1, 2), variance), modulation, times)
    for user, offset in enumerate(offsets):
        wanted = linear_twin.drift(heard[:, user], variance, modulation, times[:, 0], offset)
        assert found.phase[0, 0, user] == pytest.approx(wanted[0], abs=5e-3)
        assert found.offset[0, 0, user] == pytest.approx(wanted[1], abs=5e-6)


@pytest.mark.parametrize("pilots", dsp.PILOTS)
@pytest.mark.parametrize("preset", ["paper", "fast"])
def test_the_paper_s_frame_gives_what_its_stages_give(simd_target, preset, pilots):
    sent, chosen = small_uplink(modulation="16qam", pilots=pilots), dsp.PRESETS[preset]
    link = dsp.Link(32, 4, "16qam", waveform=dsp.SingleCarrier(20, pilots))
    channel = dsp.estimate(sent.frames[:, :4], chosen["estimator"], 10, pilots=pilots)
    symbols = dsp.equalize(sent.frames[:, 4:], channel, 10, method=chosen["detector"])
    found = link.receive(dsp.pack(sent.frames), 10, preset).symbols
    np.testing.assert_allclose(found, symbols, atol=1e-4)


@pytest.mark.parametrize("labels", ["3gpp", "802.11"])
@pytest.mark.parametrize("modulation", dsp.MODULATIONS)
def test_the_bits_and_llrs_of_a_batch_are_those_of_its_symbols(simd_target, modulation, labels):
    link = dsp.Link(9, 3, modulation, waveform=dsp.Ofdm(64, 16, 50, 3, labels=labels))
    frames, pipeline = layouts.over_the_air(link, 10)[0], Pipeline(link, 10)
    ready, late = pipeline(frames, None, Wanted(False, True, True)), pipeline(frames)
    assert {"bits", "llrs"} <= vars(ready).keys() - vars(late).keys()
    np.testing.assert_array_equal(ready.bits, late.bits)
    np.testing.assert_array_equal(ready.llrs, late.llrs)
