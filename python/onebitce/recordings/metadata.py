"""SigMF metadata, and the `onebitce` extension that docs/recordings.md defines."""

import datetime
import re
import warnings
from dataclasses import dataclass, fields
from typing import Any

from .. import checks, links, storage
from ..dsp.link import Link, as_link
from ..dsp.transmit.frames import SingleCarrier
from .alignment import Run, Timeline
from .samples import PACKED, SampleFormat

EXTENSION, EXTENSION_VERSION = "onebitce", "1.1.0"
GAP = f"{EXTENSION}:gap"
_START, _INDEX = "core:sample_start", "core:global_index"


@dataclass(frozen=True)
class FrameInfo:
    """A single-carrier link in loose parameters, without its antennas and ADCs.

    Args:
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them.
        modulation: "qpsk", "16qam" or "64qam".
        pilots: "sequential" or "dft".
        preamble: Whether each frame starts with the preamble.
        array_shape: (rows, columns) of a planar array.
    """

    num_users: int
    data_slots: int = 240
    modulation: str = "qpsk"
    pilots: str = "sequential"
    preamble: bool = False
    array_shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        checked = as_link(**vars(self) | {"array_shape": None}).fields()
        for name in ("num_users", "data_slots", "preamble"):
            object.__setattr__(self, name, checked[name])
        if isinstance(self.array_shape, list):
            object.__setattr__(self, "array_shape", tuple(self.array_shape))

    @staticmethod
    def of(link: Link | None) -> "FrameInfo | None":
        if link is None or not isinstance(link.waveform, SingleCarrier):
            return None
        return FrameInfo(**_frame_fields(link.fields()))


def _frame_fields(known: dict[str, Any]) -> dict[str, Any]:
    return {field.name: known[field.name] for field in fields(FrameInfo) if field.name in known}


def global_fields(
    sample_format: SampleFormat, num_antennas: int, link: Link | None
) -> dict[str, Any]:
    """SigMF has no type under 8 bits, so packed slots are stored as that many channels of bytes."""
    packed, bits = sample_format.packed, sample_format.packed_bits
    # A reader of version 1.0.0 takes `packed` for signs, and must refuse finer levels.
    ours: dict[str, Any] = {"num_antennas": num_antennas, "packed": bits == 1, "packed_bits": bits}
    if frame := FrameInfo.of(link):
        ours |= storage.strict_json({n: x for n, x in vars(frame).items() if x is not None})
    if link:
        ours["link"] = links.to_document(link)
    return {
        "core:datatype": "ru8" if packed else sample_format.name,
        "core:num_channels": sample_format.slot_bytes(num_antennas) if packed else num_antennas,
        "core:extensions": [
            {"name": EXTENSION, "version": EXTENSION_VERSION, "optional": not packed}
        ],
        **{f"{EXTENSION}:{name}": value for name, value in ours.items()},
    }


