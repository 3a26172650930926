"""Bad parameters, errors while streaming, and the lifetime of blocks."""

import gc
import inspect
import weakref

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce.blocks import __all__ as ours
from gnuradio.onebitce.blocks.source import bit_source
from gnuradio.onebitce.dsp.threads import one_blas_thread
from threadpoolctl import threadpool_info, threadpool_limits

from support import graphs
from support.commands import WITHOUT_GNURADIO, python
from support.signals import small_uplink

GOOD = {"num_antennas": 16, "num_users": 2, "data_slots": 8, "snr_db": 10, "modulation": "qpsk"}
BAD = {
    "num_antennas": [1, 4097, 16.5, "many", None],
    "num_users": [0, 257, True],
    "data_slots": [-1, 10**9],
    "snr_db": [np.nan, "loud", -np.inf],
    "modulation": ["8psk"],
    "method": ["magic"],
    "preset": ["turbo"],
    "estimator": ["magic"],
    "detector": ["magic"],
    "refine": [-1, 21],
    "pilots": ["walsh"],
    "channel": ["nowhere.mat", 3],
    "seed": [-1, "x"],
    "frames": [-1],
    "soft": ["yes"],
    "packed": [2],
    "channel_power": [0],
    "preamble": ["no"],
    "dc_slots": [-1],
    "carrier_offset": [2],
    "gap_slots": [-1],
    "user": [2],
    "calibration": ["nowhere.json", [1j]],
    "array_shape": [(3, 3), 16],
    "track_phase": [None],
    "interval": [0],
}
BLOCKS = [
    name for name in ours if isinstance(getattr(onebitce, name), type) and "packet" not in name
]


# These need a file or a link, and have tests of their own.
APART = {"StreamError", "sigmf_source", "sigmf_sink", "angle_delay_view", "radio_output"}


@pytest.mark.parametrize("name", sorted({*BLOCKS} - APART))
def test_a_bad_parameter_raises_at_construction_and_is_named(name):
    block = getattr(onebitce, name)
    parameters = inspect.signature(block).parameters
    good = {key: value for key, value in GOOD.items() if key in parameters}
    block(**good)
    for key in parameters.keys() & BAD.keys():
        for value in BAD[key]:
            with pytest.raises(ValueError, match=key):
                block(**{**good, key: value})


def test_a_bad_setting_raises_in_the_caller_and_changes_nothing():
    link, block = small_uplink(slots=0), onebitce.channel_estimator(32, 10)
    with pytest.raises(ValueError, match="snr_db"):
        block.set_snr_db(np.nan)
    with pytest.raises(ValueError, match="method"):
        block.set_method("magic")
    wanted = onebitce.dsp.estimate(link.frames, "sand", 10)
    np.testing.assert_array_equal(graphs.chain(link.frames, block).data().ravel(), wanted.ravel())


def test_an_error_ends_an_endless_graph_with_a_message(caplog):
    graph, denoiser = gr.top_block(), onebitce.sand_denoiser(32, 10, 4, 20)
    graph.connect(onebitce.mmwave_source(32, 4, 20), denoiser, blocks.null_sink(8 * 32))
    with pytest.raises(onebitce.StreamError, match=r"sand_denoiser: .*unquantized"):
        graphs.run(graph)
    assert isinstance(denoiser.error, ValueError)
    assert "stopped the flowgraph" in caplog.text


def test_blocks_that_nothing_else_references_survive():
    code = """
import gc
from gnuradio import blocks, gr, onebitce

class front_end(gr.hier_block2):
    def __init__(self):
        super().__init__("front_end", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 64))
        self.connect(onebitce.mmwave_source(8, 2, 5, frames=9), onebitce.quantizer(8), self)

graph, sink = gr.top_block(), blocks.vector_sink_b()
graph.connect(front_end(), onebitce.receiver(8, 2, 5, 10), sink)
gc.collect()
litter = [bytearray(size) for size in range(2000)]
graph.run()
print(len(sink.data()))
"""
    assert python(code).stdout.strip() == str(9 * 5 * 2 * 2)


def test_blocks_die_with_their_flowgraph():
    def run_once():
        graph, receiver = gr.top_block(), onebitce.receiver(8, 2, 5, 10)
        source = onebitce.mmwave_source(8, 2, 5, frames=2)
        graph.connect(source, onebitce.quantizer(8), receiver, blocks.null_sink(1))
        graphs.run(graph)
        return weakref.ref(receiver)

    gc.collect()
    before = gr.basic_block_ncurrently_allocated()
    receivers = [run_once() for _ in range(10)]
    gc.collect()
    assert not any(receiver() for receiver in receivers)
    assert gr.basic_block_ncurrently_allocated() <= before


def test_blas_threads_are_bound_only_while_we_work():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with one_blas_thread:
            assert 1 in threads()
        graphs.chain(small_uplink().frames, onebitce.receiver(32, 4, 20, 10))
        assert threads() == {2}


def test_without_gnuradio_the_arrays_work_and_a_block_says_what_to_install():
    code = """
from gnuradio.onebitce import channels, dsp
print(dsp.estimate(dsp.quantize(channels.draw("los", 16, 2, 3)), "sand", 10).shape)
from gnuradio import onebitce
onebitce.quantizer
"""
    done = python(WITHOUT_GNURADIO + code, status=1)
    assert done.stdout.strip() == "(3, 2, 16)"
    assert "apt install gnuradio" in done.stderr


@pytest.mark.parametrize("frames", [1, 2, 3, 4])
def test_a_source_s_last_frames_come_out_though_they_exceed_its_buffer(frames):
    link = onebitce.dsp.Link(16, 16, "64qam", waveform=onebitce.dsp.Ofdm())
    source, bits, graph = bit_source(link, frames, 0), blocks.vector_sink_b(), gr.top_block()
    source.set_min_output_buffer(0, 4096)
    graph.connect(source, bits)
    graphs.run(graph)
    assert len(bits.data()) == frames * link.frame_bits
