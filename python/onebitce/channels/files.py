"""Users' own channels."""

import math
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import checks
from ..dsp.arrays import Array
from .containers import Stored, Unsuitable, listing, named, open_arrays, require_size
from .layout import NAMES, Hints, as_drops, check_axes


class Found(NamedTuple):
    values: Array
    from_matlab: bool
    name: str


class Channels(NamedTuple):
    drops: Array
    kind: str  # flat, taps or a response, as `layout` names them
    description: str


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    num_antennas: int | None = None,
    num_users: int | None = None,
) -> Array:
    """Reads channels as (drops, U, B), or (drops, U, taps or subcarriers, B), at their own scale.

    Args:
        path: A .mat (v5 to v7.3), .npy, .npz, HDF5, Octave or CSV file.
        variable: Names the array, as "H" or "results.H", where the file has several.
        axes: Names its axes in order: b for antennas, u for users, d for drops, t for taps, k for
            subcarriers and c for real and imaginary parts. Axes with the same letter d or u are
            folded together. Without it, the sizes below decide, then the data, and then the habit
            of the program that wrote the file, with a warning where that is in doubt.
        num_antennas: B, if you know it.
        num_users: U, if you know it.
    """
    return read(path, variable, axes, Hints(num_antennas, num_users)).drops


def read(
    path: str | os.PathLike[str], variable: str | None, axes: str | None, hints: Hints
) -> Channels:
    """The same, with its kind and a line that says how the file was read."""
    order = None if axes is None else check_axes(axes)
    try:
        found = read_complex(Path(path).expanduser(), variable, real_suffices="c" in (order or ""))
        drops, kind = as_drops(found.values, order, found.from_matlab, hints)
        drops = _sound_drops(drops)
    except ValueError as error:
        raise ValueError(f"channel file {os.fspath(path)}: {error}") from None
    words = [f"variable {found.name}"] * bool(found.name)
    words += [f"{drops.shape[-1]} antennas", f"{drops.shape[1]} users", f"{len(drops)} drops"]
    words += [f"{drops.shape[2]} {NAMES[kind]}"] if kind else []
    description = f"{os.fspath(path)}: {', '.join(words)}, {drops.dtype.name}"
    return Channels(np.ascontiguousarray(drops, drops.dtype.newbyteorder("=")), kind, description)


def read_complex(
    path: Path, variable: str | None, *, real_suffices: bool = False, mapped: bool = False
) -> Found:
    """The named or only complex array of a file. A real one's last axis may hold the two parts."""
    with open_arrays(path, mapped=mapped) as arrays:
        name = _select(arrays, variable, real_suffices)
        if not (mapped and name == ""):
            require_size(arrays[name].shape)
        values = arrays[name].read()
        if values.dtype.kind != "c" and not real_suffices:
            values = values[..., 0] + 1j * values[..., 1]
        return Found(values, arrays[name].from_matlab, name)


def _select(arrays: dict[str, Stored], variable: str | None, real_suffices: bool) -> str:
    if variable is not None:
        name = named(arrays, variable)
        arrays = {name: arrays[name]}
    usable = {name: x for name, x in arrays.items() if _could_be_complex(x, real_suffices)}
    plain = [math.prod(x.shape) for x in usable.values() if _is_plain(x)]
    # What has to be put together competes with a plain complex array only if it is larger.
    found = [
        n for n, x in usable.items() if _is_plain(x) or math.prod(x.shape) > max(plain, default=0)
    ]
    if len({usable[name].key or name for name in found}) == 1:
        return found[0]
    if found:
        choices = listing({name: arrays[name] for name in found})
        raise Unsuitable(f"choose one of its complex arrays with variable: {choices}")
    kinds = {stored.dtype.kind for stored in arrays.values()}
    if kinds & set("OV"):
        cause = "Python objects are never unpickled, and cells must hold arrays of one shape"
    elif kinds & set("fiu"):
        cause = "the data is real-only, and a channel is complex; the letter c in axes joins parts"
    else:
        cause = "a channel has two antennas or more"
    raise Unsuitable(f"no complex array among {listing(arrays)}: {cause}")


def _is_plain(stored: Stored) -> bool:
    return stored.dtype.kind == "c" and not stored.is_assembled


def _could_be_complex(stored: Stored, real_suffices: bool) -> bool:
    if stored.dtype.kind in "fi":
        return 2 in stored.shape if real_suffices else stored.shape[2:][-1:] == (2,)
    return stored.dtype.kind == "c" and max(stored.shape, default=0) > 1 and not real_suffices


def _sound_drops(drops: Array) -> Array:
    if drops.size == 0:
        raise ValueError(f"the array is empty: (drops, users, antennas) = {drops.shape}")
    checks.num_users(drops.shape[1])
    checks.num_antennas(drops.shape[-1])
    flat = drops.reshape(*drops.shape[:2], -1)
    for drop, user in np.argwhere(~np.isfinite(flat).all(axis=2)):
        raise ValueError(f"user {user} of drop {drop} holds a NaN or Inf (counting from 0)")
    blocked = ~flat.any(axis=2)
    if not blocked.any():
        return drops
    (drop, user), kept = np.argwhere(blocked)[0], ~np.any(blocked, axis=1)
    cause = f"user {user} of drop {drop} is all zero (counting from 0)"
    if not kept.any():
        raise ValueError(f"{cause}, and every drop has such a user")
    warnings.warn(f"{cause}: {np.sum(~kept)} drops with such a user are left out", stacklevel=4)
    return np.asarray(drops[kept])
