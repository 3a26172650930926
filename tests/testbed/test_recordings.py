import json
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio import gr, onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.recordings import FrameInfo, Recorder, Recording

from support import graphs
from support.commands import COMMAND, background
from support.signals import noise

PARTS = {
    "cf32_le": "<f4",
    "cf32_be": ">f4",
    "ci16_le": "<i2",
    "ci16_be": ">i2",
    "ci8": "i1",
    "cu8": "u1",
}


@pytest.fixture
def samples(rng):
    return (0.2 * noise(rng, 300, 12)).astype(np.complex64)


def write_foreign(base, samples, datatype="cf32_le", captures=(), annotations=(), **fields):
    """As another program would."""
    part = np.dtype(PARTS[datatype])
    values = np.ascontiguousarray(samples).view(np.float32)
    if part.kind != "f":
        values = np.rint(values * 2 ** (8 * part.itemsize - 1) + 127.5 * (part.kind == "u"))
    values.astype(part).tofile(f"{base}.sigmf-data")
    top = {
        "core:datatype": datatype,
        "core:version": "1.0.0",
        "core:num_channels": samples.shape[1],
    }
    document = {
        "global": top | fields,
        "captures": list(captures),
        "annotations": list(annotations),
    }
    Path(f"{base}.sigmf-meta").write_text(json.dumps(document))
    return Path(f"{base}.sigmf-meta")


def read(path, **options):
    return np.concatenate(list(Recording(path, **options).batches(77)))


@pytest.mark.parametrize("datatype", PARTS)
@pytest.mark.parametrize("suffix", ["", ".sigmf-meta", ".sigmf-data"])
def test_every_datatype_by_every_name(tmp_path, samples, datatype, suffix):
    write_foreign(tmp_path / "a [2.4 GHz] é", samples, datatype)
    np.testing.assert_allclose(read(tmp_path / f"a [2.4 GHz] é{suffix}"), samples, atol=6e-3)


def test_a_file_per_antenna(tmp_path, samples):
    paths = [write_foreign(tmp_path / f"rx{k}", samples[:, k, None]) for k in range(12)]
    np.testing.assert_array_equal(read(paths), samples)
    np.testing.assert_array_equal(read(tmp_path / "rx*"), samples)
    sigmf.SigMFCollection([path.name for path in paths[::-1]], base_path=tmp_path).tofile(
        tmp_path / "all"
    )
    np.testing.assert_array_equal(read(tmp_path / "all.sigmf-collection"), samples[:, ::-1])
    write_foreign(tmp_path / "rx3", samples[:-1, :1])
    with pytest.warns(UserWarning, match="differ in size"):
        Recording(paths)


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
@pytest.mark.parametrize("files", [1, 12])
def test_archives(tmp_path, samples, suffix, files):
    (tmp_path / "in").mkdir()
    for index, part in enumerate(np.hsplit(samples, files)):
        write_foreign(tmp_path / f"in/rx{index}", part)
    path = tmp_path / f"all.sigmf{suffix}"
    zipped = suffix == ".zip"
    with zipfile.ZipFile(path, "w") if zipped else tarfile.open(path, "w:" + suffix[1:]) as archive:
        for file in (tmp_path / "in").iterdir():
            (archive.write if zipped else archive.add)(file, f"all/{file.name}")
    np.testing.assert_array_equal(read(path), samples)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=r"cut off|lacks"):
        read(path, num_antennas=12)


def test_an_archive_made_by_the_sigmf_package(tmp_path, samples):
    sigmf.fromfile(write_foreign(tmp_path / "a", samples)).archive(tmp_path / "b.sigmf")
    np.testing.assert_array_equal(read(tmp_path / "b.sigmf"), samples)


