"""`best` on what users really send, through the hardware that they really have."""

import json

import numpy as np
import pytest
from gnuradio import onebitce
from gnuradio.onebitce import channels, dsp, links

from support import graphs
from support.commands import cli
from support.signals import noise
from support.steps import without
from support.wideband import draw_taps, ofdm_link, through

TEXT = np.unpackbits(np.frombuffer(" ".join(links.__doc__.split() * 99).encode(), np.uint8))


def flat(antennas, users, modulation, pilots="dft", adc_bits=1):
    waveform = dsp.SingleCarrier(240, pilots)
    return dsp.Link(antennas, users, modulation, adc_bits=adc_bits, waveform=waveform)


def payload(kind, link, frames):
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(frames, link.frame_bits), dtype=np.uint8)
    slot = link.num_users * link.bits_shape[-1]
    if kind in ("zeros", "a tenth", "half"):
        bits[:, int({"zeros": 0, "a tenth": 0.1, "half": 0.5}[kind] * link.frame_bits) :] = 0
    elif kind == "text":
        bits = np.resize(TEXT, bits.shape)
    elif kind.endswith(("slot", "slots")):
        slot *= 4 if kind == "four slots" else 1
        bits = np.tile(bits[:, :slot], link.frame_bits // slot)
    return bits.reshape(frames, *link.bits_shape)


def arriving(link, bits, snr_db, silent=0):
    """The signal at the antennas, and their noise."""
    sent = link.transmit(bits)
    sent[..., link.num_users - silent :] = 0
    if link.waveform.kind == "ofdm":
        taps = draw_taps("los", link, len(bits))
        clean = np.array([through(x, h)[: len(x)] for x, h in zip(sent, taps, strict=True)])
    else:
        clean = sent @ channels.draw("los", link.num_antennas, link.num_users, len(bits), seed=1)
    return clean, 10 ** (-snr_db / 20) * noise(np.random.default_rng(1), *clean.shape)


def errors(link, bits, samples, snr_db, preset="best"):
    levels = dsp.quantize(samples, link.adc_bits, input_power=1 + 10 ** (-snr_db / 10))
    return link.receive(levels, snr_db, preset).bits != bits


@pytest.mark.parametrize(("antennas", "users", "adc_bits"), [(8, 2, 1), (64, 4, 1), (64, 4, 3)])
def test_zeros_are_not_taken_for_a_carrier_offset(antennas, users, adc_bits):
    link = ofdm_link(antennas, users, "qpsk", adc_bits)
    levels = dsp.quantize(sum(arriving(link, payload("zeros", link, 12), 25)), adc_bits)
    assert abs(link.receive(levels, 25).carrier_offset).max() * 256 < 0.05


def test_a_fill_is_found_in_strong_noise_and_spares_a_user_who_sends():
    link = flat(64, 8, "qpsk")
    bits = payload("random", link, 8)
    bits[:, 100:, 1:] = 0
    samples = sum(arriving(link, bits, 0))
    paper, best = (errors(link, bits, samples, 0, x)[:, 100:] for x in ("paper", "best"))
    assert best[:, :, 1:].mean() < paper[:, :, 1:].mean() / 5
    assert best[:, :, 0].mean() < 1.15 * paper[:, :, 0].mean() + 2e-3


LINKS = {
    "256x16 qpsk": (flat(256, 16, "qpsk"), 20, 2),
    "256x16 16qam": (flat(256, 16, "16qam"), 20, 2),
    "64x4 sequential": (flat(64, 4, "qpsk", "sequential"), 15, 8),
    "64x4 3 bits": (flat(64, 4, "16qam", adc_bits=3), 10, 8),
    "ofdm qpsk": (ofdm_link(64, 4, "qpsk", data_symbols=6), 15, 1),
    "ofdm 16qam": (ofdm_link(64, 4, data_symbols=6), 15, 1),
}


@pytest.mark.parametrize("kind", ["zeros", "a tenth", "half", "text", "one slot", "four slots"])
@pytest.mark.parametrize("name", LINKS)
def test_best_is_never_worse_than_paper_on_any_payload(name, kind):
    link, snr_db, frames = LINKS[name]
    # A frame of one slot is a single draw, whose errors come all at once.
    bits = payload(kind, link, 128 if "slot" in kind and name.startswith("64x4") else frames)
    samples = sum(arriving(link, bits, snr_db))
    paper, best = (errors(link, bits, samples, snr_db, x).mean() for x in ("paper", "best"))
    assert best <= paper


def test_one_repeated_slot_gets_the_full_estimate_from_the_pilots():
    link = flat(128, 8, "16qam")
    levels = dsp.quantize(sum(arriving(link, payload("one slot", link, 4), 20)))
    refined, plain = (link.receive(levels, 20, "best", refine=x).channel for x in (3, 0))
    np.testing.assert_allclose(refined, plain, atol=1e-3)


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 3), ("16qam", 20)])
def test_a_half_filled_frame_does_as_well_as_one_that_is_cut(modulation, snr_db):
    link = flat(256, 16, modulation)
    bits = payload("half", link, 4)
    samples = sum(arriving(link, bits, snr_db))
    cut = errors(link.replace(data_slots=120), bits[:, :120], samples[:, :136], snr_db)
    assert 0 < errors(link, bits, samples, snr_db)[:, :120].sum() < 1.5 * cut.sum()


