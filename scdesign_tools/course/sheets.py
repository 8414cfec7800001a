"""Sheets of marks as files, also after a spreadsheet program has saved them in its own way."""

import csv
import io
import itertools
import locale
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from scdesign.display.text import SPREADSHEET_FORMULA, for_spreadsheet, with_byte_order_mark

from .. import RunError
from . import code_pages

Row = dict[str, str]
LONGEST_CELL = 30_000  # characters: Excel cuts a cell at 32,767
CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f]")
NUMBER = re.compile(r"'?([+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?)")
FOREIGN_WORD = re.compile(r"\w*[^\W\x00-\x7f]\w*")
# What a spreadsheet makes of text that it takes for a date, a time or a formula.
CONVERTED = re.compile(
    r"\d{1,4}([./-])\d{1,2}\1\d{1,4}|\d{1,2}[.-] ?[^\W\d]{3,4}\.?|[^\W\d]{3}[ -]\d\d"
    r"|\d\d?:\d\d:\d\d( [AP]M)?|#[A-Z/0]+[?!]|(Err|Fehler):\d+"
)
MORE_CODE_PAGES = ("cp1250", "cp1253", "cp1254", "cp1257", "gbk", "mac_roman")  # if words show one


def as_cell(value: object) -> str:
    """A value as a sheet holds it: a number with a decimal point, or text that is no formula."""
    if value is None:
        return ""
    if isinstance(value, int | float):
        return f"{round(value, 6):g}"
    text = CONTROLS.sub("", str(value))
    cut = f"{text[:LONGEST_CELL]}… (the page of answers has the rest)"
    return for_spreadsheet(text if len(text) <= LONGEST_CELL else cut)


def as_text(cell: str) -> str:
    """A cell without the quote that keeps it from being a formula."""
    return cell[1:] if cell.startswith("'") and SPREADSHEET_FORMULA.match(cell[1:]) else cell


def as_number(cell: str) -> float | None:
    """A cell's number, with either decimal mark, or None if it holds none."""
    found = NUMBER.fullmatch(cell.strip())
    return float(found[1].replace(",", ".")) if found else None


def is_same(written: str, found: str) -> bool:
    """Whether `found` is the cell that was `written`, but for what saving it may have done."""
    if written == found:
        return True
    if as_number(written) is not None and as_number(written) == as_number(found):
        return True
    before, after = (" ".join(as_text(cell).split()) for cell in (written, found))
    if before and CONVERTED.fullmatch(after) and not CONVERTED.fullmatch(before):
        return bool(SPREADSHEET_FORMULA.match(before) or re.fullmatch(r"[\d ./:-]+", before))
    # A code page that lacks a character has "?" or a plain letter for it, and two for an emoji.
    doubled = re.sub(r"[\U00010000-\U0010ffff]", "\ufffd\ufffd", before)
    return any(
        len(text) == len(after) and all(map(_is_kept, text, after)) for text in (before, doubled)
    )


def _is_kept(written: str, found: str) -> bool:
    return written == found or (not written.isascii() and found.isascii())


def sheet_text(columns: Sequence[str], rows: Iterable[Row]) -> str:
    """A sheet as CSV, with any further columns that its rows have."""
    rows = list(rows)
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(itertools.chain(columns, *rows))), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return with_byte_order_mark(text.getvalue())


def read_sheet(path: Path, needed: Sequence[str], known: Iterable[Row]) -> list[Row]:
    """A sheet's rows. The `known` rows, as they were last written, help to tell its encoding."""
    if not path.is_file():
        return []
    text = _decoded(path, known).replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"\Asep=.\n", "", text)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    try:
        header, *lines = [*reader] or [[]]
    except csv.Error:
        raise _damaged(
            path, f"a quotation mark is out of place near line {reader.line_num}"
        ) from None
    if missing := [name for name in needed if name not in header]:
        raise _damaged(path, f"its first line does not name the column {missing[0]!r}")

    columns: list[str] = []
    for place, name in enumerate(header + [""] * max(map(len, lines), default=0), start=1):
        columns.append(name if name and name not in columns else f"{name} column {place}".strip())
    return [dict(zip(columns, line, strict=False)) for line in lines if any(line)]


def _decoded(path: Path, known: Iterable[Row]) -> str:
    content = path.read_bytes()
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    if b"\x00" in content or content.startswith(b"PK\x03\x04"):
        raise _damaged(path, "it is not CSV text")
    if code_pages.decodes(content, "utf-8"):
        return content.decode("utf-8-sig")

    words = {word for row in known for cell in row.values() for word in FOREIGN_WORD.findall(cell)}
    own = locale.getencoding().lower()  # Excel saves in its own computer's code page
    # The guess knows the Western one itself, and also notices a sheet from another computer.
    is_telling = own.startswith("cp") and own != "cp1252"
    likely = own if is_telling else code_pages.guess(content, code_pages.FOR_TEXT)

    def recognised(encoding: str) -> int:
        return len(words.intersection(FOREIGN_WORD.findall(content.decode(encoding, "replace"))))

    encoding = max([likely, *code_pages.FOR_TEXT, *MORE_CODE_PAGES], key=recognised)
    print(
        f"{path.name} was not saved as UTF-8, and is read as {encoding}. Check your comments in "
        "it. "
        "The file as you saved it is kept in the folder `earlier`."
    )
    return content.decode(encoding, errors="replace")


def _damaged(path: Path, reason: str) -> RunError:
    return RunError(
        f"{path} cannot be read: {reason}. No file was changed. Save it again as CSV, with its "
        "headings in the first line. Or move it away, and it is made again as it was last written."
    )
