"""5G NR's PUSCH: Sionna's examples, and our own slots through the commands and the blocks."""

import hashlib
import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import channels, dsp, links
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.cli import main

from support import graphs

EXAMPLES = {"a_30khz_16qam": 12, "b_15khz_qpsk": 12, "c_120khz_64qam": 20}
SMALL = {"prbs": 6, "spacing_khz": 30, "fft_size": 128, "mcs": 10, "cell_id": 3, "rntis": (7, 9)}


def link_of(antennas=64, **fields):
    pusch = dsp.NrPusch(**fields)
    return dsp.Link(antennas, pusch.num_users, pusch.modulation, waveform=pusch)


def some_blocks(link, count):
    shape = count, link.num_users, link.block_bytes
    return np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)


def sent_from(link, payloads, first):
    return link.stream(link.transmit(link.encode(payloads), first), first)[0]


@pytest.fixture
def example(reference_data, request):
    with np.load(reference_data / f"nr/{request.param}.npz") as file:
        return link_of(**json.loads(str(file["pusch"]))), dict(file), EXAMPLES[request.param]


@pytest.fixture
def packets_of(tmp_path, monkeypatch):
    """What `receive --packets-out` makes of (slots, U) samples after a channel and 1-bit ADCs."""
    monkeypatch.chdir(tmp_path)

    def receive(link, sent, snr_db, subcarriers=0.0):
        sent = np.pad(sent, ((1234, 300), (0, 0)))
        turn = np.exp(2j * np.pi * subcarriers / link.waveform.fft_size * np.arange(len(sent)))
        source = channels.ChannelSource("nlos", 64, link.num_users, waveform=link.waveform)
        received = np.empty((1, len(sent), 64), np.complex64)
        propagate((sent * turn[:, None]).astype(np.complex64)[None], source, snr_db, 1, 0, received)
        np.save("air.npy", received[0])
        links.save("link.json", link)
        assert not main(["receive", "air.npy", "--link", "link.json", "--packets-out", "out"])
        lines = map(json.loads, (tmp_path / "out").read_text().splitlines())
        return [(x["slot_number"], x["user"], bytes.fromhex(x["payload"])) for x in lines]

    return receive


def listed(numbers, payloads):
    slots = zip(numbers, payloads, strict=True)
    return [(n, user, block.tobytes()) for n, slot in slots for user, block in enumerate(slot)]


@pytest.mark.parametrize("example", EXAMPLES, indirect=True)
def test_our_transmitter_gives_sionna_s_bits_grid_and_samples(example):
    link, file, _ = example
    bits, numbers = link.encode(file["blocks"]), file["slot_numbers"]
    coded = bits.swapaxes(1, 2).reshape(file["coded_bits"].shape)
    np.testing.assert_array_equal(coded, file["coded_bits"])
    elements = link.grid.elements(dsp.modulate(bits, link.modulation), numbers)
    np.testing.assert_allclose(np.moveaxis(elements, -1, 1), file["grid"], atol=1e-6)
    samples = file["samples"] * link.waveform.amplitude(link.num_users)
    np.testing.assert_allclose(sent_from(link, file["blocks"], numbers[0]), samples, atol=1e-4)


@pytest.mark.parametrize("example", EXAMPLES, indirect=True)
def test_every_block_of_sionna_s_arrives(example, packets_of):
    link, file, snr_db = example
    found = packets_of(link, file["samples"] * link.waveform.amplitude(link.num_users), snr_db)
    assert found == listed(file["slot_numbers"], file["blocks"])


