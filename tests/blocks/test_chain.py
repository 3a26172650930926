"""A flowgraph gives what dsp gives, however the scheduler cuts the stream."""

import os

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp

from support import graphs
from support.signals import small_uplink

B, U, T = 32, 4, 20
CUTS = [1, 3, 29, 10_000_000]


def stages(antennas=B, slots=T, pilots="sequential", method="bmmse", soft=False):
    return [
        onebitce.quantizer(antennas),
        onebitce.sand_denoiser(antennas, 10, U, slots, pilots=pilots),
        onebitce.bussgang_equalizer(antennas, U, slots, 10, method),
        onebitce.detector(U, slots, "qpsk", soft),
    ]


def test_the_stages_are_sync_blocks():
    assert all(isinstance(stage, gr.sync_block) for stage in stages()[:3])


@pytest.mark.parametrize("max_items", CUTS)
@pytest.mark.parametrize("pilots", dsp.PILOTS)
def test_every_stage_equals_dsp(max_items, pilots):
    link = small_uplink(pilots=pilots)
    wanted = dsp.receive(link.frames, U, 10, pilots=pilots)
    outputs = [
        link.frames,
        np.concatenate([wanted.channel, link.frames[:, U:]], axis=1),
        np.concatenate([np.zeros((5, U, U)), wanted.symbols], axis=1),
        wanted.bits,
    ]
    for count, output in enumerate(outputs, 1):
        sink = graphs.chain(link.analog, *stages(pilots=pilots)[:count], max_items=max_items)
        np.testing.assert_array_equal(sink.data().ravel(), output.ravel())


