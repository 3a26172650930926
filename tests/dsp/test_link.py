import json

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp, links
from gnuradio.onebitce.dsp.link import as_link

from support.signals import small_uplink

LINK = dsp.Link(32, 4, "16qam", waveform=dsp.SingleCarrier(20, "dft"))


def test_a_link_is_a_value():
    same = dsp.Link(32.0, 4, "16qam", array_shape=[32], waveform=dsp.SingleCarrier(20.0, "dft", 0))
    assert same == LINK != LINK.replace(adc_bits=2)
    assert len({same, LINK}) == 1
    assert LINK.replace(pilots="sequential", num_users=2).frame_slots == 22
    with pytest.raises(AttributeError):
        LINK.num_users = 3


@pytest.mark.parametrize("preamble", [False, True])
@pytest.mark.parametrize("preset", dsp.PRESETS)
def test_a_link_does_what_the_loose_calls_do(preamble, preset):
    link, sent = LINK.replace(preamble=preamble), small_uplink(modulation="16qam", pilots="dft")
    frames = link.transmit(sent.bits)
    symbols = dsp.modulate(sent.bits, "16qam")
    np.testing.assert_array_equal(frames, dsp.build_frames(symbols, "dft", preamble))
    wanted = dsp.receive(
        sent.frames, 4, 10, modulation="16qam", pilots="dft", **dsp.PRESETS[preset]
    )
    whole = np.pad(sent.frames, ((0, 0), (link.preamble_slots, 0), (0, 0)))
    for given in (whole, sent.frames, dsp.pack(whole)):
        np.testing.assert_allclose(link.receive(given, 10, preset).llrs, wanted.llrs, atol=0.01)


def test_perfect_csi_broadcasts_over_frames():
    channel = channels.draw("los", 32, 4, 1, seed=1)[0]
    bits = np.random.default_rng(0).integers(2, size=(2, 3, *LINK.bits_shape))
    link = LINK.replace(adc_bits=np.inf)
    result = link.receive(link.transmit(bits) @ channel, 40, channel=channel)
    np.testing.assert_array_equal(result.bits, bits)
    np.testing.assert_array_equal(result.channel[1, 2], channel)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dsp.Link(adc_bits=5), "adc_bits must be 1 to 4 or inf"),
        (lambda: dsp.Link(waveform="flat"), "waveform must be a dsp.SingleCarrier"),
        (lambda: LINK.replace(users=2), "no 'users'"),
        (lambda: LINK.transmit(np.zeros((20, 4, 2))), r"\(\.\.\., 20, 4, 4\)"),
        (lambda: LINK.receive(np.ones((25, 32)), 10), r"\(\.\.\., 24, 32\)"),
        (lambda: LINK.receive(np.ones((24, 32)), 10, channel=np.ones((32, 4))), "channel needs"),
        (lambda: as_link(LINK, modulation="qpsk"), "contradicts the link's '16qam'"),
        (lambda: links.load("nowhere"), "one of flat"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_link_file_comes_back_whole(tmp_path):
    link = LINK.replace(adc_bits=np.inf, array_shape=(4, 8), preamble=True)
    links.save(tmp_path / "a.json", link)
    assert links.load(tmp_path / "a.json") == link
    assert links.load(tmp_path / "a.json", num_users=2).num_users == 2
    assert links.load("flat") == dsp.Link()


VERSION_1 = {
    "format": "gr-onebitce link",
    "format_version": 1,
    "num_antennas": 32,
    "num_users": 4,
    "modulation": "16qam",
    "adc_bits": 1,
    "array_shape": None,
    "waveform": {"kind": "single_carrier", "data_slots": 20, "pilots": "dft", "preamble": False},
}


def test_format_version_1_stays_readable():
    assert links.from_document(VERSION_1) == LINK


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "upgrade"),
        ({"format": None}, "not a gr-onebitce link file"),
        ({"antennas": 3}, "no 'antennas'"),
        ({"waveform": "single_carrier"}, "must be an object"),
        ({"waveform": {"pilots": "walsh"}}, "pilots must be"),
        ({"array_shape": [3, 3]}, "does not hold"),
    ],
)
def test_a_bad_link_file_is_named_with_its_cause(tmp_path, changes, cause):
    (tmp_path / "mine.json").write_text(json.dumps(VERSION_1 | changes))
    with pytest.raises(ValueError, match=f"mine.json.*{cause}"):
        links.load(tmp_path / "mine.json")
