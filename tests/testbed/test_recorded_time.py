"""Which slots a recording has, and which are missing: indices, times, headers, unwritten frames."""

import json
import tarfile
import time

import h5py
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.onebitce.recordings import Recording
from hypothesis import given
from hypothesis import strategies as st

from support import graphs


def read(recording):
    return np.concatenate(list(recording.batches(77)))


def write(path, content, captures, **top):
    path.with_suffix(".sigmf-data").write_bytes(content)
    document = {
        "global": {f"core:{key}": x for key, x in {"datatype": "cf32_le", **top}.items()},
        "captures": [{f"core:{key}": x for key, x in each.items()} for each in captures],
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return path.with_suffix(".sigmf-meta")


def counter(path, indices, header=0):
    """Each sample is its own index. A capture, after a header, starts at every jump."""
    indices = np.asarray(indices)
    starts = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist()]
    parts = np.split(indices.astype(np.complex64), starts[1:])
    captures = [
        {"sample_start": x, "global_index": int(indices[x]), "header_bytes": header} for x in starts
    ]
    return write(path, b"".join(b"\xff" * header + x.tobytes() for x in parts), captures)


@pytest.mark.filterwarnings("ignore")
@given(
    st.lists(st.sets(st.integers(0, 40), min_size=25), min_size=2, max_size=4), st.integers(0, 9)
)
def test_antennas_keep_just_the_instants_that_all_have(tmp_path, kept, header):
    files = [counter(tmp_path / f"rx{k}", sorted({20, *x}), header) for k, x in enumerate(kept)]
    common = np.array(sorted({20, *set.intersection(*kept)}))
    recording = Recording(files)
    np.testing.assert_array_equal(read(recording), np.tile(common[:, None], len(kept)))
    wanted = {k + 1: step - 1 for k, step in enumerate(np.diff(common)) if step > 1}
    assert (recording.gap_lengths, recording.gaps) == (wanted, list(wanted))


@pytest.mark.filterwarnings("ignore:.*trimmed")
@pytest.mark.parametrize(
    ("first", "second", "common", "gaps"),
    [
        (np.r_[50:90, 0:30], np.r_[55:85, 2:30], np.r_[55:85, 2:30], [30]),  # Both counts restart.
        (np.r_[0:60], np.r_[0:40, 30:60], np.r_[0:60], []),  # One radio repeats itself.
    ],
)
def test_a_count_that_goes_back(tmp_path, first, second, common, gaps):
    with pytest.warns(UserWarning, match="aligned"):
        recording = Recording([counter(tmp_path / "a", first), counter(tmp_path / "b", second)])
    np.testing.assert_array_equal(read(recording), np.c_[common, common])
    assert (recording.gaps, recording.gap_lengths) == (gaps, {})


@pytest.mark.parametrize(
    ("first", "captures", "top"),
    [
        (0, [], {}),
        (0, [{"sample_start": 0}], {}),
        (5, [{"sample_start": 5}], {"offset": 5}),
        (5, [], {"offset": 5}),
        (5, [{"sample_start": 0, "global_index": 5}, {"sample_start": 20, "frequency": 1}], {}),
    ],
)
def test_an_omitted_index(tmp_path, first, captures, top):
    early = write(tmp_path / "a", np.r_[first:50].astype("c8").tobytes(), captures, **top)
    with pytest.warns(UserWarning, match="aligned"):
        recording = Recording([early, counter(tmp_path / "b", range(10, 50))])
    np.testing.assert_array_equal(read(recording), np.c_[10:50, 10:50])
    assert not recording.gaps


def test_files_that_cannot_be_aligned(tmp_path):
    with pytest.raises(ValueError, match=r"no instant in common.* 0 to 900"):
        Recording([counter(tmp_path / "a", range(50)), counter(tmp_path / "b", range(900, 950))])
    document = json.loads((tmp_path / "b.sigmf-meta").read_text())
    document["captures"] = [
        {"core:sample_start": 0},
        {"core:sample_start": 9, "onebitce:gap": True},
    ]
    (tmp_path / "b.sigmf-meta").write_text(json.dumps(document))
    with pytest.warns(UserWarning, match="not aligned after"):
        assert Recording(tmp_path / "*-meta").gaps == [9]


