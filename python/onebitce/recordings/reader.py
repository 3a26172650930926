"""Reads a recording a batch at a time, so that it may be larger than memory."""

import bisect
import contextlib
import hashlib
import itertools
import lzma
import os
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .. import checks
from ..dsp.arrays import Array
from ..dsp.link import Link
from .alignment import Timeline, align
from .datasets import Dataset, Excerpt, Wanted
from .formats import require_floats
from .locate import locate_all
from .metadata import FrameInfo
from .samples import SampleFormat

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)
_HASHED_BYTES = 2**20


class Recording:
    """One interleaved file, or several whose channels stand side by side, in order.

    `link` is the link that the metadata states, if any, and `frame` the same in loose parameters.
    For a trace whose attributes give no link, `why_no_link` says what is missing.
    `gaps` are the slots before which some are missing, and `gap_lengths` says how many, if known.
    `files` are all those that it was read from, with the metadata.

    Args:
        path: A recording, a pattern, or a list with a file for each antenna.
        num_antennas: B. A raw file needs it, unless there is a file for each antenna.
        datatype: The SigMF type of a raw file's samples, or "packed".
        adc_bits: The resolution of a raw file that is packed.
        variable: The array of samples, in a .npz, .mat or HDF5 file that has several.
    """

    def __init__(
        self,
        path: Paths,
        *,
        num_antennas: int | None = None,
        datatype: str | None = None,
        adc_bits: int | float = 1,
        variable: str | None = None,
    ) -> None:
        names = [
            os.fspath(name) for name in ([path] if isinstance(path, (str, os.PathLike)) else path)
        ]
        self.name = names[0] if names else ""
        with self._naming_the_file():
            self._datasets = locate_all(names, Wanted(num_antennas, variable))
            if not self._datasets:
                raise ValueError("it holds no SigMF recording")
            self._layouts = [
                self._layout(dataset, num_antennas, datatype, adc_bits)
                for dataset in self._datasets
            ]
            self.num_antennas = checks.num_antennas(sum(channels for _, channels in self._layouts))
            if num_antennas not in (None, self.num_antennas):
                raise ValueError(
                    f"it has {self.num_antennas} antennas, not num_antennas={num_antennas}"
                )
            self.packed_bits = max(layout[0].packed_bits for layout in self._layouts)
            self.packed = self.packed_bits > 0
            if self.packed and len(self._datasets) > 1:
                raise ValueError("packed slots must be in one file")
            known = [dataset.metadata for dataset in self._datasets if dataset.metadata]
            rates = sorted({each.sample_rate for each in known if each.sample_rate})
            if len(rates) > 1:
                raise ValueError(f"its files differ in sample rate: {rates[0]:g} to {rates[-1]:g}")
            self._pieces = align(
                [x.metadata.timeline if x.metadata else Timeline([]) for x in self._datasets],
                [_length(x, *form) for x, form in zip(self._datasets, self._layouts, strict=True)],
            )
            for dataset in self._datasets:
                _check_digest(dataset)
            self.link_fields = next((x.link_fields for x in known if x.link_fields), {})
            self.why_no_link = next((x.why_no_link for x in known if x.why_no_link), "")
            self.link = None
            if self.link_fields:
                self.link = Link.from_fields(self.link_fields | {"num_antennas": self.num_antennas})
        self.frame = FrameInfo.of(self.link)
        self.sample_rate = rates[0] if rates else None
        *firsts, self.slots = itertools.accumulate((x.slots for x in self._pieces), initial=0)
        missing = {first: x.missing for first, x in zip(firsts, self._pieces, strict=True)}
        self.gaps = [first for first, count in missing.items() if count != 0]
        self.gap_lengths = {first: count for first, count in missing.items() if count}
        self.files = [Path(name) for name in (*names, *(x.name for x in self._datasets))]
        self.files += [path for x in self._datasets for path in x.described_in]

    @property
    def has_integers(self) -> bool:
        """Whether all its samples are stored as such, so that none can be a NaN or Inf."""
        return all(form.has_integers for form, _ in self._layouts)

    @property
    def description(self) -> str:
        """One line that says how the files were read."""
        first, count = self._datasets[0], len(self._datasets)
        words = [first.kind, *[f"{count} files"] * (count > 1), f"{self.num_antennas} antennas"]
        words += [f"{self.link.num_users} users"] if self.link else []
        words += [f"{self.slots} samples", self._layouts[0][0].name]
        words += [f"{self.sample_rate:g} samples a second"] if self.sample_rate else []
        return f"{self.name}: {', '.join(words)}"

    def batches(self, size: int) -> Generator[Array, None, None]:
        """(slots, B) complex64, or (slots, bytes) if packed, at most `size` slots at a time."""
        with self._naming_the_file(), contextlib.ExitStack() as resources:
            sizes = [form.slot_bytes(channels) for form, channels in self._layouts]
            files = [
                Excerpt(resources.enter_context(x.open()), self._spans(k, sizes[k]), sizes[k])
                for k, x in enumerate(self._datasets)
            ]
            for first in range(0, self.slots, size):
                count = min(size, self.slots - first)
                each = zip(files, sizes, self._layouts, strict=True)
                columns = [form.decode(x.read(count * n), width) for x, n, (form, width) in each]
                yield np.hstack(columns) if self.packed or len(columns) > 1 else columns[0]

    def _spans(self, file: int, slot_bytes: int) -> Iterator[tuple[int, int]]:
        """(offset, size) in one file of the slots that all files have, around its headers."""
        metadata = self._datasets[file].metadata
        headers = metadata.headers if metadata else []
        places = [slot for slot, _ in headers]
        passed = list(itertools.accumulate((size for _, size in headers), initial=0))
        for piece in self._pieces:
            first, end = piece.starts[file], piece.starts[file] + piece.slots
            while first < end:
                count = bisect.bisect_right(places, first)
                stop = min([end, *places[count : count + 1]])
                yield passed[count] + first * slot_bytes, (stop - first) * slot_bytes
                first = stop

    def _layout(
        self,
        dataset: Dataset,
        num_antennas: int | None,
        datatype: str | None,
        adc_bits: int | float,
    ) -> tuple[SampleFormat, int]:
        if dataset.metadata:
            return dataset.metadata.format, dataset.metadata.channels
        if len(self._datasets) == 1 and num_antennas is None:
            raise ValueError(
                "it has no SigMF metadata, so give its number of antennas and its datatype"
            )
        channels = 1 if len(self._datasets) > 1 else checks.num_antennas(num_antennas)
        if not (datatype or dataset.datatype):
            require_floats(dataset)
        # GNU Radio's File Sink writes this type.
        return SampleFormat(datatype or dataset.datatype or "cf32_le", adc_bits), channels

    @contextlib.contextmanager
    def _naming_the_file(self) -> Generator[None, None, None]:
        try:
            yield
        except _DAMAGE as error:
            raise ValueError(f"recording {self.name} is cut off or damaged ({error})") from None
        except ValueError as error:
            raise ValueError(f"recording {self.name}: {error}") from None


