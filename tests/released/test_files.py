"""Files that the releases wrote, through today's commands and blocks. `make.sh` made them."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import gr, onebitce
from gnuradio.onebitce import __version__, channels, dsp, links
from gnuradio.onebitce.cli import main
from gnuradio.onebitce.sim import Results, run_sweep

from support import graphs

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/examples"))
RECORDINGS = sorted(str(path.relative_to(HERE).with_suffix("")) for path in HERE.glob("*/*.bits"))
PLAIN = dsp.Link(64, 2, array_shape=(4, 16), waveform=dsp.SingleCarrier(40, preamble=True))
PACKED = dsp.Link(256, 2, "16qam", waveform=dsp.SingleCarrier(30, "dft"))
SWEEP = "sweep --antennas 16 --users 2 --data-slots 10 --snr-db 0,10 --estimators sand,perfect "
SWEEP += "--target-errors 0 --frames 48 --workers 1"
UNFINISHED = "sweep-6658c232b5.json"

# The commands print their warnings, whatever an earlier test has seen.
pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """A command among copies of the files. A process for each would take a minute in all."""
    shutil.copytree(HERE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(line):
        status, printed = main(line.split()), capfd.readouterr()
        assert status == 0, printed.err
        return printed

    return command


def assert_decoded(bits, recording):
    """A receiver may change its mind on a doubtful bit."""
    then = np.fromfile(HERE / f"{recording}.bits", np.uint8)
    assert bits.size == then.size
    assert np.mean(bits != then) < 0.01


@pytest.mark.parametrize("recording", RECORDINGS)
def test_receive_gives_a_recording_s_bits(run, recording):
    run(f"receive {recording}.sigmf-meta --bits-out bits")
    assert_decoded(np.fromfile("bits", np.uint8), recording)


def test_the_first_release_s_recording_with_a_gap(run, reference_data):
    stored = reference_data / "first_release/plain"
    run(f"receive {stored} --bits-out bits")
    now, then = (np.fromfile(name, np.uint8) for name in ("bits", f"{stored}.bits"))
    assert np.mean(now != then) < 0.02


@pytest.mark.parametrize("release", RELEASES)
def test_a_flag_changes_its_own_field_alone(run, release):
    run(f"receive {release}/plain --users 2 --bits-out bits")
    assert_decoded(np.fromfile("bits", np.uint8), f"{release}/plain")


def test_a_short_capture_without_dc_keeps_its_signs(run):
    carrier = [
        json.loads(run(f"receive 6423db8/plain --json {flag}").out)["carrier_offset"]
        for flag in ("--remove-dc", "--no-remove-dc")
    ]
    assert carrier[0] == carrier[1]


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("name", "link"), [("plain", PLAIN), ("packed", PACKED)])
def test_the_source_block_knows_a_recording_s_link(release, name, link):
    source, graph, sink = (
        onebitce.sigmf_source(HERE / release / name),
        gr.top_block(),
        graphs.bytes_sink(),
    )
    assert source.link == link
    packed = name == "packed"
    front = [] if packed else [onebitce.quantizer(link=link), onebitce.frame_sync(link=link)]
    receiver = onebitce.receiver(link=link, snr_db="auto", packed=packed, track_phase=True)
    graph.connect(source, *front, receiver, sink)
    graphs.run(graph)
    assert_decoded(sink.data(), f"{release}/{name}")


@pytest.mark.parametrize("release", RELEASES)
def test_inspect_says_and_uses_what_a_recording_states(run, release):
    said = run(f"inspect {release}/plain --plot stated.png").out
    for words in ("num_users 2", "data_slots 40", "preamble True", "shape 4x16"):
        assert words in said
    assert re.search("modulation 16qam.*pilots dft", run(f"inspect {release}/packed").out)
    run(f"inspect {release}/plain --plot told.png --array-shape 4x16")
    assert Path("stated.png").read_bytes() == Path("told.png").read_bytes()


@pytest.mark.parametrize("release", RELEASES)
def test_calibrate_uses_a_recording_s_array_shape(run, release):
    # Off broadside, a planar array's wave differs from a linear one's.
    for name, flag in (("stated", ""), ("told", "--array-shape 4x8")):
        run(f"calibrate {release}/reference --azimuth-deg 20 --out {name}.json {flag}")
    assert Path("stated.json").read_text() == Path("told.json").read_text()
    run(f"calibrate {release}/reference --out now.json")
    now, then = map(channels.load_calibration, ("now.json", f"{release}/calibration.json"))
    np.testing.assert_allclose(now, then, atol=1e-3)


@pytest.mark.parametrize(
    ("recording", "calibration", "holds"),
    [
        ("6423db8/reference", "6423db8/calibration.json", "phases of 32"),
        ("abb3c32/reference", "abb3c32/calibration.json", "phases of 32"),
        ("abb3c32/ofdm", "abb3c32/calibration_with_delays.json", "phases and delays of 16"),
    ],
)
def test_calibrations(run, recording, calibration, holds):
    assert holds in run(f"inspect {calibration}").out
    run(f"receive {recording} --calibration {calibration} --bits-out bits")
    assert_decoded(np.fromfile("bits", np.uint8), recording)


def test_a_link_file_decodes_bare_samples(run):
    waveform = dsp.Ofdm(fft_size=64, cp_length=16, used=48, data_symbols=4)
    assert links.load("abb3c32/link.json") == dsp.Link(16, 1, adc_bits=2, waveform=waveform)
    assert "fft_size 64" in run("inspect abb3c32/link.json").out
    shutil.copy("abb3c32/ofdm.sigmf-data", "raw")
    run("receive raw --datatype packed --link abb3c32/link.json --bits-out bits")
    assert_decoded(np.fromfile("bits", np.uint8), "abb3c32/ofdm")


def test_a_file_in_packets(run):
    run("receive abb3c32/packets --file-out file")
    assert Path("file").read_bytes() == Path("abb3c32/packets.txt").read_bytes()


def test_a_link_tag_is_still_understood():
    value = pmt.intern((HERE / "abb3c32/link_tag.json").read_text().strip())
    slots = dsp.quantize(next(onebitce.sigmf_source(HERE / "abb3c32/plain").recording.batches(999)))

    def decode(link):
        stages = onebitce.frame_sync(link=link), onebitce.receiver(link=link, snr_db=10)
        return graphs.chain(slots, *stages, tags=[graphs.tag(0, "onebitce_link", value)]).data()

    assert_decoded(decode(PLAIN), "abb3c32/plain")
    with pytest.raises(Exception, match="pilots='sequential' in sigmf_source"):
        decode(PLAIN.replace(pilots="dft"))


def assert_shows_its_figures(run, path):
    shown = json.loads(run(f"plot {path} --json --out plot.svg").out)
    stored = json.loads(Path(path).read_text())
    assert shown["version"] == stored["version"] == "0.1.0"
    for now, then in zip(shown["results"], stored["results"], strict=True):
        assert {name: now[name] for name in then} == pytest.approx(then)
    assert Path("plot.svg").stat().st_size


@pytest.mark.parametrize("release", RELEASES)
def test_a_finished_sweep_stays_as_it_is(run, release):
    path = f"{release}/sweep.json"
    assert "finished results of gr-onebitce 0.1.0" in run(f"{SWEEP} --out {path}").err
    assert Path(path).read_bytes() == (HERE / path).read_bytes()
    assert "by gr-onebitce 0.1.0" in run(f"inspect {path}").out
    assert "4 rows" in run(f"inspect {release}/sweep.csv").out
    assert_shows_its_figures(run, path)


@pytest.mark.parametrize("release", RELEASES)
def test_an_unfinished_sweep_is_kept_and_never_mixed_with_today_s(run, release):
    # Sums that today's code can't give show whether any of them is carried on.
    document = json.loads((HERE / release / UNFINISHED).read_text())
    document["sums"][0]["tallies"][0][1:3] = 333, 9999
    Path(UNFINISHED).write_text(text := json.dumps(document))
    taken = Path(UNFINISHED.replace(".json", "-0.1.0.json"))
    taken.write_text("mine")
    kept = UNFINISHED.replace(".json", "-0.1.0-2.json")
    assert f"kept in {kept}" in run(SWEEP).err
    assert (Path(kept).read_text(), taken.read_text()) == (text, "mine")
    results = Results.load(UNFINISHED)
    assert results.version == __version__
    assert results.rows() == run_sweep(results.experiment, workers=1).rows()
    assert_shows_its_figures(run, f"{release}/{UNFINISHED}")
