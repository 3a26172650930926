"""Blocks that are given a link, and the tag that carries it."""

import itertools
import json

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce, zeromq
from gnuradio.onebitce import dsp

from support import graphs
from support.signals import mse_db, noise, small_uplink

B, U, T = 32, 4, 20
LINK = dsp.Link(B, U, waveform=dsp.SingleCarrier(T))


def stages(link, **options):
    return [
        onebitce.sand_denoiser(link=link, snr_db=10),
        onebitce.bussgang_equalizer(link=link, snr_db=10),
        onebitce.detector(link=link, **options),
    ]


def run(*chain):
    graph, sink = gr.top_block(), graphs.bytes_sink()
    graph.connect(*chain, sink)
    graphs.run(graph)
    return sink.data()


@pytest.mark.parametrize("bits", [1, 2, 3, 4, np.inf])
@pytest.mark.parametrize("max_items", [3, 10_000_000])
def test_every_resolution_streams_as_dsp_has_it(bits, max_items):
    link, analog = LINK.replace(adc_bits=bits), small_uplink().analog
    levels = dsp.quantize(analog, bits, input_power=1.1)
    wanted = link.receive(levels, 10).bits.ravel()

    def through(*chain, **options):
        adcs = onebitce.quantizer(link=link, input_power=1.1, **options)
        return graphs.chain(analog, adcs, *chain, max_items=max_items).data()

    np.testing.assert_array_equal(through().ravel(), levels.ravel())
    np.testing.assert_array_equal(through(onebitce.receiver(link=link, snr_db=10)), wanted)
    assert np.mean(through(*stages(link)) != wanted) <= (0.01 if bits == np.inf else 0)
    if bits != np.inf:
        receiver = onebitce.receiver(link=link, snr_db=10, packed=True)
        np.testing.assert_array_equal(through(receiver, packed=True), wanted)
        unpacked = through(onebitce.unpack(link=link), *stages(link), packed=True)
        np.testing.assert_array_equal(unpacked, wanted)


@pytest.mark.parametrize("agc", [False, True])
@pytest.mark.parametrize("length", [100, 3000])
def test_the_step_follows_the_running_power_whatever_the_batches(rng, agc, length):
    y = noise(rng, length, 8).astype(np.complex64)
    gains = np.geomspace(1e-3, 1e-2, 8, dtype=np.float32) if agc else np.float32(1e-3)
    whole, cut = (
        graphs.chain(y * gains, onebitce.quantizer(8, adc_bits=3, agc=agc), max_items=n).data()
        for n in (10_000_000, 7)
    )
    np.testing.assert_array_equal(whole, cut)
    assert mse_db(whole, y) == pytest.approx(-14.3, abs=0.6)


@pytest.mark.parametrize("whole", [False, True])
def test_the_resolution_changes_while_running(whole):
    link = dsp.Link(64, 4, "16qam", waveform=dsp.SingleCarrier(50))
    graph, meter = gr.top_block(), onebitce.ber_meter()
    source, adcs = onebitce.mmwave_source(link=link, snr_db=20), onebitce.quantizer(link=link)
    receivers = [onebitce.receiver(link=link, snr_db=20)] if whole else stages(link)
    graph.connect(source, adcs, *receivers, meter)
    graph.connect((source, 2), (meter, 1))
    graph.start()
    for bits, low, high in ((1, 0.05, 0.2), (4, 0, 3e-3), (2, 3e-3, 0.04), (np.inf, 0, 1e-3)):
        adcs.set_adc_bits(bits)
        graphs.wait_until(lambda b=bits: receivers[-1 if whole else 1].settings.link.adc_bits == b)
        graphs.wait_until(lambda a=low, z=high: meter.bits() > 50_000 and a <= meter.ber() < z)
    graph.stop()
    graphs.finish(graph)
    with pytest.raises(ValueError, match="num_users can't change"):
        adcs.set_link(link.replace(num_users=2))


@pytest.mark.parametrize("moment", ["process", "notice"])
@pytest.mark.parametrize("has_tags", [False, True])
def test_a_new_resolution_is_announced_on_its_first_slot(moment, has_tags):
    def with_a_change(self, *arguments):
        """Another thread may make one before a call, or in the middle of it."""
        self.set_adc_bits(next(resolutions))
        getattr(onebitce.quantizer, moment)(self, *arguments)

    resolutions = itertools.cycle([1, np.inf])
    adcs = type("adcs", (onebitce.quantizer,), {moment: with_a_change})(link=LINK)
    graph, sink = gr.top_block(), graphs.vectors(B)
    gate = blocks.tag_gate(8 * B, has_tags)
    graph.connect(onebitce.mmwave_source(link=LINK, frames=2500), gate, adcs, sink)
    graphs.run(graph)

    are_signs = abs(sink.data()[:, 0].real) == 1
    announced = np.zeros_like(are_signs)
    for tag in sorted(sink.block.tags(), key=lambda tag: tag.offset):
        if str(tag.key) == "onebitce_link":
            announced[tag.offset :] = json.loads(str(tag.value))["fields"]["adc_bits"][0] == 1
    assert np.count_nonzero(np.diff(are_signs)) > 4
    np.testing.assert_array_equal(announced, are_signs)


