"""One user's samples on their way to a USRP Sink."""

import numpy as np
import pmt
import pytest
from gnuradio import onebitce
from gnuradio.onebitce import dsp, links

from support import graphs

OFDM = dsp.Link(8, 1, "16qam", waveform=dsp.Ofdm())


def stream_of(link, frames):
    bits = np.random.default_rng(0).integers(2, size=(frames, *link.bits_shape))
    return link.stream(link.transmit(bits))[0][:, :1]


def times_of(sink):
    values = (x.value for x in sink.block.tags() if pmt.symbol_to_string(x.key) == "tx_time")
    # As gr-uhd reads them.
    return [
        (pmt.to_uint64(pmt.tuple_ref(x, 0)), pmt.to_double(pmt.tuple_ref(x, 1))) for x in values
    ]


@pytest.mark.parametrize("batch", [1000, 10**7])
def test_bursts_have_the_tags_that_uhd_reads(batch):
    start, length = 1_800_000_000, 2 * OFDM.frame_slots
    block = onebitce.radio_output(OFDM, 1e4, start + 0.5, burst_frames=2, pause_slots=513)
    sink = graphs.chain(stream_of(OFDM, 6), block, max_items=batch)
    assert sink.offsets("tx_sob") == sink.offsets("tx_time") == [0, length, 2 * length]
    assert sink.offsets("tx_eob") == [length - 1, 2 * length - 1, 3 * length - 1]
    assert [(whole - start, round(part, 9)) for whole, part in times_of(sink)] == [
        (0, 0.5),
        (1, 0.3001),
        (2, 0.1002),
    ]


def test_a_burst_of_nr_slots_takes_in_their_long_prefixes():
    link = links.load("nr", num_antennas=8, spacing_khz=120)
    sink = graphs.chain(stream_of(link, 8), onebitce.radio_output(link, 1e6, burst_frames=4))
    assert sink.offsets("tx_sob") == [0, 512 * 60] and not times_of(sink)


def test_the_back_off_keeps_ofdm_within_full_scale(caplog):
    sent, block = stream_of(OFDM, 4), onebitce.radio_output(OFDM, 1e6)
    assert np.mean(np.abs(sent) > 1) > 0.25
    out = graphs.chain(sent, block).data().ravel()
    np.testing.assert_allclose(out, sent.ravel() * 10 ** (-12 / 20), atol=1e-6)
    assert not block.clipped_samples()

    block = onebitce.radio_output(OFDM, 1e6, backoff_db=0)
    assert np.abs(graphs.chain(sent, block).data().view(np.float32)).max() == 1
    assert block.clipped_samples() > 0.2 * len(sent) and "raise backoff_db" in caplog.text


@pytest.mark.parametrize(
    "wrong", [{"sample_rate": 0}, {"start_time": -1}, {"backoff_db": -3}, {"pause_slots": 5}]
)
def test_a_bad_parameter_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        onebitce.radio_output(**{"link": OFDM, "sample_rate": 1e6} | wrong)