@pytest.mark.filterwarnings("error")
def test_one_gap_that_two_hosts_date_differently_leaves_the_antennas_in_step(tmp_path):
    def dated(name, late):
        dates = {0: "00.000000", 20: late}
        captures = [
            {"sample_start": n, "datetime": f"2026-01-01T00:00:{x}Z"} for n, x in dates.items()
        ]
        return write(tmp_path / name, np.r_[:50].astype("c8").tobytes(), captures, sample_rate=1000)

    recording = Recording([dated("a", "00.100000"), dated("b", "00.103000")])
    np.testing.assert_array_equal(read(recording), np.c_[:50, :50])
    assert recording.gaps == [20]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("origin", [0, 1000])
def test_headers_in_any_capture(tmp_path, origin):
    samples = np.arange(400, dtype=np.complex64).reshape(100, 4)
    headers = {0: 0, 7: 20, 60: 0, 61: 3, 100: 5}
    parts = np.split(samples, list(headers)[1:])
    content = b"".join(
        b"\xff" * n + x.tobytes() for n, x in zip(headers.values(), parts, strict=True)
    )
    captures = [{"sample_start": origin + x, "header_bytes": n} for x, n in headers.items()]
    captures.append({"sample_start": origin + 500, "header_bytes": 64})  # beyond the data
    top = {"num_channels": 4, "offset": origin}
    meta = write(tmp_path / "a", content + b"end", captures, trailing_bytes=3, **top)
    with tarfile.open(tmp_path / "b.sigmf.gz", "w:gz") as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, path.name)
    for path in (meta, tmp_path / "b.sigmf.gz"):
        np.testing.assert_array_equal(read(Recording(path)), samples)
    assert not Recording(meta).gaps
    cut_in_a_header = write(tmp_path / "c", content[: 7 * 32 + 9], captures, **top)
    np.testing.assert_array_equal(read(Recording(cut_in_a_header)), samples[:7])


def at(slot, seconds):
    whole, fraction = divmod(seconds, 1)
    stamp = pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(fraction))
    return graphs.tag(slot, "rx_time", stamp)


def notes(*slots):
    return [graphs.tag(slot, "note") for slot in slots]


def file_meta(path, tags, values=range(6000), rate=1e6, relative=1, segment=10**6, detached=False):
    form = blocks.GR_FILE_FLOAT, True, segment, pmt.make_dict(), detached
    sink, graph = blocks.file_meta_sink(16, str(path), rate, relative, *form), gr.top_block()
    graph.connect(graphs.source(np.c_[values, values].astype(np.complex64), tags), sink)
    graphs.run(graph)
    sink.close()
    return path


DECIMATED = {"rate": 4e6, "relative": 0.25}
RESAMPLED = {"rate": 1.47e6, "relative": 1 / 1.47}
RATE_TAG = graphs.tag(0, "rx_rate", pmt.from_double(4e6))
# The true rate is always a million slots a second.
FILE_META = {
    "tags": (notes(*range(100, 6000, 500)), {}, {}),
    "tags and full segments": (notes(100, 1100, 2500), {"segment": 1000}, {}),
    "a retune": ([at(0, 5), *notes(1000), at(3000, 5.003)], {}, {}),
    "a retune after a stale time": ([at(0, 5), *notes(10), at(3500, 5.0035)], {"segment": 999}, {}),
    "a loss after a tag": (
        [at(0, 5), *notes(900), at(3000, 5.00305), *notes(4000)],
        {},
        {3000: 50},
    ),
    "one lost slot": ([at(0, 5), at(4000, 5.004001)], {}, {4000: 1}),
    "equal losses": ([at(0, 5), at(2500, 5.00255), at(5000, 5.0051)], {}, {2500: 50, 5000: 50}),
    "bursts": ([at(0, 5), at(2000, 5.008), at(4000, 5.016)], {}, {2000: 6000, 4000: 6000}),
    "a late first time": ([at(700, 5), at(2000, 5.0014)], {}, {2000: 100}),
    "a decimator": ([], {**DECIMATED, "segment": 1000}, {}),
    "a decimator's one full segment": ([], {**DECIMATED, "segment": 4000}, {}),
    "a decimator and tags": (notes(300, 2500), {**DECIMATED, "segment": 700}, {}),
    "a decimator and retunes": ([at(0, 5), at(900, 5.0009), at(2000, 5.002)], DECIMATED, {}),
    "a decimator and a rate tag": ([RATE_TAG, at(0, 5), at(2000, 5.0021)], DECIMATED, {2000: 100}),
    "a decimator and a loss": (
        [at(0, 5), at(3300, 5.0034)],
        {**DECIMATED, "segment": 700},
        {3300: 100},
    ),
    "an interpolator": ([], {"rate": 5e5, "relative": 2, "segment": 700}, {}),
    "a resampler": ([], {**RESAMPLED, "segment": 700}, {}),
}