@pytest.mark.parametrize(
    "sent", [{"pilots": "dft"}, {"modulation": "16qam"}, {"data_slots": 21}, {"adc_bits": 2}]
)
@pytest.mark.parametrize("frames", [1, 0])
def test_a_mismatch_is_named_through_any_block(sent, frames):
    theirs, (name,) = LINK.replace(**sent), sent
    with pytest.raises(onebitce.StreamError, match=f"disagree on the link: {name}=.* upstream"):
        run(
            onebitce.mmwave_source(link=theirs, frames=frames),
            onebitce.quantizer(link=theirs),
            blocks.multiply_const_vcc([1] * B),
            onebitce.receiver(B, U, T, 10),
        )


def test_a_mismatch_is_named_over_zeromq_to_one_who_joins_late():
    sender = gr.top_block()
    out = zeromq.pub_sink(8, B, "tcp://127.0.0.1:*", 100, True)
    source = onebitce.mmwave_source(link=LINK.replace(pilots="dft"))
    sender.connect(source, blocks.throttle(8 * B, 5e4), onebitce.quantizer(B), out)
    sender.start()
    graphs.wait_until(lambda: out.nitems_read(0) > 100)
    try:
        with pytest.raises(onebitce.StreamError, match="pilots='dft' in uplink_transmitter"):
            run(zeromq.sub_source(8, B, out.last_endpoint(), 100, True), *stages(LINK))
    finally:
        sender.stop()
        sender.wait()


def test_a_block_that_cuts_the_frames_anew_is_no_mismatch():
    class without_preamble(gr.basic_block):
        def __init__(self):
            super().__init__("without_preamble", [(np.complex64, B)], [(np.complex64, B)])
            self.set_relative_rate(U + T, 63 + U + T)

        def forecast(self, space, inputs):
            return [1]

        def general_work(self, inputs, outputs):
            slots = inputs[0][: len(outputs[0])]
            kept = slots[(self.nitems_read(0) + np.arange(len(slots))) % (63 + U + T) >= 63]
            outputs[0][: len(kept)] = kept
            self.consume(0, len(slots))
            return len(kept)

    def front():
        source = onebitce.mmwave_source(B, U, T, preamble=True, frames=9, seed=1)
        return source, onebitce.quantizer(B)

    own = without_preamble()
    wanted = run(*front(), onebitce.frame_sync(B, U, T), *stages(LINK))
    np.testing.assert_array_equal(run(*front(), own, *stages(LINK)), wanted)


def test_one_link_with_a_preamble_serves_the_whole_graph():
    link = LINK.replace(preamble=True, adc_bits=2)
    source = onebitce.mmwave_source(link=link, frames=7, seed=1)
    chain = onebitce.quantizer(link=link), onebitce.frame_sync(link=link), *stages(link)
    assert len(run(source, *chain)) == 7 * link.frame_bits


def test_meters_know_a_stream_of_channels_by_its_tag():
    graph, source = gr.top_block(), onebitce.mmwave_source(link=LINK, frames=6, seed=1)
    adcs, receiver = onebitce.quantizer(link=LINK), onebitce.receiver(link=LINK, snr_db=10)
    denoiser, view = onebitce.sand_denoiser(link=LINK, snr_db=10), onebitce.beam_view(link=LINK)
    meters, beams = [onebitce.mse_meter(link=LINK) for _ in range(2)], blocks.vector_sink_f(B)
    graph.connect(source, adcs, receiver, blocks.null_sink(1))
    graph.connect(adcs, denoiser, meters[0])
    graph.connect((receiver, 1), meters[1])
    graph.connect((source, 1), view, beams)
    for meter in meters:
        graph.connect((source, 1), (meter, 1))
    graphs.run(graph)
    assert meters[1].mse() == pytest.approx(meters[0].mse())
    assert len(beams.data()) == 6 * B


def test_loose_parameters_may_repeat_a_link_but_not_contradict_it():
    assert onebitce.receiver(B, snr_db=10, link=LINK).link == LINK
    with pytest.raises(ValueError, match="pilots='dft' contradicts"):
        onebitce.sand_denoiser(snr_db=10, pilots="dft", link=LINK)
    with pytest.raises(ValueError, match="snr_db"):
        onebitce.receiver(link=LINK)
