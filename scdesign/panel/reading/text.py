"""Cells from CSV and other delimited text."""

import codecs
import csv
import io
import random
import re
from collections.abc import Iterable
from itertools import islice

from scdesign.basics.checks import warn

from .layout import Layout
from .rows import BLOCK_CELLS, HEADER_WITHIN, Rows, Source, find_header, in_blocks

_SAMPLE_ABOVE_BYTES = 30_000_000  # a smaller file is read whole before anyone tires of waiting
_LONGEST_LINE = 999  # bytes that a sample looks ahead for a whole line of a long table
_JUDGED_BYTES = 4096  # enough to tell text from other data
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_MOST_CONTROLS = 0.03  # as a share: text has none but for a stray one, and random bytes have 8%
# UTF-32 comes first because its mark begins with UTF-16's. The last two files have no mark.
_SIGNATURES = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0){3}": "utf-16-le",
    rb"(\0[^\0]){3}": "utf-16-be",
}


def open_text(data: bytes, path: str, layout: Layout, encoding: str | None) -> Source:
    """The table under the likeliest header, split by the separator that reveals that header."""
    data = _as_utf8(data, path, encoding)
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    top = list(islice(lines, HEADER_WITHIN))
    declared = re.match(rb'"?sep=([ -~\t])', data)  # Excel's way to name the separator
    separators = declared[1].decode() if declared else ",;\t|"
    headers = {
        separator: find_header(_split(top, separator, strict=False), layout)
        for separator in separators
    }
    separator = max(headers, key=lambda separator: layout.likeness(headers[separator][1]))
    start, header = headers[separator]
    if not header:
        raise ValueError(f"{path} is empty. Save or export it again.")
    lines.seek(0)
    rows = _split(islice(lines, start, None), separator, start)
    large = len(data) > _SAMPLE_ABOVE_BYTES and layout.outcome is not None
    sample = in_blocks(_sample(data, separator, len(header)), header) if large else ()
    return Source(header, in_blocks(rows, header), separator, sample)


def _as_utf8(data: bytes, path: str, encoding: str | None) -> bytes:
    marked = next((name for start, name in _SIGNATURES.items() if re.match(start, data)), None)
    if not (encoding or marked):
        _refuse_binary(data, path)
    try:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or marked or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        partly_utf8 = not data.decode(errors="ignore").isascii()
        if encoding or marked or partly_utf8:
            line = error.object.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"Line {line} of {path} is not {encoding or error.encoding} text. Save the file "
                "as UTF-8, or name its code page with encoding=, such as 'cp1250' or 'gbk'."
            ) from None
        converted = _as_utf8(data, path, "cp1252")
        warn(
            f"{path} is not UTF-8, so Windows-1252 is assumed. If names look wrong, set encoding=."
        )
        return converted
    return text.removeprefix("\ufeff").encode()


def _refuse_binary(data: bytes, path: str) -> None:
    start = data[:_JUDGED_BYTES].rstrip(b"\0")  # some programs pad their text with zeros
    if len(_CONTROL.findall(start)) > _MOST_CONTROLS * len(start) + 1:
        raise ValueError(f"{path} is a binary file of an unknown kind. Export the table as CSV.")


def _split(lines: Iterable[str], separator: str, start: int = 0, strict: bool = True) -> Rows:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for row in reader:
            if any(row):
                yield start + done + 1, row
            done = reader.line_num
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"Line {start + done + 1} cannot be split into cells ({error}). "
                "Look there for a stray quotation mark."
            ) from None


def _sample(data: bytes, separator: str, width: int) -> Rows:
    offsets = random.Random(0).sample(range(len(data)), min(len(data), BLOCK_CELLS // width))
    whole_line = re.compile(rb"[\r\n]+([^\r\n]+)[\r\n]")
    matches = (whole_line.search(data, at, at + _LONGEST_LINE) for at in offsets)
    lines = (found[1].decode() for found in matches if found)
    return (row for row in _split(lines, separator, strict=False) if len(row[1]) == width)
