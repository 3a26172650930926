"""Garbage is reported with its cause, and a correct link is left in peace."""

import itertools
import json

import numpy as np
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import channels, dsp, links
from gnuradio.onebitce.blocks.array import iq_swapper
from gnuradio.onebitce.dsp.diagnosis import Examination, hides_swapped_iq
from gnuradio.onebitce.dsp.pipeline import Pipeline

from support import graphs
from support.commands import ROOT, cli
from support.layouts import flat_with_training, slot_with_dmrs
from support.signals import noise
from support.wideband import ofdm_link

FLAT = dsp.Link(32, 2, waveform=dsp.SingleCarrier(preamble=True))
BARE = FLAT.replace(preamble=False)
OFDM = ofdm_link(16, 2, "qpsk", fft_size=64, cp_length=16, used=40)
RENEW = links.load("renew", num_antennas=16, num_users=2).replace(data_symbols=10)


def random_bits(link, frames):
    return np.random.default_rng(1).integers(2, size=(frames, *link.bits_shape), dtype=np.uint8)


def on_air(link, sent=None, *, frames=3, snr_db=15, offsets=0, gains=1, lead=0, swap=False):
    """The analog slots. `offsets` are in subcarriers, which on a flat link are cycles a slot."""
    sent = link.transmit(random_bits(link, frames)) if sent is None else sent
    sent = sent.reshape(-1, link.num_users) * gains
    sent = sent * np.exp(2j * np.pi * np.arange(len(sent))[:, None] * offsets / link.body.fft_size)
    channel = channels.draw("rayleigh", link.num_antennas, link.num_users, 1, seed=2)[0]
    clean = np.pad(sent @ channel, ((lead, 0), (0, 0)))
    slots = clean + 10 ** (-snr_db / 20) * noise(np.random.default_rng(3), *clean.shape)
    return (1j * slots.conj() if swap else slots).astype(np.complex64)


def said(link, slots, *, sync=None, make=onebitce.receiver, **settings):
    """What the blocks find wrong."""
    sync = link.waveform.preamble or not link.body.is_flat if sync is None else sync
    stages = [onebitce.frame_sync(link=link)] if sync else []
    stages += [make(link=link, snr_db="auto", threads=1, **settings)]
    graph, sinks = gr.top_block(), [graphs.bytes_sink()] * len(stages[-1].outlets[:1])
    graph.connect(graphs.source(dsp.quantize(slots, link.adc_bits)), *stages, *sinks)
    graphs.run(graph)
    return " ".join(filter(None, (stage.diagnosis() for stage in stages)))


SHIFTED = {"pilots": np.fft.fftshift(RENEW.waveform.pilots, -1)}
FINE = {"modulation": "64qam", "adc_bits": np.inf}
CASES = {
    "I and Q are swapped": (OFDM, {"swap": True}, {}),
    "modulation is qpsk, not 16qam": (FLAT, {}, {"modulation": "16qam"}),
    "modulation is 16qam, not qpsk": (OFDM.replace(modulation="16qam"), {}, {"modulation": "qpsk"}),
    "modulation is 64qam, not 16qam": (
        FLAT.replace(**FINE),
        {"snr_db": 25},
        {"modulation": "16qam"},
    ),
    "10.30 subcarriers": (OFDM, {"offsets": 10.3}, {}),
    "-12.00 subcarriers": (OFDM, {"offsets": -12}, {}),
    "offset is 0.05 cycles": (BARE, {"offsets": 0.05}, {}),
    "turn track_phase on": (BARE.replace(**FINE), {"offsets": 0.002, "frames": 1}, {}),
    "subcarriers are -20 to 19, not -22 to 21": (OFDM, {}, {"used": 44}),
    "subcarriers are -20 to 19, not -19 to 18": (OFDM, {}, {"used": 38}),
    "pilots is fftshifted": (RENEW, {}, SHIFTED),
    'pilots are "sequential"': (BARE, {}, {"pilots": "dft"}),
    "None of the usual causes": (BARE.replace(num_users=4), {"lead": 77}, {}),
}


