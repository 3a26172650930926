"""HDF5 traces of RENEW's Sounder and of Agora: (frame, cell, slot, antenna, I and Q in turn).

Both allocate thousands of frames ahead, and write each packet at its frame's number. What they
never write reads as zeros. Their slot is a symbol here, since ours is one sample.
"""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.arrays import Array
from .alignment import Run
from .datasets import Dataset, Wanted, bare_metadata, from_rows
from .trace_links import Sizes, link_of

_NAMES = ("/Data/Pilot_Samples", "/Data/UplinkData")
_SCANNED_FRAMES = 64


def read(path: Path, wanted: Wanted) -> Dataset | None:
    """Each frame's pilots come before its data, and the cells' antennas side by side."""
    import h5py

    with h5py.File(path, "r") as file:
        names = [name for name in _NAMES if name in file]
        if wanted.variable:
            names = [x for x in names if x.endswith(wanted.variable.replace(".", "/"))]
        if not names:
            return None
        shapes, rate = [file[name].shape for name in names], file["/Data"].attrs.get("RATE")
        if {len(shape) for shape in shapes} != {5} or len({(x[1], x[3]) for x in shapes}) > 1:
            raise ValueError(
                f"its traces need the axes (frame, cell, slot, antenna, samples): {shapes}"
            )
        names, frames = _whole_frames({name: _written(file[name]) for name in names})
        attributes, kept = dict(file["/Data"].attrs), [file[name].shape for name in names]
        period = sum(file[name].shape[2] * file[name].shape[4] // 2 for name in names)
    antennas = shapes[0][1] * shapes[0][3]

    def rows(first: int, end: int) -> Array:
        chosen = _stretches(frames[first // period : -(-end // period)])
        with h5py.File(path, "r") as file:
            traces = [np.concatenate([file[name][x] for x in chosen]) for name in names]
        pairs = [x.reshape(*x.shape[:4], -1, 2).transpose(0, 2, 4, 1, 3, 5) for x in traces]
        slots = np.concatenate([x.reshape(len(x), -1, 2 * antennas) for x in pairs], axis=1)
        return np.asarray(slots.reshape(-1, 2 * antennas)[first % period :][: end - first], "<i2")

    stretches = _stretches(frames)
    places = itertools.accumulate((x.stop - x.start for x in stretches), initial=0)
    runs = [Run(at * period, x.start * period) for x, at in zip(stretches, places, strict=False)]
    metadata = bare_metadata(
        "ci16_le", antennas, None if rate is None else float(np.ravel(rate)[0]), runs
    )
    try:
        metadata.link_fields = _link_fields(attributes, kept, antennas)
    except ValueError as error:  # Its samples can still be read.
        metadata.why_no_link = str(error)
    return from_rows(path, rows, len(frames) * period, metadata)._replace(kind="Sounder trace")


def _link_fields(
    attributes: dict[str, Any], shapes: list[tuple[int, ...]], antennas: int
) -> dict[str, Any]:
    if len(shapes) < len(_NAMES):
        raise ValueError(f"a link needs both {' and '.join(_NAMES)}")
    pilots, uplink = shapes
    if pilots[4] != uplink[4]:
        raise ValueError("its slots of pilots and of data differ in length")
    fields = link_of(attributes, Sizes(antennas, pilots[2], uplink[2], pilots[4] // 2)).fields()
    del fields["num_antennas"]
    return fields


def _written(trace: Any) -> Array:
    """(frames, symbols): whether any antenna has a sample there, up to the last stored frame."""
    frames, cells, symbols, antennas, _ = trace.shape
    if trace.chunks:
        # HDF5 lists the stored chunks in the order of their frames.
        stored = trace.id.get_num_chunks()
        last = trace.id.get_chunk_info(stored - 1).chunk_offset[0] if stored else -trace.chunks[0]
        frames = min(frames, last + trace.chunks[0])
    written = np.zeros((frames, symbols), bool)
    for first in range(0, frames, _SCANNED_FRAMES):
        batch = slice(first, min(first + _SCANNED_FRAMES, frames))
        for cell, antenna in np.ndindex(cells, antennas):
            written[batch] |= trace[batch, cell, :, antenna].any(axis=-1)
            if written[batch].all():
                break
    return written


def _whole_frames(written: dict[str, Array]) -> tuple[list[str], Array]:
    """The traces that were written, and the frames that have every symbol that any frame has."""
    names = [name for name, symbols in written.items() if symbols.any()]
    if not names:
        return list(written), np.zeros(0, int)
    for name in written.keys() - names:
        warnings.warn(f"the trace {name} was never written, and is left out", stacklevel=1)
    length = max(len(written[name]) for name in names)
    symbols = np.hstack(
        [np.pad(written[x], ((0, length - len(written[x])), (0, 0))) for x in names]
    )
    is_whole = (symbols == symbols.any(axis=0)).all(axis=1)
    if partial := np.count_nonzero(symbols.any(axis=1) & ~is_whole):
        warnings.warn(
            f"{partial} of the trace's frames were written only in part, and are left out",
            stacklevel=1,
        )
    return names, np.flatnonzero(is_whole)


def _stretches(frames: Array) -> list[slice]:
    parts = np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1)
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts if part.size]
