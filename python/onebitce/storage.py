"""Reading and writing the project's JSON files."""

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from . import checks

MAX_JSON_BYTES = 2**26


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


def write_atomically(path: Path, content: bytes) -> None:
    """A kill or a full disk leaves either the old file or the new one."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        target.write_bytes(content)  # A device or a pipe must not be replaced.
        return
    draft = target.with_name(f".{target.name}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_all(file: IO[bytes], content: bytes) -> None:
    """To an unbuffered file, which may take part of it at a time. An error names the file."""
    rest = memoryview(content)
    try:
        while rest:
            rest = rest[file.write(rest) :]
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(file.name)) from None


def write_json(path: Path, document: object) -> None:
    write_atomically(path, json.dumps(strict_json(document), indent=1).encode() + b"\n")


def parse_json(content: bytes, name: object) -> dict[str, Any]:
    """A JSON object in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    if len(content) > MAX_JSON_BYTES:
        raise ValueError(f"{name} passes the limit of {MAX_JSON_BYTES} bytes for a JSON file")
    try:
        document = json.loads(content)
    except UnicodeDecodeError as error:
        raise ValueError(f"{name} is not JSON in UTF-8: {error}") from None
    except (ValueError, RecursionError) as error:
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


def require_distinct(output: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if output.resolve() == path.resolve():
            raise ValueError(f"writing {output} would destroy {path}: choose another name")
