"""Finding frames, timing, offsets and clocks, and other people's transmitters."""

import json

import numpy as np
import pytest
from gnuradio import blocks, digital, fft, gr, onebitce
from gnuradio.onebitce import channels, dsp

from support import graphs
from support.commands import cli
from support.signals import noise
from support.wideband import decode, draw_taps, ofdm_link, through, wideband
from support.wideband import testbed as on_the_air

LINK = ofdm_link(64, 4)
GAINS = np.random.default_rng(0).permutation(np.geomspace(1, 10**0.5, 64))
FAULTS = {
    "delays": [0, 15.5, 4.3, 9.7],
    "offsets": 0.5 + np.array([0.02, -0.02, 0.01, -0.015]),
    "clock": 2e-5,
    "gains": GAINS / np.sqrt(np.mean(GAINS**2)),
}


@pytest.mark.parametrize("model", ["los", "nlos"])
@pytest.mark.parametrize(
    ("modulation", "snr_db", "preamble"), [("16qam", 9, True), ("qpsk", 0, False)]
)
def test_all_of_a_testbed_s_faults_cost_under_1_db(model, modulation, snr_db, preamble):
    link = LINK.replace(modulation=modulation, preamble=preamble)
    taps = draw_taps(model, link, 8, num_taps=16)
    clean = wideband(link, taps, snr_db)
    allowed = np.mean(link.receive(clean.frames, snr_db, "best").bits != clean.bits)
    assert 0.005 < allowed < 0.02
    stream, bits = on_the_air(link, taps, snr_db + 1, **FAULTS)
    assert np.mean(decode(link, stream) != bits) <= allowed


@pytest.mark.parametrize("preset", ["paper", "best"])
@pytest.mark.parametrize("common", [-0.5, -0.2, 0, 0.49])
def test_each_user_s_offset_is_found(preset, common):
    offsets = common + np.array([0.02, -0.02, 0, 0.007])
    stream, _ = on_the_air(LINK, draw_taps("los", LINK, 1), 10, offsets=offsets, pause=0)
    result = LINK.receive(dsp.quantize(stream[: LINK.frame_slots]), 10, preset)
    np.testing.assert_allclose(result.carrier_offset[0] * 256, offsets, atol=1e-3)


@pytest.mark.parametrize("clock", [-2e-5, 2e-5])
@pytest.mark.parametrize(("adc_bits", "snr_db", "most"), [(1, 10, 0.02), (3, 15, 2e-4)])
def test_the_sample_clock_is_tracked_through_a_long_frame(clock, adc_bits, snr_db, most):
    # With no faults and known timing, these two links have a BER of 0.013 and of 0.
    link = ofdm_link(32, 2, adc_bits=adc_bits, data_symbols=60)
    taps = draw_taps("los", link, 1, num_taps=16)
    stream, bits = on_the_air(link, taps, snr_db, delays=2, clock=clock)
    wrong = decode(link, stream) != bits
    assert wrong.mean() < most and wrong[:, -10:].mean() < most


def sync(link, stream, max_items=10_000_000, tags=(), packed=False):
    block = onebitce.frame_sync(link=link, packed=packed)
    levels = (dsp.pack if packed else dsp.quantize)(stream, link.adc_bits)
    return block, graphs.chain(levels, block, tags=tags, max_items=max_items)


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "symbols"),
    [(2, 1, 10, 12), (8, 2, 0, 12), (64, 4, -10, 12), (64, 16, 30, 1), (64, 11, 0, 12)],
)
@pytest.mark.parametrize("pause", [0, 900])
def test_frames_are_found_with_or_without_pauses(antennas, users, snr_db, symbols, pause):
    link = ofdm_link(antennas, users, data_symbols=symbols)
    stream, _ = on_the_air(link, draw_taps("los", link, 6), snr_db, pause=pause)
    block, sink = sync(link, stream)
    assert (block.frames(), block.lost_frames()) == (6, 0)
    assert sink.offsets("frame_start") == [k * link.body_slots for k in range(6)]


@pytest.mark.parametrize("packed", [False, True])
def test_frames_that_fill_the_stream_exactly_come_out_whatever_the_batches(packed):
    link = ofdm_link(8, 2, "qpsk", 2, fft_size=64, cp_length=16, used=48, data_symbols=5)
    sent = wideband(link, draw_taps("rayleigh", link, 5, num_taps=8), 20)
    whole, cut = (sync(link, sent.analog.reshape(-1, 8), n, packed=packed)[1] for n in (10**7, 13))
    np.testing.assert_array_equal(whole.data(), cut.data())
    result = link.receive(whole.data().reshape(5, link.body_slots, -1), 20, "best")
    np.testing.assert_array_equal(result.bits, sent.bits)


