import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.onebitce import channels

from support.signals import noise


def write_v73(path, variables):
    """As MATLAB lays it out: a text header, reversed axes, and real and imag fields."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            stored = np.ascontiguousarray(values.T)
            part = stored.real.dtype
            file[name] = stored.view([("real", part), ("imag", part)])
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["run/channel"] = values
        file["run/snr"] = [1.0, 2.0]


def write_npy(path, values):
    with open(path, "wb") as file:
        np.save(file, values)


def write_npz(path, values):
    with open(path, "wb") as file:
        np.savez_compressed(file, channel=values, angles=np.arange(3.0))


# Each takes (drops, U, B), and writes it as that format's users would.
WRITERS = {
    "v5": lambda path, h: scipy.io.savemat(path, {"H": h.T, "fc": 60e9}),
    "v7": lambda path, h: scipy.io.savemat(path, {"H": h.T}, do_compression=True),
    "v7 struct": lambda path, h: scipy.io.savemat(path, {"run": {"in": {"H": h.T}, "name": "x"}}),
    "v7.3": lambda path, h: write_v73(path, {"H": h.T}),
    "v7.3 struct": lambda path, h: write_v73(path, {"run/H": h.T}),
    "hdf5": write_hdf5,
    "npy": write_npy,
    "npz": write_npz,
}
every_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / 'Zoë\'s "drops".mat'


@pytest.fixture
def drops(rng):
    return 1e-8 * noise(rng, 5, 3, 16)


@every_format
@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16", ">c16"])
@pytest.mark.parametrize("order", "CF")
def test_every_format_precision_and_order(path, drops, write, dtype, order):
    stored = drops.astype(dtype, order=order)
    write(path, stored)
    loaded = channels.load(path)
    np.testing.assert_array_equal(loaded, stored)
    assert loaded.dtype.isnative and loaded.flags.c_contiguous


@every_format
@pytest.mark.parametrize(
    "shape",
    [(3, 16), (1, 3, 16), (1, 5, 3, 16), (5, 3, 1, 16, 1), (5, 1, 16), (1, 16), (300, 3, 16)],
)
def test_one_drop_many_drops_and_extra_axes(path, rng, write, shape):
    stored = noise(rng, *shape)
    write(path, stored)
    np.testing.assert_array_equal(
        channels.load(path), stored.reshape(-1, 3 if 3 in shape else 1, 16)
    )


def test_axes_and_variable_cover_the_rest(path, drops):
    scipy.io.savemat(path, {"a": {"H": drops.transpose(1, 0, 2)}, "G": drops[:, 0].T})
    with pytest.raises(ValueError, match=r"variable: a\.H \(3, 5, 16\), G \(16, 5\)"):
        channels.load(path)
    np.testing.assert_array_equal(channels.load(path, variable="a.H", axes="udb"), drops)
    np.testing.assert_array_equal(channels.load(path, variable="G", axes="bd"), drops[:, :1])
    with pytest.raises(ValueError, match="no variable 'K'"):
        channels.load(path, variable="K")
    for axes in ("bb", "xyz", "ud", "b"):
        with pytest.raises(ValueError, match="axes"):
            channels.load(path, variable="G", axes=axes)


@pytest.mark.parametrize("shape", [(8, 8, 8), (32, 4, 32), (64, 100), (256, 16, 24), (16, 16)])
def test_an_ambiguous_layout_is_refused_with_its_shape(path, rng, shape):
    write_npy(path, noise(rng, *shape))
    with pytest.raises(ValueError, match="ambiguous") as error:
        channels.load(path)
    assert str(shape) in str(error.value)


def test_the_other_order_is_never_read_silently(path):
    drops = channels.draw("los", 64, 4, 5, seed=1)
    write_npy(path, drops.T)
    with pytest.warns(UserWarning, match=r"\(64, 4, 5\) as \(antennas, users, drops\)"):
        np.testing.assert_array_equal(channels.load(path), drops)
    write_npy(path, channels.draw("los", 64, 4, 40, seed=1).T)
    with pytest.raises(ValueError, match="ambiguous"):
        channels.load(path)


@every_format
def test_bad_contents_name_their_cause(path, drops, write):
    for value, cause in ((np.nan, "user 2 of drop 0 holds a NaN"), (0, "every drop has such a")):
        drops[:, 2] = value
        write(path, drops)
        with pytest.raises(ValueError, match=cause):
            channels.load(path)


@every_format
@pytest.mark.parametrize("kept", [0, 0.05, 0.5, 0.97])
def test_a_cut_off_file(path, rng, write, kept):
    write(path, noise(rng, 9, 4, 64))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="cut off"):
        channels.load(path)


@pytest.mark.parametrize("name", ["v5", "hdf5", "npy", "npz"])
def test_real_data_is_refused(path, drops, name):
    WRITERS[name](path, drops.real)
    with pytest.raises(ValueError, match="real-only"):
        channels.load(path)


def test_nothing_is_unpickled(path, tmp_path):
    class Witness:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    for write in (write_npy, write_npz):
        write(path, np.array([Witness(), Witness()]))
        with pytest.raises(ValueError, match="never unpickled"):
            channels.load(path)
    assert not (tmp_path / "unpickled").exists()


def test_an_oversized_array_is_refused_unread(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**7, 16, 256), np.complex64, chunks=(1, 16, 256))
    with pytest.raises(ValueError, match="limit"):
        channels.load(path)


def test_files_from_elsewhere(reference_data):
    outside = reference_data / "outside"
    assert channels.load(reference_data / "quadriga_los.mat").shape == (24, 16, 256)
    assert channels.load(outside / "matlab_v73_complex.mat").shape == (1, 1, 7)
    assert channels.load(outside / "kuleuven_ula_0.npy", axes="bd").shape == (100, 1, 64)
    for name, cause in (
        ("kuleuven_ula_0.npy", r"\(64, 100\) is ambiguous"),
        ("kuleuven_ura_positions.npy", "real-only"),
        ("sigmf_logo.sigmf-data", "not a .mat"),
    ):
        with pytest.raises(ValueError, match=cause):
            channels.load(outside / name)
