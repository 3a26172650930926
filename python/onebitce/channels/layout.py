"""Works out which axes of a stored array are the drops, the users and the antennas."""

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np

from ..dsp.arrays import Array, power

NAMES = {"d": "drops", "u": "users", "b": "antennas", "t": "taps", "k": "subcarriers"}
# What stands between a channel's users and its antennas.
FLAT, TAPS, RESPONSE = "", "t", "k"


# A longer axis of a lone vector or matrix is time, unless the data or the user say otherwise.
_MOST_UNCHECKED_ANTENNAS = 1024


class Hints(NamedTuple):
    """What the user has said of the sizes."""

    antennas: int | None = None
    users: int | None = None
    subcarriers: tuple[int, ...] = ()  # the lengths that an OFDM link's axis may have

    def allow(self, shape: tuple[int, ...], axes: str) -> bool:
        sizes = dict(zip(axes, shape, strict=True))
        return self.antennas in (None, sizes["b"]) and self.users in (None, sizes.get("u", 1))


def check_axes(axes: object) -> str:
    if isinstance(axes, str):
        letters = axes.lower()
        once = [letter for letter in letters if letter not in "du"]
        is_known = "b" in letters and set(letters) <= {*NAMES, "c"} and not {"t", "k"} <= set(once)
        if is_known and len(set(once)) == len(once):
            return letters
    raise ValueError(
        "axes must name each axis with b (antenna), u (user), d (drop), t (tap) or k (subcarrier), "
        f"and c (real and imaginary), such as 'bud', and only d and u twice, not {axes!r}"
    )


def as_drops(values: Array, axes: str | None, from_matlab: bool, hints: Hints) -> tuple[Array, str]:
    """(drops, users, antennas) or (drops, users, taps or subcarriers, antennas), and its kind."""
    shape = values.shape
    # With one drop of several users' taps, the drop's axis is no extra one.
    is_wideband = axes is None and values.ndim == 4 and hints.subcarriers and shape[-1] > 1
    if axes is None and _is_deepmimo(values, hints):
        values, axes = (
            values[:, 0],
            "ubk" if shape[0] <= shape[2] or hints.users == shape[0] else "dbk",
        )
        _say(shape, axes)
    values = _without_extra_axes(values, len(axes) if axes else 4 if is_wideband else 3)
    axes = axes or _infer_axes(values, shape, from_matlab, hints)
    # MATLAB leaves out trailing axes of length 1.
    while values.ndim < len(axes) and from_matlab:
        values = values[..., None]
    if values.ndim != len(axes) or ("c" in axes and values.shape[axes.index("c")] != 2):
        raise ValueError(f"axes={axes!r} does not fit the shape {shape}")
    if "c" in axes:
        real, imag = np.moveaxis(values, axes.index("c"), 0)
        values, axes = real + 1j * imag, axes.replace("c", "")
    kind = TAPS if TAPS in axes else RESPONSE if RESPONSE in axes else FLAT
    groups = [[k for k, x in enumerate(axes) if x == letter] for letter in f"du{kind}b"]
    folded = [math.prod(values.shape[k] for k in group) for group in groups]
    return values.transpose([k for group in groups for k in group]).reshape(folded), kind


def _is_deepmimo(values: Array, hints: Hints) -> bool:
    """(positions, 1, antennas, subcarriers), which would pass for drops of users."""
    if values.ndim != 4 or values.shape[1] != 1 or min(values.shape[2:]) < 2:
        return False
    if hints.antennas is not None:
        return hints.antennas == values.shape[2] != values.shape[3]
    return not hints.subcarriers and _is_sparse(values, 2)


def _say(shape: tuple[int, ...], axes: str) -> None:
    order = ", ".join(NAMES[letter] for letter in axes)
    warnings.warn(f"reading the shape {shape} as ({order}); pass axes to say", stacklevel=5)


def _without_extra_axes(values: Array, wanted: int) -> Array:
    while values.ndim > wanted and 1 in values.shape:
        ones = [axis for axis, length in enumerate(values.shape) if length == 1]
        values = values.squeeze(0 if ones[0] == 0 else ones[-1])
    return values


