"""Examinations don't hold the stream up, and their findings are final once it has stopped."""

import threading

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.blocks.runtime.watch import SearchWatch
from gnuradio.onebitce.dsp.diagnosis import Examination, Finding

from support import graphs
from support.layouts import over_the_air

LINK = dsp.Link(16, 2, waveform=dsp.SingleCarrier(60))


def examined_by(finding, repeat=False):
    """A flowgraph of 200 frames, and its receiver, whose examinations end in `finding`."""

    class held(Examination):
        is_strong = True

        def finding(self):
            return finding()

    class receiver(onebitce.receiver):
        def examination(self, slots):
            return held(self.settings, slots, is_framed=True)

    slots = np.tile(over_the_air(LINK, 15, 4)[0], (50, 1, 1))
    graph, block, sink = gr.top_block(), receiver(link=LINK, snr_db=15), blocks.null_sink(1)
    graph.connect(graphs.source(slots, repeat=repeat), block, sink)
    return graph, block, lambda: sink.nitems_read(0) // LINK.frame_bits


@pytest.mark.parametrize("ending", ["end", "stop", "lock"])
def test_the_stream_goes_on_during_an_examination_and_its_end_waits(ending):
    go_on = threading.Event()
    graph, block, frames = examined_by(
        lambda: go_on.wait(30) and Finding("late", None), repeat=ending != "end"
    )
    graph.start()
    try:
        graphs.wait_until(lambda: frames() >= 199)
        block.set_snr_db(10)
        assert block.diagnosis() is None
    finally:
        threading.Timer(0.1, go_on.set).start()
        if ending == "lock":
            graph.lock()
            graph.unlock()
        if ending != "end":
            graph.stop()
        graphs.finish(graph)
    assert "late" in block.diagnosis()
    assert "onebitce" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("is_patient", [False, True])
def test_a_worker_that_falls_behind_is_waited_for_only_by_a_patient_watch(is_patient):
    go_on, examined = threading.Event(), []

    class held(Examination):
        @property
        def is_strong(self):
            examined.append(go_on.wait(30))
            return False

    watch = SearchWatch(2, lambda slots: held(None, slots, is_framed=False), print)
    watch.is_patient = is_patient
    if is_patient:
        threading.Timer(0.1, go_on.set).start()
    watch.see(np.zeros((600, 2), np.uint8))
    go_on.set()
    watch.conclude()
    assert len(examined) >= 199 if is_patient else len(examined) < 70


def test_an_examination_s_error_is_the_block_s():
    with pytest.raises(onebitce.StreamError, match="division by zero"):
        graphs.run(examined_by(lambda: 1 / 0)[0])