@pytest.mark.parametrize("silent", [False, True])
def test_no_frame_is_found_in_noise_or_silence(rng, silent):
    link = ofdm_link(4, 1, fft_size=64, cp_length=16, used=48)
    block, _ = sync(link, noise(rng, 200_000, 4) * (not silent))
    assert (block.frames(), block.lost_frames()) == (0, 0)


@pytest.mark.parametrize("start", [100, 1400, 2900, 3600])
def test_a_frame_that_lost_samples_is_dropped_and_counted(start):
    link = ofdm_link(32, 2, "qpsk")
    sent = wideband(link, draw_taps("los", link, 4), 15)
    stream = np.delete(
        sent.analog.reshape(-1, 32), link.frame_slots + start + np.arange(77), axis=0
    )
    block, sink = sync(link, stream)
    assert (block.frames(), block.lost_frames()) == (3, 1)
    result = link.receive(sink.data().reshape(3, -1, 32), 15, "best")
    assert np.mean(result.bits != sent.bits[[0, 2, 3]]) < 1e-3


def test_delays_between_antennas_go_in_the_calibration(rng, tmp_path):
    link = ofdm_link(32, 4)
    delays, phases = rng.uniform(0, 70, 32), np.exp(2j * np.pi * rng.random(32))

    def through_cables(stream):
        padded = np.pad(stream, ((0, 200), (0, 0)))
        slopes = np.exp(-2j * np.pi * np.fft.fftfreq(len(padded))[:, None] * delays)
        return (np.fft.ifft(np.fft.fft(padded, axis=0) * slopes, axis=0) * phases).astype(
            np.complex64
        )

    lone = link.replace(num_users=1)
    through_cables(on_the_air(lone, np.ones((1, 1, 1, 32)), 10)[0]).tofile(tmp_path / "raw")
    cli("calibrate", "raw", "--antennas", 32, "--delays", cwd=tmp_path)
    calibration = channels.load_calibration(tmp_path / "calibration.json")
    np.testing.assert_allclose(calibration.delays, delays - delays.max(), atol=0.1)

    stream, bits = on_the_air(link, draw_taps("los", link, 3), 12)
    found = decode(link, through_cables(stream), calibration=tmp_path / "calibration.json")
    assert np.mean(found != bits) < 1.2 * np.mean(decode(link, stream) != bits)
    with pytest.raises(ValueError, match="only OFDM can undo"):
        onebitce.receiver(32, 4, 10, 10, calibration=calibration)


def test_calibration_format_version_2_stays_readable(tmp_path):
    header = {"format": "gr-onebitce calibration", "format_version": 2}
    document = header | {"correction_deg": [0, 90], "delay_slots": [-2.5, 0]}
    (tmp_path / "c").write_text(json.dumps(document))
    found = channels.load_calibration(tmp_path / "c")
    np.testing.assert_allclose([found.factors, found.delays], [[1, 1j], [-2.5, 0]], atol=1e-6)


def gr_digital_transmitter(bits, data_bins, tones, sync_words):
    """One user's frames from in-tree blocks alone."""
    key, symbols = "packet_len", bits.size // len(bits) // 2
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    points = [complex(i, q) / 2**0.5 for i in (-1, 1) for q in (-1, 1)]
    words = [np.fft.fftshift(word).tolist() for word in sync_words]
    graph.connect(
        blocks.vector_source_b(bits.ravel().tolist()),
        blocks.pack_k_bits_bb(2),
        digital.chunks_to_symbols_bc(points),
        blocks.stream_to_tagged_stream(8, 1, symbols, key),
        digital.ofdm_carrier_allocator_cvc(
            64, [data_bins], [list(tones)], [list(tones.values())], words, key
        ),
        fft.fft_vcc(64, False, [], True),
        digital.ofdm_cyclic_prefixer(64, 80, 0, key),
        sink,
    )
    graphs.run(graph)
    return np.array(sink.data()) / 10


