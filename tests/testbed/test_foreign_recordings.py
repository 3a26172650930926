"""Recordings as other programs and shells hand them over."""

import hashlib
import json
import resource

import h5py
import numpy as np
import pmt
import pytest
import scipy.io
from gnuradio import blocks, gr
from gnuradio.onebitce.recordings import Recording
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from support import graphs
from support.commands import cli

CODES = np.random.default_rng(0).integers(-2000, 2000, (600, 8)).astype("<i2")
SAMPLES = (CODES / np.float32(2**15)).view(np.complex64)


def read(path, **options):
    return np.concatenate(list(Recording(path, **options).batches(77)))


def sigmf(path, samples, captures=(), **top):
    samples.tofile(f"{path}.sigmf-data")
    fields = {"datatype": "cf32_le", "num_channels": samples[0].size, **top}
    document = {"global": {f"core:{key}": x for key, x in fields.items()}}
    document["captures"] = [{f"core:{key}": x for key, x in each.items()} for each in captures]
    path.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return path


def test_a_shell_s_pattern_gives_each_antenna_once_and_in_order(tmp_path):
    wide = np.tile(np.arange(12, dtype=np.complex64), (5, 1))
    for index in range(12):
        sigmf(tmp_path / f"rx{index}", wide[:, index])
    np.testing.assert_array_equal(read(sorted(map(str, tmp_path.iterdir()))), wide)
    np.testing.assert_array_equal(read([tmp_path / f"rx{k}" for k in (3, 1, 2)])[0], [3, 1, 2])
    streams = [{"name": f"rx{index}"} for index in range(12)]
    collection = {"collection": {"core:streams": streams[::-1]}}
    (tmp_path / "rxs.sigmf-collection").write_text(json.dumps(collection))
    np.testing.assert_array_equal(read(tmp_path / "rx*"), wide[:, ::-1])


WRITERS = {
    "a.npy": lambda path: np.save(path, SAMPLES.T.astype(complex)),
    "a.mat": lambda path: scipy.io.savemat(path, {"y": SAMPLES}),
    "wav": lambda path: wavfile.write(path, 48000, CODES),
    "a.CS16": CODES.tofile,
    "a.fc64": SAMPLES.astype(complex).tofile,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_is_known_by_its_bytes_or_its_suffix(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name, num_antennas=4), SAMPLES)


@pytest.mark.parametrize(
    "values", [CODES, SAMPLES.astype(complex) / 3, np.uint8(CODES // 99 + 128)]
)
def test_values_that_are_no_floats_are_refused(tmp_path, values):
    values.tofile(tmp_path / "raw")
    with pytest.raises(ValueError, match="give its datatype"):
        Recording(tmp_path / "raw", num_antennas=4)
    CODES.tofile(tmp_path / "raw")
    np.testing.assert_array_equal(read(tmp_path / "raw", num_antennas=4, datatype="SC16"), SAMPLES)


@pytest.mark.parametrize("detached", [False, True])
def test_gnu_radio_s_file_meta_sink(tmp_path, detached):
    path, graph = tmp_path / "meta.dat", gr.top_block()
    late = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0.5))
    tag = gr.python_to_tag({"offset": 400, "key": pmt.intern("rx_time"), "value": late})
    settings = 32, str(path), 1000, 1, blocks.GR_FILE_FLOAT, True, 250, pmt.make_dict(), detached
    sink = blocks.file_meta_sink(*settings)
    graph.connect(blocks.vector_source_c(SAMPLES.ravel().tolist(), False, 4, [tag]), sink)
    graphs.run(graph)
    sink.close()
    np.testing.assert_array_equal(read(tmp_path / "meta*"), SAMPLES)
    assert (Recording(path).sample_rate, Recording(path).gap_lengths) == (1000, {400: 100})


