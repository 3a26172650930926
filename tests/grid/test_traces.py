"""The link that a trace's attributes give sends what Agora and Sounder send."""

import numpy as np
import pytest
from gnuradio.onebitce.recordings import Recording

from support import traces
from support.commands import cli, cli_error

TRACES = {
    "Sounder": traces.sounder(),
    "Sounder, one symbol": traces.sounder("QPSK", 1, (0, 0, 7), users=3),
    "Agora": traces.agora(),
    "Agora, padded": traces.agora("QPSK", (16, 40, 24), skipped=1),
    "Agora, combs": traces.agora("64QAM", (8, 0, 0), skipped=0, combs=True),
}


def assert_sends(link, bits, trace):
    ours = link.transmit(bits) / link.waveform.amplitude(link.num_users)
    theirs = np.roll(trace.sent, trace.attributes["POSTFIX_LEN"], axis=1)
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TRACES)
def test_the_link_of_a_trace(name, tmp_path):
    trace = TRACES[name]
    link = Recording(trace.write(tmp_path / "a.hdf5")).link
    assert link.num_antennas == 16
    assert_sends(link, trace.bits, trace)


def test_sounders_64qam_is_not_gray_coded(tmp_path):
    trace = traces.sounder("64QAM", 2)
    with pytest.warns(UserWarning, match="Gray code"):
        link = Recording(trace.write(tmp_path / "a.hdf5")).link
    gray = trace.bits.copy()
    gray[..., [1, 2, 4, 5]] ^= trace.bits[..., [0, 1, 3, 4]]
    assert_sends(link, gray, trace)


def test_the_files_of_a_trace_share_its_link(tmp_path):
    paths = [TRACES["Agora"].write(tmp_path / f"a_{k}.hdf5", antennas=1) for k in range(3)]
    assert Recording(paths).link.num_antennas == 3


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("Sounder", {"OFDM_PILOT_F": None}, "lacks the attribute OFDM_PILOT_F"),
        ("Sounder", {"OFDM_PILOT_SC_VALS": None}, "lacks the attribute OFDM_PILOT_SC_VALS"),
        ("Sounder", {"OFDM_PILOT_F": np.ones(64)}, "64 pairs"),
        ("Sounder", {"OFDM_DATA_SC": np.arange(1, 5)}, "is 0 on some"),
        ("Sounder", {"CP_LEN": 15}, "slots of 1120 samples"),
        ("Sounder", {"CL_NUM": 3}, "2 pilot slots for CL_NUM=3"),
        ("Agora", {"CL_MODULATION": "256QAM"}, "not '256QAM'"),
        ("Agora", {"UL_PILOT_SLOTS": 4}, "none data"),
        ("Agora", {"CONFIG": '{"fft_in_rru": true}'}, "spectra"),
        ("Agora", {"CONFIG": "[3"}, "CONFIG is no JSON"),
    ],
)
def test_a_trace_says_what_its_link_lacks(name, changes, cause, tmp_path):
    recording = Recording(TRACES[name].write(tmp_path / "a.hdf5", **changes))
    assert recording.link is None and recording.slots
    assert cause in recording.why_no_link


def test_the_commands_tell_of_a_traces_link(tmp_path):
    path = TRACES["Agora"].write(tmp_path / "a.hdf5")
    assert "subcarriers 96, symbols 5" in cli("inspect", path).stdout
    assert "needs both" in Recording(path, variable="UplinkData").why_no_link
    TRACES["Agora"].write(path, FFT_SIZE=None)
    assert "lacks the attribute FFT_SIZE" in cli_error("receive", path)
