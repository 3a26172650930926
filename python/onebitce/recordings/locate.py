"""Finds the datasets that a name stands for, as streams that can be opened again and again.

The sigmf package reads a compressed archive into memory, so archives are opened here.
"""

import contextlib
import glob
import io
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np

from .. import storage
from ..channels.files import read_complex
from .metadata import Metadata

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_ARRAYS = (".npy", ".npz", ".mat")

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


class Dataset(NamedTuple):
    name: str
    size: int
    open: Opener
    metadata: Metadata | None  # None for a raw file


def locate(name: str, num_antennas: int | None = None) -> list[Dataset]:
    """A recording's base name or either file, a collection, an archive, a raw file or a glob."""
    path = Path(name).expanduser()
    if name.endswith(_ARCHIVES) and path.is_file():
        return _in_archive(path)
    if name.endswith(_COLLECTION):
        streams = _stream_names(storage.read_json(path))
        return [_recording(path.with_name(stream + _META)) for stream in streams]
    meta = Path(str(path).removesuffix(_DATA).removesuffix(_META) + _META)
    if meta.is_file() or (name.endswith((_META, _DATA)) and not glob.has_magic(name)):
        return [_recording(meta)]
    if path.is_file() and path.suffix.lower() in _ARRAYS:
        return [_array(path, num_antennas)]
    if path.is_file():
        return [Dataset(name, path.stat().st_size, lambda: path.open("rb"), None)]
    matches = {re.sub(r"\.sigmf-data$", _META, match) for match in glob.glob(str(path))} - {
        str(path)
    }
    if not matches:
        raise FileNotFoundError(f"there is no recording {name}")
    return [dataset for match in sorted(matches, key=_natural) for dataset in locate(match)]


def _array(path: Path, num_antennas: int | None) -> Dataset:
    """The one complex array of a file. Its antennas are the shorter axis."""
    values = np.atleast_2d(read_complex(path, None)[0].squeeze())
    if values.ndim > 2:
        raise ValueError(f"its samples need the shape (slots, antennas), not {values.shape}")
    if values.shape[1] != num_antennas and (
        len(values) == num_antennas or len(values) < values.shape[1]
    ):
        values = values.T
    content = np.asarray(values, "<c8").tobytes()
    metadata = Metadata(
        {"global": {"core:datatype": "cf32_le", "core:num_channels": values.shape[1]}}
    )
    return Dataset(str(path), len(content), lambda: io.BytesIO(content), metadata)


def _natural(name: str) -> list[Any]:
    """Puts antenna 2 before antenna 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def _stream_names(document: dict[str, Any]) -> list[str]:
    try:
        streams = document["collection"]["core:streams"]
        return [
            Path(entry["name"] if isinstance(entry, dict) else entry[0]).name for entry in streams
        ]
    except (KeyError, TypeError, IndexError):
        raise ValueError("the collection has no list of core:streams") from None


def _data_name(meta_name: str, metadata: Metadata) -> str:
    meta = PurePosixPath(meta_name)
    return str(meta.with_name(PurePosixPath(str(metadata.dataset or meta.stem + _DATA)).name))


def _recording(meta: Path) -> Dataset:
    metadata = Metadata(storage.read_json(meta))
    data = Path(_data_name(str(meta), metadata))
    return Dataset(str(data), data.stat().st_size, lambda: data.open("rb"), metadata)


@contextlib.contextmanager
def _member(path: Path, entry: tarfile.TarInfo | zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    if isinstance(entry, zipfile.ZipInfo):
        with zipfile.ZipFile(path) as zipped, zipped.open(entry) as file:
            yield file
    else:
        with tarfile.open(path) as archive:
            yield archive.extractfile(entry)  # type: ignore[misc]


def _in_archive(path: Path) -> list[Dataset]:
    members: dict[str, tuple[int, Opener]]
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            members = {
                m.filename: (m.file_size, partial(_member, path, m)) for m in zipped.infolist()
            }
    else:
        with tarfile.open(path) as archive:
            members = {m.name: (m.size, partial(_member, path, m)) for m in archive if m.isfile()}
    # macOS adds a hidden twin of every file.
    members = {
        str(PurePosixPath(n)): m for n, m in members.items() if not Path(n).name.startswith("._")
    }

    def read_json(name: str) -> dict[str, Any]:
        size, open_member = members[name]
        with open_member() as file:
            return storage.parse_json(file.read(min(size, storage.MAX_JSON_BYTES + 1)), name)

    names = sorted((name for name in members if name.endswith(_META)), key=_natural)
    for collection in [name for name in members if name.endswith(_COLLECTION)][:1]:
        by_stem = {Path(name).stem: name for name in names}
        names = [by_stem.get(stem, stem + _META) for stem in _stream_names(read_json(collection))]
    try:
        found = [(name, Metadata(read_json(name))) for name in names]
        return [Dataset(str(path), *members[_data_name(name, meta)], meta) for name, meta in found]
    except KeyError as error:
        raise ValueError(f"the archive lacks {error}") from None
