"""Links as versioned JSON, the same in a link file, a sweep and a recording.

The named links are the files of that format in this folder. docs/links.md defines it.
"""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import checks, storage, typed
from ..dsp.link import Link
from ..dsp.transmit.band import MAX_FFT_SIZE
from ..dsp.transmit.ofdm import Ofdm
from ..dsp.uplink import WAVEFORMS, waveform_of

__all__ = ["from_document", "load", "names", "read_fields", "save", "to_document"]

FORMAT, FORMAT_VERSION = "gr-onebitce link", 1
MAX_PILOT_VALUES = 2**21
# No other field is longer than a bin and a value for each subcarrier.
_MOST_VALUES = 2 * MAX_FFT_SIZE
_FOLDER = Path(__file__).parent
# Keys that say nothing of the link itself.
_HEADER = ("format", "format_version", "description")


def names() -> list[str]:
    """Of the links that come with the module."""
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


def load(name: str | os.PathLike[str], **changes: Any) -> Link:
    """Reads a named link or a link file.

    Args:
        name: A link file, or one of `links.names()`.
        changes: New values for any of its fields, as in `Link.replace`.
    """
    return Link.from_fields(read_fields(name) | changes)


def from_form(form: Mapping[str, Any]) -> Link:
    """The link of the Companion's block, which has the fields of every waveform at once."""
    common = {name: form[name] for name in vars(Link()) if name != "waveform"}
    if form["waveform"] == "file":
        return load(form["link_file"], **common)
    kind = WAVEFORMS[checks.choice("waveform", form["waveform"], WAVEFORMS)]
    own = {field.name: form[field.name] for field in dataclasses.fields(kind)}
    if kind is Ofdm:
        own["pilots"] = Ofdm.pilots if form["pilot_table"] is None else form["pilot_table"]
    return Link(**common, waveform=kind(**own))


def save(path: str | os.PathLike[str], link: Link) -> None:
    """Writes a link file.

    Args:
        path: The file, which is replaced if it exists.
        link: A `dsp.Link`.
    """
    storage.write_json(Path(path).expanduser(), to_document(link))


def read_fields(name: str | os.PathLike[str]) -> dict[str, Any]:
    """Only the fields that a named link or a link file states.

    Args:
        name: A link file, or one of `links.names()`.
    """
    path = _path(name)
    return _fields(storage.read_json(path), path)


def files(name: str | os.PathLike[str]) -> list[Path]:
    """Every file that a link is read from. The commands refuse to write to these."""
    return [_path(name)]


def _path(name: str | os.PathLike[str]) -> Path:
    path, named = Path(name).expanduser(), typed.name(name, names())
    if named and (named == name or not path.exists()):
        path = _FOLDER / f"{named}.json"
    if not name or not path.exists():
        raise ValueError(
            f"link must be one of {', '.join(names())} or a link file, not {os.fspath(name)!r}"
            + typed.suggestion(name, names())
        )
    return path


def to_document(link: Link) -> dict[str, Any]:
    """The content of a link file, ready for JSON.

    Args:
        link: A `dsp.Link`.
    """
    fields = link.fields()
    own = {name: fields.pop(name) for name in vars(link) if name in fields}
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, **own}
    return storage.strict_json(document | {"waveform": {"kind": own["waveform"], **fields}})  # type: ignore[no-any-return]


def from_document(document: object, source: object = "the link") -> Link:
    """The reverse of `to_document`.

    Args:
        document: The content of a link file, as parsed JSON.
        source: What error messages call it.
    """
    return Link.from_fields(_fields(document, source))


def _fields(document: Any, source: object) -> dict[str, Any]:
    storage.require_format(document, source, FORMAT, FORMAT_VERSION)
    fields = {name: value for name, value in document.items() if name not in _HEADER}
    waveform = fields.pop("waveform", {})
    if not isinstance(waveform, dict):
        raise ValueError(f'{source}: waveform must be an object, as {{"kind": "single_carrier"}}')
    for key, value in waveform.items():
        if (name := "waveform" if key == "kind" else key) in fields:
            raise ValueError(f"{source} gives the key {name!r} twice, once inside waveform")
        fields[name] = value
    for name, value in fields.items():
        # Checking each value of a huge table would take minutes and gigabytes.
        if _holds_more_than(most := MAX_PILOT_VALUES if name == "pilots" else _MOST_VALUES, value):
            raise ValueError(f"{source}: {name} is too large: it passes the limit of {most} values")
    try:
        if {"num_antennas", "num_users"} <= fields.keys():
            Link.from_fields(fields)
        else:  # The sizes that a file leaves open come later.
            waveform_of(fields)
            alone = ("num_antennas", "num_users", "modulation", "adc_bits")
            Link.from_fields({name: fields[name] for name in alone if name in fields})
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    return fields


def _holds_more_than(most: int, value: object) -> bool:
    """Whether nested lists and objects have over `most` entries at any one depth."""
    level = [value]
    while nested := [x for x in level if isinstance(x, (list, dict))]:
        if sum(map(len, nested)) > most:
            return True
        level = [entry for x in nested for entry in (x.values() if isinstance(x, dict) else x)]
    return False