def _infer_axes(values: Array, shape: tuple[int, ...], from_matlab: bool, hints: Hints) -> str:
    """By the user's sizes, then by the data, and then by the writing program's habit."""
    if values.ndim > 4:
        raise ValueError(f"the shape {shape} has more than four axes longer than 1: pass axes")
    usual = _habit(values.shape, from_matlab, hints)
    orders = list(map("".join, itertools.permutations(usual)))
    if values.ndim == 2 and hints.users == 1 and 1 not in values.shape:
        orders = ["db", "bd"]
    allowed = [axes for axes in orders if hints.allow(values.shape, axes)]
    if allowed and (hints.antennas or hints.users):
        return _among(values, shape, allowed, habits=(usual, usual[::-1]))
    if values.ndim == 4:
        sparse = [axes for axes in orders if _is_sparse(values, axes.index("b"))]
        chosen = usual if usual in sparse or not sparse else sparse[0]
        _say(shape, chosen)
        return chosen
    chosen = "b" if values.ndim == 1 else _by_the_data(values, shape, usual)
    axis = chosen.index("b")
    is_long = values.shape[axis] > _MOST_UNCHECKED_ANTENNAS and values.ndim < 3
    if is_long and not _is_sparse(values, axis):
        raise ValueError(
            f"the shape {shape} looks like samples in time, not a channel. If it has "
            f"{values.shape[axis]} antennas, say so, or pass axes"
        )
    return chosen


def _habit(shape: tuple[int, ...], from_matlab: bool, hints: Hints) -> str:
    sizes, ours = shape[::-1] if from_matlab else shape, "dub"[-len(shape) :]
    if len(shape) == 4:
        known = hints.subcarriers
        ours = "dkub" if sizes[1] in known else "dukb" if sizes[2] in known else "dutb"
    return ours[::-1] if from_matlab else ours


def _among(
    values: Array, shape: tuple[int, ...], allowed: list[str], habits: tuple[str, str]
) -> str:
    """One of the orders that the user's sizes allow."""
    likely = [axes for axes in allowed if _is_sparse(values, axes.index("b"))] or allowed
    likely = [axes for axes in likely if _has_room(values, axes)] or likely
    chosen = next((axes for axes in habits if axes in likely), likely[-1])
    # Orders that differ only in axes of length 1 read alike.
    readings = {
        tuple(x for x, n in zip(axes, values.shape, strict=True) if n > 1) for axes in likely
    }
    if len(readings) > 1 and (chosen != habits[0] or len({x.index("b") for x in likely}) > 1):
        _say(shape, chosen)
    return chosen


def _has_room(values: Array, axes: str) -> bool:
    users = values.shape[axes.index("u")] if "u" in axes else 1
    return bool(values.shape[axes.index("b")] >= 2 * users)


def _by_the_data(values: Array, shape: tuple[int, ...], usual: str) -> str:
    other, sparse = usual[::-1], [_is_sparse(values, axis) for axis in range(values.ndim)]
    chosen = _choose(values, usual, other)
    if sparse == [False, True, False]:
        chosen = next((axes for axes in ("dbu", "ubd") if _has_room(values, axes)), None)
    if chosen is None:
        raise ValueError(
            f"the layout of the shape {shape} is ambiguous: give the numbers of antennas and "
            f"users, or name the axes with b (antenna), u (user) and d (drop), as in axes={usual!r}"
        )
    axis = chosen.index("b")
    rivals = [k for k, n in enumerate(values.shape) if k != axis and n >= 16 and values.ndim > 2]
    is_sure = all(sparse[axis] and not sparse[k] for k in rivals)
    if (chosen != usual or not is_sure) and max(values.shape) < values.size:
        _say(shape, chosen)
    return chosen


def _choose(values: Array, usual: str, other: str) -> str | None:
    """The format's usual order, unless the shape or the data speak against it."""

    def antennas_per_user(axes: str) -> float:
        antennas = values.shape[axes.index("b")]
        return antennas / values.shape[axes.index("u")] if antennas > 1 else 0

    roomy = [axes for axes in (usual, other) if antennas_per_user(axes) >= 2]
    if values.ndim == 2:
        return roomy[0] if roomy else None
    sparse = [axes for axes in (usual, other) if _is_sparse(values, axes.index("b"))]
    if sparse == [usual] and antennas_per_user(usual) >= 1:
        return usual
    if usual in roomy:
        return None if sparse == [other] or values.shape[0] == values.shape[2] else usual
    if roomy and (antennas_per_user(usual) < 1 or sparse == [other]):
        return other
    return None


def _is_sparse(values: Array, axis: int) -> bool:
    """Whether a quarter of the beams along `axis` hold far more than noise would put there."""
    length = values.shape[axis]
    if length < 16:
        return False
    vectors = (
        np.moveaxis(values, axis, -1)[(slice(8),) * (values.ndim - 1)]
        .reshape(-1, length)
        .astype(complex)
    )
    vectors = vectors[np.isfinite(vectors).all(axis=1) & vectors.any(axis=1)]
    if not len(vectors):
        return False
    beams = np.sort(power(np.fft.fft(vectors / np.abs(vectors).max())))
    share = beams[:, -(length // 4) :].sum(axis=1) / (beams.sum(axis=1) + 1e-300)
    return bool(share.mean() > 0.8)
