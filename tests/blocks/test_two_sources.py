"""Link tags from several inputs, and over a pause."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp

from support import graphs
from support.signals import noise

B, FRAMES = 32, 100  # more slots than a block waits for a second sender
LINK = dsp.Link(B, 4, waveform=dsp.SingleCarrier(100))
OFDM = dsp.Link(B, 2, waveform=dsp.Ofdm(64, 16, 48, 4))


def receivers(link, whole):
    if whole:
        return [onebitce.receiver(link=link, snr_db=10)]
    return [
        onebitce.sand_denoiser(link=link, snr_db=10),
        onebitce.bussgang_equalizer(link=link, snr_db=10),
        onebitce.detector(link=link),
    ]


def with_neighbour(ours, theirs, stages, delays=(0, 0)):
    """The bits that come out, and those that were sent, with a second cell 20 dB down."""
    graph, add = gr.top_block(), blocks.add_cc(B)
    got, sent = graphs.bytes_sink(), graphs.bytes_sink()
    source = onebitce.mmwave_source(link=ours, frames=FRAMES, seed=1)
    neighbour = onebitce.mmwave_source(link=theirs, seed=2)
    graph.connect(source, blocks.delay(8 * B, delays[0]), (add, 0))
    weaker = blocks.multiply_const_cc(0.1, B)
    graph.connect(neighbour, weaker, blocks.delay(8 * B, delays[1]), (add, 1))
    graph.connect(add, onebitce.quantizer(B), *stages, got)
    graph.connect((source, 2), sent)
    graphs.run(graph)
    return got.data(), sent.data()


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    ("theirs", "delay"),
    [
        (LINK.replace(modulation="16qam"), 0),
        (LINK.replace(modulation="16qam"), 37),
        (LINK.replace(data_slots=50, pilots="dft"), 0),
        (LINK.replace(num_users=2, data_slots=333), 9000),
        (OFDM, 0),
    ],
)
def test_a_neighbouring_cell_may_have_any_link(theirs, delay, whole):
    got, sent = with_neighbour(LINK, theirs, receivers(LINK, whole), (0, delay))
    assert len(got) == len(sent) and np.mean(got != sent) < 0.05


def test_the_neighbour_may_be_heard_first():
    ours, theirs = LINK.replace(preamble=True), LINK.replace(modulation="16qam", data_slots=50)
    stages = onebitce.frame_sync(link=ours), *receivers(ours, whole=False)
    got, sent = with_neighbour(ours, theirs, stages, (5000, 0))
    assert len(got) > len(sent) / 2 and np.mean(got != sent[: len(got)]) < 0.05


def test_what_both_sources_state_is_still_compared():
    ours = LINK.replace(pilots="dft")
    with pytest.raises(onebitce.StreamError, match="pilots='dft' in uplink_transmitter"):
        with_neighbour(ours, ours.replace(modulation="16qam"), receivers(LINK, True), (0, 37))


def test_tags_as_the_last_release_wrote_them(rng):
    def tag(modulation):
        fields = {"num_users": [4, "mmwave_channel"], "modulation": [modulation, "far"]}
        text = json.dumps({"format_version": 1, "fields": fields})
        return graphs.tag(0, "onebitce_link", pmt.intern(text))

    slots = dsp.quantize(noise(rng, LINK.frame_slots, B))
    both = graphs.chain(slots, *receivers(LINK, True), tags=[tag("qpsk"), tag("16qam")])
    assert len(both.data()) == LINK.frame_bits
    with pytest.raises(onebitce.StreamError, match="modulation='16qam' in far"):
        graphs.chain(slots, *receivers(LINK, True), tags=[tag("16qam")])


@pytest.mark.parametrize("dropper", ["frame_sync", "array_impairments", "receiver"])
def test_a_pause_leaves_only_the_last_tag_of_each_kind(rng, dropper):
    link, pause = dsp.Link(8, 2, waveform=dsp.SingleCarrier(4000, preamble=True)), 3000
    sent = link.transmit(rng.integers(2, size=(1, *link.bits_shape)))[0]
    slots = np.pad(sent, ((pause, 0), (0, 0))) @ noise(rng, 2, 8)
    slots = dsp.quantize(slots + 0.1 * noise(rng, *slots.shape))
    tags = []
    for offset in range(10, pause, 100):
        text = json.dumps({"format_version": 1, "fields": {"written_at": [offset, "far"]}})
        tags += [graphs.tag(offset, "onebitce_link", pmt.intern(text))]
        tags += [graphs.tag(offset, "settings_changed")]
    if dropper == "frame_sync":
        block = onebitce.frame_sync(link=link)
    elif dropper == "array_impairments":
        block = onebitce.array_impairments(8, gap_slots=pause)
    else:
        block = onebitce.receiver(link=link, snr_db=10)
        tags += [graphs.tag(0, "slots_lost", pmt.from_uint64(link.body_slots - pause))]
    found = graphs.chain(slots, block, tags=tags).block.tags()
    places = [(tag.offset, str(tag.key)) for tag in found]
    assert len(places) == len(set(places)) > 0
    links = [str(tag.value) for tag in found if str(tag.key) == "onebitce_link"]
    assert dropper == "receiver" or "2910" in links[-1]  # Bits have no link tag.