@pytest.mark.parametrize(
    ("fields", "first"),
    [
        ({"spacing_khz": 15, "mcs": 0, "carrier_hz": 2.1234e9, "rntis": (5,)}, 8),
        ({"spacing_khz": 60, "carrier_hz": 3.5e9, "dmrs_additional": 3, "cdm_groups": 1}, 37),
        ({"spacing_khz": 240, "prbs": 9, "dmrs_type": 2, "cdm_groups": 3, "rntis": range(5)}, 6),
        ({"spacing_khz": 120, "mcs": 17, "dmrs_length": 2, "dmrs_additional": 1}, 78),
    ],
)
def test_blocks_arrive_from_any_start_slot_number_and_offset(fields, first, packets_of):
    link = link_of(**SMALL | fields)
    payloads = some_blocks(link, 5)
    numbers = (first + np.arange(5)) % (10 * link.waveform.spacing_khz // 15)
    assert packets_of(link, sent_from(link, payloads, first), 15, 1.3) == listed(numbers, payloads)


@pytest.mark.parametrize("spacing", [15, 30, 60, 120, 240])
def test_the_slots_of_a_millisecond_fill_it(spacing):
    link = link_of(**SMALL | {"spacing_khz": spacing})
    assert len(sent_from(link, some_blocks(link, spacing // 15), 0)) == 128 * spacing


def test_the_named_link_on_the_air_stays_as_it_is():
    link = links.load("nr")
    bits = link.encode(np.resize(np.arange(251, dtype=np.uint8), (4, link.block_bytes)))
    signs = link.grid.elements(dsp.modulate(bits, link.modulation), 7).view(np.float32) > 0
    assert hashlib.sha256(bits.tobytes() + signs.tobytes()).hexdigest()[:16] == "04df9ea389db10f7"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"transform_precoding": True}, "no transform precoding"),
        ({"uci": 1}, "no UCI"),
        ({"ptrs": True}, "no PT-RS"),
        ({"rv": 2}, "no retransmissions"),
        ({"mcs": 29}, "retransmissions"),
        ({"num_layers": 2}, "no several layers"),
        ({"rntis": (4, 4)}, "several layers"),
        ({"rntis": range(5)}, "ports for 4"),
        ({"spacing_khz": 45}, "spacing_khz"),
        ({"prbs": 11}, "fft_size"),
        ({"dmrs_length": 2, "dmrs_additional": 2}, "dmrs_additional"),
        ({"cdm_groups": 3}, "cdm_groups"),
    ],
)
def test_what_is_left_out_is_refused_by_name(fields, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.NrPusch(**SMALL | fields)
    with pytest.raises(ValueError, match=cause):
        links.load("nr", **SMALL | fields)


def test_the_modulation_must_be_that_of_the_mcs():
    with pytest.raises(ValueError, match="mcs=10 has 16qam"):
        dsp.Link(8, 2, "qpsk", waveform=dsp.NrPusch(**SMALL))


@pytest.mark.parametrize("spacing", [30, 120])
def test_the_packet_blocks_carry_transport_blocks(spacing):
    link = link_of(**SMALL | {"spacing_khz": spacing})
    sender, receiver = onebitce.packet_transmitter(link), onebitce.packet_receiver(link)
    graph, store, payloads = gr.top_block(), blocks.message_debug(), some_blocks(link, 6)[:, 1]
    air = onebitce.mmwave_channel(link=link, snr_db=12, seed=1), onebitce.quantizer(link=link)
    graph.connect(sender, *air, onebitce.frame_sync(link=link), receiver)
    graph.msg_connect(receiver, "pdus", store, "store")
    for payload in [*payloads, b"short"]:
        sender.send(payload, user=1)
    sender.finish()
    graphs.run(graph)
    found = [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]
    assert [(x["user"], x["slot_number"]) for x, _ in found] == [(1, n) for n in range(7)]
    wanted = [*map(bytes, payloads), b"short".ljust(link.block_bytes, b"\0")]
    assert [bytes(payload) for _, payload in found] == wanted
    assert not receiver.lost_packets()


def test_record_demo_and_sweep_take_the_waveform(tmp_path, monkeypatch, capfd, recorder_works):
    monkeypatch.chdir(tmp_path)
    link = "--link", "nr", "--antennas", "32", "--prbs", "6", "--fft-size", "128", "--snr-db", "15"
    assert not main(["record", "air", *link, "--frames", "3", "--lead-slots", "99"])
    assert not main(["receive", "air", "--packets-out", "out"])
    assert len((tmp_path / "out").read_text().splitlines()) == 3 * 4
    assert not main(["demo", *link, "--frames", "2", "--presets", "best"])
    capfd.readouterr()
    best = "--estimators", "bayes", "--detectors", "ep", "--refine", "3"
    assert not main(["sweep", *link, *best, "--frames", "4", "--workers", "1", "--json"])
    (row,) = json.loads(capfd.readouterr().out)["results"]
    assert (row["blocks"], row["block_errors"]) == (16, 0) and 2 < row["goodput"] < 2.3
