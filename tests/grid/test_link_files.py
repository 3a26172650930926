"""A grid in link files, and in the recordings and sweeps that hold one."""

import base64
import json
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.onebitce import dsp, links, sim
from gnuradio.onebitce.recordings import Recorder, Recording
from gnuradio.onebitce.sim.results import Results

from support.commands import cli_error
from support.grids import LINKS, flat_grid, large_link, wide_grid

NAN = np.nan


def document(known, subcarriers=(1, -1), fft_size=4, **outer):
    waveform = {"kind": "grid", "fft_size": fft_size, "subcarriers": list(subcarriers)}
    header = {"format": "gr-onebitce link", "format_version": 1}
    return header | outer | {"waveform": waveform | {"known": known}}


def link_file(folder, *arguments, **keywords):
    (folder / "link.json").write_text(json.dumps(document(*arguments, **keywords)))
    return folder / "link.json"


@pytest.mark.parametrize(
    "link",
    [
        *LINKS.values(),
        large_link(),
        dsp.Link(4, 2, waveform=flat_grid(1)),
        dsp.Link(4, 2, "64qam", waveform=wide_grid(max_delay=3, labels="802.11")),
        dsp.Link(4, 1, waveform=dsp.Grid(2, [1, 0], np.ones((2, 1, 2, 2)))),
        dsp.Link(4, 1, waveform=dsp.Grid(1, [0], [[[1], [7.038531e-26], [1e-40j], [NAN]]])),
    ],
)
def test_a_grid_comes_back_exactly(link, tmp_path):
    links.save(tmp_path / "a.json", link)
    assert links.load(tmp_path / "a.json") == link
    assert links.files(tmp_path / "a.json") == [tmp_path / "a.json"]


def test_known_is_written_compactly(tmp_path):
    known = [[[1, 0.1 - 1j], [0, 0], [NAN, NAN], [NAN, -1]]]
    links.save(tmp_path / "a", dsp.Link(2, 1, waveform=dsp.Grid(4, [1, -1], known)))
    text = (tmp_path / "a").read_text()
    assert json.loads(text)["waveform"]["known"] == [[[1, "0.1-1j"], 0, None, [None, -1]]]
    assert '[1, "0.1-1j"]' in text
    links.save(tmp_path / "a", large_link())
    assert (tmp_path / "a").stat().st_size < large_link().waveform.known.nbytes / 5


def test_known_as_people_write_it(tmp_path):
    link = links.load(link_file(tmp_path, [[["1 - 1i", "2J"], 0, None], [0, 1, None]]))
    wanted = [[[1 - 1j, 2j], [0, 0], [NAN, NAN]], [[0, 0], [1, 1], [NAN, NAN]]]
    assert link == dsp.Link(256, 2, waveform=dsp.Grid(4, [1, -1], wanted))


def save_v73(path, known):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["known"] = known.T.view(complex).view([("real", float), ("imag", float)])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "a.npy": np.save,
    "a.mat": lambda path, known: scipy.io.savemat(path, {"pilots": known}),
    "two.mat": lambda path, known: scipy.io.savemat(path, {"known": known, "N": 32}),
    "v73.mat": lambda path, known: save_v73(path, np.asfortranarray(known, complex)),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("grid", [wide_grid(1), wide_grid(), flat_grid(1), flat_grid()])
def test_known_in_a_file_beside_the_link(name, grid, tmp_path):
    is_dropped = grid.is_flat and name.endswith(".mat")
    SAVERS[name](tmp_path / name, grid.known[..., 0] if is_dropped else grid.known)
    path = link_file(tmp_path, name, grid.subcarriers.tolist(), grid.fft_size)
    np.testing.assert_array_equal(links.load(path).waveform.known, grid.known)
    assert links.files(path) == [path, tmp_path / name]


