"""Users' own channels."""

import os
from pathlib import Path

import numpy as np

from .. import checks
from ..dsp.arrays import Array
from .containers import Stored, Unsuitable, open_arrays, require_size
from .layout import as_drops, check_axes


def load(
    path: str | os.PathLike[str], *, variable: str | None = None, axes: str | None = None
) -> Array:
    """Reads channels as (drops, U, B), or (drops, U, taps or subcarriers, B), at their own scale.

    The file is .mat (v5 to v7.3), .npy, .npz or HDF5. `variable` names the array, as "H" or
    "results.H", where the file has several complex ones. `axes` names its axes in order, as "bud"
    for (antenna, user, drop), with t for taps and k for subcarriers.
    Without it, MATLAB's files are taken as "bud" and others as "dub";
    where the shape or the data cast doubt on that, the error says so.
    """
    return load_with_kind(path, variable, axes)[0]


def load_with_kind(
    path: str | os.PathLike[str],
    variable: str | None,
    axes: str | None,
    subcarriers: tuple[int, ...] = (),
) -> tuple[Array, str]:
    """The same, and whether it is flat, taps or a response with one of so many `subcarriers`."""
    order = None if axes is None else check_axes(axes)
    try:
        values, from_matlab = read_complex(Path(path).expanduser(), variable)
        drops, kind = as_drops(values, order, from_matlab, subcarriers)
        _check_drops(drops)
    except ValueError as error:
        raise ValueError(f"channel file {os.fspath(path)}: {error}") from None
    return np.ascontiguousarray(drops, drops.dtype.newbyteorder("=")), kind


def read_complex(path: Path, variable: str | None) -> tuple[Array, bool]:
    """The named or only complex array of a file, and whether MATLAB's conventions apply."""
    try:
        with open_arrays(path) as arrays:
            stored = _select(arrays, variable)
            require_size(stored.shape)
            return stored.read(), stored.from_matlab
    except (Unsuitable, FileNotFoundError, IsADirectoryError, PermissionError, MemoryError):
        raise
    except ImportError as error:
        raise ImportError(f"reading {path} needs the Python package {error.name}") from None
    except Exception as error:  # Each library has its own ways to report a damaged file.
        raise ValueError(f"it is cut off or damaged ({error})") from None


def _select(arrays: dict[str, Stored], variable: str | None) -> Stored:
    def listing(names: list[str]) -> str:
        return ", ".join(f"{name} {arrays[name].shape}".strip() for name in names) or "nothing"

    if variable is not None:
        name = variable.strip("/").replace("/", ".")
        if name not in arrays:
            raise Unsuitable(f"no variable {variable!r}; it holds {listing(list(arrays))}")
        arrays = {name: arrays[name]}
    found = [
        name
        for name, stored in arrays.items()
        if stored.dtype.kind == "c" and max(stored.shape, default=0) > 1
    ]
    if len(found) == 1:
        return arrays[found[0]]
    if found:
        raise Unsuitable(f"choose one of its complex arrays with variable: {listing(found)}")
    kinds = {stored.dtype.kind for stored in arrays.values()}
    if kinds & set("OV"):
        cause = "Python objects, which are never unpickled, cells and struct arrays are not read"
    elif kinds & set("fiu"):
        cause = "the data is real-only, and a channel is complex"
    else:
        cause = "a channel has two antennas or more"
    raise Unsuitable(f"no complex array among {listing(list(arrays))}: {cause}")


def _check_drops(drops: Array) -> None:
    if drops.size == 0:
        raise ValueError(f"the array is empty: (drops, users, antennas) = {drops.shape}")
    checks.num_users(drops.shape[1])
    checks.num_antennas(drops.shape[-1])
    drops = drops.reshape(*drops.shape[:2], -1)
    for problem, users in (
        ("holds a NaN or Inf", ~np.isfinite(drops).all(axis=2)),
        ("is all zero", ~drops.any(axis=2)),
    ):
        if users.any():
            drop, user = np.argwhere(users)[0]
            raise ValueError(f"user {user} of drop {drop} {problem} (counting from 0)")
