"""Cells from a DataFrame, or from a file of any kind."""

import codecs
import csv
import gzip
import io
import os
import random
import re
import warnings
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import pandas as pd

from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.basics.labels import listing
from scdesign.warnings import ReadingWarning

from .dates import is_date
from .labels import MOST_CELLS, TooLarge, as_text
from .table import BLOCK_CELLS, HEADER_WITHIN, Layout, Rows, Source, find_header, gather, in_blocks

# The first bytes of each format.
_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\3\4", b"PK\5\6")  # an .xlsx workbook is one
_PARQUET = b"PAR1\x15"
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")  # since Stata 13, and before
# How the standard library reports an archive that is cut short, damaged or encrypted.
_UNPACKING_ERRORS = (BadZipFile, EOFError, OSError, RuntimeError, zlib.error)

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

MOST_BYTES = 40 * MOST_CELLS  # a long table at the limit, with lines of an ordinary length
MOST_LINES = MOST_CELLS + 1_000  # a line a cell, and room for titles and notes
PIECE_BYTES = 4_000_000  # unpacked at a time; also the longest line

Opener = Callable[[], IO[bytes]]

_EXPORT = "Export the table from it as CSV, Parquet or a Stata file."
_UNPACK = "Unpack it, and give the file that it holds."
_SAVE = "Save the table as a plain .xlsx workbook or as CSV."

# Each kind's first bytes.
_UNREAD_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": ("an old .xls workbook, or an encrypted Office file", _SAVE),
    rb"\$FL[23]@": ("an SPSS file", _EXPORT),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS data set", _EXPORT),
    rb"HEADER RECORD\*{7}": ("a SAS transport file", _EXPORT),
    rb"RD[ABX][23]\n|[BX]\n\0\0\0[\x02\x03]": ("an R data file (.RData or .rds)", _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"New MicroTSP Workfile": ("an EViews workfile", _EXPORT),
    rb"ARROW1\0|FEA1\0": ("an Arrow (Feather) file", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"\0\x01\0\0Standard (Jet|ACE)": ("an Access database", _EXPORT),
    rb"%PDF-": ("a PDF document", _SAVE),
    rb"\x89PNG": ("a PNG image", _SAVE),
    rb"\xff\xd8\xff": ("a JPEG image", _SAVE),
    rb"GIF8[79]a": ("a GIF image", _SAVE),
    rb"BZh[1-9]1AY": ("a bzip2 archive", _UNPACK),
    rb"\xfd7zXZ": ("an xz archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"(?s).{257}ustar(\0|  \0)": ("a tar archive", _UNPACK),
}
# Documents that are zip archives, by a file that each holds.
_DOCUMENTS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "META-INF/manifest.xml": "an OpenDocument file, such as .ods",
    "Index/Document.iwa": "an Apple Numbers file",
}
_STRICT = b"purl.oclc.org/ooxml"
_STRICT_WITHIN = 4096  # bytes: the workbook's first tag names its standard


class _SeveralSheets(ValueError):
    """More than one sheet of a workbook has the named columns."""


@dataclass(frozen=True)
class _File:
    """A file's bytes, its name for messages, and the user's settings for it."""

    data: bytes
    path: str
    layout: Layout
    encoding: str | None
    sheet: str | int | None
    was_packed: bool = False


def open_source(
    source: Any, layout: Layout, encoding: str | None, sheet: str | int | None
) -> Source:
    """Find the table in `source`. A file's content tells its format, whatever its name."""
    if hasattr(source, "to_pandas"):  # as the tables of polars and pyarrow have
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        return _frame(source, layout)
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise ValueError(f"source is a {kind}. Give a path or a DataFrame, of pandas or polars.")
    path = Path(source).expanduser()
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the path of one file.")
    return _open(_File(path.read_bytes(), str(path), layout, encoding, sheet))


def _open(file: _File) -> Source:
    refuse_by_signature(file.data, file.path)
    if file.data.startswith(_ZIP):
        return _open_zip(file)
    if file.data.startswith(_GZIP):
        return _open_gzip(file)
    if file.sheet is not None:
        raise ValueError(f"{file.path} is not an Excel workbook. Leave out {setting('sheet')}.")
    if file.data.startswith(_PARQUET):
        return _frame(_read_parquet(file), file.layout)
    if _STATA.match(file.data):
        return _frame(read_stata(file.data, file.path, file.layout), file.layout)
    return open_text(file.data, file.path, file.layout, file.encoding)


def _open_zip(file: _File) -> Source:
    try:
        archive = ZipFile(io.BytesIO(file.data))
        if is_workbook(archive, file.path):
            return open_workbook(file.data, file.path, file.layout, file.sheet)
        member, sheet = _choose_member(archive, file)
        inner = _unpacked(file, lambda: archive.open(member), f"{member} in {file.path}")
    except _UNPACKING_ERRORS as error:
        raise ValueError(
            f"{file.path} is no readable .xlsx workbook or .zip archive: it is damaged, "
            "encrypted or packed in an unusual way. Download it again, or unpack it yourself."
        ) from error
    return _open(replace(inner, sheet=sheet))


def _open_gzip(file: _File) -> Source:
    def opener() -> Any:
        return gzip.open(io.BytesIO(file.data))

    try:
        inner = _unpacked(file, opener, file.path)
    except _UNPACKING_ERRORS as error:
        raise ValueError(f"{file.path} is a damaged .gz archive. Download it again.") from error
    return _open(inner)


def _unpacked(file: _File, opener: Opener, path: str) -> _File:
    if file.was_packed:
        raise ValueError(f"{file.path} is an archive inside an archive. Unpack the outer one.")
    data = unpack(opener, path, file.layout, file.encoding)
    return replace(file, data=data, path=path, was_packed=True)


def _read_parquet(file: _File) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(file.data))
    except ImportError:
        raise ValueError(f"{file.path} is a Parquet file. To read it, install pyarrow.") from None
    except (ValueError, OSError) as error:
        message = f"{file.path} is a damaged Parquet file ({error}). Save it again."
        raise ValueError(message) from error


