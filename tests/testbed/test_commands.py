import json

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp, links
from gnuradio.onebitce.recordings import Recording

from support.commands import cli, cli_error
from support.signals import uplink

FRAME_BYTES, PERIOD = 240 * 4 * 2 // 8, 63 + 4 + 240


@pytest.mark.parametrize("datatype", ["ci16_le", "packed"])
def test_a_file_s_bytes_come_through_an_impaired_recording(tmp_path, rng, datatype):
    payload = rng.bytes(12 * FRAME_BYTES)
    (tmp_path / "payload").write_bytes(payload)
    link = "--antennas", 64, "--users", 4, "--snr-db", 20, "--pilots", "dft", "--datatype", datatype
    faults = (
        "--lead-slots",
        rng.integers(1000),
        "--carrier-offset",
        "-1e-3",
        "--offset-spread",
        1e-4,
    )
    faults += "--dc-offset", 0.8, "--phase-error-deg", 40, "--gap", f"{5 * PERIOD + 100}:83"
    cli("record", "Zoë's take", "--payload", "payload", *link, *faults, cwd=tmp_path)
    flags = "--bits-out", "bits", "--preset", "best", "--json"
    report = json.loads(cli("receive", "Zoë's take.sigmf-meta", *flags, cwd=tmp_path).stdout)
    kept = np.frombuffer(payload[: 5 * FRAME_BYTES] + payload[6 * FRAME_BYTES :], np.uint8)
    # The bits are uncoded, and the BER on such recordings is about 4e-6.
    assert np.sum(np.fromfile(tmp_path / "bits", np.uint8) != np.unpackbits(kept)) <= 1
    assert (report["frames"], report["lost_frames"], report["gaps"]) == (11, 1, 1)
    assert report["snr_db"] == pytest.approx(20, abs=4)
    assert report["carrier_offset"] == pytest.approx(-1e-3, abs=3e-5)


def test_our_own_recordings_need_no_flag(tmp_path):
    flags = "--antennas", 36, "--array-shape", "6x6", "--users", 1, "--frames", 3
    cli("record", "a", *flags, "--bits-out", "sent", cwd=tmp_path)
    assert "estimated SNR" in cli("receive", "a", "--bits-out", "got", cwd=tmp_path).stdout
    assert (tmp_path / "got").read_bytes() == (tmp_path / "sent").read_bytes()
    assert "exists" in cli_error("record", "a", cwd=tmp_path)
    assert "would destroy" in cli_error("receive", "a", "--bits-out", "a.sigmf-data", cwd=tmp_path)
    assert "no whole frame" in cli_error("receive", "a", "--data-slots", 5000, cwd=tmp_path)


def test_anyone_else_s_recording_starts_at_its_first_sample(tmp_path):
    link = uplink(channels.draw("los", 64, 1, 4, seed=1), 12, slots=100, pilots="dft")
    link.analog.tofile(tmp_path / "raw")
    common = "receive", tmp_path / "raw", "--antennas", 64
    assert "give --users" in cli_error(*common)
    frame = "--users", 1, "--data-slots", 100, "--modulation", "qpsk", "--pilots", "dft"
    cli(*common, *frame, "--snr-db", 12, "--bits-out", tmp_path / "bits")
    np.testing.assert_array_equal(np.fromfile(tmp_path / "bits", np.uint8), link.bits.ravel())


@pytest.mark.parametrize("datatype", ["ci16_le", "packed"])
def test_a_recording_carries_its_link_and_its_adcs(tmp_path, datatype):
    link = dsp.Link(36, 2, "64qam", adc_bits=3, array_shape=(6, 6), waveform=dsp.SingleCarrier(50))
    links.save(tmp_path / "link.json", link)
    flags = "--link", "link.json", "--preamble", "--snr-db", 25, "--datatype", datatype
    cli("record", "a", *flags, "--bits-out", "sent", cwd=tmp_path)
    assert Recording(tmp_path / "a").link == link.replace(preamble=True)

    def ber(*more):
        cli("receive", "a", "--preset", "best", "--bits-out", "got", *more, cwd=tmp_path)
        sent, got = (np.fromfile(tmp_path / name, np.uint8) for name in ("sent", "got"))
        return np.mean(sent != got)

    assert ber() < 3e-3
    if datatype == "packed":
        assert "packed with adc_bits=3" in cli_error("receive", "a", "--adc-bits", 1, cwd=tmp_path)
    else:
        assert ber("--adc-bits", "inf") < 1e-3 < 0.05 < ber("--adc-bits", 1)


def test_a_raw_file_of_an_adc_s_codes_is_not_quantized_again(tmp_path):
    sent = uplink(channels.draw("los", 64, 4, 4, seed=1), 15, modulation="16qam")
    levels = dsp.quantize(sent.analog, 3, input_power=2)
    codes = np.rint(levels.view(np.float32) / np.abs(levels.real).min())
    codes.astype(np.int8).tofile(tmp_path / "raw")
    flags = "--antennas", 64, "--users", 4, "--modulation", "16qam", "--adc-bits", 3
    flags += "--datatype", "ci8", "--snr-db", 15, "--no-track-phase", "--bits-out", "bits"
    cli("receive", "raw", *flags, cwd=tmp_path)
    wanted = dsp.Link(64, 4, "16qam", adc_bits=3).receive(levels, 15).bits.ravel()
    np.testing.assert_array_equal(np.fromfile(tmp_path / "bits", np.uint8), wanted)
