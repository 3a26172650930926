"""The native receiver's threads and memory."""

import os
import pickle
import signal
import threading

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.engine.batch import Wanted
from gnuradio.onebitce.dsp.estimators import ESTIMATORS, per_user
from gnuradio.onebitce.dsp.pipeline import Pipeline

from support import graphs
from support.layouts import over_the_air

LINK = dsp.Link(16, 2, waveform=dsp.Ofdm(64, 16, 48, data_symbols=6))
FLAT = dsp.Link(16, 2, waveform=dsp.SingleCarrier(40))


def packed(link, count=24):
    offsets = [0.05, -0.08] if link is LINK else 1e-3
    frames, bits = over_the_air(link, 15, count, offsets=offsets)
    return dsp.pack(frames), bits


@pytest.mark.parametrize("link", [LINK, FLAT], ids=["ofdm", "flat"])
def test_a_frame_depends_neither_on_the_threads_nor_on_its_batch(link):
    frames, wanted = packed(link)[0], Wanted(llrs=True)
    alone, shared = (Pipeline(link, "auto", track_phase=True, threads=n) for n in (1, 5))
    each = [alone(frames[n : n + 1], None, wanted) for n in range(len(frames))]
    for order in (np.arange(24), np.arange(24)[::-1], np.array([7, 3])):
        result = shared(frames[order], None, wanted)
        for name in ("llrs", "channel", "carrier_offset", "snr_db"):
            assert np.array_equal(getattr(result, name), [getattr(each[n], name)[0] for n in order])


def test_a_thread_takes_its_memory_once():
    frames, pipeline = packed(LINK)[0], Pipeline(LINK, "auto", threads=1)
    pipeline(frames)
    taken = pipeline.pool.workspace_bytes()
    for _ in range(20):
        pipeline(frames)
    assert pipeline.pool.workspace_bytes() == taken > 0


def test_threads_last_as_long_as_their_receiver():
    def threads():
        return set(os.listdir("/proc/self/task"))

    frames, pipeline = packed(LINK)[0], Pipeline(LINK, 15, threads=4)
    Pipeline(LINK, 15, threads=1)(frames)
    before = threads()
    pipeline(frames)
    started = threads() - before
    pipeline(frames)
    assert len(started) == 3 and threads() - before == started
    del pipeline
    graphs.wait_until(lambda: not threads() & started)


def test_frames_run_at_once_and_an_estimator_s_error_reaches_the_caller(monkeypatch):
    has_come, caller = threading.Event(), threading.get_ident()

    def meet(rows, *_):
        if threading.get_ident() != caller:
            has_come.set()
            raise ValueError("from the other thread")
        assert has_come.wait(10)
        return rows

    monkeypatch.setitem(ESTIMATORS, "meet", per_user(meet))
    with pytest.raises(ValueError, match="from the other thread"):
        LINK.receive(packed(LINK, 2)[0], 15, estimator="meet", threads=2)


def test_ctrl_c_ends_a_long_batch_and_the_receiver_works_on():
    frames, bits = packed(LINK)
    pipeline, many = Pipeline(LINK, 15, threads=2), np.tile(frames, (2000, 1, 1))
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    with pytest.raises(KeyboardInterrupt) as caught:
        pipeline(many, None, Wanted(channel=False))
    signal.signal(signal.SIGALRM, before)
    found = caught.traceback[-1].locals["found"]  # Fresh memory of this size holds zeros.
    assert found.symbols[0].any() and not found.symbols[-1].any()
    assert np.mean(pipeline(frames).bits != bits) < 0.1


def test_a_used_receiver_can_be_copied():
    frames, receiver = packed(FLAT)[0], dsp.Receiver(16, 2, 15, threads=2)
    wanted = receiver(frames).symbols
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(receiver))(frames).symbols, wanted)


def test_a_flowgraph_is_locked_and_stopped_in_mid_batch():
    link = LINK.replace(num_antennas=32)
    signs, bits = over_the_air(link, 15, 24, offsets=0.05)
    frames = dsp.pack(signs)
    # Any frame may be the first after a lock, so each has to be one that decodes.
    assert np.mean(link.receive(frames, "auto", "fast").bits != bits, (1, 2, 3, 4)).max() < 0.03
    graph = gr.top_block()
    source = graphs.source(frames.reshape(-1, frames.shape[2]), repeat=True)
    sync = onebitce.frame_sync(link=link, packed=True)
    receiver = onebitce.receiver(link=link, snr_db="auto", preset="fast", packed=True, threads=3)
    sink = blocks.vector_sink_b()
    graph.connect(source, sync, receiver, sink)
    for _ in range(2):
        graph.start()
        for _ in range(3):
            graphs.wait_until(lambda: receiver.outlets[0].offset > 50 * link.frame_bits)
            graph.lock()
            graph.disconnect(receiver, sink)
            graph.connect(receiver, sink := blocks.vector_sink_b())
            graph.unlock()
        graphs.wait_until(lambda last=sink: len(last.data()) >= link.frame_bits)
        graph.stop()
        graphs.finish(graph)
        first = np.array(sink.data()[: link.frame_bits])
        assert receiver.error is None
        assert np.mean(first != bits.reshape(len(bits), -1), axis=1).min() < 0.1