@pytest.mark.parametrize("cause", CASES)
def test_the_cause_is_named_once(caplog, cause):
    link, faults, mistakes = CASES[cause]
    assert cause in said(link.replace(**mistakes), on_air(link, **faults))
    assert len([line for line in caplog.messages if cause in line]) == 1


@pytest.mark.parametrize(("sent", "taken"), [(OFDM, OFDM), (FLAT, FLAT), (FLAT, BARE)])
def test_a_missing_frame_sync_is_named(sent, taken):
    assert "frame_sync" in said(taken, on_air(sent, frames=4, lead=131), sync=False)


def test_a_long_frame_that_is_sound_spares_the_others():
    link = dsp.Link(8, 2, "16qam", waveform=dsp.Ofdm())
    for swap in (False, True):
        slots = dsp.pack(on_air(link, swap=swap))
        examination = Examination(Pipeline(link, "auto"), slots, is_framed=True)
        assert examination.is_strong and ("swapped" in str(examination.finding())) == swap
        assert ("_slots" in vars(examination)) == swap


def test_a_lone_burst_in_a_long_capture_is_examined():
    slots = np.roll(on_air(OFDM, frames=1, lead=20_000, swap=True), -5555, axis=0)
    assert "swapped" in said(OFDM, slots)


def test_another_signal_before_the_frames_is_no_fault():
    other = on_air(BARE, frames=12)
    assert not said(FLAT, np.concatenate([other, on_air(FLAT, lead=100)]))
    assert "no frame is found" in said(FLAT, other)


def test_a_user_who_is_too_far_off_is_named():
    link = BARE.replace(num_users=4, pilots="dft")
    slots = on_air(link, offsets=np.array([0, 0, 0.02, 0]))
    assert "offset of user 2 is more" in said(link, slots, track_phase=True)


def test_a_stream_that_goes_wrong_later_is_caught_by_the_drop_of_its_fit():
    link = BARE.replace(num_antennas=8, adc_bits=np.inf)
    slots = np.concatenate([on_air(link, frames=100), on_air(link, frames=20, offsets=0.002)])
    assert "track_phase" in said(link, slots)


def test_a_sound_stream_is_seldom_examined():
    examined = []

    class noted(Examination):
        def finding(self):
            examined.append(len(self._slots))
            return super().finding()

    class counting(onebitce.receiver):
        def examination(self, slots):
            return noted(self.settings, slots, is_framed=True)

    link = dsp.Link(8, 2, adc_bits=3, waveform=dsp.SingleCarrier(60))
    assert not said(link, on_air(link, frames=1000), make=counting, preset="fast")
    assert examined == [3 * link.body_slots] * 3


def packets(link):
    sender = onebitce.packet_transmitter(link)
    for number in range(8):
        sender.send(bytes(100), number % 2)
    sender.finish()
    graph, sink = gr.top_block(), graphs.vectors(2)
    graph.connect(sender, sink)
    graphs.run(graph)
    return sink.data()


@pytest.mark.parametrize(
    ("link", "faults", "mistakes", "cause"),
    [
        (OFDM, {}, {"labels": "802.11"}, 'labels are "3gpp"'),
        (FLAT, {"swap": True}, {}, "swapped"),
        (OFDM, {}, {}, ""),
        (OFDM, {"snr_db": -5}, {}, ""),
        (FLAT.replace(modulation="64qam"), {"snr_db": 2}, {}, ""),
    ],
)
def test_packets_checks_show_what_symbols_cannot(link, faults, mistakes, cause):
    slots = on_air(link, packets(link), **faults)
    found = said(link.replace(**mistakes), slots, make=onebitce.packet_receiver)
    assert cause in found if cause else not found


SOUND = [
    FLAT.replace(num_antennas=8, num_users=1, modulation="64qam"),
    BARE.replace(num_users=8, modulation="16qam", pilots="dft"),
    BARE.replace(num_antennas=4, **FINE),
    OFDM.replace(modulation="64qam"),
    OFDM.replace(num_users=6, adc_bits=3),
]


@pytest.mark.parametrize("link", SOUND)
def test_a_correct_link_gets_no_warning_however_weak(link):
    for snr_db, preset in zip((-5, -5, -5, 0, 5, 10, 20, 40), itertools.cycle(dsp.PRESETS)):
        assert not said(link, on_air(link, snr_db=snr_db), preset=preset), (snr_db, preset)


