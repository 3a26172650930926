"""Works out which axes of a stored array are the drops, the users and the antennas."""

import warnings

import numpy as np

from ..dsp.arrays import Array, power

_NAMES = {"d": "drops", "u": "users", "b": "antennas", "t": "taps", "k": "subcarriers"}
# What stands between a channel's users and its antennas.
FLAT, TAPS, RESPONSE = "", "t", "k"


def check_axes(axes: object) -> str:
    if isinstance(axes, str):
        letters = axes.lower()
        is_known = "b" in letters and set(letters) <= set(_NAMES) and not {"t", "k"} <= set(letters)
        if is_known and len(set(letters)) == len(letters):
            return letters
    raise ValueError(
        "axes must name each axis once with b (antenna), u (user), d (drop), and t (tap) or "
        f"k (subcarrier), such as 'bud', not {axes!r}"
    )


def as_drops(
    values: Array, axes: str | None, from_matlab: bool, subcarriers: tuple[int, ...] = ()
) -> tuple[Array, str]:
    """A view of shape (drops, users, antennas) or (drops, users, taps or subcarriers, antennas).

    `subcarriers` are the lengths that an axis of subcarriers may have. The kind comes second.
    """
    shape = values.shape
    # With one drop of several users' taps, the drop's axis is no extra one.
    is_wideband = axes is None and values.ndim == 4 and subcarriers and values.shape[-1] > 1
    values = _without_extra_axes(values, len(axes) if axes else 4 if is_wideband else 3)
    if axes is None and values.ndim == 4:
        usual = values.shape[::-1] if from_matlab else values.shape
        ours = "dkub" if usual[1] in subcarriers else "dukb" if usual[2] in subcarriers else "dutb"
        axes = ours[::-1] if from_matlab else ours
    elif axes is None:
        axes = _infer_axes(values, shape, from_matlab)
    # MATLAB leaves out trailing axes of length 1.
    while values.ndim < len(axes) and from_matlab:
        values = values[..., None]
    if values.ndim != len(axes):
        raise ValueError(f"axes={axes!r} does not fit the shape {shape}")
    kind = TAPS if TAPS in axes else RESPONSE if RESPONSE in axes else FLAT
    wanted = f"du{kind}b"
    missing = "".join(letter for letter in wanted if letter not in axes)
    values = values.reshape(values.shape + (1,) * len(missing))
    return values.transpose([(axes + missing).index(letter) for letter in wanted]), kind


def _without_extra_axes(values: Array, wanted: int) -> Array:
    while values.ndim > wanted and 1 in values.shape:
        ones = [axis for axis, length in enumerate(values.shape) if length == 1]
        values = values.squeeze(0 if ones[0] == 0 else ones[-1])
    return values


def _infer_axes(values: Array, shape: tuple[int, ...], from_matlab: bool) -> str:
    if values.ndim == 1:
        return "b"
    if values.ndim > 3:
        raise ValueError(f"the shape {shape} has more than four axes longer than 1")
    ours = "dub"[-values.ndim :]
    usual, other = (ours[::-1], ours) if from_matlab else (ours, ours[::-1])
    chosen = _choose(values, usual, other)
    if chosen is None:
        raise ValueError(
            f"the layout of the shape {shape} is ambiguous: name the axes with b (antenna), "
            f"u (user) and d (drop), such as axes={usual!r} or axes={other!r}"
        )
    if chosen != usual and max(values.shape) < values.size:
        order = ", ".join(_NAMES[letter] for letter in chosen)
        warnings.warn(f"reading the shape {shape} as ({order}); pass axes to say", stacklevel=4)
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
    vectors = np.moveaxis(values, axis, -1)[:8, :8].reshape(-1, length).astype(complex)
    beams = np.sort(power(np.fft.fft(vectors)))
    share = beams[:, -(length // 4) :].sum(axis=1) / (beams.sum(axis=1) + 1e-300)
    return bool(share.mean() > 0.8)
