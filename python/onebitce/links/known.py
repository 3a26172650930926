"""A grid's `known` in JSON: as lists, packed, or as the name of a file of arrays."""

import base64
import functools
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks, storage, typed
from ..channels.containers import Stored, Unsuitable, listing, named, open_arrays
from ..dsp.arrays import Array
from ..dsp.transmit.grid import MAX_KNOWN_VALUES, Grid

# Nobody reads longer lists, and SigMF's writer gives each entry a line.
_MOST_LISTED = 2**12
# The rest of a sweep or of a recording's metadata has to fit beside it.
_MOST_PACKED_BYTES = storage.MAX_JSON_BYTES * 7 // 8
_FORMS = (
    'known must be lists of (users, symbols, subcarriers), a file\'s name, {"file": ..., '
    '"variable": ...} or {"shape": ..., "zlib": ...}'
)


def encode(grid: Grid) -> Any:
    """Lists where they are short, and else packed. Either reads back to the last bit."""
    known = grid.known
    rows = known.reshape(-1, known.shape[-1])
    is_short = np.asarray(np.isnan(rows).all(axis=1) | ~rows.any(axis=1))
    if known.ndim == 3:  # A cycle is known by the depth of its lists, so its pilots stay lists.
        is_short |= (rows == rows[:, :1]).all(axis=1)
    if np.where(is_short, 1, rows.shape[1]).sum() > _MOST_LISTED:
        return {"shape": list(known.shape), "zlib": _packed(grid)}
    symbols = np.empty(len(rows), object)
    for index, row in enumerate(rows):
        symbols[index] = _entry(row[0]) if is_short[index] else list(map(_entry, row))
    return symbols.reshape(known.shape[:-1]).tolist()


def _entry(value: np.complex64) -> int | float | complex | None:
    if np.isnan(value):
        return None
    real, imag = _shortest(value.real), _shortest(value.imag)
    return complex(real, imag) if imag else int(real) if real.is_integer() else real


def _shortest(part: np.float32) -> float:
    short = float(str(part))
    return short if np.float32(short) == part else float(part)


@functools.lru_cache(maxsize=1)  # A sweep saves its link after every batch.
def _packed(grid: Grid) -> str:
    text = base64.b64encode(zlib.compress(grid.known.astype("<c8", copy=False).data)).decode()
    if len(text) > _MOST_PACKED_BYTES:
        raise ValueError(
            f"known is too large to be stored: packed, it has {len(text)} bytes, and the limit is "
            f"{_MOST_PACKED_BYTES}"
        )
    return text


def decode(given: Any, subcarriers: int, folder: Path | None) -> Any:
    """What `dsp.Grid` takes. Files are looked for in `folder`, and refused without one."""
    if file := file_of(given, folder):
        return _read(file, given.get("variable") if isinstance(given, dict) else None, subcarriers)
    if isinstance(given, dict) and given.keys() == {"shape", "zlib"}:
        return _unpacked(given["shape"], given["zlib"])
    if isinstance(given, list):
        return _from_lists(given, subcarriers)
    if isinstance(given, (np.ndarray, tuple)):  # The Companion's block may be given these.
        return given
    raise ValueError(_FORMS)


def file_of(given: Any, folder: Path | None) -> Path | None:
    """The file that `known` names, if it does."""
    if isinstance(given, dict) and given.keys() <= {"file", "variable"}:
        given = given.get("file")
    if not isinstance(given, str):
        return None
    if folder is None:
        raise ValueError(f"known names the file {given[:200]!r}, which only a link file may do")
    name = Path(given.strip())
    # What is read ends up in recordings, so someone else's link file must not reach further.
    if name.is_absolute() or ".." in name.parts:
        raise ValueError(f"known must name a file beside the link file, not {given[:200]!r}")
    if not (folder / name).is_file():
        raise ValueError(f"known names {given[:200]!r}, but there is no such file in {folder}")
    return folder / name