@pytest.mark.parametrize("max_items", CUTS)
@pytest.mark.parametrize("method", dsp.DETECTORS)
def test_llrs_equal_dsp(max_items, method):
    link = small_uplink()
    sink = graphs.chain(link.analog, *stages(method=method, soft=True), max_items=max_items)
    wanted = dsp.receive(link.frames, U, 10, detector=method).llrs.ravel()
    if method == "ep":  # As a stage it sees no pilots, and passes on one variance for each user.
        assert np.corrcoef(sink.data(), wanted)[0, 1] > 0.98
        assert np.std(sink.data()) == pytest.approx(np.std(wanted), rel=0.1)
        wanted = graphs.chain(link.analog, *stages(method=method, soft=True)).data()
    np.testing.assert_allclose(sink.data(), wanted, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("method", dsp.ESTIMATORS)
def test_an_estimator_stands_alone(method):
    pilots = small_uplink(slots=0).frames.reshape(-1, B)
    sink = graphs.chain(pilots, onebitce.channel_estimator(B, 10, method=method), max_items=7)
    np.testing.assert_array_equal(sink.data(), dsp.estimate(pilots, method, 10))


@pytest.mark.parametrize("max_items", CUTS)
@pytest.mark.parametrize("packed", [False, True])
def test_the_receiver_equals_dsp_on_every_output(max_items, packed):
    link = small_uplink(modulation="16qam")
    graph, sinks = gr.top_block(), [graphs.bytes_sink(), graphs.vectors(B), graphs.vectors(U)]
    receiver = onebitce.receiver(B, U, T, 10, "16qam", packed=packed)
    graph.connect(graphs.source(link.analog), onebitce.quantizer(B, packed=packed), receiver)
    for port, sink in enumerate(sinks):
        graph.connect((receiver, port), sink)
    graphs.run(graph, max_items)
    wanted = dsp.receive(link.frames, U, 10, modulation="16qam")
    for sink, output in zip(sinks, (wanted.bits, wanted.channel, wanted.symbols), strict=True):
        np.testing.assert_array_equal(sink.data().ravel(), output.ravel())


@pytest.mark.parametrize("max_items", [5, 10_000_000])
@pytest.mark.parametrize("preset", dsp.PRESETS)
def test_every_preset_equals_dsp(max_items, preset):
    link = small_uplink(pilots="dft")
    receiver = onebitce.receiver(B, U, T, 10, pilots="dft", preset=preset, soft=True)
    wanted = dsp.receive(link.frames, U, 10, pilots="dft", **dsp.PRESETS[preset]).llrs.ravel()
    found = graphs.chain(link.frames, receiver, max_items=max_items).data()
    np.testing.assert_allclose(found, wanted, rtol=1e-2, atol=1e-2)


def test_unpack_undoes_packing():
    link = small_uplink(antennas=13)
    sink = graphs.chain(link.analog, onebitce.quantizer(13, packed=True), onebitce.unpack(13))
    np.testing.assert_array_equal(sink.data().ravel(), link.frames.ravel())


def test_a_frame_longer_than_any_buffer():
    link = small_uplink(count=2, antennas=256, slots=2500)
    wanted = dsp.receive(link.frames, U, 10).bits.ravel()
    np.testing.assert_array_equal(graphs.chain(link.analog, *stages(256, 2500)).data(), wanted)
    receiver = onebitce.receiver(256, U, 2500, 10)
    np.testing.assert_array_equal(graphs.chain(link.frames, receiver).data(), wanted)


@pytest.mark.parametrize("length", [1, 3, U, U + 1, U + T + 2, 2 * (U + T) + U + 7])
@pytest.mark.parametrize("pilots", dsp.PILOTS)
def test_every_whole_slot_of_an_unfinished_frame_comes_out(length, pilots):
    link = small_uplink(pilots=pilots)
    slots = link.frames.reshape(-1, B)[:length]
    for count in (1, 2, 3):
        assert len(graphs.chain(slots, *stages(pilots=pilots)[:count]).data()) == length
    data_slots = np.count_nonzero(np.arange(length) % (U + T) >= U)
    wanted = dsp.receive(link.frames, U, 10, pilots=pilots).bits.ravel()[: data_slots * U * 2]
    receiver = onebitce.receiver(B, U, T, 10, pilots=pilots)
    np.testing.assert_array_equal(graphs.chain(slots, *stages(pilots=pilots)).data(), wanted)
    np.testing.assert_array_equal(graphs.chain(slots, receiver).data(), wanted)
    soft = graphs.chain(slots, *stages(pilots=pilots, soft=True)).data()
    np.testing.assert_array_equal(soft > 0, wanted)


def test_a_second_run_starts_afresh_and_keeps_its_large_batches(capfd):
    link = small_uplink(count=25, antennas=256)
    slots = link.frames.reshape(-1, 256)[:-5]
    batches = []

    class watched(onebitce.quantizer):
        def process(self, inputs, space):
            batches.append(space)
            super().process(inputs, space)

    graph, source, sink = gr.top_block(), graphs.source(slots), graphs.bytes_sink()
    graph.connect(source, watched(256), *stages(256)[1:], sink)
    wanted = dsp.receive(link.frames, U, 10).bits.ravel()[: -5 * U * 2]
    for _ in range(2):
        graphs.run(graph)
        np.testing.assert_array_equal(sink.data(), wanted)
        assert batches[0] >= 512
        source.rewind()
        sink.block.reset()
        batches.clear()
    assert capfd.readouterr() == ("", "")


def test_a_user_may_ask_for_small_buffers():
    link, chain = small_uplink(), stages()
    for stage in chain:
        stage.set_max_output_buffer(16)
    wanted = dsp.receive(link.frames, U, 10).bits.ravel()
    np.testing.assert_array_equal(graphs.chain(link.analog, *chain).data(), wanted)


@pytest.mark.parametrize("max_items", CUTS)
def test_tags_pass_one_to_one_and_follow_their_slot_into_the_bits(max_items):
    link, offsets = small_uplink(), [2, U + 3, 3 * (U + T) + U + 1]
    tags = [graphs.tag(offset, "mark") for offset in offsets]
    sink = graphs.chain(link.analog, *stages()[:3], tags=tags, max_items=max_items)
    assert sink.offsets("mark") == offsets
    for chain in (stages(), stages(soft=True), [onebitce.receiver(B, U, T, 10)]):
        sink = graphs.chain(link.frames, *chain, tags=tags, max_items=max_items)
        assert [tag.offset for tag in sink.block.tags()] == [0, 3 * U * 2, (3 * T + 1) * U * 2]


def test_a_slow_stream_s_bits_come_out_before_it_goes_on():
    link, (pipe_out, pipe_in) = small_uplink(), os.pipe()
    graph, sinks = gr.top_block(), [graphs.bytes_sink(), graphs.bytes_sink()]
    source = blocks.file_descriptor_source(8 * B, pipe_out)
    graph.connect(source, *stages(), sinks[0])
    graph.connect(source, onebitce.receiver(B, U, T, 10), sinks[1])
    graph.start()
    with open(pipe_in, "wb", buffering=0) as pipe:
        for sent, frame in enumerate(link.frames, 1):
            pipe.write(frame.tobytes())
            size = sent * T * U * 2
            graphs.wait_until(lambda size=size: all(len(sink.data()) == size for sink in sinks))
    graphs.finish(graph)
