"""Writes a SigMF recording that is valid at every moment."""

import contextlib
import datetime
import os
from pathlib import Path
from typing import IO, Any

from .. import __version__, checks, storage
from ..dsp.arrays import Array
from ..dsp.link import Link, as_link
from .metadata import GAP, FrameInfo, global_fields
from .samples import SampleFormat


def file_names(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The metadata and the data of a recording, from its name without or with a suffix."""
    if not os.fspath(path):
        raise ValueError("path must name the recording")
    base = str(Path(path).expanduser())
    for suffix in (".sigmf-meta", ".sigmf-data", ".sigmf"):
        base = base.removesuffix(suffix)
    return Path(base + ".sigmf-meta"), Path(base + ".sigmf-data")


class Recorder:
    """The metadata goes first and the samples are unbuffered, so a kill loses no whole slot.

    For the same reason there is no checksum. Nothing is touched before `open`.

    Args:
        path: The recording's name, without or with its suffix.
        num_antennas: B, unless a `link` gives it.
        datatype: A SigMF type, or "packed".
        frame: The link in loose parameters.
        sample_rate: In hertz, or 0 if unknown.
        frequency: In hertz, or 0 if unknown.
        full_scale: The sample value that becomes an integer type's largest.
        overwrite: Replace a recording of that name.
        adc_bits: The ADCs' resolution, unless a `link` gives it.
        link: What a receiver must know to decode the recording.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        num_antennas: int | None = None,
        datatype: str = "cf32_le",
        *,
        frame: FrameInfo | None = None,
        sample_rate: float = 0.0,
        frequency: float = 0.0,
        full_scale: float = 1.0,
        overwrite: bool = False,
        adc_bits: int | float | None = None,
        link: Link | None = None,
    ) -> None:
        try:
            import sigmf
        except ImportError:
            raise ImportError(
                "writing a recording needs the sigmf package: pip install sigmf"
            ) from None
        loose = dict(vars(frame)) if frame else {}
        loose |= {"num_antennas": num_antennas} if num_antennas is not None or not link else {}
        whole = as_link(link, **loose | ({} if adc_bits is None else {"adc_bits": adc_bits}))
        self.format, antennas = SampleFormat(datatype, whole.adc_bits), whole.num_antennas
        self._slot_bytes = self.format.slot_bytes(antennas)
        self._full_scale = checks.number("full_scale", full_scale, 1e-20, 1e20)
        self.meta_path, self.data_path = file_names(path)
        for file in (self.meta_path, self.data_path):
            storage.require_writable(file)
            if not checks.flag("overwrite", overwrite) and file.exists():
                raise FileExistsError(f"{file} exists: choose another name, or allow overwriting")

        fields = global_fields(self.format, antennas, whole if link or frame else None)
        fields["core:recorder"] = f"gr-onebitce {__version__}"
        self.sample_rate = checks.number("sample_rate", sample_rate, 0, 1e12)
        if self.sample_rate:
            fields["core:sample_rate"] = self.sample_rate
        self._frequency = checks.number("frequency", frequency, 0, 1e12)
        self._is_tuned, self._slots_lost = self._frequency > 0, 0
        self._metadata = sigmf.SigMFFile(global_info=fields)
        self._capture: dict[str, Any] = {}
        self._capture_start = self.slots = 0
        self._update_capture()
        self._metadata.validate()
        self._file: IO[bytes] | None = None
        self._has_begun = False

    def open(self) -> None:
        """The first call starts the recording, and later ones go on with it."""
        self._file = storage.open_output(self.data_path, append=self._has_begun)
        if self._has_begun:
            self._file.truncate(self.slots * self._slot_bytes)
        self._has_begun = True
        self._save_metadata()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def mark_gap(self, missing: int | None = None) -> None:
        """Notes that samples are missing before the next slot.

        Args:
            missing: How many slots, if that is known.
        """
        if self.slots:
            self._slots_lost += missing or 0
            self._update_capture({GAP: True})
            self._save_metadata()

    def describe(self, time: tuple[int, float] | None, rate: float, frequency: float) -> None:
        """Notes what a radio says of the next slot.

        A rate or a frequency that the recorder was given stands. A new frequency starts a capture.

        Args:
            time: Whole and fractional seconds, or None.
            rate: The sample rate in hertz, or 0.
            frequency: The centre frequency in hertz, or 0.
        """
        is_changed = False
        if 0 < rate <= 1e12 and not self.sample_rate:
            self.sample_rate, is_changed = rate, True
            self._metadata.set_global_field("core:sample_rate", rate)
        if 0 < frequency <= 1e12 and frequency != self._frequency and not self._is_tuned:
            self._frequency, is_changed = frequency, True
            self._update_capture()
        if time and self._capture_start == self.slots:
            with contextlib.suppress(OverflowError):
                self._update_capture({"core:datetime": _iso_time(*time)})
                is_changed = True
        if is_changed:
            self._save_metadata()

    def write(self, slots: Array) -> None:
        if self._file is None:
            raise ValueError("the recorder is not open")
        storage.write_all(self._file, self.format.encode(slots, self._full_scale))
        self.slots += len(slots)

    def _update_capture(self, fields: dict[str, Any] | None = None) -> None:
        """Sets fields of the capture that starts at the next slot."""
        if self._capture_start != self.slots:
            self._capture, self._capture_start = {}, self.slots
        self._capture |= fields or {}
        if self._frequency:
            self._capture["core:frequency"] = self._frequency
        if self._slots_lost:
            self._capture["core:global_index"] = self.slots + self._slots_lost
        self._metadata.add_capture(self.slots, dict(self._capture))

    def _save_metadata(self) -> None:
        storage.write_atomically(self.meta_path, self._metadata.dumps().encode() + b"\n")


def _iso_time(seconds: int, fraction: float) -> str:
    whole, nanoseconds = divmod(seconds * 10**9 + round(fraction * 1e9), 10**9)
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=whole)
    return f"{moment.isoformat()}.{nanoseconds:09d}Z"
