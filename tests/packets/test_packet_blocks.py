"""PDUs through the transmitter, the channel, the ADCs and the receiver."""

import hashlib
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, onebitce, pdu
from gnuradio.onebitce import dsp
from gnuradio.onebitce.blocks.packets.cells import CellReader, CellWriter
from gnuradio.onebitce.blocks.packets.coding import frame_code

from support import graphs

FLAT = dsp.Link(64, 4, waveform=dsp.SingleCarrier(pilots="dft"))
OFDM = dsp.Link(64, 4, waveform=dsp.Ofdm(64, 16, 48, 12))
FOUND = FLAT.replace(preamble=True)


def payloads(sizes):
    return [np.random.default_rng(size).bytes(size) for size in sizes]


class Chain:
    def __init__(self, link, snr_db=15, *, sync=False, preset="paper", packed=False, **sending):
        self.graph, self.store = gr.top_block(), blocks.message_debug()
        self.sender = onebitce.packet_transmitter(link, **sending)
        self.receiver = onebitce.packet_receiver(link, "auto", preset, packed=packed)
        self.graph.connect(
            self.sender,
            onebitce.mmwave_channel(link=link, snr_db=snr_db, seed=1),
            onebitce.quantizer(link=link, packed=packed),
            *([onebitce.frame_sync(link=link, packed=packed)] if sync else []),
            self.receiver,
        )
        self.graph.msg_connect(self.receiver, "pdus", self.store, "store")

    def carry(self, sent, users=4):
        for index, payload in enumerate(sent):
            self.sender.send(payload, index % users)
        self.sender.finish()
        graphs.run(self.graph)
        return {m["sequence"] * users + m["user"]: payload for m, payload in pdus(self.store)}


def pdus(store):
    messages = map(store.get_message, range(store.num_messages()))
    return [(pmt.to_python(pmt.car(m)), bytes(pmt.u8vector_elements(pmt.cdr(m)))) for m in messages]


def test_packets_of_every_size_arrive():
    sent = payloads([0, 1, 65535, *np.random.default_rng(1).integers(100, size=97)])
    chain = Chain(FLAT, preset="best", packed=True)
    assert chain.carry(sent) == dict(enumerate(sent))
    assert (chain.receiver.packets(), chain.receiver.lost_packets()) == (100, 0)
    metadata = [each for each, _ in pdus(chain.store)]
    assert 10 < np.median([each["snr_db"] for each in metadata]) < 20
    assert 0 <= time.time() - metadata[-1]["time"] < 60


@pytest.mark.parametrize("silent", [False, True])
@pytest.mark.parametrize("preset", ["paper", "best"])
@pytest.mark.parametrize("link", [FOUND, OFDM], ids=["flat", "ofdm"])
def test_idle_users_do_no_harm(link, preset, silent):
    sent = [bytes(150), b"", b"text " * 20]
    chain = Chain(link, sync=True, preset=preset, silent=silent)
    assert chain.carry(sent, users=2) == dict(enumerate(sent))
    assert chain.receiver.lost_packets() == 0


@pytest.mark.parametrize("link", [FLAT.replace(adc_bits=3, data_slots=80), FOUND, OFDM])
def test_a_lone_packet_comes_out_while_the_graph_runs_on(link):
    chain = Chain(link, sync=link.adc_bits == 1)
    chain.graph.start()
    try:
        for count in (1, 2):
            chain.sender.send(b"", 3)
            graphs.wait_until(lambda count=count: chain.store.num_messages() == count, 5)
    finally:
        chain.sender.finish()
        graphs.finish(chain.graph)


def test_in_noise_a_packet_is_right_or_counted_as_lost():
    sent, chain = payloads(range(200)), Chain(FLAT, -3)
    arrived = chain.carry(sent)
    assert 10 < len(arrived) < 190
    assert all(sent[index] == payload for index, payload in arrived.items())
    assert 196 <= len(arrived) + chain.receiver.lost_packets() <= 200


