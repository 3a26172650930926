"""From a radio's streams, or a recording, to the ADCs' slots."""

import numpy as np
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.programs import adc_source
from gnuradio.onebitce.recordings import Recorder, Recording

from support import graphs
from support.front_end import drifting, plain_means
from support.signals import noise


@pytest.mark.parametrize(("antennas", "swap_iq"), [(8, False), (19, False), (19, True)])
def test_streams_become_slots(rng, antennas, swap_iq):
    slots, graph = noise(rng, 150, antennas).astype(np.complex64), gr.top_block()
    block, sink = onebitce.array_input(antennas, 0, swap_iq=swap_iq), graphs.vectors(antennas)
    for antenna, stream in enumerate(slots.T):
        graph.connect(graphs.source(stream[: 140 if antenna == 3 else None]), (block, antenna))
    graph.connect(block, sink)
    graphs.run(graph)
    np.testing.assert_array_equal(sink.data(), (1j * slots.conj() if swap_iq else slots)[:140])


def test_the_blocks_give_the_same_for_any_batches(rng):
    slots, found = drifting(rng, 3000, 3), []
    for most in (37, 10**6):
        stages = onebitce.dc_remover(3, 600), onebitce.quantizer(3, adc_bits=np.inf, agc=True)
        found.append(graphs.chain(slots, *stages, max_items=most).data())
    np.testing.assert_array_equal(*found)
    steady = slots - plain_means(slots.astype(complex), 600)
    wanted = steady / np.sqrt(plain_means(np.abs(steady) ** 2, 16384))
    np.testing.assert_allclose(found[0], wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("datatype", "bits", "packed"),
    [("ci16_le", 1, True), ("cu8", 3, True), ("cf32_le", 2, False), ("ci16_le", np.inf, False)],
)
def test_a_recording_is_quantized_as_it_is_read(
    recorder_works, monkeypatch, tmp_path, rng, datatype, bits, packed
):
    monkeypatch.setattr(adc_source, "_SURVEYED_SAMPLES", 3 * 1000)
    monkeypatch.setattr(adc_source, "_BATCH_SAMPLES", 3 * 600)
    link = dsp.Link(3, 1, adc_bits=bits)
    recorder = Recorder(tmp_path / "a", datatype=datatype, link=link, full_scale=12)
    recorder.open()
    recorder.write(drifting(rng, 2900, 3))
    recorder.close()
    recording = Recording(tmp_path / "a")
    source = adc_source.adc_output(onebitce.sigmf_source(recording), remove_dc=True, agc=True)
    graph, sink = gr.top_block(), graphs.Sink(source.outlets[0].port)
    graph.connect(source, sink)
    graphs.run(graph)
    assert source.packed == packed

    slots = next(recording.batches(3000)).astype(complex)
    dc = slots[:1000].mean(axis=0)
    stretches = np.array_split(np.abs(slots[:1000] - dc) ** 2, 16)
    power = np.mean([stretch.mean(axis=0) for stretch in stretches], axis=0)
    steady = slots - plain_means(slots, 65536, dc)
    scaled = steady / np.sqrt(plain_means(np.abs(steady) ** 2, 16384, power))
    found = dsp.unpack(sink.data(), 3, bits) if packed else sink.data()
    np.testing.assert_allclose(found, dsp.quantize(scaled, bits, input_power=1), atol=1e-5)
