"""Files of samples that aren't SigMF. Each format is one reader and one row of FORMATS."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..channels.containers import HDF5_MAGIC, refuse_known_strangers
from ..channels.files import read_complex
from . import file_meta, traces
from .datasets import Dataset, Spans, Wanted, bare_metadata, from_rows
from .samples import datatype_name

# What a raw file's suffix may say of its type.
_SUFFIXES = re.compile(r"c[fsiu]\d+|[fsu]c\d+")
_PROBED_BYTES = 2**18


def _array(path: Path, wanted: Wanted) -> Dataset:
    """The named or only complex array of a file. Its antennas are the shorter axis."""
    found, num_antennas = read_complex(path, wanted.variable, mapped=True), wanted.num_antennas
    values = np.atleast_2d(found.values.squeeze())
    if values.ndim > 2:
        raise ValueError(f"its samples need the shape (slots, antennas), not {values.shape}")
    if values.shape[1] != num_antennas and (
        len(values) == num_antennas or len(values) < values.shape[1]
    ):
        values = values.T
    metadata = bare_metadata("cf32_le", values.shape[1])
    dataset = from_rows(path, lambda a, b: np.asarray(values[a:b], "<c8"), len(values), metadata)
    return dataset._replace(kind=f"array {found.name}".strip())


def _wav(path: Path, _: Wanted) -> Dataset:
    """Each pair of channels is one antenna's I and Q."""
    from scipy.io import wavfile

    try:
        rate, values = wavfile.read(path, mmap=True)
    except ValueError:  # Samples of 24 bits can't be mapped.
        rate, values = wavfile.read(path)
    if values.ndim < 2 or values.shape[1] % 2:
        raise ValueError("a .wav file needs an even number of channels, as I and Q")
    order = "_be" if values.dtype.byteorder == ">" else "_le"
    metadata = bare_metadata(
        f"c{values.dtype.kind}{8 * values.itemsize}{order}", values.shape[1] // 2, rate
    )
    return from_rows(path, lambda a, b: values[a:b], len(values), metadata)._replace(kind="WAV")


def _hdf5(path: Path, wanted: Wanted) -> Dataset:
    return traces.read(path, wanted) or _array(path, wanted)


# What a file's name and first bytes must be like, and its reader.
FORMATS: list[tuple[Callable[[Path, bytes], bool], Callable[[Path, Wanted], Dataset]]] = [
    (file_meta.fits, file_meta.read),
    (lambda _, head: head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE", _wav),
    (lambda _, head: head.startswith(HDF5_MAGIC), _hdf5),
    (lambda _, head: head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"MATLAB ")), _array),
    (lambda path, _: path.suffix.lower() in (".npy", ".npz", ".mat"), _array),
]


def read_file(path: Path, wanted: Wanted) -> Dataset:
    """By the first row of FORMATS that fits, or else as raw samples."""
    with path.open("rb") as file:
        head = file.read(512)
    refuse_known_strangers(head)
    for fits, reader in FORMATS:
        if fits(path, head):
            try:
                return reader(path, wanted)
            except (ValueError, ImportError, MemoryError):
                raise
            except Exception as error:  # Each library has its own ways to report a damaged file.
                raise ValueError(f"it is cut off or damaged ({error!r})") from None
    suffix, size = path.suffix[1:].lower(), path.stat().st_size
    hint = datatype_name(suffix) if _SUFFIXES.fullmatch(suffix) else None
    return Dataset(str(path), size, partial(Spans, path, [(0, size)]), None, "raw", hint)


def require_floats(dataset: Dataset) -> None:
    """Integers or doubles that are read as floats give sizes that no radio does."""
    with dataset.open() as file:
        content = file.read(_PROBED_BYTES)
    sizes = np.frombuffer(content[: len(content) // 8 * 8], "<u4").reshape(-1, 2) & 0x7FFFFFFF
    exponents = (sizes >> 23).astype(int)
    is_wild = (sizes > 0) & ((exponents < 127 - 60) | ((exponents > 127 + 50) & (exponents < 255)))
    # A double's upper half passes for a float, but its lower half is then unlike it in size.
    unlike = np.abs(np.diff(exponents[sizes[:, 1] > 0])) > 24
    if is_wild.sum() > 0.05 * np.count_nonzero(sizes) or unlike.sum() > 0.5 * unlike.size:
        raise ValueError(
            "its values can't be samples of the type cf32_le: give its datatype, such as ci16_le "
            "for UHD's sc16, cu8, or cf64_le for complex128"
        )