def test_the_decoder_gains_from_soft_decisions():
    # Of these 100 packets 78 arrive, and 2 if the decoder gets only the LLRs' signs.
    link, graph = dsp.Link(64, 2, waveform=dsp.SingleCarrier(500, "dft")), gr.top_block()
    sender, receiver = onebitce.packet_transmitter(link), onebitce.packet_receiver(link, -10)
    channel = np.exp(1j * np.pi * np.outer([-0.25, 0.5], np.arange(64)))[None]
    air = onebitce.mmwave_channel(link=link, snr_db=-10, channel=channel, seed=1)
    graph.connect(sender, air, onebitce.quantizer(link=link), receiver)
    for index in range(100):
        sender.send(bytes(46), index % 2)
    sender.finish()
    graphs.run(graph)
    assert receiver.packets() >= 60


def test_a_sender_s_end_loses_nothing_that_waits_behind_a_full_buffer():
    graph, sender = gr.top_block(), onebitce.packet_transmitter(FLAT)
    to_pdus, slow = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len"), blocks.throttle(32, 5e5)
    content = graphs.source(np.zeros(20_000, np.uint8))
    graph.connect(content, blocks.stream_to_tagged_stream(1, 1, 100, "len"), to_pdus)
    graph.msg_connect(to_pdus, "pdus", sender, "pdus")
    graph.connect(sender, slow, blocks.null_sink(32))
    graphs.run(graph)
    assert (sender.packets(), sender.queued_bytes()) == (200, 0)


def test_the_graph_ends_with_the_block_that_makes_its_pdus():
    content, chain = np.arange(2000).astype(np.uint8), Chain(FLAT, preset="best")
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    chain.graph.connect(
        graphs.source(content), blocks.stream_to_tagged_stream(1, 1, 100, "len"), to_pdus
    )
    chain.graph.msg_connect(to_pdus, "pdus", chain.sender, "pdus")
    graphs.run(chain.graph)
    assert b"".join(payload for _, payload in pdus(chain.store)) == content.tobytes()


def test_an_endless_byte_stream_is_read_only_as_fast_as_it_is_sent():
    graph, sender = gr.top_block(), onebitce.packet_transmitter(FLAT, packet_bytes=100)
    graph.connect(blocks.null_source(1), sender, blocks.head(32, 10**5), blocks.null_sink(32))
    graphs.run(graph)
    assert 90 < sender.packets() < 200


def samples(link, user=None, **options):
    graph, sender = gr.top_block(), onebitce.packet_transmitter(link, user, **options)
    sink = graphs.vectors(link.num_users if user is None else 1)
    sender.send(b"hello", 2)
    sender.finish()
    graph.connect(sender, sink)
    graphs.run(graph)
    return sink.data()


@pytest.mark.parametrize("link", [FOUND, OFDM])
def test_one_user_s_samples_are_its_column_and_silent_users_send_nothing(link):
    together = samples(link, silent=True)
    assert together.any(axis=0).tolist() == [False, False, True, False]
    np.testing.assert_array_equal(samples(link, 2, silent=True)[:, 0], together[:, 2])


def test_a_continuous_transmitter_needs_no_packets():
    graph, sink = gr.top_block(), graphs.vectors(1)
    graph.connect(onebitce.packet_transmitter(FLAT, 1, continuous=True), blocks.head(8, 999), sink)
    graphs.run(graph)
    assert np.count_nonzero(sink.data()) == 999


def test_the_radio_s_time_follows_the_slots():
    slots = dsp.quantize(samples(FLAT) @ onebitce.channels.draw("los", 64, 4, 1, seed=1)[0])
    start = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.9))
    tags = [graphs.tag(0, "rx_time", start), graphs.tag(0, "rx_rate", pmt.from_double(1000))]
    graph, store = gr.top_block(), blocks.message_debug()
    receiver = onebitce.packet_receiver(FLAT, 20)
    graph.connect(graphs.source(np.roll(slots, 244, axis=0), tags), receiver)
    graph.msg_connect(receiver, "pdus", store, "store")
    graphs.run(graph)
    ((metadata, _),) = pdus(store)
    assert (metadata["slot"], metadata["rx_time"]) == (244, pytest.approx((8, 0.144)))