def test_raw_files(tmp_path, samples):
    samples.tofile(tmp_path / "all.bin")
    np.testing.assert_array_equal(read(tmp_path / "all.bin", num_antennas=12), samples)
    for antenna in range(12):
        samples[:, antenna].tofile(tmp_path / f"rx{antenna}.bin")
    np.testing.assert_array_equal(read(tmp_path / "rx*.bin"), samples)
    dsp.pack(samples).tofile(tmp_path / "bits")
    packed = read(tmp_path / "bits", num_antennas=12, datatype="packed")
    np.testing.assert_array_equal(packed, dsp.pack(samples))
    with pytest.raises(ValueError, match="number of antennas"):
        Recording(tmp_path / "all.bin")
    with pytest.warns(UserWarning, match="ends inside a slot"):
        Recording(tmp_path / "all.bin", num_antennas=7)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"core:datatype": "ri16_le"}, "real-valued"),
        ({"core:datatype": "cf16"}, "datatype must be"),
        ({"core:num_channels": 10**9}, "core:num_channels"),
        ({"core:extensions": [{"name": "onebitce", "version": "2.0.0"}]}, "upgrade"),
    ],
)
def test_bad_recordings_name_their_cause(tmp_path, samples, changes, cause):
    with pytest.raises(ValueError, match=cause):
        Recording(write_foreign(tmp_path / "a", samples, **changes))


def test_the_sigmf_logo_is_real_valued(reference_data):
    with pytest.raises(ValueError, match=r"real-valued \(ri16_le\)"):
        Recording(reference_data / "outside/sigmf_logo.sigmf-meta")


def test_gaps_in_another_recorder_s_captures(tmp_path, samples):
    starts = (0, 1000), (100, 1100), (200, 1250)
    captures = [{"core:sample_start": start, "core:global_index": index} for start, index in starts]
    assert Recording(write_foreign(tmp_path / "a", samples, captures=captures)).gaps == [200]


@pytest.mark.parametrize("datatype", [*PARTS, "packed"])
@pytest.mark.filterwarnings("error")
def test_what_we_write_is_valid_and_plays_back(tmp_path, samples, datatype):
    items = dsp.pack(samples) if datatype == "packed" else samples
    graph = gr.top_block()
    sink = onebitce.sigmf_sink(
        tmp_path / "a", 12, 2, 30, "16qam", datatype=datatype, sample_rate=1e6
    )
    graph.connect(
        graphs.source(items, [graphs.tag(0, "rx_time"), graphs.tag(120, "rx_time")]), sink
    )
    graphs.run(graph, 50)
    theirs = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    theirs.validate()
    assert len(theirs) == 300

    graph, source = gr.top_block(), onebitce.sigmf_source(tmp_path / "a")
    played = graphs.Sink(source.outlets[0].port)
    graph.connect(source, played)
    graphs.run(graph)
    np.testing.assert_allclose(played.data(), items, atol=6e-3)
    assert played.offsets("rx_time") == [120]
    assert source.recording.frame == FrameInfo(2, 30, "16qam")
    with pytest.raises(FileExistsError):
        onebitce.sigmf_sink(tmp_path / "a", 12)


@pytest.mark.filterwarnings("ignore:.*ends inside a slot")
def test_a_killed_recorder_leaves_every_whole_slot(tmp_path):
    data = tmp_path / "a.sigmf-data"
    flags = "record", tmp_path / "a", "--antennas", "7", "--users", "2", "--frames", "1000000"
    with background(*COMMAND, *flags):
        graphs.wait_until(lambda: data.exists() and data.stat().st_size > 10**5)
    whole = data.stat().st_size // 28
    with data.open("ab") as file:
        file.truncate(28 * whole + 5)
    sigmf.validate.validate(json.loads((tmp_path / "a.sigmf-meta").read_text()))
    assert sum(map(len, Recording(tmp_path / "a").batches(4096))) == whole


def test_a_huge_file_streams(tmp_path):
    recorder = Recorder(tmp_path / "a", 64, "ci16_le")
    recorder.open()
    recorder.close()
    with recorder.data_path.open("ab") as file:
        file.truncate(2**40)
    tracemalloc.start()
    batches = Recording(tmp_path / "a").batches(1024)
    assert sum(len(next(batches)) for _ in range(500)) == 512_000
    assert tracemalloc.get_traced_memory()[1] < 10e6
    tracemalloc.stop()