@pytest.mark.parametrize("link", [BARE, BARE.replace(**FINE), OFDM.replace(modulation="16qam")])
def test_nor_do_silent_and_weak_users_plain_payloads_or_noise(link):
    link = link.replace(num_users=4)
    text = np.unpackbits(np.fromfile(ROOT / "LICENSE", np.uint8))
    for gains in ([0, 1, 1, 1], [2, 0, 0, 0], [0.05, 0.3, 1, 1.5], 0):
        assert not said(link, on_air(link, gains=np.array(gains), snr_db=25)), gains
    for bits in (text, 0):
        sent = link.transmit(np.resize(bits, (3, *link.bits_shape)))
        assert not said(link, on_air(link, sent, snr_db=25))


def test_the_samples_of_an_estimator_that_takes_them_unquantized_are_examined_too():
    block = onebitce.receiver(link=BARE, snr_db=15, estimator="beaches")
    graphs.chain(on_air(BARE, offsets=0.002), block)
    assert "track_phase" in block.diagnosis()


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_packed_slots_are_swapped(rng, bits):
    slots, link = noise(rng, 50, 5), dsp.Link(5, 1, adc_bits=bits)
    swapped = graphs.chain(dsp.pack(slots, bits), iq_swapper(link, packed=True)).data()
    np.testing.assert_array_equal(swapped, dsp.pack(1j * slots.conj(), bits))


def test_array_input_swaps(rng):
    slots, graph, sink = noise(rng, 50, 2), gr.top_block(), graphs.vectors(2)
    block = onebitce.array_input(2, 0, swap_iq=True)
    for antenna in range(2):
        graph.connect(graphs.source(slots[:, antenna]), (block, antenna))
    graph.connect(block, sink)
    graphs.run(graph)
    np.testing.assert_allclose(sink.data(), 1j * slots.conj(), rtol=1e-6)


def test_which_pilots_hide_a_swap():
    assert hides_swapped_iq(FLAT) and hides_swapped_iq(FLAT.replace(num_users=5, pilots="dft"))
    assert not hides_swapped_iq(OFDM) and not hides_swapped_iq(RENEW)


def test_receive_fails_on_garbage_and_keeps_its_output(tmp_path):
    on_air(OFDM, frames=1).tofile(tmp_path / "raw")
    links.save(tmp_path / "link.json", OFDM.replace(modulation="64qam"))
    (tmp_path / "bits").write_text("old")
    flags = "--link", "link.json", "--bits-out", "bits", "--json"
    done = cli("receive", "raw", *flags, cwd=tmp_path, status=1)
    report = json.loads(done.stdout)
    assert "is qpsk" in report["diagnosis"] and done.stderr.count("is qpsk") == 1
    assert len(report["evm_db"]) == len(report["fit"]) == 2
    assert (tmp_path / "bits").read_text() == "old"


def test_receive_asks_about_a_swap_that_it_cannot_see(tmp_path):
    on_air(FLAT, swap=True).tofile(tmp_path / "raw")
    links.save(tmp_path / "link.json", FLAT)
    command = "receive", "raw", "--link", "link.json", "--bits-out", "bits"
    assert "--no-swap-iq" in cli(*command, cwd=tmp_path).stderr
    done = cli(*command, "--swap-iq", cwd=tmp_path)
    assert "warning" not in done.stderr and "EVM (dB)" in done.stdout
    assert np.mean(np.fromfile(tmp_path / "bits", np.uint8) != random_bits(FLAT, 3).ravel()) < 0.01


@pytest.mark.parametrize("grid", [slot_with_dmrs(2), flat_with_training(2, cycle=5)])
def test_a_cycle_of_pilots_may_start_anywhere(grid):
    link = dsp.Link(16, 2, adc_bits=3, waveform=grid)
    slots = on_air(link, link.transmit(random_bits(link, 4), first_frame=2))
    assert not said(link, slots, sync=True)
    assert "modulation is qpsk" in said(link.replace(modulation="16qam"), slots, sync=False)
