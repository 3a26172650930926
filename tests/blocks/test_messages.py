"""Commands in, and readings out."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp

from support import graphs

PLAIN = dsp.Link(32, 2, waveform=dsp.SingleCarrier(40, preamble=True))
OFDM = dsp.Link(32, 2, waveform=dsp.Ofdm(fft_size=64, cp_length=16, used=48, data_symbols=4))


def pair(name, value):
    return pmt.cons(pmt.intern(name), pmt.to_pmt(value))


class Uplink:
    def __init__(self, link=PLAIN, frames=0, **options):
        self.graph, self.meter = gr.top_block(), onebitce.ber_meter()
        self.source = onebitce.mmwave_source(link=link, snr_db=10, frames=frames, seed=1)
        self.quantizer, self.sync = onebitce.quantizer(link=link), onebitce.frame_sync(link=link)
        self.receiver = onebitce.receiver(link=link, **{"snr_db": 10, **options})
        self.graph.connect(self.source, self.quantizer, self.sync, self.receiver, self.meter)
        self.graph.connect((self.source, 2), (self.meter, 1))

    def listen(self, block, name):
        debug = blocks.message_debug()
        self.graph.msg_connect(block, name, debug, "store")

        def values():
            messages = [debug.get_message(index) for index in range(debug.num_messages())]
            assert {str(pmt.car(message)) for message in messages} <= {name}
            return [pmt.to_python(pmt.cdr(message)) for message in messages]

        return values

    def strobe(self, block, message):
        self.graph.msg_connect(blocks.message_strobe(message, 10), "strobe", block, "command")

    def run_until(self, condition):
        self.graph.start()
        try:
            graphs.wait_until(condition)
        finally:
            self.graph.stop()
            graphs.finish(self.graph)


def test_pairs_and_dicts_reach_the_setters():
    uplink = Uplink()
    uplink.strobe(uplink.source, pair("snr_db", 25.0))
    uplink.strobe(uplink.source, pmt.to_pmt({"air": {"speed_kmh": 3}}))
    uplink.strobe(uplink.receiver, pmt.to_pmt({"refine": 1.0, "preset": "fast", "detector": "bzf"}))
    receiver, air = uplink.receiver, uplink.source._channel
    uplink.run_until(
        lambda: (
            (receiver.settings.refine, air.settings.snr_db, air.settings.source.air.speed_kmh)
            == (1, 25, 3)
        )
    )
    assert (receiver.settings.estimator, receiver.settings.detector) == ("alpha_beaches", "bzf")


def test_bad_commands_are_logged_and_the_graph_ends_whole(caplog):
    uplink = Uplink(frames=20)
    bad = {
        "this block takes detector, estimator, preset, refine, snr_db": pair("gain", 3),
        "snr_db = loud": pair("snr_db", "loud"),
        "refine = 1.5": pair("refine", 1.5),
        "pair or a dict, not TEST": pmt.intern("TEST"),
        "pair or a dict, not (()": pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(1, [1])),
    }
    for message in bad.values():
        uplink.receiver._post(pmt.intern("command"), message)
    graphs.run(uplink.graph)
    assert [text for text in bad if text not in caplog.text] == []
    assert uplink.meter.bits() == 20 * PLAIN.frame_bits and uplink.meter.ber() < 0.05


def test_a_reading_is_a_command_and_the_stream_outlives_its_sender():
    uplink, other = Uplink(frames=30), onebitce.receiver(32, 2, 40, 7)
    uplink.graph.connect(graphs.source(np.full((42, 32), 1 + 1j)), other, blocks.null_sink(1))
    uplink.graph.msg_connect(other, "snr_db", uplink.receiver, "command")
    sink = graphs.bytes_sink()
    uplink.graph.connect(uplink.receiver, sink)
    graphs.run(uplink.graph, 5)  # Most of the receiver's calls then put nothing out.
    assert uplink.receiver.snr_db() == 7 and len(sink.data()) == 30 * PLAIN.frame_bits


@pytest.mark.parametrize("link", [PLAIN, OFDM], ids=["single-carrier", "ofdm"])
def test_a_finite_graph_ends_with_its_last_readings(link):
    uplink = Uplink(link, frames=12, snr_db="auto", track_phase=True)
    symbols, mse = graphs.vectors(2), onebitce.mse_meter(link=link)
    uplink.graph.connect((uplink.receiver, 1), mse)
    uplink.graph.connect((uplink.source, 1), (mse, 1))
    uplink.graph.connect((uplink.receiver, 2), symbols)
    senders = uplink.receiver, uplink.sync, uplink.meter, mse
    heard = {(x, name): uplink.listen(x, name) for x in senders for name in x.published}
    graphs.run(uplink.graph)
    for (block, name), values in heard.items():
        np.testing.assert_allclose(values()[-1], getattr(block, name)(), rtol=1e-6, err_msg=name)
    assert heard[uplink.meter, "bits"]()[-1] == 12 * link.frame_bits
    assert heard[uplink.sync, "lost_frames"]() == [0]
    distances = np.abs(symbols.data()[..., None] - dsp.constellation("qpsk")).min(axis=-1)
    wanted = 10 * np.log10(np.mean(distances**2, axis=0))
    np.testing.assert_allclose(heard[uplink.receiver, "evm_db"]()[-1], wanted, atol=0.01)


def test_a_reading_sets_a_variable_and_a_command_resets_the_meter():
    uplink, seen = Uplink(), []
    to_variable = blocks.msg_pair_to_var(seen.append)
    uplink.graph.msg_connect(uplink.meter, "bits", to_variable, "inpair")
    uplink.strobe(uplink.meter, pair("reset", True))
    uplink.run_until(lambda: np.any(np.diff(list(seen)) < 0))


def test_the_evm_is_not_measured_until_it_is_wanted():
    uplink = Uplink(frames=3)
    graphs.run(uplink.graph)
    assert uplink.receiver.evm_db() is None
    graphs.run(uplink.graph)
    assert uplink.receiver.evm_db().shape == (2,)


def test_the_last_readings_are_true_when_a_block_downstream_ends_the_graph():
    uplink, head = Uplink(snr_db="auto"), blocks.head(1, 9 * PLAIN.frame_bits)
    uplink.graph.disconnect(uplink.receiver, uplink.meter)
    uplink.graph.connect(uplink.receiver, head, uplink.meter)
    frames, snr_db = uplink.listen(uplink.sync, "frames"), uplink.listen(uplink.receiver, "snr_db")
    graphs.run(uplink.graph)
    assert (frames()[-1], snr_db()[-1]) == (uplink.sync.frames(), uplink.receiver.snr_db())


def test_readings_go_on_after_a_lock_and_a_restart():
    uplink = Uplink()
    graph, frames = uplink.graph, uplink.listen(uplink.sync, "frames")
    graph.start()
    for steps in ((graph.lock, graph.unlock), (graph.stop, graph.wait, graph.start)):
        for step in steps:
            step()
        before = len(frames())
        graphs.wait_until(lambda before=before: len(frames()) > before + 3)
    graph.stop()
    graphs.finish(graph)