def test_a_sounder_trace(tmp_path):
    traces = CODES.reshape(4, 1, 3, 50, 4, 2).swapaxes(3, 4).reshape(4, 1, 3, 4, 100).astype(">i2")
    with h5py.File(tmp_path / "trace.hdf5", "w") as file:
        file["/Data/Pilot_Samples"], file["/Data/UplinkData"] = traces[:, :, :2], traces[:, :, 2:]
        file["/Data"].attrs["RATE"] = [5e6]
    np.testing.assert_array_equal(read(tmp_path / "trace.hdf5"), SAMPLES)
    assert Recording(tmp_path / "trace.hdf5").sample_rate == 5e6
    assert Recording(tmp_path / "trace.hdf5", variable="UplinkData").slots == 4 * 50


def test_one_of_several_arrays_is_chosen_by_name(tmp_path):
    np.savez(tmp_path / "both.npz", sent=SAMPLES[:, :2], heard=SAMPLES)
    with pytest.raises(ValueError, match=r"variable.*sent.*heard"):
        Recording(tmp_path / "both.npz")
    recording = Recording(tmp_path / "both.npz", variable="heard")
    np.testing.assert_array_equal(next(recording.batches(10**6)), SAMPLES)
    flags = "--variable", "heard", "--users", 1, "--data-slots", 20
    assert "array heard, 4 antennas" in cli("receive", tmp_path / "both.npz", *flags).stderr


def test_metadata_beside_a_dataset_and_in_upper_case(tmp_path):
    sigmf(tmp_path / "notes", SAMPLES, dataset="take.bin")
    (tmp_path / "notes.sigmf-data").rename(tmp_path / "take.bin")
    np.testing.assert_array_equal(read(tmp_path / "take.bin"), SAMPLES)
    sigmf(tmp_path / "A", SAMPLES)
    for path in list(tmp_path.glob("A.*")):
        path.rename(path.with_name(path.name.upper()))
    np.testing.assert_array_equal(read(tmp_path / "A.SIGMF-META"), SAMPLES)


def test_files_are_trimmed_aligned_or_refused(tmp_path):
    first = sigmf(
        tmp_path / "a", SAMPLES[:, 0], [{"sample_start": 0, "global_index": 10}], sample_rate=1
    )
    late = sigmf(tmp_path / "b", SAMPLES[5:-7, 1], [{"sample_start": 0, "global_index": 15}])
    with pytest.warns(UserWarning) as said:
        np.testing.assert_array_equal(read([first, late]), SAMPLES[5:-7, :2])
    assert "aligned" in str(said[0].message) and "trimmed" in str(said[1].message)
    with pytest.raises(ValueError, match="differ in sample rate"):
        Recording([first, sigmf(tmp_path / "c", SAMPLES[:, 1], sample_rate=2)])


def test_dates_late_captures_extensions_and_digests(tmp_path):
    dates = {0: "00.000000", 100: "00.100000", 200: "00.277000", 9999: "59.000000"}
    captures = [{"sample_start": n, "datetime": f"2026-01-01T00:00:{x}Z"} for n, x in dates.items()]
    digest = hashlib.sha512(SAMPLES.tobytes()).hexdigest()
    path = sigmf(tmp_path / "a", SAMPLES, captures, sample_rate=1000, sha512=digest)
    assert Recording(path).gap_lengths == {200: 77}
    with pytest.warns(UserWarning, match="sha512"):
        Recording(sigmf(path, SAMPLES * 2, sha512=digest))
    with pytest.warns(UserWarning, match="'theirs'"):
        Recording(sigmf(path, SAMPLES, extensions=[{"name": "theirs", "optional": False}]))


def test_more_files_than_may_be_open(tmp_path):
    for index in range(1100):
        np.full(3, index, np.complex64).tofile(tmp_path / f"rx{index}")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        np.testing.assert_array_equal(read(tmp_path / "rx*")[0], np.arange(1100))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.filterwarnings("ignore")
@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(
        [b"", b"RIFF\0\0\0\0WAVE", b"\x93NUMPY", b"\x89HDF\r\n\x1a\n", b"\x07rx_ratestrt"]
    ),
    st.binary(max_size=400),
)
def test_any_bytes_end_in_samples_or_a_message(tmp_path, head, rest):
    (tmp_path / "x").write_bytes(head + rest)
    try:
        recording = Recording(tmp_path / "x", num_antennas=2)
        assert sum(map(len, recording.batches(7))) == recording.slots
    except ValueError as error:
        assert str(error).startswith("recording")
