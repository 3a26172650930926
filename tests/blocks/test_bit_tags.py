"""A tag on a bit comes back on that bit."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, onebitce, pdu
from gnuradio.onebitce import dsp

from support import graphs

LINKS = {
    "plain": dsp.Link(64, 2, waveform=dsp.SingleCarrier(30, pilots="dft")),
    "preamble": dsp.Link(64, 3, "16qam", waveform=dsp.SingleCarrier(30, preamble=True)),
    "ofdm": dsp.Link(64, 2, waveform=dsp.Ofdm(fft_size=64, cp_length=16, used=48, data_symbols=3)),
}


def through(link, soft=False, staged=False, preset="paper"):
    stages = [
        onebitce.uplink_transmitter(link=link),
        onebitce.mmwave_channel(link=link, snr_db=40, channel="nlos", seed=1),
        onebitce.quantizer(link=link),
    ]
    if link.waveform != LINKS["plain"].waveform:
        stages.append(onebitce.frame_sync(link=link))
    if not staged:
        return [*stages, onebitce.receiver(link=link, snr_db=40, soft=soft, preset=preset)]
    return [
        *stages,
        onebitce.sand_denoiser(link=link, snr_db=40),
        onebitce.bussgang_equalizer(link=link, snr_db=40),
        onebitce.detector(link=link, soft=soft),
    ]


@pytest.mark.parametrize(("soft", "max_items"), [(False, 7), (False, 10**7), (True, 10**7)])
@pytest.mark.parametrize(
    ("name", "staged"), [*((name, False) for name in LINKS), ("plain", True), ("preamble", True)]
)
def test_tags_keep_their_bit_value_and_source(rng, name, staged, soft, max_items):
    link, size = LINKS[name], LINKS[name].frame_bits
    offsets = [0, 1, 1, 2, 77, size - 1, size, size + 5, 3 * size - 1, 3 * size + 9]
    tags = [graphs.tag(at, "mark", pmt.from_long(index)) for index, at in enumerate(offsets)]
    for tag in tags:
        tag.srcid = pmt.intern("me")
    bits = rng.integers(2, size=3 * size + 10, dtype=np.uint8)
    sink = graphs.chain(bits, *through(link, soft, staged), tags=tags, max_items=max_items)
    found = [tag for tag in sink.block.tags() if str(tag.key) == "mark"]
    assert sorted((pmt.to_long(tag.value), tag.offset) for tag in found) == list(enumerate(offsets))
    assert {str(tag.srcid) for tag in found} == {"me"}


@pytest.mark.parametrize(("soft", "max_items"), [(False, 7), (False, 10**7), (True, 10**7)])
@pytest.mark.parametrize("staged", [False, True])
def test_the_fill_after_packets_is_left_out_even_in_mid_stream(staged, soft, max_items):
    link, size = LINKS["plain"], LINKS["plain"].frame_bits + 13
    stages, tags = through(link, soft, staged), [graphs.tag(5, "packet_len")]
    sent = graphs.chain(np.ones(size, np.uint8), *stages[:3], tags=tags)
    slots = sent.data()
    twice = [*sent.block.tags(), *sent.block.tags()]
    for tag in twice[len(twice) // 2 :]:
        tag.offset += len(slots)
    sink = graphs.chain(np.tile(slots, (2, 1)), *stages[3:], tags=twice, max_items=max_items)
    assert len(sink.data()) == 2 * size and sink.offsets("packet_len") == [5, size + 5]


@pytest.mark.parametrize("name", ["plain", "ofdm"])
def test_datagrams_survive_as_a_tagged_stream(rng, name):
    datagrams = [rng.bytes(size) for size in rng.integers(1, 40, 61)]
    starts = np.cumsum([0, *map(len, datagrams)])
    tags = [
        graphs.tag(int(start), "packet_len", pmt.from_long(len(datagram)))
        for start, datagram in zip(starts, datagrams, strict=False)
    ]
    graph, debug = gr.top_block(), blocks.message_debug()
    to_pdu = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    graph.connect(
        graphs.source(np.frombuffer(b"".join(datagrams), np.uint8), tags),
        blocks.repack_bits_bb(8, 1, "packet_len"),
        *through(LINKS[name].replace(adc_bits=4), preset="best"),  # to have no bit errors
        blocks.repack_bits_bb(1, 8, "packet_len"),
        to_pdu,
    )
    graph.msg_connect(to_pdu, "pdus", debug, "store")
    graphs.run(graph)
    payloads = (pmt.cdr(debug.get_message(index)) for index in range(debug.num_messages()))
    assert [bytes(pmt.u8vector_elements(payload)) for payload in payloads] == datagrams
