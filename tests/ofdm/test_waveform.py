import numpy as np
import pytest
from gnuradio.onebitce import dsp, links

from support.wideband import draw_taps, ofdm_link, wideband


@pytest.mark.parametrize("users", [1, 8, 11])
def test_a_frame_follows_its_definition(rng, users):
    link = ofdm_link(4, users, data_symbols=3)
    bits = rng.integers(2, size=(3, 192, users, 4))
    count, k, u = -(-users // 8), np.arange(192)[:, None], np.arange(users)
    n, p = k - 96, np.arange(count)[:, None, None]
    pilots = np.exp(
        -1j * np.pi * k**2 / 192 - 2j * np.pi * (n * (u % 8) / 8 + p * (u // 8) / count)
    )
    grid = np.concatenate([pilots, dsp.modulate(bits, "16qam")])
    time = np.arange(-32, 256)[:, None]
    wanted = np.exp(2j * np.pi * time * n.T / 256) @ grid / np.sqrt(192 * users)
    np.testing.assert_allclose(link.transmit(bits), wanted.reshape(-1, users), atol=1e-5)
    assert link.frame_slots == (count + 3) * 288


def test_the_renew_link_follows_802_11(rng):
    link = links.load("renew", num_antennas=2, num_users=2, modulation="16qam", data_symbols=2)
    bits = rng.integers(2, size=(2, 48, 2, 4))
    sent = link.transmit(bits) / link.waveform.amplitude(2)
    training = sent[32:96, 0]
    np.testing.assert_allclose(sent[:160, 0], np.tile(training, 3)[32:], atol=1e-6)
    np.testing.assert_allclose(sent[160:320, 1], sent[:160, 0], atol=1e-6)
    assert not sent[:160, 1].any() and not sent[160:320, 0].any()
    # The standard's table of the long training symbol in time starts so.
    assert training[:3] / 8 == pytest.approx([0.156, -0.005 - 0.120j, 0.040 - 0.111j], abs=1e-3)
    bins = np.fft.fft(sent[336:400], axis=0, norm="ortho")
    np.testing.assert_allclose(bins[[7, 21, 43, 57]], [[1, 1], [1, 1], [-1, -1], [1, 1]], atol=1e-5)
    data = [k for k in [*range(1, 27), *range(38, 64)] if k not in (7, 21, 43, 57)]
    levels = np.array([[-3, -1], [3, 1]])[bits[0, ..., ::2], bits[0, ..., 1::2]]
    np.testing.assert_allclose(bins[data], levels @ [1, 1j] / np.sqrt(10), atol=1e-5)


ODD_WAVEFORMS = {
    "full band": {"fft_size": 64, "cp_length": 16, "used": 64},
    "odd sizes": {"fft_size": 75, "cp_length": 10, "used": 51},
    "tones among the used": {"tracking_tones": {-50: 1j, 20: -1}, "labels": "802.11"},
    "a list": {"fft_size": 32, "cp_length": 8, "used": [*range(12, 0, -1), *range(-12, 0)]},
    "each user's own comb": {
        "fft_size": 64,
        "cp_length": 8,
        "used": 48,
        "pilots": np.exp(1j * np.arange(64) ** 2) * (np.arange(64) % 2 == [[[0]], [[1]]]),
    },
}


@pytest.mark.parametrize("name", ODD_WAVEFORMS)
@pytest.mark.parametrize("modulation", dsp.MODULATIONS)
def test_any_waveform_decodes_and_comes_back_from_its_file(tmp_path, name, modulation):
    link = ofdm_link(16, 2, modulation, np.inf, data_symbols=6, **ODD_WAVEFORMS[name])
    sent = wideband(link, draw_taps("rayleigh", link, 2, num_taps=4), 30)
    result = link.receive(sent.frames, 30, "best")
    np.testing.assert_array_equal(result.bits, sent.bits)
    np.testing.assert_array_equal(result.llrs > 0, sent.bits)
    assert np.mean(link.receive(sent.frames, 30).bits != sent.bits) < 0.1
    links.save(tmp_path / "link.json", link)
    assert links.load(tmp_path / "link.json") == link


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"fft_size": 64}, "used must be a whole number from 2 to 64"),
        ({"cp_length": 0}, "cp_length"),
        ({"used": [1, 2, 257 - 256]}, "each once"),
        ({"used": [1, 300]}, "each bin of used"),
        ({"pilots": [[1, 2]]}, r"table \(symbols, 256\)"),
        ({"pilots": [["one"] * 256]}, "each value of pilots"),
        ({"pilots": np.ones((3, 1, 256))}, "3 users, not num_users=2"),
        ({"pilot_prefixes": [1]}, "needs a table"),
        ({"tracking_tones": [7]}, "pairs of a bin"),
        ({"labels": "dvb"}, "labels"),
        ({"data_symbols": 99_999}, "data_symbols is too large"),
    ],
)
def test_a_bad_waveform_is_named(fields, cause):
    with pytest.raises(ValueError, match=cause):
        ofdm_link(8, 2, **fields)