def _length(dataset: Dataset, sample_format: SampleFormat, channels: int) -> int:
    metadata, slot_bytes = dataset.metadata, sample_format.slot_bytes(channels)
    size = dataset.size - (metadata.trailing_bytes if metadata else 0)
    for slot, header in metadata.headers if metadata else ():
        # The data may end before a later header, or within it.
        before = slot * slot_bytes
        size = max(size - header, min(size, before)) if slot else size - header
    slots, extra = divmod(size, slot_bytes)
    if size < 0:
        raise ValueError(
            f"its size does not fit: the headers are longer than its {dataset.size} bytes"
        )
    if extra:  # Its recorder was killed, its disk was full, or it is misdescribed.
        warnings.warn(
            f"{dataset.name} ends inside a slot of {channels} {sample_format.name} channels; "
            f"reading {slots} whole ones",
            stacklevel=1,
        )
    return slots


def _check_digest(dataset: Dataset) -> None:
    if not (dataset.metadata and dataset.metadata.sha512):
        return
    digest = hashlib.sha512()
    with dataset.open() as file:
        while content := file.read(_HASHED_BYTES):
            digest.update(content)
    if digest.hexdigest() != str(dataset.metadata.sha512).lower():
        warnings.warn(
            f"{dataset.name} doesn't match its core:sha512: it is damaged or was changed",
            stacklevel=1,
        )