def test_a_transmitter_of_gr_digital_s_blocks_is_decoded(rng):
    tones = {-21: 1, -7: 1, 7: 1, 21: -1}
    data_bins = [n for n in range(-26, 27) if n and n not in tones]
    word = np.zeros(64, complex)
    word[[*data_bins, *tones]] = rng.choice([-1, 1], 52)
    pilots = np.array([[word, 0 * word], [0 * word, word]])
    waveform = {"pilots": pilots, "tracking_tones": tones, "labels": "802.11", "data_symbols": 20}
    link = ofdm_link(16, 2, "qpsk", fft_size=64, cp_length=16, used=data_bins, **waveform)
    bits = rng.integers(2, size=(3, *link.bits_shape), dtype=np.uint8)
    sent = np.transpose(
        [gr_digital_transmitter(bits[..., u, :], data_bins, tones, pilots[u]) for u in range(2)]
    )
    clean = np.pad(through(sent, draw_taps("nlos", link, 1, num_taps=12)[0]), ((123, 0), (0, 0)))
    np.testing.assert_array_equal(decode(link, clean + 0.1 * noise(rng, *clean.shape)), bits)


# BER in percent at 1, 2 and 3 bits and unquantized, from the release abb3c32.
RENEW = {
    "rx_mimo_data_08_02": (0.07, 0, 0, 0),
    "mimo_60_145_try_2": (16.74, 6.20, 3.78, 2.13),
    "mimo_60_145_try_3": (15.07, 3.38, 1.20, 0.38),
    "simo_103_180_145": (16.77, 2.50, 0.74, 0),
}


@pytest.mark.parametrize("name", RENEW)
def test_renew_s_captures(reference_data, tmp_path, name):
    capture = np.load(reference_data / f"renew/{name}.npz")
    samples, bits = capture["samples"], capture["bits"]
    samples.tofile(tmp_path / "raw")
    samples.tofile(tmp_path / "a.sigmf-data")
    top = {"core:datatype": "cf32_le", "core:num_channels": samples.shape[1]}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": top}))
    npz = [reference_data / f"renew/{name}.npz"]
    forms = npz, ["raw", "--antennas", samples.shape[1]], ["a.sigmf-meta"], npz
    flags = "--link", "renew", "--users", bits.shape[2], "--data-symbols", len(bits)
    flags += "--modulation", "qpsk" if bits.shape[3] == 2 else "16qam", "--preset", "best"
    for form, adc_bits, percent in zip(forms, (1, 2, 3, "inf"), RENEW[name], strict=True):
        cli("receive", *form, *flags, "--adc-bits", adc_bits, "--bits-out", "bits", cwd=tmp_path)
        # One frame's count of errors is good to about twice its square root.
        found = np.sum(np.fromfile(tmp_path / "bits", np.uint8) != bits.ravel())
        allowed = percent / 100 * bits.size
        assert found <= allowed + 2 * np.sqrt(allowed + 1)


def small_testbed(link, frames, weak, distortion):
    """Two users in turn, of whom the first is `weak` and close to the second."""
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(frames, *link.bits_shape))
    sent, channel = link.transmit(bits), noise(rng, frames, 2, 8)
    sent += distortion * noise(rng, *sent.shape) * (sent != 0) / 2**0.5
    channel[:, 0] = weak * (0.6 * channel[:, 0] + 0.8 * channel[:, 1])
    channel /= np.sqrt(np.mean(abs(channel) ** 2, axis=(1, 2), keepdims=True))
    return np.roll(sent, 3, axis=1) @ channel, bits, rng


def test_the_loop_goes_on_until_it_has_learnt_the_noise(simd_target):
    """Its 8 antennas fill half of AVX-512's lanes, and the others must not count."""
    link = onebitce.links.load("renew", num_antennas=8, num_users=2, modulation="16qam")
    clean, bits, rng = small_testbed(link, 24, 0.45, 0.1)
    link, analog = link.replace(adc_bits=np.inf), clean + 0.1 * noise(rng, *clean.shape)
    told, misled = (np.mean(link.receive(analog, x, "best").bits != bits) for x in (20, 30))
    assert misled < 1.1 * told  # It is 1.6 times if only the decisions must have settled.


def test_a_simulated_capture_of_the_renew_link_decodes_from_signs(rng, tmp_path):
    link = onebitce.links.load("renew", num_antennas=8, num_users=2)
    gains = np.geomspace(0.3, 1, 8)
    faults = {"delays": [0, 1.2], "offsets": [4e-3, 2e-3], "gains": gains, "pause": 3000}
    stream, bits = on_the_air(link, draw_taps("rayleigh", link, 1, num_taps=2), 25, **faults)
    np.savez(tmp_path / "capture", samples=(0.1 * stream + 0.02).T, start=3)
    flags = "--link", "renew", "--users", 2, "--preset", "best", "--bits-out", "bits"
    cli("receive", "capture.npz", *flags, cwd=tmp_path)
    assert np.mean(np.fromfile(tmp_path / "bits", np.uint8) != bits.ravel()) < 1e-3