def _require_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_KNOWN_VALUES:
        raise Unsuitable(f"known has the shape {shape}, and the limit is {MAX_KNOWN_VALUES} values")


def _read(path: Path, variable: object, subcarriers: int) -> Array:
    try:
        with open_arrays(path) as arrays:
            stored = arrays[_choose(arrays) if variable is None else named(arrays, str(variable))]
            _require_size(stored.shape)
            values = stored.read()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    # MATLAB drops a last axis of length 1, and users of NumPy leave it out.
    lacks_axis = values.ndim == 2 or (stored.from_matlab and values.shape[2:] != (1,))
    return values[..., None] if subcarriers == 1 and values.ndim < 4 and lacks_axis else values


def _choose(arrays: dict[str, Stored]) -> str:
    numeric = [name for name, stored in arrays.items() if stored.dtype.kind in "iufc"]
    if "known" in numeric or len(numeric) == 1:
        return "known" if "known" in numeric else numeric[0]
    if not numeric:
        raise Unsuitable(f"it has no array of numbers, but {listing(arrays)}")
    raise Unsuitable(
        f'it holds {listing(arrays)}: call one "known", or choose it with '
        '{"file": ..., "variable": ...}'
    )


def _unpacked(shape: Any, text: Any) -> Array:
    if not isinstance(shape, list) or len(shape) not in (3, 4):
        raise ValueError("the shape of known must list 3 or 4 lengths")
    lengths = tuple(checks.integer("each length of known", length, 1) for length in shape)
    _require_size(lengths)
    size, stream = 8 * math.prod(lengths), zlib.decompressobj()
    try:
        content = stream.decompress(base64.b64decode(text), size + 1)
    except (zlib.error, ValueError, TypeError) as error:
        raise ValueError(f"the packed values of known are damaged ({error})") from None
    if len(content) != size or not stream.eof:
        raise ValueError(f"the packed values of known are cut off, or aren't of shape {lengths}")
    return np.frombuffer(content, "<c8").reshape(lengths)


def _from_lists(given: list[Any], subcarriers: int) -> Array:
    """A symbol is a list, or one value for all its subcarriers."""
    depth, level = 0, [given]
    while depth <= 4 and (lists := [x for x in level if isinstance(x, list)]):
        depth, level = depth + 1, [entry for x in lists for entry in x]
    if not 2 <= depth <= 4:
        raise ValueError(_FORMS)
    shape: list[int] = []
    symbols = [given]
    for axis in ("frames", "users", "symbols")[depth < 4 :]:
        lengths = {len(x) if isinstance(x, list) else 0 for x in symbols}
        if len(lengths) > 1 or 0 in lengths:
            counts = " and ".join(map(str, sorted(lengths)[:4]))
            raise ValueError(f"known needs equally long lists of {axis}, and has {counts}")
        shape, symbols = [*shape, *lengths], [entry for x in symbols for entry in x]
    _require_size((*shape, subcarriers))
    rows = np.empty((len(symbols), subcarriers), complex)
    for index, symbol in enumerate(symbols):
        if isinstance(symbol, list) and len(symbol) != subcarriers:
            user, place = divmod(index % (shape[-2] * shape[-1]), shape[-1])
            raise ValueError(
                f"known has {len(symbol)} values in symbol {place} of user {user} (counting from "
                f"0), and there are {subcarriers} subcarriers"
            )
        rows[index] = list(map(_value, symbol)) if isinstance(symbol, list) else _value(symbol)
    return rows.reshape(*shape, subcarriers)


def _value(given: Any) -> complex:
    if given is None:
        return math.nan
    try:
        if isinstance(given, str):
            text = "".join(typed.plain(given).split())
            return complex(text[:-1] + "j" if text.endswith("i") else text)
        if not isinstance(given, bool):
            return complex(given)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(
        f'each value of known must be a number, text as "1-1j", or null for data, not {given!r:.80}'
    )
