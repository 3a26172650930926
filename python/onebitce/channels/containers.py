"""Lists the arrays in a MATLAB, NumPy, HDF5 or text file, and reads one. Nothing is unpickled."""

import contextlib
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .. import checks
from ..dsp.arrays import Array
from . import text

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_MOST_TEXT_BYTES = 2**28
# Files that are known by their first bytes, and can't be read.
_STRANGERS = {
    b"Octave-1-": "it is in Octave's binary format: save it there with the option -v7",
    b"version https://git-lfs": "it is a Git LFS pointer, not the data: run `git lfs pull`",
}


class Stored(NamedTuple):
    """An array that has not been read yet, shaped as the program that wrote it shows it."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Array]
    from_matlab: bool = False
    is_assembled: bool = False  # from parts, cells or structs
    key: object = None  # equal for two names of one array


class Unsuitable(ValueError):
    """The file is sound, but not what was asked for."""


def require_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > checks.MAX_CHANNEL_SAMPLES:
        raise Unsuitable(
            f"an array of shape {shape} passes the limit of {checks.MAX_CHANNEL_SAMPLES} values"
        )


def refuse_known_strangers(head: bytes) -> None:
    for magic, cause in _STRANGERS.items():
        if head.startswith(magic):
            raise Unsuitable(cause)


@contextlib.contextmanager
def open_arrays(path: Path, *, mapped: bool = False) -> Iterator[dict[str, Stored]]:
    """The file's arrays by name. Damage that shows within the block is a ValueError too."""
    try:
        with _opened(path, mapped) as arrays:
            yield arrays
    except (Unsuitable, FileNotFoundError, IsADirectoryError, PermissionError, MemoryError):
        raise
    except ImportError as error:
        raise ImportError(f"reading {path} needs the Python package {error.name}") from None
    except Exception as error:  # Each library has its own ways to report a damaged file.
        raise ValueError(f"it is cut off or damaged ({error})") from None


def listing(arrays: dict[str, Stored]) -> str:
    return ", ".join(f"{name} {x.shape}".strip() for name, x in arrays.items()) or "nothing"


def named(arrays: dict[str, Stored], variable: str) -> str:
    """The key of the array that a user names, as "results.H" or "/results/H"."""
    name = variable.strip("/").replace("/", ".")
    if name not in arrays:
        raise Unsuitable(f"no variable {variable!r}; it holds {listing(arrays)}")
    return name


@contextlib.contextmanager
def _opened(path: Path, mapped: bool) -> Iterator[dict[str, Stored]]:
    """Its first bytes decide its format, not its suffix."""
    with path.open("rb") as file:
        head = file.read(520)
    refuse_known_strangers(head)
    with contextlib.ExitStack() as resources:
        if head.startswith(np.lib.format.MAGIC_PREFIX):
            stored = _npy(lambda: path.open("rb"))
            found = {"": stored._replace(read=lambda: np.load(path, "r")) if mapped else stored}
        elif head.startswith(b"PK"):
            archive = resources.enter_context(zipfile.ZipFile(path))
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            found = {name[:-4]: _npy(partial(archive.open, name)) for name in names}
        elif HDF5_MAGIC in (head[:8], head[512:]):
            import h5py

            found = _hdf5(resources.enter_context(h5py.File(path, "r")), head.startswith(b"MATLAB"))
        elif head[126:128] in (b"IM", b"MI"):
            found = _matlab(path)
        else:
            found = _text(path, head)
        yield _joined_parts(found) | found


def _held(values: Array, from_matlab: bool = True) -> Stored:
    return Stored(values.shape, values.dtype, lambda: values, from_matlab)


def _text(path: Path, head: bytes) -> dict[str, Stored]:
    if "\0" not in text.decode(head) and path.stat().st_size <= _MOST_TEXT_BYTES:
        content = text.decode(path.read_bytes())
        if text.is_octave(content):
            return {name: _held(values) for name, values in text.octave_arrays(content).items()}
        try:
            values = text.table(content)
        except ValueError as error:
            raise Unsuitable(str(error)) from None
        if values is not None:
            return {"": _held(values)}
    if len(head) < 128:
        raise Unsuitable(f"it is cut off or empty: only {len(head)} bytes")
    raise Unsuitable("it is not a .mat (v5 to v7.3), .npy, .npz, HDF5, Octave or CSV file")