def test_a_real_table_among_several(tmp_path):
    known = np.array([[[1, -1], [NAN, NAN]]])
    scipy.io.savemat(tmp_path / "a.mat", {"frame": {"pilots": known, "size": 4}})
    with pytest.raises(ValueError, match=r"holds frame.pilots \(1, 2, 2\).*variable"):
        links.load(link_file(tmp_path, "a.mat"))
    link = links.load(link_file(tmp_path, {"file": "a.mat", "variable": "frame.pilots"}))
    np.testing.assert_array_equal(link.waveform.known, known)


def packed(shape, size):
    return {"shape": shape, "zlib": base64.b64encode(zlib.compress(bytes(size))).decode()}


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ("gone.npy", "no such file"),
        ("../a.npy", "beside the link file"),
        ("cut.npy", "cut off or damaged"),
        ("objects.npy", "no array of numbers"),
        (None, "must be lists"),
        ([1, None], "must be lists"),
        ([[[[[1]]]]], "must be lists"),
        ([[1, None], [1]], "equally long lists of symbols, and has 1 and 2"),
        ([[1, None], [[1, 1, 1], None]], "3 values in symbol 0 of user 1"),
        ([[["one", 1]]], "not 'one'"),
        ([[[True, 1]]], "not True"),
        ([[1, None], [1, 0]], "same places for all users"),
        ({"shape": [1, 2, 2], "zlib": "abcd"}, "damaged"),
        (packed([1, 2, 2], 24), "cut off"),
        (packed([1, 2, 2], 2**20), "aren't of shape"),
        (packed([256, 2**20, 2], 8), "the limit is"),
    ],
)
def test_a_wrong_known_is_named(known, cause, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([None, 1]))
    np.save(tmp_path / "cut.npy", np.ones((1, 9, 2)))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-9])
    with pytest.raises(ValueError, match=f"link.json: .*{cause}"):
        links.load(link_file(tmp_path, known))


def test_other_slips_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"link.json: known has 1 users, not num_users=2"):
        links.load(link_file(tmp_path, [[1, None]], num_users=2))
    with pytest.raises(ValueError, match="needs 'subcarriers'"):
        links.load(link_file(tmp_path, [[1, None]], []))
    with pytest.raises(ValueError, match="the limit is"):
        links.load(link_file(tmp_path, [[None] * 10**4], range(8192), 8192))


def test_no_output_replaces_the_file_of_known(tmp_path, recorder_works):
    np.save(tmp_path / "a.npy", [[[1, -1], [NAN, NAN]]])
    before, path = (tmp_path / "a.npy").read_bytes(), link_file(tmp_path, "a.npy")
    error = cli_error("record", tmp_path / "r", "--link", path, "--bits-out", tmp_path / "a.npy")
    assert "would destroy" in error and (tmp_path / "a.npy").read_bytes() == before


def test_recordings_and_sweeps_hold_their_link_and_open_no_other_file(
    tmp_path, monkeypatch, recorder_works
):
    monkeypatch.chdir(tmp_path)
    grid = large_link().waveform
    np.save("a.npy", grid.known)
    link = links.load(link_file(tmp_path, "a.npy", range(-300, 300), 1024), num_antennas=8)
    recorder = Recorder("take", link=link)
    recorder.open()
    recorder.close()
    Results(sim.Experiment(link=link)).save(tmp_path / "sweep.json")
    (tmp_path / "a.npy").unlink()
    assert Recording("take").link == Results.load("sweep.json").experiment.link == link

    np.save("a.npy", grid.known)
    for name, keys, load in (
        ("take.sigmf-meta", ("global", "onebitce:link"), Recording),
        ("sweep.json", ("parameters", "link"), Results.load),
    ):
        stored = json.loads((tmp_path / name).read_text())
        stored[keys[0]][keys[1]]["waveform"]["known"] = "a.npy"
        (tmp_path / name).write_text(json.dumps(stored))
        with pytest.raises(ValueError, match="only a link file may"):
            load(name)


def test_a_link_that_could_not_be_read_back_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(links.known, "_MOST_PACKED_BYTES", 1000)
    link = dsp.Link(4, 2, waveform=wide_grid(99))
    with pytest.raises(ValueError, match="too large to be stored"):
        links.save(tmp_path / "a.json", link)
    assert not list(tmp_path.iterdir())
