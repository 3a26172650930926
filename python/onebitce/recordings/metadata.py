"""SigMF metadata, and the `onebitce` extension that docs/recordings.md defines."""

import datetime
import re
import warnings
from dataclasses import dataclass, fields
from typing import Any

from .. import checks, links, storage
from ..dsp.link import Link, as_link
from ..dsp.transmit.frames import SingleCarrier
from .samples import PACKED, SampleFormat

EXTENSION, EXTENSION_VERSION = "onebitce", "1.1.0"
GAP = f"{EXTENSION}:gap"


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
        self.is_ours = _has_our_extension(top)
        prefix = f"{EXTENSION}:"
        ours = {key[len(prefix) :]: value for key, value in top.items() if key.startswith(prefix)}
        bits = ours.get("packed_bits") or int(bool(ours.get("packed")))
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
        self.link_fields = _frame_fields(ours) if "num_users" in ours else {}
        if "link" in ours:
            self.link_fields = links.from_document(ours["link"], f"{prefix}link").fields()
            del self.link_fields["num_antennas"]

        captures = _segments(document, "captures")
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise ValueError("core:header_bytes is read on the first capture only")
        self.header_bytes = _count(captures[0] if captures else {}, "core:header_bytes")
        self.trailing_bytes = _count(top, "core:trailing_bytes")
        origin = _count(top, "core:offset")
        starts = [_count(capture, "core:sample_start") for capture in captures]
        shifts = _shifts(captures, starts, self.sample_rate)
        # Of the first sample, where the recorder counts them.
        self.first_index = shifts[0] if captures and "core:global_index" in captures[0] else None
        # Each gap's slot, and how many are missing before it: 0 where that isn't known.
        self.gaps = {
            start - min(origin, starts[0]): 0 if shift is None else max(shift - (before or 0), 0)
            for capture, start, shift, before in zip(
                captures[1:], starts[1:], shifts[1:], shifts, strict=False
            )
            if capture.get(GAP) or (shift is not None and shift != (before or 0))
        }


def _shifts(
    captures: list[dict[str, Any]], starts: list[int], rate: float | None
) -> list[int | None]:
    """How far each capture lies beyond its place in the file, by its index or else by its date."""
    shifts: list[int | None] = []
    times = [_time(capture.get("core:datetime")) for capture in captures]
    for k, (capture, start) in enumerate(zip(captures, starts, strict=True)):
        now, before = times[k], times[k - 1] if k else None
        if "core:global_index" in capture:
            shifts.append(_count(capture, "core:global_index") - start)
        elif rate and now and before:
            missing = (now[0] - before[0] + (now[1] - before[1])) * rate - (start - starts[k - 1])
            # A date is only as good as its last digit.
            is_gap = missing > max(0.5, 1.5 * max(now[2], before[2]) * rate)
            shifts.append((shifts[-1] or 0) + is_gap * round(missing))
        else:
            shifts.append(None)
    return shifts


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


def _has_our_extension(top: dict[str, Any]) -> bool:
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
            return True
    return False


def _segments(document: dict[str, Any], name: str) -> list[dict[str, Any]]:
    segments = document.get(name) or []
    if not isinstance(segments, list) or not all(isinstance(entry, dict) for entry in segments):
        raise ValueError(f"{name} must be a list of objects")
    return segments


def _count(segment: dict[str, Any], key: str) -> int:
    return checks.integer(key, segment.get(key, 0), 0)
