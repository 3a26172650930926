"""The native front end against plain twins: running means, few-bit ADCs, and a recording's way."""

import numpy as np
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.front_end.adc import Adc, NotLevels
from gnuradio.onebitce.dsp.front_end.running import RunningDc, RunningPower
from gnuradio.onebitce.programs import adc_source
from gnuradio.onebitce.recordings import Recorder, Recording
from gnuradio.onebitce.recordings.samples import SampleFormat

from support import graphs, twins
from support.signals import noise

ANTENNAS = 2, 3, 5, 8, 13, 33


def plain_means(values, memory, known=None):
    """For each slot, the mean of the steps of 256 before its own. The first step has its own."""
    values = np.nan_to_num(values.view(float), posinf=0, neginf=0).view(values.dtype)
    mean, means = known, []
    for number, step in enumerate(np.split(values, range(256, len(values), 256))):
        mean = step.mean(axis=0) if mean is None else mean
        means += [mean] * len(step)
        count = min(number + 1 if known is None else np.inf, max(memory / 256, 1))
        mean = mean + (step.mean(axis=0) - mean) / count
    return np.array(means)


def plain_pack(levels, bits):
    numbers = np.rint((2**bits - 1) / 2 - twins.parts(levels) / twins.adc_step(bits, 1)).astype(int)
    digits = numbers[..., None] >> np.arange(bits) & 1
    return np.packbits(digits.reshape(*levels.shape[:-1], -1), axis=-1, bitorder="little")


def plain_levels(frame, bits):
    """Of the scales under which all parts are odd numbers, the one nearest to Max's loading."""
    parts = twins.parts(frame)
    sizes = np.abs(parts[np.isfinite(parts) & (parts != 0)])
    units = [sizes.max() / top for top in range(1, 2**bits, 2)]
    fitting = [unit for unit in units if np.abs(sizes / unit % 2 - 1).max() <= 0.2]
    usual = np.sqrt(np.mean(sizes**2)) * Adc(bits).step(2) / 2
    unit = min(fitting, key=lambda unit: abs(1 / unit - 1 / usual))
    return (np.rint(parts / unit) * Adc(bits).step(1) / 2).view(complex)


def drifting(rng, count, antennas):
    ramp = np.linspace(0.5, 2, count)[:, None] * rng.uniform(0.5, 2, antennas)
    return (ramp * (noise(rng, count, antennas) + 0.5 - 0.2j)).astype(np.complex64)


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


@pytest.mark.parametrize(("antennas", "swap_iq"), [(8, False), (19, False), (19, True)])
def test_streams_become_slots(rng, antennas, swap_iq):
    slots, graph = noise(rng, 150, antennas).astype(np.complex64), gr.top_block()
    block, sink = onebitce.array_input(antennas, 0, swap_iq=swap_iq), graphs.vectors(antennas)
    for antenna, stream in enumerate(slots.T):
        graph.connect(graphs.source(stream[: 140 if antenna == 3 else None]), (block, antenna))
    graph.connect(block, sink)
    graphs.run(graph)
    np.testing.assert_array_equal(sink.data(), (1j * slots.conj() if swap_iq else slots)[:140])


def test_the_blocks_give_the_same_for_any_batches(rng):
    slots, found = drifting(rng, 3000, 3), []
    for most in (37, 10**6):
        stages = onebitce.dc_remover(3, 600), onebitce.quantizer(3, adc_bits=np.inf, agc=True)
        found.append(graphs.chain(slots, *stages, max_items=most).data())
    np.testing.assert_array_equal(*found)
    steady = slots - plain_means(slots.astype(complex), 600)
    wanted = steady / np.sqrt(plain_means(np.abs(steady) ** 2, 16384))
    np.testing.assert_allclose(found[0], wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("datatype", "bits", "packed"),
    [("ci16_le", 1, True), ("cu8", 3, True), ("cf32_le", 2, False), ("ci16_le", np.inf, False)],
)
def test_a_recording_is_quantized_as_it_is_read(
    recorder_works, monkeypatch, tmp_path, rng, datatype, bits, packed
):
    monkeypatch.setattr(adc_source, "_SURVEYED_SAMPLES", 3 * 1000)
    monkeypatch.setattr(adc_source, "_BATCH_SAMPLES", 3 * 600)
    link = dsp.Link(3, 1, adc_bits=bits)
    recorder = Recorder(tmp_path / "a", datatype=datatype, link=link, full_scale=12)
    recorder.open()
    recorder.write(drifting(rng, 2900, 3))
    recorder.close()
    recording = Recording(tmp_path / "a")
    source = adc_source.adc_output(onebitce.sigmf_source(recording), remove_dc=True, agc=True)
    graph, sink = gr.top_block(), graphs.Sink(source.outlets[0].port)
    graph.connect(source, sink)
    graphs.run(graph)
    assert source.packed == packed

    slots = next(recording.batches(3000)).astype(complex)
    dc = slots[:1000].mean(axis=0)
    stretches = np.array_split(np.abs(slots[:1000] - dc) ** 2, 16)
    power = np.mean([stretch.mean(axis=0) for stretch in stretches], axis=0)
    steady = slots - plain_means(slots, 65536, dc)
    scaled = steady / np.sqrt(plain_means(np.abs(steady) ** 2, 16384, power))
    found = dsp.unpack(sink.data(), 3, bits) if packed else sink.data()
    np.testing.assert_allclose(found, dsp.quantize(scaled, bits, input_power=1), atol=1e-5)
