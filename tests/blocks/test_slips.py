"""The BER meter on streams that fall out of step, and on streams that only seem to."""

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp

from support import graphs


def measure(measured, truth, max_items=10**7, **options):
    graph, meter = gr.top_block(), onebitce.ber_meter(**options)
    graph.connect(graphs.source(measured), meter, blocks.null_sink(4))
    graph.connect(graphs.source(truth), (meter, 1))
    graphs.run(graph, max_items)
    return meter


def coins(rng, size, chance=0.5):
    return (rng.random(size) < chance).astype(np.uint8)


@pytest.mark.parametrize("lost", [1, 333, 15_360])
@pytest.mark.parametrize("port", [0, 1])
def test_lost_bits_are_a_slip_and_the_real_errors_stay(rng, port, lost):
    truth, wrong = coins(rng, 120_000), coins(rng, 120_000, 0.1)
    gone = np.r_[5000 : 5000 + lost, 60_001 : 60_001 + lost]
    streams = [truth ^ wrong, truth]
    streams[port] = np.delete(streams[port], gone)
    meter = measure(*streams)
    assert (meter.slips(), meter.bits()) == (2, 120_000 - 2 * lost)
    assert meter.errors() == pytest.approx(np.delete(wrong, gone).sum(), abs=6)


def test_a_slip_shortly_before_the_end_is_found(rng):
    truth = coins(rng, 110_000)
    meter = measure(np.delete(truth, np.s_[5000:55_000])[:58_000], truth)
    assert (meter.slips(), meter.errors()) == (1, 0)


@pytest.mark.parametrize(("max_slip", "slips"), [(0, 0), (499, 0), (500, 1)])
def test_the_limit_is_exact(rng, max_slip, slips):
    truth = coins(rng, 20_000)
    meter = measure(truth[500:], truth, max_slip=max_slip)
    assert meter.slips() == slips and meter.ber() == pytest.approx(0.5 * (1 - slips), abs=0.02)


@pytest.mark.parametrize("payload", ["random", "zeros", "alternating", "repeated", "part-filled"])
@pytest.mark.parametrize("fault", ["noise", "bursts", "erased", "inverted"])
def test_aligned_streams_keep_every_error(rng, payload, fault):
    index = np.arange(100_000)
    truth = {
        "random": coins(rng, index.size),
        "zeros": 0 * index,
        "alternating": index % 2,
        "repeated": coins(rng, 999)[index % 999],
        "part-filled": coins(rng, index.size) * (index % 7000 < 3000),
    }[payload].astype(np.uint8)
    hit = index % 23_000 > 9000
    wrong = {
        "noise": coins(rng, index.size, 0.49),
        "bursts": coins(rng, index.size) * hit,
        "erased": truth * hit,
        "inverted": hit,
    }[fault].astype(np.uint8)
    meter = measure(truth ^ wrong, truth)
    assert (meter.slips(), meter.errors(), meter.bits()) == (0, wrong.sum(), index.size)


@pytest.mark.parametrize("shifter", [blocks.delay, blocks.skiphead])
@pytest.mark.parametrize(("port", "shift"), [(0, 3), (0, 2**20), (1, 2**20)])
def test_one_source_feeds_both_inputs(rng, shifter, port, shift):
    graph, meter, size = gr.top_block(), onebitce.ber_meter(), 3 * shift + 9000
    source = graphs.source(coins(rng, size))
    graph.connect(source, shifter(1, shift), (meter, port))
    graph.connect(source, (meter, 1 - port))
    graphs.run(graph)
    assert (meter.slips(), meter.errors()) == (1, 0) and meter.bits() >= size - shift


def test_a_frame_that_frame_sync_drops():
    link = dsp.Link(64, 4, waveform=dsp.SingleCarrier(200, preamble=True))
    graph, meter, sync = gr.top_block(), onebitce.ber_meter(), onebitce.frame_sync(link=link)
    source = onebitce.mmwave_source(link=link, snr_db=20, frames=20, seed=1)
    gap = onebitce.array_impairments(link=link, gap_start=5 * link.frame_slots + 99, gap_slots=90)
    receiver = onebitce.receiver(link=link, snr_db=20)
    graph.connect(source, gap, onebitce.quantizer(link=link), sync, receiver, meter)
    graph.connect((source, 2), (meter, 1))
    graphs.run(graph)
    assert (sync.lost_frames(), meter.slips(), meter.bits()) == (1, 1, 19 * link.frame_bits)
    assert meter.ber() < 0.01


def test_a_bad_limit_is_refused():
    with pytest.raises(ValueError, match="max_slip"):
        onebitce.ber_meter(max_slip=-1)