def _frame(frame: pd.DataFrame, layout: Layout) -> Source:
    if frame.columns.nlevels > 1:
        raise ValueError("The columns have several levels. Keep one, with droplevel(axis=1).")
    # A named column that the frame lacks may be a level of its index.
    wanted = set(layout.absent(frame.columns))
    levels = [i for i, name in enumerate(frame.index.names) if wanted - set(layout.absent([name]))]
    header = [*(frame.index.names[i] for i in levels), *frame.columns]
    if levels:
        frame = frame.set_axis(range(frame.shape[1]), axis="columns")
        frame = frame.reset_index(levels, allow_duplicates=True)
    return Source(header, [frame.reset_index(drop=True)])


# --- CSV and other delimited text ---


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
        raise ValueError(
            f"{setting('encoding', encoding)} is unknown. Try 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        partly_utf8 = not data.decode(errors="ignore").isascii()
        if encoding or marked or partly_utf8:
            line = error.object.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"Line {line} of {path} is not {encoding or error.encoding} text. Save the file as "
                f"UTF-8, or name its code page with {setting('encoding')}, such as 'cp1250' or "
                "'gbk'."
            ) from None
        converted = _as_utf8(data, path, "cp1252")
        warn(
            f"{path} is not UTF-8, so Windows-1252 is assumed. If names look wrong, set "
            f"{setting('encoding')}.",
            ReadingWarning,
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


# --- Excel ---


def open_workbook(data: bytes, path: str, layout: Layout, sheet: str | int | None) -> Source:
    """The table on the sheet asked for, or on the only sheet that has the named columns."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # They concern styles and other features that only matter when saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            pages = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True
            ).worksheets
    except Exception as error:
        raise ValueError(f"{path} is no readable .xlsx workbook. Save it as one.") from error
    chosen = [page for i, page in enumerate(pages) if sheet in (None, i, page.title)]
    # A command line turns a name such as 2024 into a number.
    chosen = chosen or [page for page in pages if page.title == str(sheet)]
    if not chosen:
        titles = listing((page.title for page in pages), most=12)
        raise ValueError(
            f"{path} has no sheet {sheet!r}. Set {setting('sheet')} to one of {titles}."
        )
    tables = {page.title: _sheet(page, layout) for page in chosen}
    fitting = [page for page in chosen if not layout.absent(tables[page.title].header)]
    fitting = [page for page in fitting if page.sheet_state == "visible"] or fitting
    names = [page.title for page in fitting]
    if len(names) > 1:
        raise _SeveralSheets(
            f"The sheets {listing(names)} all fit. Choose one with {setting('sheet')}."
        )
    return tables[max(names or tables, key=lambda title: layout.likeness(tables[title].header))]


def _sheet(page: Any, layout: Layout) -> Source:
    # Some programs record a wrong extent, which would cut the table short.
    page.reset_dimensions()
    start, header = find_header(islice(_sheet_rows(page), HEADER_WITHIN), layout)
    rows = ((number, row[: len(header)]) for number, row in _sheet_rows(page) if number > start)
    return Source(header, in_blocks(rows, header))


def _sheet_rows(page: Any) -> Rows:
    try:
        for number, cells in enumerate(page.iter_rows(), start=1):
            row = [_shown(cell) for cell in cells]
            if row.count("") < len(row):
                yield number, row
    except Exception as error:
        raise ValueError(f"The sheet {page.title!r} is damaged. Save the file again.") from error


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that a format such as 00000 gives it."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cell.value


# --- Stata ---


def read_stata(data: bytes, path: str, layout: Layout) -> pd.DataFrame:
    """Units go by their labels, and periods too if those are dates. Numbers stay numbers."""
    try:
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    except Exception as error:  # a cut file fails in many ways
        raise ValueError(f"{path} is a damaged Stata file ({error}). Save it again.") from error
    for name, place in layout.positions(frame.columns).items():
        column = frame.columns[place]
        labelled = _labelled(data, column, frame[column])
        if name == layout.unit or (name == layout.time and _are_dates(labelled)):
            frame[column] = labelled
        elif name == layout.outcome and (words := _words(labelled)):
            warn(
                f"Some values of {column!r} have labels: {listing(words)}. Their numbers are "
                "used. If a label stands for a missing value, recode it in Stata.",
                ReadingWarning,
            )
    return frame


def _labelled(data: bytes, column: str, codes: pd.Series) -> pd.Series:
    """A column with its labels in place of its codes, where it has any."""
    try:
        return pd.read_stata(io.BytesIO(data), columns=[column])[column]
    except ValueError:
        warn(
            f"Some values of {column!r} share a label, so all go by their numbers.", ReadingWarning
        )
        return codes


def _words(labelled: pd.Series) -> list[str]:
    if not isinstance(labelled.dtype, pd.CategoricalDtype):
        return []
    return [label for label in labelled.cat.categories if isinstance(label, str)]


def _are_dates(labelled: pd.Series) -> bool:
    """Whether all labels are years or dates. Under any others, the codes give the order."""
    texts = [as_text(label) for label in labelled.dropna().unique()]
    return all(text.isdecimal() or is_date(text) for text in texts)


# --- The file inside a .gz or .zip, which is measured before it is held in memory ---


def unpack(opener: Opener, path: str, layout: Layout, encoding: str | None) -> bytes:
    """The unpacked bytes. A first pass keeps nothing, and stops as soon as a limit is passed."""
    size = 0
    lines = 0
    with opener() as stream:
        while piece := stream.read(PIECE_BYTES):
            ends = max(piece.count(b"\n"), piece.count(b"\r"))
            is_whole = len(piece) == PIECE_BYTES
            if is_whole and not size:
                _judge(piece, layout, encoding)
            size += len(piece)
            lines += ends
            if size > MOST_BYTES or lines > MOST_LINES or (is_whole and not ends):
                raise TooLarge(
                    f"{path} is too large when unpacked. The limits are {MOST_CELLS:,} cells or "
                    f"lines, {MOST_BYTES:,} bytes, and {PIECE_BYTES:,} bytes a line. Check that "
                    "it is the right file, or save a part of it."
                )
    with opener() as stream:
        return stream.read()


def _choose_member(archive: ZipFile, file: _File) -> tuple[str, str | int | None]:
    """The file to read, and the sheet to read in it. `file.sheet` may name either."""
    members = [name for name in archive.namelist() if _is_visible(name)]
    if not members:
        raise ValueError(f"{file.path} is an empty archive. Pack or download it again.")
    for position, name in enumerate(members):
        if file.sheet in (position, name):
            return name, None
    if len(members) == 1 and file.sheet is None:
        return members[0], None
    chosen = [name for name in members if _fits(archive, name, file)]
    if len(chosen) > 1:
        raise ValueError(
            f"The files {listing(chosen)} in {file.path} all fit. Choose one with "
            f"{setting('sheet')}."
        )
    if chosen:
        return chosen[0], file.sheet
    wanted = f"the columns {listing(file.layout.names)}"
    if file.sheet is not None:
        wanted = f"the name {file.sheet!r}, or a sheet of that name with {wanted}"
    raise ValueError(
        f"No file in {file.path} has {wanted}. Set {setting('sheet')} to one of "
        f"{listing(members, most=12)}."
    )


def _is_visible(name: str) -> bool:
    """Whether a member is a file, and not one of those that an operating system adds."""
    parts = PurePosixPath(name).parts
    return not name.endswith("/") and not any(part.startswith((".", "__MACOSX")) for part in parts)


def _fits(archive: ZipFile, name: str, file: _File) -> bool:
    """Whether a member has the named columns. Text is judged by its start, and the rest whole."""
    with archive.open(name) as stream:
        data = stream.read(PIECE_BYTES)
    with warnings.catch_warnings(action="ignore"):
        try:
            is_text = not (data.startswith((*_ZIP, _PARQUET)) or _STATA.match(data))
            if is_text:
                inner = replace(file, data=_whole_lines(data), was_packed=True)
            else:
                inner = _unpacked(file, lambda: archive.open(name), name)
            return not file.layout.absent(_open(inner).header)
        except ValueError as error:
            return isinstance(error, _SeveralSheets)


def _judge(start: bytes, layout: Layout, encoding: str | None) -> None:
    """Raise if the start of a file is past the limits. Other faults wait for the whole file."""
    with warnings.catch_warnings(action="ignore"):
        try:
            gather(open_text(_whole_lines(start), "", layout, encoding), layout)
        except ValueError as error:
            if isinstance(error, TooLarge):
                raise


def _whole_lines(start: bytes) -> bytes:
    """The start of a file without its last line, which may end in the middle of a character."""
    is_wide = b"\0" in start[:4]  # UTF-16 or UTF-32, where a piece ends between characters
    return start if is_wide or len(start) < PIECE_BYTES else start[: start.rfind(b"\n") + 1]


# --- Kinds of file that are not read, so that an error can name them ---


def refuse_by_signature(data: bytes, path: str) -> None:
    """Raise if the first bytes are those of a format that is not read."""
    for signature, (kind, remedy) in _UNREAD_SIGNATURES.items():
        if re.match(signature, data):
            raise ValueError(f"{path} is {kind}. {remedy}")


def is_workbook(archive: ZipFile, path: str) -> bool:
    """Whether a zip archive is an .xlsx workbook. Any other kind of document is refused."""
    members = archive.namelist()
    for member, kind in _DOCUMENTS.items():
        if member in members:
            raise ValueError(f"{path} is {kind}. {_SAVE}")
    if "xl/workbook.xml" in members:
        with archive.open("xl/workbook.xml") as workbook:
            if _STRICT in workbook.read(_STRICT_WITHIN):
                raise ValueError(
                    f"{path} is a Strict Open XML workbook. In Excel, save it again with the "
                    "type 'Excel Workbook', or as CSV."
                )
    return "[Content_Types].xml" in members