class Metadata:
    """The fields that reading depends on, checked. Others' files need not be valid in the rest."""

    def __init__(self, document: dict[str, Any]) -> None:
        top = document.get("global")
        if not isinstance(top, dict) or "core:datatype" not in top:
            raise ValueError("the metadata has no global core:datatype")
        _check_extensions(top)
        prefix = f"{EXTENSION}:"
        ours = {key[len(prefix) :]: value for key, value in top.items() if key.startswith(prefix)}
        bits = checks.integer("onebitce:packed_bits", ours.get("packed_bits") or 0, 0, 4)
        bits = bits or int(bool(ours.get("packed")))
        self.format = SampleFormat(PACKED, bits) if bits else SampleFormat(top["core:datatype"])
        channels = (
            ours.get("num_antennas") if self.format.packed else top.get("core:num_channels", 1)
        )
        self.channels = checks.integer("core:num_channels", channels, 1, checks.MAX_ANTENNAS)
        rate = top.get("core:sample_rate")
        self.sample_rate = (
            None if rate is None else checks.number("core:sample_rate", rate, 0, 1e15)
        )
        self.dataset, self.sha512 = top.get("core:dataset"), top.get("core:sha512")
        # What is said of the link. Its antennas are those of all the recording's files together.
        self.link_fields: dict[str, Any] = {}
        self.why_no_link = ""  # where the file's format could have stated one
        if "link" in ours:
            self.link_fields = links.from_document(ours["link"], f"{prefix}link").fields()
            del self.link_fields["num_antennas"]
        elif "num_users" in ours:
            self.link_fields = {"waveform": SingleCarrier.kind, **_frame_fields(ours)}

        offset = _count(top, "core:offset")
        captures = sorted(_segments(document, "captures"), key=_start) or [{_START: offset}]
        # Indices should count from core:offset, but some recorders count from 0 all the same.
        origin = min(offset, _start(captures[0]))
        # The bytes that lie just before each of these slots.
        self.headers = [
            (_start(capture) - origin, size)
            for capture in captures
            if (size := _count(capture, "core:header_bytes"))
        ]
        self.trailing_bytes = _count(top, "core:trailing_bytes")
        self.timeline = Timeline(
            _runs(captures, origin, self.sample_rate), any(_INDEX in x for x in captures)
        )


def _runs(captures: list[dict[str, Any]], origin: int, rate: float | None) -> list[Run]:
    """A capture's place in the radio's count is given by its index, or else by its date."""
    runs: list[Run] = []
    shift, dated = 0, None  # the index less the sample_start; the last date and its index
    for capture in captures:
        start, time, before = _start(capture), _time(capture.get("core:datetime")), shift
        if _INDEX in capture:
            shift = _count(capture, _INDEX) - start
        elif rate and time and dated:
            then, index = dated
            missing = (time[0] - then[0] + (time[1] - then[1])) * rate - (start + shift - index)
            # A date is only as good as its last digit.
            if missing > max(0.5, 1.5 * max(time[2], then[2]) * rate):
                shift += round(missing)
        dated = (time, start + shift) if time else dated
        if not runs:
            runs.append(Run(0, origin + shift))
        elif shift != before or capture.get(GAP):
            runs.append(Run(start - origin, start + shift, bool(capture.get(GAP))))
    return runs


def _start(capture: dict[str, Any]) -> int:
    return _count(capture, _START)


def _time(text: object) -> tuple[int, float, float] | None:
    """Whole seconds, their fraction, and the size of the last digit."""
    match = re.fullmatch(r"(\d{4}-\d\d-\d\dT[\d:]{8})(\.\d+)?Z", str(text))
    try:
        whole = match and datetime.datetime.fromisoformat(match[1] + "+00:00").timestamp()
    except ValueError:
        return None
    if match is None or whole is None:
        return None
    return int(whole), float(match[2] or 0), 10.0 ** (1 - len(match[2] or "."))


def _check_extensions(top: dict[str, Any]) -> None:
    declared = top.get("core:extensions")
    extensions = [x for x in declared if isinstance(x, dict)] if isinstance(declared, list) else []
    for name in (x.get("name") for x in extensions if x.get("optional") is False):
        if name != EXTENSION:
            warnings.warn(
                f"the recording needs the SigMF extension {name!r}, which we don't know: "
                "its samples may be misread",
                stacklevel=1,
            )
    for extension in extensions:
        if extension.get("name") == EXTENSION:
            version = str(extension.get("version"))
            if version.split(".")[0] != EXTENSION_VERSION.split(".")[0]:
                raise ValueError(
                    f"it uses version {version} of the {EXTENSION} extension, and this release "
                    f"reads {EXTENSION_VERSION}: upgrade gr-onebitce"
                )


def _segments(document: dict[str, Any], name: str) -> list[dict[str, Any]]:
    segments = document.get(name) or []
    if not isinstance(segments, list) or not all(isinstance(entry, dict) for entry in segments):
        raise ValueError(f"{name} must be a list of objects")
    return segments


def _count(segment: dict[str, Any], key: str) -> int:
    return checks.integer(key, segment.get(key, 0), 0)