def test_messages_that_cannot_be_sent_are_counted_and_the_rest_go_on():
    chain = Chain(FLAT, queue_bytes=100)
    for message in (
        pmt.from_long(7),
        pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(3, 0)),
        pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(65536, 0)),
        pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(101, 0)),
        pmt.cons(pmt.to_pmt({"user": 4}), pmt.make_u8vector(1, 0)),
    ):
        chain.sender.to_basic_block()._post(pmt.intern("pdus"), message)
    assert chain.carry([b"fine"]) == {0: b"fine"}
    assert chain.sender.dropped_packets() == 5


def test_text_from_a_strobe_or_an_edit_box_goes_as_utf_8():
    chain, text = Chain(FLAT), pmt.intern("Grüße, 世界")
    for message in text, pmt.cons(pmt.intern("key"), text):
        chain.sender.to_basic_block()._post(pmt.intern("pdus"), message)
    assert [*chain.carry([]).values()] == ["Grüße, 世界".encode()] * 2


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="raise data_slots"):
        onebitce.packet_receiver(FLAT.replace(data_slots=69))
    with pytest.raises(ValueError, match="user must be"):
        onebitce.packet_transmitter(FLAT, 4)
    with pytest.raises(ValueError, match="length must be"):
        onebitce.packet_transmitter(FLAT).send(bytes(65536))


@pytest.mark.parametrize("size", [8, 29, 256])
def test_whichever_cell_is_missing_the_count_is_right(size):
    sent, writer = payloads([0, 300, 1, 2, 40, 14, 600]), CellWriter(size)
    for payload in sent:
        writer.add(payload)
    cells = []
    while writer.queued:
        cells.append(writer.next_cell())
    for gone in range(len(cells)):
        reader, left = CellReader(), [*cells[:gone], *cells[gone + 1 :], writer.next_cell()]
        found = [packet for cell in left for packet in reader.read(cell)]
        assert all(sent[sequence] == payload for sequence, payload in found)
        assert 0 < reader.lost == len(sent) - len(found)


def test_version_1_on_the_air_stays_as_it_is():
    writer = CellWriter(20)
    writer.add(b"hi")
    cell = writer.next_cell()
    assert cell.hex() == "1000010002000000006869ffa7299700000057bb"
    code = frame_code(dsp.Link(2, 1, waveform=dsp.SingleCarrier(168)))
    bits = code.encode(np.frombuffer(cell, np.uint8).reshape(1, 1, 1, 20))
    assert np.packbits(bits)[:16].tobytes().hex() == "a74e88b66753d554c3ae53fabc5290bb"


def test_every_user_s_bits_on_the_air_stay_as_they_are():
    link = dsp.Link(8, 4, "16qam", waveform=dsp.SingleCarrier(1100))  # two cells for each user
    symbols = samples(link)[link.pilot_slots : link.frame_slots] * link.num_users**0.5
    sent = dsp.demodulate(symbols, link.modulation)
    shares = sent.reshape(1100, 4, 4).swapaxes(0, 1).reshape(4, -1)
    for user in (1, 3):  # These are idle like user 0, so only the documented masks differ.
        first, own = (hashlib.shake_128(b"onebitce user %d" % x).digest(4400) for x in (0, user))
        masks = np.frombuffer(first, np.uint8) ^ np.frombuffer(own, np.uint8)
        np.testing.assert_array_equal(shares[0] ^ shares[user], masks & 1)
    digests = [hashlib.sha256(np.packbits(share)).hexdigest()[:16] for share in shares]
    assert digests == [
        "158b451f2f8fe338",
        "361970d44136bb18",
        "4452c56fb998ad95",
        "45b51ec91dd17136",
    ]
