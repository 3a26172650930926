"""Each of the runtime's workarounds, against the fault of GNU Radio's that needs it."""

import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp

from support import graphs
from support.commands import python
from support.signals import small_uplink

B, U, T = 32, 4, 20


@pytest.mark.parametrize(("slots", "soft"), [(4500, False), (60_000, True)])
def test_one_source_feeds_the_transmitter_and_the_meter_at_any_frame_size(rng, slots, soft):
    link = dsp.Link(64, 16, "16qam", waveform=dsp.SingleCarrier(slots))
    graph, meter = gr.top_block(), onebitce.ber_meter()
    bits = blocks.head(1, 2 * link.frame_bits)
    graph.connect(graphs.source(rng.integers(2, size=999, dtype=np.uint8), repeat=True), bits)
    graph.connect(
        bits,
        # A block between hides the frame's size from the source's buffer.
        *[blocks.copy(1)] * soft,
        onebitce.uplink_transmitter(link=link),
        onebitce.mmwave_channel(link=link, snr_db=20, seed=1),
        onebitce.quantizer(link=link),
        onebitce.receiver(link=link, snr_db=20, preset="fast"),
        meter,
    )
    graph.connect(bits, (meter, 1))
    graphs.run(graph)
    assert meter.bits() == 2 * link.frame_bits and meter.ber() < 0.3


@pytest.mark.parametrize("items", [16, 1024, 8192])
def test_a_maximum_buffer_on_a_hierarchical_block(items):
    source, array = onebitce.mmwave_source(B, U, T, frames=9), onebitce.array_input(B)
    graph, split, sink = gr.top_block(), blocks.vector_to_streams(8, B), graphs.vectors(B)
    for block in (source, array):
        block.set_max_output_buffer(items)
    graph.connect(source, split)
    for antenna in range(B):
        graph.connect((split, antenna), (array, antenna))
    graph.connect(array, sink)
    graphs.run(graph)
    assert len(sink.data()) == 9 * (U + T)


def test_gr_fft_s_threads_and_wisdom_leave_our_plans_alone_and_we_leave_its_settings():
    code = """
import ctypes, hashlib, os, sys
import numpy as np
from gnuradio import fft
from gnuradio.onebitce import dsp

if len(sys.argv) > 1:
    sizes = [(size, 1) for size in (96, 256, 512, 1024)] + [(512, 2)]
    theirs = [fft.fft_vcc(size, way, [], False, n) for size, n in sizes for way in (True, False)]
fftw, before = ctypes.CDLL("libfftw3f_threads.so.3"), len(os.listdir("/proc/self/task"))
digest = hashlib.sha256()
for size in (96, 256, 512, 1024):
    signs = dsp.quantize(np.random.default_rng(0).normal(size=(9, 2 * size)).view(complex))
    digest.update(dsp.estimate(signs, "sand", 10).tobytes())
print(digest.hexdigest(), fftw.fftwf_planner_nthreads())
"""
    alone, beside = (python(code, *flag).stdout.split() for flag in ((), ("beside",)))
    assert beside == [alone[0], "2"]


def test_a_receiver_that_is_replaced_under_lock_is_released():
    graph, adcs, sink = gr.top_block(), onebitce.quantizer(B), blocks.null_sink(1)
    receiver, replaced = onebitce.receiver(B, U, T, 10), []
    graph.connect(onebitce.mmwave_source(B, U, T), adcs, receiver, sink)
    graph.start()
    for turn in range(12):
        graph.lock()
        graph.disconnect(*([adcs, receiver, sink] if turn % 2 else [receiver]))
        replaced.append(weakref.ref(receiver))
        receiver = onebitce.receiver(B, U, T, 10)
        gc.collect()
        graph.connect(adcs, receiver, sink)
        graph.unlock()
        graphs.wait_until(lambda new=receiver: new.nitems_written(0) > 0)
    gc.collect()
    assert not any(reference() for reference in replaced)
    graph.stop()
    graphs.finish(graph)


@pytest.mark.parametrize("everything", [False, True])
def test_a_failed_block_that_was_replaced_raises_no_more(everything):
    graph, sink = gr.top_block(), graphs.bytes_sink()
    source, wrong = onebitce.mmwave_source(B, U, T, frames=3), onebitce.receiver(B, U, T, 10)
    graph.connect(source, wrong, sink)
    with pytest.raises(onebitce.StreamError, match="unquantized"):
        onebitce.run(graph)
    graph.disconnect_all() if everything else graph.disconnect(source, wrong, sink)
    graph.connect(source, onebitce.quantizer(B), onebitce.receiver(B, U, T, 10), sink)
    onebitce.run(graph)
    assert len(sink.data()) == 3 * T * U * 2


def test_without_block_detail_whole_frames_come_out_and_a_lost_end_is_reported(monkeypatch, caplog):
    def unbound(block):
        raise TypeError("Unregistered type : gr::block_detail")

    monkeypatch.setattr(gr.block, "detail", unbound)
    frames = small_uplink().frames
    wanted = dsp.receive(frames, U, 10).bits.ravel()
    np.testing.assert_array_equal(
        graphs.chain(frames, onebitce.receiver(B, U, T, 10)).data(), wanted
    )
    assert not caplog.text
    cut = graphs.chain(frames.reshape(-1, B)[:-1], onebitce.receiver(B, U, T, 10)).data()
    np.testing.assert_array_equal(cut, wanted[: 4 * T * U * 2])
    assert "last frame is lost" in caplog.text


def test_a_subclass_s_message_ports_connect():
    class talking(onebitce.receiver):
        def __init__(self):
            super().__init__(B, U, T, 10)
            for name in ("in", "unused"):
                self.message_port_register_in(pmt.intern(name))
            self.message_port_register_out(pmt.intern("out"))
            self.set_msg_handler(pmt.intern("in"), self.answer)

        def answer(self, message):
            self.message_port_pub(pmt.intern("out"), message)

    graph, receiver, heard = gr.top_block(), talking(), blocks.message_debug()
    graph.connect(graphs.source(small_uplink().frames, repeat=True), receiver, blocks.null_sink(1))
    graph.msg_connect(blocks.message_strobe(pmt.intern("hello"), 10), "strobe", receiver, "in")
    graph.msg_connect(receiver, "out", heard, "store")
    graph.start()
    graphs.wait_until(heard.num_messages)
    graph.stop()
    graphs.finish(graph)
    assert str(heard.get_message(0)) == "hello"
