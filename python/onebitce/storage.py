"""Writing files without loss, and reading and writing the project's JSON files."""

import contextlib
import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from . import checks

MAX_JSON_BYTES = 2**26
_SLIPS = {
    r"//|/\*|[#%]": "a comment, which JSON doesn't allow: remove it",
    r",\s*[]}]": "a trailing comma, which JSON doesn't allow: remove it",
    r"['\u2018\u201c\u201d\u201e]": 'single or curly quotes: use "',
    r"(True|False|None)\b": "a word of Python's: write true, false or null",
}
_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/[^/]+)/fd/\d+")
# Where `drafted` sends each file's new content. Blocks write from threads of their own.
_drafts: dict[Path, Path] = {}


def strict_json(value: Any) -> Any:
    """JSON has no infinity or NaN: they become the strings "inf" and "-inf", and null.

    A complex number becomes text too.
    """
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [strict_json(item) for item in value]
    if isinstance(value, complex):
        return str(value).strip("()")
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _is_stream(path: Path) -> bool:
    """A device, a pipe, or whatever a shell has opened for us. It must not be replaced."""
    return path.exists() and (not path.is_file() or bool(_DESCRIPTOR.fullmatch(str(path))))


def draft_of(path: Path) -> Path:
    """The name is always the same, so that the next run clears away what a killed one has left."""
    target = Path(os.path.realpath(path))
    return target.with_name(f".{os.fsdecode(os.fsencode(target.name)[-240:])}.part")


@contextlib.contextmanager
def drafted(paths: Iterable[Path]) -> Iterator[None]:
    """Those of the files that exist stay as they are, unless the block ends without an exception.

    Meanwhile `open_output` and `write_atomically` write to drafts. A new file is written in place.
    """
    drafts = {path: draft_of(path) for path in paths if path.is_file() and not _is_stream(path)}
    with contextlib.ExitStack() as cleanup:
        for path, draft in drafts.items():
            if not os.access(draft.parent, os.W_OK):
                draft = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), draft.name)
            draft.unlink(missing_ok=True)
            _drafts[path] = draft
            cleanup.callback(draft.unlink, missing_ok=True)
            cleanup.callback(_drafts.pop, path)
        yield
        finished = [path for path in drafts if _drafts[path].exists()]
        for path in finished:
            with _naming(path), _drafts[path].open("rb") as file:
                os.fsync(file.fileno())
        for path in finished:
            with _naming(path):
                _replace(path.resolve(), _drafts[path])


def discard_drafts() -> None:
    """For a process that ends without leaving its `drafted` blocks."""
    for draft in list(_drafts.values()):
        draft.unlink(missing_ok=True)


def _replace(target: Path, draft: Path) -> None:
    with contextlib.suppress(OSError):  # It is new, or its file system has no modes.
        shutil.copymode(target, draft)
    # This copies where it can't rename, as onto a file that is mounted into a container.
    shutil.move(draft, target, shutil.copyfile)


@contextlib.contextmanager
def _naming(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def open_output(path: Path, *, append: bool = False) -> IO[bytes]:
    """An unbuffered file, for what is written as a run goes."""
    with _naming(path):
        file = _drafts.get(path, path).open("ab" if append or _is_stream(path) else "wb", 0)
    file.name = str(path)  # type: ignore[misc]
    return file


def write_atomically(path: Path, content: bytes) -> None:
    """A kill or a full disk leaves either the old file or the new one."""
    if path in _drafts or _is_stream(path):
        with open_output(path) as file:
            write_all(file, content)
        return
    draft = draft_of(path)
    with _naming(path):
        try:
            draft.unlink(missing_ok=True)  # It might be a link.
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            _replace(Path(os.path.realpath(path)), draft)
        finally:
            draft.unlink(missing_ok=True)


def write_all(file: IO[bytes], content: bytes) -> None:
    """To an unbuffered file, which may take part of it at a time. An error names the file."""
    rest = memoryview(content)
    with _naming(file.name):
        while rest:
            rest = rest[file.write(rest) :]


def write_json(path: Path, document: object) -> None:
    write_atomically(path, json.dumps(strict_json(document), indent=1).encode() + b"\n")


class _RepeatedKey(Exception):
    pass


def _each_key_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise _RepeatedKey(repr(key[:100]))
        found[key] = value
    return found


def _slip(error: json.JSONDecodeError) -> str | None:
    """What people type out of habit from other languages, if that is where the parser stopped."""
    text, place = error.doc, error.pos
    # Python 3.13 points at a trailing comma, and earlier ones at the bracket after it.
    if text.startswith(("]", "}"), place) and (before := text[:place].rstrip()).endswith(","):
        place = len(before) - 1
    for pattern, slip in _SLIPS.items():
        if re.compile(pattern).match(text, place):
            line = text.count("\n", 0, place) + 1
            return f"line {line} has {slip}"
    return None


def parse_json(content: bytes, name: object) -> dict[str, Any]:
    """A JSON object in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    if len(content) > MAX_JSON_BYTES:
        raise ValueError(f"{name} passes the limit of {MAX_JSON_BYTES} bytes for a JSON file")
    try:
        document = json.loads(content, object_pairs_hook=_each_key_once)
    except UnicodeDecodeError as error:
        raise ValueError(f"{name} is not JSON in UTF-8: {error}") from None
    except _RepeatedKey as error:
        raise ValueError(f"{name} gives the key {error} twice: keep one") from None
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and (slip := _slip(error)):
            raise ValueError(f"{name} is not JSON: {slip}") from None
        raise ValueError(f"{name} is not JSON, or is cut off: {error}") from None
    if not isinstance(document, dict):
        raise ValueError(f"{name} does not hold a JSON object")
    return document


def read_json(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        # read(n) sets aside all n bytes first, so ask only for what is there.
        return parse_json(file.read(min(path.stat().st_size, MAX_JSON_BYTES) + 1), path)


def read_versioned(path: Path, kind: str, version: int) -> dict[str, Any]:
    """One of our own JSON files, which name their `format` and `format_version`."""
    document = read_json(path)
    require_format(document, path, kind, version)
    return document


def require_format(document: object, source: object, kind: str, version: int) -> None:
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f'{source} is not a {kind} file: it lacks "format": "{kind}"')
    stored = checks.integer(f"the format_version of {source}", document.get("format_version"), 1)
    if stored > version:
        raise ValueError(
            f"{source} has format version {stored}, and this release reads up to version "
            f"{version}: upgrade gr-onebitce"
        )


def require_writable(path: Path) -> None:
    """Fails before the work is done, not after."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"can't write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(f"can't write {path}: permission denied")
