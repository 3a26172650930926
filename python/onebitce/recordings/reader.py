"""Reads a recording a batch at a time, so that it may be larger than memory."""

import contextlib
import hashlib
import lzma
import os
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .. import checks
from ..dsp.arrays import Array
from ..dsp.link import Link
from .datasets import Dataset, Stream, Wanted
from .formats import require_floats
from .locate import locate_all
from .metadata import FrameInfo
from .samples import SampleFormat

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)
_CHUNK = 2**12


class Recording:
    """One interleaved file, or several whose channels stand side by side, in order.

    `link` is the link that the metadata states, if any, and `frame` the same in loose parameters.
    `gaps` are the slots before which some are missing, and `gap_lengths` says how many, if known.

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
            self._skipped = _slots_to_skip(self._datasets)
            self.slots = self._common_length()
            for dataset in self._datasets:
                _check_digest(dataset)
            self.link_fields = known[0].link_fields if known else {}
            self.link = None
            if self.link_fields:
                self.link = Link.from_fields(self.link_fields | {"num_antennas": self.num_antennas})
        self.frame = FrameInfo.of(self.link)
        self.sample_rate = known[0].sample_rate if known else None
        gaps = [
            (gap - skipped, missing)
            for dataset, skipped in zip(self._datasets, self._skipped, strict=True)
            for gap, missing in (dataset.metadata.gaps.items() if dataset.metadata else ())
            if skipped
            <= gap
            <= self.slots + skipped  # SigMF says to ignore a capture beyond the data.
        ]
        self.gaps = sorted({gap for gap, _ in gaps})
        self.gap_lengths = {gap: missing for gap, missing in gaps if missing}
        self.files = [
            Path(name) for name in (*names, *(dataset.name for dataset in self._datasets))
        ]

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
            files = [resources.enter_context(dataset.open()) for dataset in self._datasets]
            for file, dataset, (form, channels), skipped in zip(
                files, self._datasets, self._layouts, self._skipped, strict=True
            ):
                _skip(file, dataset.metadata.header_bytes if dataset.metadata else 0, 1)
                _skip(file, skipped, form.slot_bytes(channels))
            for first in range(0, self.slots, size):
                columns = []
                for file, (sample_format, channels) in zip(files, self._layouts, strict=True):
                    wanted = min(size, self.slots - first) * sample_format.slot_bytes(channels)
                    content = file.read(wanted)
                    if len(content) < wanted:
                        raise EOFError("it ended early")
                    columns.append(sample_format.decode(content, channels))
                yield np.hstack(columns)

    def _common_length(self) -> int:
        each = zip(self._datasets, self._layouts, self._skipped, strict=True)
        lengths = [max(_length(dataset, *layout) - skipped, 0) for dataset, layout, skipped in each]
        if min(lengths) < max(lengths):
            warnings.warn(
                f"the files of {self.name} differ in size, from {min(lengths)} to {max(lengths)} "
                "slots, and all are trimmed to the shortest",
                stacklevel=1,
            )
        return min(lengths)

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
    size = dataset.size - (metadata.header_bytes + metadata.trailing_bytes if metadata else 0)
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


def _slots_to_skip(datasets: list[Dataset]) -> list[int]:
    """Files whose core:global_index starts earlier are aligned with the latest."""
    firsts = [dataset.metadata.first_index if dataset.metadata else None for dataset in datasets]
    latest = max((first for first in firsts if first is not None), default=0)
    skipped = [0 if first is None else latest - first for first in firsts]
    if any(skipped):
        warnings.warn(
            f"the files start up to {max(skipped)} samples apart, and are aligned by their index",
            stacklevel=1,
        )
    return skipped


def _skip(file: Stream, count: int, size: int) -> None:
    for first in range(0, count, _CHUNK):
        if not file.read(min(count - first, _CHUNK) * size):
            return


def _check_digest(dataset: Dataset) -> None:
    if not (dataset.metadata and dataset.metadata.sha512):
        return
    digest = hashlib.sha512()
    with dataset.open() as file:
        while content := file.read(_CHUNK * 256):
            digest.update(content)
    if digest.hexdigest() != str(dataset.metadata.sha512).lower():
        warnings.warn(
            f"{dataset.name} doesn't match its core:sha512: it is damaged or was changed",
            stacklevel=1,
        )
