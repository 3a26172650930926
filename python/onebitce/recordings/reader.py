"""Reads a recording a batch at a time, so that it may be larger than memory."""

import contextlib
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
from .locate import Dataset, locate
from .metadata import FrameInfo
from .samples import SampleFormat

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)


class Recording:
    """One interleaved file, or several whose channels stand side by side, in order.

    A raw file has no metadata: it needs its `datatype`, and `num_antennas` unless there is a file
    for each antenna. A packed one needs its `adc_bits` too.

    `link` is the link that the metadata states, if any, and `frame` the same in loose parameters.
    `gaps` are the slots before which some are missing, and `gap_lengths` says how many, if known.
    """

    def __init__(
        self,
        path: Paths,
        *,
        num_antennas: int | None = None,
        datatype: str | None = None,
        adc_bits: int | float = 1,
    ) -> None:
        names = [
            os.fspath(name) for name in ([path] if isinstance(path, (str, os.PathLike)) else path)
        ]
        self.name = names[0] if names else ""
        with self._naming_the_file():
            self._datasets = [dataset for name in names for dataset in locate(name, num_antennas)]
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
            lengths = {
                _length(d, *layout) for d, layout in zip(self._datasets, self._layouts, strict=True)
            }
            if len(lengths) > 1:
                raise ValueError(
                    f"its files differ in size: {min(lengths)} to {max(lengths)} slots"
                )
            known = [dataset.metadata for dataset in self._datasets if dataset.metadata]
            self.link_fields = known[0].link_fields if known else {}
            self.link = None
            if self.link_fields:
                self.link = Link.from_fields(self.link_fields | {"num_antennas": self.num_antennas})
        (self.slots,) = lengths
        self.frame = FrameInfo.of(self.link)
        self.sample_rate = known[0].sample_rate if known else None
        self.gaps = sorted({gap for metadata in known for gap in metadata.gaps})
        self.gap_lengths = {gap: n for metadata in known for gap, n in metadata.gaps.items() if n}
        self.files = [
            Path(name) for name in (*names, *(dataset.name for dataset in self._datasets))
        ]

    def batches(self, size: int) -> Generator[Array, None, None]:
        """(slots, B) complex64, or (slots, bytes) if packed, at most `size` slots at a time."""
        with self._naming_the_file(), contextlib.ExitStack() as resources:
            files = [resources.enter_context(dataset.open()) for dataset in self._datasets]
            for file, dataset in zip(files, self._datasets, strict=True):
                file.seek(dataset.metadata.header_bytes if dataset.metadata else 0)
            for first in range(0, self.slots, size):
                columns = []
                for file, (sample_format, channels) in zip(files, self._layouts, strict=True):
                    wanted = min(size, self.slots - first) * sample_format.slot_bytes(channels)
                    content = file.read(wanted)
                    if len(content) < wanted:
                        raise EOFError("it ended early")
                    columns.append(sample_format.decode(content, channels))
                yield np.hstack(columns)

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
        # GNU Radio's File Sink writes this type.
        return SampleFormat(datatype or "cf32_le", adc_bits), channels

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
    if metadata and metadata.is_ours:
        if extra:  # Its recorder was killed, or its disk was full.
            warnings.warn(
                f"{dataset.name} ends inside a slot; reading {slots} whole ones", stacklevel=1
            )
    elif extra or size < 0:
        raise ValueError(
            f"its size does not fit: {size} bytes are no whole number of slots of "
            f"{channels} {sample_format.name} channels ({slot_bytes} bytes each)"
        )
    elif metadata and metadata.least_slots > slots:
        raise ValueError(
            f"its size does not fit: the metadata speaks of {metadata.least_slots} slots, "
            f"and the data holds {slots}"
        )
    return slots
