"""GNU Radio's File Meta Sink, with its headers inline or in a .hdr file, through its own parser."""

import contextlib
import io
from fractions import Fraction
from functools import partial
from pathlib import Path

from .datasets import Dataset, Spans, Wanted, bare_metadata
from .file_meta_times import Segment, rate_and_runs


def read(path: Path, _: Wanted) -> Dataset:
    import pmt
    from gnuradio.blocks import parse_file_metadata as parser

    is_inline, size = not _header_file(path).is_file(), path.stat().st_size
    spans, headers, position = [], [], 0
    with (path if is_inline else _header_file(path)).open("rb") as file:
        while len(content := file.read(parser.HEADER_LENGTH)) == parser.HEADER_LENGTH:
            try:
                with contextlib.redirect_stderr(io.StringIO()):
                    header = parser.parse_header(pmt.deserialize_str(content), False)
            except SystemExit:  # This is how the parser refuses.
                raise ValueError("a header of the File Meta Sink is damaged") from None
            file.seek(max(header["extra_len"], 0), io.SEEK_CUR)
            position = file.tell() if is_inline else position
            # A sink that was killed has left its last count at 0.
            is_open = header["nbytes"] == 0 and not _is_meta_header(file.peek(1)[:200])
            count = (
                max(size - position, 0)
                if is_open
                else min(header["nbytes"], max(size - position, 0))
            )
            spans.append((position, count))
            headers.append(header)
            position += count
            file.seek(count * is_inline, io.SEEK_CUR)
    first = headers[0]
    part = {"float": "f32", "double": "f64", "short": "i16", "int": "i32", "bytes": "i8"}[
        first["type"]
    ]
    segments = [
        Segment(
            count // first["size"], x["rx_time_secs"] + Fraction(x["rx_time_fracs"]), x["rx_rate"]
        )
        for (_, count), x in zip(spans, headers, strict=True)
    ]
    datatype = ("c" if first["cplx"] else "r") + part
    channels = first["size"] * 4 // int(part[1:])
    metadata = bare_metadata(datatype, channels, *rate_and_runs(segments))
    return Dataset(
        str(path),
        sum(count for _, count in spans),
        partial(Spans, path, spans),
        metadata,
        "File Meta",
        described_in=() if is_inline else (_header_file(path),),
    )


def _header_file(path: Path) -> Path:
    return path.with_name(path.name + ".hdr")


def _is_meta_header(head: bytes) -> bool:
    return head[:1] in (b"\x07", b"\x09") and b"rx_rate" in head[:200] and b"strt" in head[:200]


def fits(path: Path, head: bytes) -> bool:
    return _is_meta_header(head) or _header_file(path).is_file()
