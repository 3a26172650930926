"""Finds the datasets that a name stands for, as streams that can be opened again and again.

The sigmf package reads a compressed archive into memory, so archives are opened here.
"""

import contextlib
import glob
import itertools
import re
import tarfile
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from .. import storage
from .datasets import Dataset, Opener, Spans, Wanted
from .formats import read_file
from .metadata import Metadata

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MOST_SEARCHED = 64


def locate_all(names: list[str], wanted: Wanted) -> list[Dataset]:
    """Each dataset once. Names in a shell's order go in number order, and any other order stays."""
    # A shell sorts by bytes, or in most locales by letters and digits alone.
    if names in (sorted(names), sorted(names, key=lambda x: re.sub(r"[\W_]", "", x.casefold()))):
        names = sorted(names, key=_natural)
    # A collection says the order of its own files.
    names = sorted(names, key=lambda name: not name.lower().endswith(_COLLECTION))
    found: dict[tuple[Path, str], Dataset] = {}
    for dataset in (dataset for name in names for dataset in locate(name, wanted)):
        found.setdefault((Path(dataset.name).resolve(), dataset.member), dataset)
    return list(found.values())


def locate(name: str, wanted: Wanted) -> list[Dataset]:
    """A recording's base name or either file, a collection, an archive, another file or a glob."""
    path, lower = Path(name).expanduser(), name.lower()
    if lower.endswith(_ARCHIVES) and path.is_file():
        return _in_archive(path)
    if lower.endswith(_COLLECTION) and not glob.has_magic(name):
        streams = _stream_names(storage.read_json(path))
        return [_recording(_in_either_case(str(path.with_name(x)), _META), path) for x in streams]
    base = re.sub(r"(?i)\.sigmf-(data|meta)$", "", str(path))
    meta = path if lower.endswith(_META) else _in_either_case(base, _META)
    if meta.is_file() or (lower.endswith((_META, _DATA)) and not glob.has_magic(name)):
        return [_recording(meta)]
    if path.is_file():
        data = path.with_suffix("") if path.suffix == ".hdr" else path
        return [_described_elsewhere(data) or read_file(data, wanted)]
    matches = set(glob.glob(str(path))) - {str(path)}
    if not matches:
        raise FileNotFoundError(f"there is no recording {name}")
    return locate_all(sorted(matches), wanted)


def _in_either_case(base: str, suffix: str) -> Path:
    upper = Path(base + suffix.upper())
    return upper if upper.is_file() else Path(base + suffix)


def _described_elsewhere(data: Path) -> Dataset | None:
    """A file of any name, which the core:dataset of some metadata beside it names."""
    beside = itertools.islice(data.parent.glob("*" + _META), _MOST_SEARCHED)
    for meta in filter(Path.is_file, (data.with_suffix(_META), *beside)):
        with contextlib.suppress(ValueError, KeyError, TypeError):
            if Path(storage.read_json(meta)["global"]["core:dataset"]).name == data.name:
                break
    else:
        return None
    return _recording(meta)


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


def _recording(meta: Path, *collection: Path) -> Dataset:
    metadata = Metadata(storage.read_json(meta))
    data = Path(_data_name(str(meta), metadata))
    data = data if data.exists() else _in_either_case(str(data.with_suffix("")), data.suffix)
    size = data.stat().st_size
    spans = partial(Spans, data, [(0, size)])
    return Dataset(str(data), size, spans, metadata, described_in=(meta, *collection))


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
    if path.suffix.lower() == ".zip":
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
        return [
            Dataset(str(path), *members[_data_name(name, meta)], meta, member=name)
            for name, meta in found
        ]
    except KeyError as error:
        raise ValueError(f"the archive lacks {error}") from None
