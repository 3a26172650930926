"""Links as versioned JSON, the same in a link file, a sweep and a recording.

The named links are the files of that format in this folder. docs/links.md defines it.
"""

import dataclasses
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks, storage, typed
from ..dsp.link import Link
from ..dsp.nr.pusch import NrPusch
from ..dsp.transmit.band import MAX_FFT_SIZE, is_list
from ..dsp.transmit.grid import Grid
from ..dsp.transmit.ofdm import Ofdm
from ..dsp.uplink import WAVEFORMS, waveform_of
from . import known

__all__ = ["from_document", "load", "names", "read_fields", "save", "to_document"]

FORMAT, FORMAT_VERSION = "gr-onebitce link", 1
MAX_PILOT_VALUES = 2**21
_TABLES = ("pilots", "known", "prefixes", "gaps", "phases")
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
    # A program that an earlier release generated has fewer of them.
    common = {name: form[name] for name in vars(Link()) if name in form and name != "waveform"}
    if common.get("code") != "ldpc":
        common.pop("code_rate", None)
    if form["waveform"] == "file":
        return _with_form(read_fields(form["link_file"]), common)
    kind = WAVEFORMS[checks.choice("waveform", form["waveform"], WAVEFORMS)]
    own = {field.name: form[field.name] for field in dataclasses.fields(kind) if field.name in form}
    if kind is Ofdm:
        own["pilots"] = Ofdm.pilots if form["pilot_table"] is None else form["pilot_table"]
    if kind is Grid:
        own["known"] = _known_of(own, Path())
    return _with_form(own | {"waveform": kind.kind}, common)


def _with_form(stated: dict[str, Any], common: dict[str, Any]) -> Link:
    """A PUSCH settles the users, the modulation and the code, whatever the form has."""
    is_pusch = typed.name(stated.get("waveform"), [NrPusch.kind])
    settled = ("num_users", "modulation", "code", "code_rate") if is_pusch else ()
    return Link.from_fields(stated | {name: x for name, x in common.items() if name not in settled})


def save(path: str | os.PathLike[str], link: Link) -> None:
    """Writes a link file.

    Args:
        path: The file, which is replaced if it exists.
        link: A `dsp.Link`.
    """
    text = json.dumps(to_document(link), indent=1) + "\n"
    # Each innermost list gets one line.
    text = re.sub(r"\[\s*([^][{}]*?)\s*\]", lambda found: f"[{' '.join(found[1].split())}]", text)
    storage.write_atomically(Path(path).expanduser(), text.encode())


def read_fields(name: str | os.PathLike[str]) -> dict[str, Any]:
    """Only the fields that a named link or a link file states.

    Args:
        name: A link file, or one of `links.names()`.
    """
    path = _path(name)
    return _fields(storage.read_json(path), path, path.parent)


def files(name: str | os.PathLike[str]) -> list[Path]:
    """Every file that a link is read from. The commands refuse to write to these."""
    path = _path(name)
    beside = known.file_of(_stated(storage.read_json(path), path).get("known"), path.parent)
    return [path, beside] if beside else [path]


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


def stored_fields(link: Link) -> dict[str, Any]:
    """`link.fields()`, with its arrays in the form that JSON holds."""
    fields = link.fields()
    if link.code_rate is None:  # Releases that know only one code then open the file.
        del fields["code"], fields["code_rate"]
    fields = {name: x for name, x in fields.items() if name not in ("phases", "leads") or x}
    if "known" in fields:
        fields["known"] = known.encode(link.body)
    return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in fields.items()}


def to_document(link: Link) -> dict[str, Any]:
    """The content of a link file, ready for JSON.

    Args:
        link: A `dsp.Link`.
    """
    fields = stored_fields(link)
    own = {name: fields.pop(name) for name in vars(link) if name in fields}
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, **own}
    return storage.strict_json(document | {"waveform": {"kind": own["waveform"], **fields}})  # type: ignore[no-any-return]


def from_document(document: object, source: object = "the link") -> Link:
    """The reverse of `to_document`. It opens no file, so `known` must not name one.

    Args:
        document: The content of a link file, as parsed JSON.
        source: What error messages call it.
    """
    return Link.from_fields(_fields(document, source))


def _stated(document: Any, source: object) -> dict[str, Any]:
    """The fields as they stand in the document."""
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
        if _holds_more_than(most := MAX_PILOT_VALUES if name in _TABLES else _MOST_VALUES, value):
            raise ValueError(f"{source}: {name} is too large: it passes the limit of {most} values")
    return fields


def _fields(document: Any, source: object, folder: Path | None = None) -> dict[str, Any]:
    """`folder` is that of a link file, and the only place where other files are looked for."""
    fields = _stated(document, source)
    try:
        if "known" in fields and typed.name(fields.get("waveform"), [Grid.kind]):
            fields["known"] = _known_of(fields, folder)
            if "num_users" not in fields and np.ndim(fields["known"]) >= 3:
                fields["num_users"] = np.shape(fields["known"])[-3]
        if typed.name(fields.get("waveform"), [NrPusch.kind]):
            Link.from_fields({"num_antennas": 2} | fields)
        elif {"num_antennas", "num_users"} <= fields.keys():
            Link.from_fields(fields)
        else:  # The sizes that a file leaves open come later.
            waveform = waveform_of(fields)
            if "num_users" in fields:
                waveform.pilot_slots(checks.num_users(fields["num_users"]))
            alone = ("num_antennas", "num_users", "modulation", "adc_bits", "code", "code_rate")
            Link.from_fields({name: fields[name] for name in alone if name in fields})
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    return fields


def _known_of(fields: Mapping[str, Any], folder: Path | None) -> Any:
    if not is_list(subcarriers := fields.get("subcarriers", ())) or not len(subcarriers):
        raise ValueError("a link of the kind grid needs 'subcarriers': a list of its bins")
    return known.decode(fields["known"], len(subcarriers), folder)


def _holds_more_than(most: int, value: object) -> bool:
    """Whether nested lists and objects have over `most` entries at any one depth."""
    level = [value]
    while nested := [x for x in level if isinstance(x, (list, dict))]:
        if sum(map(len, nested)) > most:
            return True
        level = [entry for x in nested for entry in (x.values() if isinstance(x, dict) else x)]
    return False
