"""Channel files as other programs write them. None may be misread silently."""

import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gnuradio.onebitce import channels, dsp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from support.signals import noise

H = np.exp(1j * np.pi * np.linspace(-0.9, 0.9, 6).reshape(3, 2, 1) * np.arange(16))
PILOTS = np.ones((8, 2)) * 1j


def loads(path, wanted, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(channels.load(path, **options), wanted, atol=1e-12)


@pytest.mark.parametrize("count", [10, 200])
@pytest.mark.parametrize("name", ["h.mat", "h.npy"])
def test_the_middle_axis_can_be_the_antennas(tmp_path, count, name):
    drops, path = channels.draw("los", 64, 4, count, seed=1), tmp_path / name
    stored = drops.swapaxes(1, 2)
    scipy.io.savemat(path, {"H": stored}) if name == "h.mat" else np.save(path, stored)
    with pytest.warns(UserWarning, match=r"as \(drops, antennas, users\)"):
        np.testing.assert_array_equal(channels.load(path), drops)
    loads(path, drops, num_antennas=64, num_users=4)
    assert channels.ChannelSource(path, 64, 4).stored.shape == drops.shape


def test_where_only_habit_decides_it_says_so(tmp_path, rng):
    drops = noise(rng, 100, 4, 32)
    scipy.io.savemat(tmp_path / "h.mat", {"H": drops})
    with pytest.warns(UserWarning, match=r"as \(antennas, users, drops\)"):
        channels.load(tmp_path / "h.mat")
    loads(tmp_path / "h.mat", drops, num_antennas=32, num_users=4)


def test_deepmimo_and_sionna(tmp_path):
    response = channels.draw("los", 32, 4, 64, seed=1).swapaxes(0, 1)
    np.save(tmp_path / "d.npy", response.swapaxes(1, 2)[:, None])
    with pytest.warns(UserWarning, match=r"as \(users, antennas, subcarriers\)"):
        np.testing.assert_array_equal(channels.load(tmp_path / "d.npy"), response[None])
    with pytest.warns(UserWarning, match="only the centre subcarrier"):
        source = channels.ChannelSource(tmp_path / "d.npy", axes="udbk")
    np.testing.assert_array_equal(source.stored, response[None, :, 32])

    whole = np.arange(3 * 16 * 2 * 5 * 7).reshape(3, 1, 16, 2, 1, 5, 7) + 1j
    np.save(tmp_path / "s.npy", whole)
    wanted = whole[:, 0, :, :, 0].transpose(0, 3, 2, 4, 1).reshape(15, 2, 7, 16)
    loads(tmp_path / "s.npy", wanted, axes="ddbuudk")


def test_samples_are_no_channel(tmp_path, rng):
    np.save(tmp_path / "x.npy", noise(rng, 4006, 2))
    with pytest.raises(ValueError, match="samples in time"):
        channels.load(tmp_path / "x.npy")


def cell(arrays):
    holder = np.empty(len(arrays), object)
    holder[:] = list(arrays)
    return holder


@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"H_real": H.T.real, "H_imag": H.T.imag}, "H"),
        ({"Hr": H.T.real, "Hi": H.T.imag}, "H"),
        ({"Hc": cell([x.T for x in H])}, "Hc"),
        ({"c": np.array([(H[:, u].T[None],) for u in range(2)], [("coeff", object)])}, "c.coeff"),
        ({"P": np.stack([H.T.real, H.T.imag], axis=-1)}, "P"),
    ],
)
def test_parts_cells_and_structs(tmp_path, variables, name):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    loads(tmp_path / "a.mat", H)
    scipy.io.savemat(tmp_path / "a.mat", variables | {"pilots": PILOTS})
    with pytest.raises(ValueError, match=f"{name} .*pilots|pilots.*{name} "):
        channels.load(tmp_path / "a.mat")
    loads(tmp_path / "a.mat", H, variable=name)


def test_a_huge_sparse_neighbour_and_a_leading_axis_of_parts(tmp_path):
    big = scipy.sparse.eye(20000, format="csc")
    scipy.io.savemat(tmp_path / "a.mat", {"big": big, "H": np.stack([H.real, H.imag])})
    loads(tmp_path / "a.mat", H, variable="H", axes="cdub")


@pytest.mark.parametrize("fields", [("Real", "Imag"), ("I", "Q")])
def test_hdf5_fields_links_and_octave(tmp_path, fields):
    stored = H.view([(name, float) for name in fields])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/H"], file["latest"] = stored, h5py.SoftLink("/run/H")
        file["run/loop"] = h5py.SoftLink("/")
    loads(tmp_path / "a.h5", H)
    loads(tmp_path / "a.h5", H, variable="latest")
    with h5py.File(tmp_path / "o.h5", "w") as file:
        file["H/value"] = stored
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    loads(tmp_path / "o.h5", H, variable="H", axes="bud")


OCTAVE = "# Created by Octave\n# name: H\n# type: complex matrix\n# ndims: 3\n 16 2 3\n" + "".join(
    f" ({x.real:.17g},{x.imag:.17g})\n" for x in H.ravel()
)
CSV = "".join(",".join(f"{x.real:.17g}{x.imag:+.17g}i" for x in row) + "\n" for row in H[0].T)
INDEXED = ",0,1\n" + "".join(f"{n},{row}\n" for n, row in enumerate(CSV.split()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        OCTAVE,
        CSV,
        INDEXED,
        "Drop 1\n" + CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    ],
    ids=["octave", "csv", "pandas", "spreadsheet"],
)
def test_text(tmp_path, content, encoding):
    (tmp_path / "t").write_bytes(content.encode(encoding))
    loads(tmp_path / "t", H if content is OCTAVE else H[:1])


@pytest.mark.parametrize(
    ("head", "remedy"),
    [(b"Octave-1-L", "-v7"), (b"version https://git-lfs.github.com", "lfs pull")],
)
def test_what_can_t_be_read_is_named(tmp_path, head, remedy):
    (tmp_path / "a.mat").write_bytes(head)
    with pytest.raises(ValueError, match=remedy):
        channels.load(tmp_path / "a.mat")


def test_drops_with_a_blocked_user_are_left_out(tmp_path):
    np.save(tmp_path / "h.npy", H * np.array([[1, 1], [1, 0], [1, 1]])[..., None])
    with pytest.warns(UserWarning, match="user 1 of drop 1 is all zero"):
        np.testing.assert_array_equal(channels.load(tmp_path / "h.npy"), H[::2])


@pytest.mark.filterwarnings("ignore")
@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([OCTAVE, CSV, ""]), st.integers(0, 300), st.binary(max_size=20))
def test_any_bytes_end_in_a_channel_or_a_message(tmp_path, content, place, damage):
    (tmp_path / "t").write_bytes(content.encode()[:place] + damage + content.encode()[place + 3 :])
    try:
        assert np.isfinite(channels.load(tmp_path / "t")).all()
    except ValueError as error:
        assert str(error).startswith("channel file")


def test_quadriga_s_frequency_responses(tmp_path):
    ofdm, taps = (
        dsp.Ofdm(16, 4, 16),
        channels.draw("los", 8, 3, 2, seed=0, sample_rate=1e6, num_taps=4),
    )
    response = ofdm.response(taps)  # (snapshots, subcarriers, users, antennas)
    scipy.io.savemat(tmp_path / "fr.mat", {"H": response.transpose(3, 1, 0, 2)[None]})
    found = channels.load(tmp_path / "fr.mat", axes="ubkdu")
    np.testing.assert_array_equal(found, response.swapaxes(1, 2))
