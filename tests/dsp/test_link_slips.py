"""Link and calibration files as people mistype them."""

import json

import pytest
from gnuradio.onebitce import channels, links
from gnuradio.onebitce.dsp.transmit.ofdm import Ofdm

LINK = '{"format": "gr-onebitce link", "format_version": 1,\n'
CALIBRATION = '{"format": "gr-onebitce calibration", "format_version": 1,\n'


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "mine.json").write_text(text, encoding)
        return tmp_path / "mine.json"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('"num_users": 2, "num_users": 4}', "'num_users' twice"),
        ('"waveform": {"data_slots": 2, "data_slots": 2}}', "'data_slots' twice"),
        ('"data_slots": 2, "waveform": {"data_slots": 4}}', "'data_slots' twice"),
        ('"waveform": {"kind": "ofdm", "tracking_tones": {"-1": 1, "255": -1}}}', "each bin once"),
        ('"num_users": 2 // two\n}', "line 2 has a comment"),
        ('\n/* two */ "num_users": 2}', "line 3 has a comment"),
        ('"num_users": 2}\n# the end', "line 3 has a comment"),
        ('"num_users": 2,\n\n}', "line 2 has a trailing comma"),
        ('\n"array_shape": [16, 16,\n]}', "line 3 has a trailing comma"),
        ("'num_users': 2}", "line 2 has single or curly quotes"),
        ('"array_shape": None}', "line 2 has a word of Python's"),
        ('"num_users": 2,', "cut off"),
    ],
)
def test_a_slip_in_a_link_file_is_named(saved, body, cause, encoding):
    with pytest.raises(ValueError, match=f"mine.json.*{cause}"):
        links.load(saved(LINK + body, encoding))


def test_text_may_hold_what_looks_like_one(saved):
    assert links.load(saved(LINK + '"description": "a // b,]", "num_users": 2}')).num_users == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CALIBRATION + '"correction_deg": [0], "correction_deg": [1]}', "'correction_deg' twice"),
        (CALIBRATION + '"correction_deg": [0, 1,]}', "line 2 has a trailing comma"),
        ("// roof\n" + CALIBRATION + '"correction_deg": [0, 1]}', "line 1 has a comment"),
        ("# roof\n" + CALIBRATION + '"correction_deg": [0, 1]}', "line 1 has a comment"),
    ],
)
def test_a_slip_in_a_calibration_file_is_named(saved, text, cause):
    with pytest.raises(ValueError, match=f"mine.json.*{cause}"):
        channels.load_calibration(saved(text))


def ofdm(**fields):
    sizes = {"num_antennas": 64, "num_users": 2}
    return json.loads(LINK + '"description": ""}') | sizes | {"waveform": {"kind": "ofdm"} | fields}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pilots", [[1] * 256] * 100_000),
        ("pilots", [[[1] * 256] * 5000] * 2),
        ("used", [1] * 100_000),
        ("tracking_tones", [[1, 1]] * 100_000),
    ],
    ids=["shared pilots", "own pilots", "used", "tones"],
)
def test_a_huge_table_is_refused_before_its_values_are_read(name, value, monkeypatch):
    monkeypatch.setattr(Ofdm, "__post_init__", lambda _: pytest.fail("the values were read"))
    with pytest.raises(ValueError, match=f"{name} is too large"):
        links.from_document(ofdm(**{name: value}))


def test_a_frame_that_is_too_long_is_blamed_on_its_longer_part():
    with pytest.raises(ValueError, match="pilots is too large"):
        links.from_document(ofdm(data_symbols=1, pilots=[[1] * 256] * 500))
    with pytest.raises(ValueError, match="data_symbols is too large"):
        links.from_document(ofdm(data_symbols=1000, pilots=[[1] * 256] * 2))
    assert links.from_document(ofdm(pilots=[[1] * 256] * 100)).pilot_slots == 2 * 100 * 288
