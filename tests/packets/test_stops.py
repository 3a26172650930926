"""What becomes of packets and their counts when a flowgraph stops, locks or pauses."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp

from support import graphs

LINK = dsp.Link(16, 2, waveform=dsp.SingleCarrier(1000, "dft"))


class Valved:
    """A link whose receiver can be cut off, so that the transmitter's queue stays full."""

    def __init__(self, sender=None):
        self.graph, self.store = gr.top_block(), blocks.message_debug()
        self.sender = sender or onebitce.packet_transmitter(LINK)
        self.receiver = onebitce.packet_receiver(LINK, 20, "paper")
        self.valve = blocks.throttle(16, 1e9, True)
        self.valve.set_max_noutput_items(100)
        channel = np.exp(1j * np.pi * np.outer([-0.3, 0.4], np.arange(16)))[None]
        air = onebitce.mmwave_channel(link=LINK, snr_db=20, channel=channel, seed=1)
        adcs = onebitce.quantizer(link=LINK)
        self.graph.connect(self.sender, self.valve, air, adcs, self.receiver)
        self.graph.msg_connect(self.receiver, "pdus", self.store, "store")

    def start_held_up(self):
        self.valve.set_sample_rate(1000)
        self.graph.start()
        graphs.wait_until(lambda: self.sender.nitems_written(0) >= 4 * LINK.frame_slots)

    def arrived(self):
        messages = map(self.store.get_message, range(self.store.num_messages()))
        return [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages]


def test_packets_that_wait_at_a_stop_are_counted_and_go_out_in_the_next_run(caplog):
    link, sent = Valved(), [bytes([number]) * 300 for number in range(40)]
    for payload in sent:
        link.sender.send(payload, 1)
    link.sender.finish()
    link.start_held_up()
    link.graph.stop()
    graphs.finish(link.graph)
    waiting, before = link.sender.waiting_packets(), len(link.arrived())
    assert waiting > 20 and "waiting_packets()" in caplog.text
    assert (
        link.sender.summary() == f"{40 - waiting} packets sent, 0 dropped, {waiting} still waiting"
    )
    link.valve.set_sample_rate(1e9)
    graphs.run(link.graph)
    assert link.arrived()[before:] == sent[-waiting:]
    assert link.receiver.lost_packets() == link.sender.waiting_packets() == 0


@pytest.mark.parametrize("count", [2, 40], ids=["all in the buffers", "most in the queue"])
def test_over_a_lock_every_packet_arrives_or_is_counted_as_lost(count):
    link = Valved()
    for _ in range(count):
        link.sender.send(bytes(300))
    link.start_held_up()
    link.graph.lock()
    link.graph.unlock()
    link.valve.set_sample_rate(1e9)
    link.sender.finish()
    graphs.finish(link.graph)
    assert len(link.arrived()) + link.receiver.lost_packets() == count


def test_a_sink_s_readings_catch_up_in_a_pause_and_are_true_at_the_end():
    link, counts = Valved(), blocks.message_debug()
    link.graph.msg_connect(link.receiver, "packets", counts, "store")

    def last():
        size = counts.num_messages()
        return size and pmt.to_long(pmt.cdr(counts.get_message(size - 1)))

    link.graph.start()
    try:
        for total in (1, 2, 3):
            link.sender.send(b"")
            graphs.wait_until(lambda total=total: last() == total, 5)
        link.sender.send(b"")
    finally:
        link.sender.finish()
        graphs.finish(link.graph)
    assert last() == len(link.arrived()) == 4


@pytest.mark.parametrize("size", [0, 9000])
def test_a_file_that_is_cut_off_is_an_error_and_the_next_run_sends_it_all(tmp_path, size):
    content, target = np.random.default_rng(0).bytes(size), tmp_path / "out"
    (tmp_path / "in").write_bytes(content)
    target.write_text("mine")
    link = Valved(onebitce.packet_file_source(tmp_path / "in", LINK))
    link.graph.msg_connect(link.receiver, "pdus", onebitce.packet_file_sink(target), "pdus")
    if size:
        link.start_held_up()
        link.graph.stop()
        with pytest.raises(onebitce.StreamError, match="bytes are missing"):
            graphs.finish(link.graph)
        assert target.read_text() == "mine"
        link.valve.set_sample_rate(1e9)
    graphs.run(link.graph)
    assert target.read_bytes() == content