def _joined_parts(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Real arrays such as H_real and H_imag, as the one complex array H."""
    joined, by_name = {}, {name.lower(): stored for name, stored in arrays.items()}
    for name, real in arrays.items():
        for first, second in _PART_NAMES:
            match = re.fullmatch(f"(.*){first}", name, re.IGNORECASE)
            imag = by_name.get(match[1].lower() + second) if match else None
            if match and imag and imag.shape == real.shape and real.dtype.kind in "fi":
                joined[match[1].rstrip("_.") or name] = real._replace(
                    dtype=np.dtype(complex), read=partial(_join, real, imag), is_assembled=True
                )
    return {name + "+j" * (name in arrays): stored for name, stored in joined.items()}


def _join(real: Stored, imag: Stored) -> Array:
    return np.asarray(real.read() + 1j * imag.read())


def _stacked(name: str, elements: list[Stored]) -> dict[str, Stored]:
    """Equal arrays of a cell or struct array, along a new last axis.

    QuaDRiGa's `coeff` is one user's each, so that axis then follows the antennas.
    """
    if len({x.shape for x in elements}) != 1 or any(x.dtype.kind not in "cf" for x in elements):
        return {}
    shape = tuple(n for n in elements[0].shape if n > 1)
    axis = min(1, len(shape)) if name.endswith(".coeff") else len(shape)

    def read() -> Array:
        return np.stack([x.read().reshape(shape) for x in elements], axis)

    whole = (*shape[:axis], len(elements), *shape[axis:])
    return {name: Stored(whole, np.result_type(*{x.dtype for x in elements}), read, True, True)}


def _npy(open_file: Callable[[], IO[bytes]]) -> Stored:
    with open_file() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)

    def read() -> Array:
        with open_file() as file:
            return np.asarray(np.lib.format.read_array(file, allow_pickle=False))

    return Stored(shape, dtype, read)


def _hdf5(file: Any, from_matlab: bool) -> dict[str, Stored]:
    import h5py

    found: dict[str, Stored] = {}

    def visit(name: str, node: Any, parents: tuple[Any, ...]) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            is_octave = "OCTAVE_NEW_FORMAT" in parents[-1].attrs
            name = name.removesuffix(".value") if is_octave else name
            found[name] = _dataset(node, from_matlab or is_octave)
            if from_matlab and h5py.check_ref_dtype(node.dtype):
                cells = [file[reference] for reference in np.ravel(node[()])]
                if all(isinstance(cell, h5py.Dataset) for cell in cells):
                    found.update(_stacked(name, [_dataset(cell, True) for cell in cells]))
        elif isinstance(node, h5py.Group) and node not in parents:
            for key in node:
                if key[0] != "#" and not isinstance(node.get(key, getlink=True), h5py.ExternalLink):
                    visit(f"{name}.{key}".lstrip("."), node.get(key), (*parents, node))

    visit("", file, ())
    return found


def _dataset(node: Any, column_major: bool) -> Stored:
    """MATLAB and Octave write column-major data, so h5py shows its axes reversed."""
    fields: tuple[str, ...] = node.dtype.names or ()
    is_pair = tuple(field.lower() for field in fields) in _PART_NAMES

    def read() -> Array:
        values = np.asarray(node[()])
        values = values[fields[0]] + 1j * values[fields[1]] if is_pair else values
        return values.T if column_major else values

    shape = node.shape[::-1] if column_major else node.shape
    return Stored(
        shape, np.dtype(complex) if is_pair else node.dtype, read, column_major, key=node.id
    )


def _matlab(path: Path) -> dict[str, Stored]:
    import scipy.io

    found: dict[str, Stored] = {}

    def visit(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(f"{name}.{field}", value[field].item())
        elif value.dtype.names:
            for field in value.dtype.names:
                visit(f"{name}.{field}", value[field])
        else:
            found[name] = _held(value)
            if value.dtype == object:
                found.update(_stacked(name, [_held(np.asarray(x)) for x in value.ravel("F")]))

    # SciPy reads whole variables at once, so look at the sizes first.
    with path.open("rb") as file:
        dense = {name: shape for name, shape, kind in scipy.io.whosmat(file) if kind != "sparse"}
        for name, shape in dense.items():
            if math.prod(shape) > checks.MAX_CHANNEL_SAMPLES:
                found[name] = Stored(shape, np.dtype(complex), lambda: np.empty(0))
        wanted = [name for name in dense if name not in found]
        for name, value in scipy.io.loadmat(file, variable_names=wanted).items():
            if not name.startswith("__"):
                visit(name, value)
    return found