@pytest.mark.filterwarnings("ignore:.*as behind a resampler")
@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("case", FILE_META)
def test_file_meta_has_a_gap_only_where_samples_were_lost(tmp_path, case, detached):
    tags, settings, gaps = FILE_META[case]
    recording = Recording(file_meta(tmp_path / "a", tags, detached=detached, **settings))
    assert (recording.gaps, recording.gap_lengths) == (list(gaps), gaps)
    assert recording.sample_rate == pytest.approx(1e6)
    np.testing.assert_array_equal(read(recording)[:, 0], range(6000))


def test_a_file_meta_clock_that_is_set_back_is_a_gap_of_unknown_length(tmp_path):
    recording = Recording(file_meta(tmp_path / "a", [at(0, 5), at(100, 2)]))
    assert (recording.slots, recording.gaps, recording.gap_lengths) == (6000, [100], {})


def test_file_meta_antennas_are_aligned_by_their_times(tmp_path):
    file_meta(tmp_path / "rx0", [at(0, 5), at(300, 5.00035)], np.r_[0:300, 350:900])
    file_meta(tmp_path / "rx1", [at(0, 5.0001)], np.r_[100:900])
    with pytest.warns(UserWarning, match="aligned"):
        recording = Recording(tmp_path / "rx*")
    np.testing.assert_array_equal(read(recording).T, [np.r_[100:300, 350:900]] * 4)


def trace(path, pilots, data, frames=2000, **storage):
    """Frame f holds f + 1, in 2 symbols of pilots and 3 of data, each of 16 slots."""
    with h5py.File(path, "w") as file:
        for name, symbols, written in (("Pilot_Samples", 2, pilots), ("UplinkData", 3, data)):
            stored = file.create_dataset(
                f"Data/{name}", (frames, 1, symbols, 4, 32), ">i2", **storage
            )
            for frame in written:
                stored[frame, :, :, 1:] = frame + 1  # Antenna 0 is dead.
    return path


def frames_of(recording):
    return (read(recording)[:, 1].real * 2**15 - 1).reshape(-1, 80).mean(axis=1).tolist()


AS_AGORA = {"chunks": (1, 1, 1, 1, 32)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("storage", [AS_AGORA, {}, {"compression": "gzip"}])
def test_unwritten_frames_are_no_samples(tmp_path, storage):
    written = [3, 4, 7, 8, 300]
    recording = Recording(trace(tmp_path / "a.hdf5", written, written, **storage))
    assert frames_of(recording) == written
    assert recording.gap_lengths == {2 * 80: 2 * 80, 4 * 80: 291 * 80}
    assert Recording(trace(tmp_path / "b.hdf5", [], [], **storage)).slots == 0


def test_frames_and_traces_that_were_written_in_part(tmp_path):
    path = trace(tmp_path / "a.hdf5", range(5), range(4), **AS_AGORA)
    with h5py.File(path, "r+") as file:
        file["Data/UplinkData"][1, :, 2] = 0
    with pytest.warns(UserWarning, match="2 of the trace's frames"):
        assert frames_of(Recording(path)) == [0, 2, 3]
    assert Recording(path, variable="Pilot_Samples").slots == 5 * 32
    with pytest.warns(UserWarning, match="UplinkData was never written"):
        assert Recording(trace(path, range(5), [], **AS_AGORA)).slots == 5 * 32


def test_the_unwritten_end_of_a_trace_is_not_searched(tmp_path):
    path = trace(tmp_path / "a.hdf5", [], [], 10**7, **AS_AGORA)
    with h5py.File(path, "r+") as file:
        file["Data/Pilot_Samples"][:2] = file["Data/UplinkData"][:2] = 1
    began = time.monotonic()
    assert Recording(path).slots == 2 * 80
    assert time.monotonic() - began < 10


def test_a_trace_that_agora_wrote(reference_data):
    recording = Recording(reference_data / "agora/trace_32x4.hdf5")
    assert (recording.slots, recording.gaps) == (5 * 7 * 512, [])
    assert read(recording).reshape(35, -1).any(axis=1).all()


def test_every_file_that_was_read_is_listed(tmp_path):
    meta = write(tmp_path / "a", bytes(64), [], num_channels=2)
    collection = tmp_path / "all.sigmf-collection"
    collection.write_text(json.dumps({"collection": {"core:streams": [{"name": "a"}]}}))
    assert {meta, collection, tmp_path / "a.sigmf-data"} < {*Recording(tmp_path / "al*").files}
    assert tmp_path / "b.hdr" in Recording(file_meta(tmp_path / "b", [], detached=True)).files