def with_fault(kind, signal, added):
    rng, antennas = np.random.default_rng(2), signal.shape[2]
    broken, samples = np.sort(rng.permutation(antennas)[: antennas // 16]), signal + added
    if kind == "offsets":
        return samples + 0.3 * noise(rng, antennas), []
    samples[..., broken] = added[..., broken] if kind == "dead" else 3 - 3j
    return samples, broken


def test_offsets_cost_the_subcarrier_at_dc_little():
    link = ofdm_link(128, 8)
    bits = payload("random", link, 8)
    wrong = errors(link, bits, with_fault("offsets", *arriving(link, bits, 20))[0], 20)
    assert wrong[:, :, list(link.body.subcarriers).index(0)].mean() < 5e-3


HARDWARE = {
    "flat": (flat(256, 16, "16qam"), 20, 6),
    "ofdm": (ofdm_link(64, 4), 15, 2),
}


@pytest.mark.parametrize("kind", ["offsets", "stuck", "dead"])
@pytest.mark.parametrize("name", HARDWARE)
def test_a_real_front_end_costs_under_a_factor_of_2(name, kind):
    link, snr_db, frames = HARDWARE[name]
    bits = payload("random", link, frames)
    signal, added = arriving(link, bits, snr_db)
    samples, broken = with_fault(kind, signal, added)
    result = link.receive(dsp.quantize(samples), snr_db, "best")
    assert (result.bits != bits).mean() < 2 * errors(link, bits, signal + added, snr_db).mean()
    wanted = np.zeros_like(result.antenna_faults)
    wanted[:, broken] = dsp.Fault.DEAD if kind == "dead" else dsp.Fault.STUCK
    np.testing.assert_array_equal(result.antenna_faults, wanted)
    assert not result.channel[..., broken].any()
    if kind == "offsets":
        assert np.std(result.antenna_offsets - (samples - signal - added)[0, 0]) < 0.06


def test_a_constant_pilot_that_took_in_the_offsets_does_not_hide_them():
    link = flat(256, 16, "16qam")
    bits = payload("random", link, 40)
    samples = with_fault("offsets", *arriving(link, bits, 20))[0]
    assert errors(link, bits, samples, 20)[:, :, 0].mean(axis=(1, 2)).max() < 0.05


@pytest.mark.parametrize("adc_bits", [1, 3])
def test_text_that_biases_one_of_two_users_is_not_taken_for_offsets(adc_bits):
    link = flat(32, 2, "16qam", adc_bits=adc_bits)
    samples = sum(arriving(link, payload("text", link, 40), 10))
    result = link.receive(dsp.quantize(samples, adc_bits, input_power=1.1), 10, "best")
    assert np.mean(result.antenna_offsets.any(axis=1)) < 0.15


def test_the_symbols_at_dc_do_not_take_in_the_offsets():
    link = ofdm_link(256, 16)
    bits = payload("random", link, 1)
    samples = with_fault("offsets", *arriving(link, bits, 20))[0]
    assert errors(link, bits, samples, 20)[:, :, link.body.subcarriers == 0].sum() < 15


@pytest.mark.parametrize("adc_bits", [2, 3, np.inf])
def test_the_offsets_before_finer_adcs_are_found_and_undone(adc_bits):
    link = flat(64, 4, "16qam", adc_bits=adc_bits)
    bits, offsets = payload("random", link, 4), 0.3 * noise(np.random.default_rng(2), 64)
    samples = sum(arriving(link, bits, 15)) + offsets
    result = link.receive(dsp.quantize(samples, adc_bits, input_power=1 + 10**-1.5), 15, "best")
    assert np.sqrt(np.mean(np.abs(result.antenna_offsets - offsets) ** 2)) < 0.05
    assert np.mean(result.bits != bits) < 2e-3


@pytest.mark.parametrize("snr_db", [-5, 10, 30])
def test_clean_hardware_is_left_exactly_as_it_is(snr_db):
    link = flat(128, 8, "16qam")
    levels = dsp.quantize(sum(arriving(link, payload("random", link, 4), snr_db)))
    surveyed = link.receive(levels, snr_db, "best")
    with without("survey", "offsets"):
        np.testing.assert_array_equal(link.receive(levels, snr_db, "best").llrs, surveyed.llrs)


@pytest.mark.parametrize("name", HARDWARE)
def test_silent_users_cost_the_others_nothing(name):
    link, snr_db, frames = HARDWARE[name]
    bits, half = payload("random", link, frames), link.num_users // 2
    rates = [
        errors(link, bits, sum(arriving(link, bits, snr_db, silent)), snr_db)[..., :half, :].mean()
        for silent in (0, half)
    ]
    assert rates[1] <= rates[0]


def test_the_impairment_block_makes_all_three(rng):
    samples = 3 * noise(rng, 4000, 200).astype(np.complex64)
    block = onebitce.array_impairments(
        200, offset_rms=0.3, stuck_antennas=[7, 3], dead_antennas=5, seed=1
    )
    out = graphs.chain(samples, block).data()
    assert block.stuck == [3, 7] and len(block.dead) == 5
    assert np.ptp(out[:, block.stuck].real, axis=0).max() == 0
    np.testing.assert_allclose(out[:, block.dead].std(axis=0), 1, atol=0.05)
    added = np.delete(out - samples, block.stuck + block.dead, axis=1)
    assert added.std(axis=0).max() < 1e-4 and added.std() == pytest.approx(0.3, rel=0.15)
    with pytest.raises(ValueError, match="stuck_antennas"):
        onebitce.array_impairments(8, stuck_antennas=[8])


@pytest.mark.parametrize("waveform", [(), ("--link", "ofdm")])
@pytest.mark.parametrize("datatype", ["packed", "ci16_le"])
def test_receive_names_the_antennas_that_record_broke(tmp_path, waveform, datatype):
    faults = "--offset-rms", 0.3, "--stuck-antennas", 3, "--dead-antennas", 2, "--seed", 4
    size = "--antennas", 64, "--users", 4, "--snr-db", 15, "--frames", 3, "--datatype", datatype
    cli("record", "r", *waveform, *size, *faults, "--bits-out", "sent", cwd=tmp_path)
    flags = "--preset", "best", "--bits-out", "got", "--json"
    report = json.loads(cli("receive", "r.sigmf-meta", *flags, cwd=tmp_path).stdout)
    block = onebitce.array_impairments(
        64, offset_rms=0.3, stuck_antennas=3, dead_antennas=2, seed=4
    )
    assert (report["stuck_antennas"], report["dead_antennas"]) == (block.stuck, block.dead)
    sent, got = (np.fromfile(tmp_path / name, np.uint8) for name in ("sent", "got"))
    assert np.mean(sent != got) < 1e-3
