"""Finds a cut-off `_native` before the system's loader does, which would crash on it."""

import importlib.util
import os
import struct

# By an ELF file's class: where its header gives the place, entry size and length of the table of
# sections. The linker writes that table last.
_SECTION_TABLE = {1: "32xI10xHH", 2: "40xQ10xHH"}


def require_whole(module: str) -> None:
    """All other damage is left to the loader, which names it."""
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None or not os.access(spec.origin, os.R_OK):
        return
    with open(spec.origin, "rb") as file:
        head, size = file.read(64), os.fstat(file.fileno()).st_size
    if len(head) < 64 or not head.startswith(b"\x7fELF") or head[4] not in _SECTION_TABLE:
        return
    start, entry, count = struct.unpack_from("=" + _SECTION_TABLE[head[4]], head)
    if size < (whole := start + entry * count):
        raise ImportError(
            f"{spec.origin} is cut off, at {size} of {whole} bytes: "
            "build and install gr-onebitce again",
            name=module,
        )
