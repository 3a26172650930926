"""Running means, few-bit ADCs and stored samples, against their plain twins."""

import numpy as np
import pytest
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.front_end.adc import Adc, NotLevels
from gnuradio.onebitce.dsp.front_end.running import RunningDc, RunningPower
from gnuradio.onebitce.recordings.samples import SampleFormat

from support import twins
from support.front_end import drifting, plain_levels, plain_means, plain_pack
from support.signals import noise

ANTENNAS = 2, 3, 5, 8, 13, 33


def in_pieces(slots):
    """As a block may get them: whole steps, and parts of steps."""
    yield slots[:512].reshape(2, 256, -1), 0
    for first, end in ((512, 513), (513, 700), (700, 768)):
        yield slots[None, first:end], first % 256
    yield slots[768:].reshape(-1, 256, slots.shape[1]), 0


@pytest.mark.parametrize("antennas", [*ANTENNAS, 130])
def test_running_means(simd_target, rng, antennas):
    slots = drifting(rng, 2048, antennas)
    slots.real[300, 0], slots.imag[600, 1] = np.nan, np.inf
    wide, out, at_once = slots.astype(complex), np.empty_like(slots), np.empty_like(slots)
    dc, power, gains = RunningDc(antennas, 1000), RunningPower(antennas, 700), []
    for (steps, position), (to, _) in zip(in_pieces(slots), in_pieces(out), strict=True):
        dc.remove(steps, position, to)
        gains += [*power.gains(steps, position, 2, agc=True)[:, 0].repeat(steps.shape[1], axis=0)]
    np.testing.assert_allclose(
        out.view("f4"), (wide - plain_means(wide, 1000)).view(float), atol=1e-5
    )
    squares = plain_means(wide.view(float) ** 2, 700)
    np.testing.assert_allclose(gains, np.sqrt(2 / (squares[:, ::2] + squares[:, 1::2])))
    dc.forget()
    dc.remove(slots.reshape(8, 256, -1), 0, at_once.reshape(8, 256, -1))
    np.testing.assert_array_equal(out, at_once)


@pytest.mark.parametrize("bits", [2, 3, 4])
def test_few_bits_and_their_packed_layout(simd_target, rng, bits):
    for antennas in ANTENNAS:
        slots, adc = noise(rng, 3, 20, antennas).astype(np.complex64), Adc(bits)
        slots.real[0, 0, 0], slots.imag[1, 2, -1], slots.real[2, 5, 1] = np.inf, -3e38, np.nan
        gain = rng.uniform(0.5, 2, (3, 1, antennas))
        scaled = (slots.view(np.float32) * gain.repeat(2, axis=2)).view(complex)
        levels = np.empty_like(slots)
        packed = np.full((3, 20, adc.packed_size(antennas)), 255, np.uint8)
        assert adc.convert(slots, levels, 1, gain) == adc.convert(slots, packed, 1, gain) == 2
        wanted = twins.quantize(scaled, bits, 1)
        np.testing.assert_allclose(levels.view(np.float32), wanted.view(float), rtol=1e-6)
        wanted.real[2, 5, 1] = adc.step(1) / 2
        np.testing.assert_array_equal(packed, plain_pack(wanted, bits))
        np.testing.assert_allclose(dsp.unpack(packed, antennas, bits), wanted, rtol=1e-6)


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_each_frame_s_scale_is_found(simd_target, rng, bits):
    adc, loadings = Adc(bits), np.array([1, 0.5, 0.2, 0.05, 3])[:, None, None]
    levels = dsp.quantize(loadings * noise(rng, 5, 700, 3), bits, input_power=1)
    scales = np.array([1e-30, 0.3, 7, 1e30, 1])[:, None, None]
    stored = (levels * scales * rng.uniform(0.998, 1.002, levels.shape)).astype(np.complex64)
    stored[1, 3], stored.real[2, 0, 0], stored.imag[3, 1, 1] = 0, np.nan, -np.inf
    wanted = np.array([plain_levels(frame.astype(complex), bits) for frame in stored])
    np.testing.assert_allclose(adc.levels(stored, 3, 1).view("f4"), wanted.view(float), rtol=1e-6)
    stored[0] = 0
    assert not adc.levels(stored, 3, 1)[0].any()
    stored.imag[-1, -1, -1] = adc.step(1)
    with pytest.raises(NotLevels):
        adc.levels(stored, 3, 1)


@pytest.mark.parametrize("name", ["i1", "u1", "<i2", ">i2", "<u2", ">u4", "<i4", ">f4", "<f8"])
def test_stored_values_become_samples(rng, name):
    kind = np.dtype(name)
    full = 1 if kind.kind == "f" else 2 ** (8 * kind.itemsize - 1)
    values = (full * (rng.uniform(-1, 1, (9, 6)) + (kind.kind == "u"))).astype(kind)
    form = SampleFormat(f"c{kind.kind}{8 * kind.itemsize}{'_be' * (name[0] == '>')}")
    wanted = (values.astype(float) - (full - 0.5) * (kind.kind == "u")) / full
    np.testing.assert_allclose(form.decode(values.tobytes(), 3), wanted.view(complex), atol=3e-7)
