"""The table in a DataFrame or a file, under its header and indexed by line or row."""

import csv
import gzip
import io
import json
import os
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import pandas as pd

from scdesign.basics.labels import listing

from .dates import is_date
from .labels import MOST_CELLS, Refusal, as_text
from .table import Layout, Rows, places

MOST_BYTES = 40 * MOST_CELLS  # a long table at the limit, with lines of an ordinary length
MOST_LINES = MOST_CELLS + 1_000  # a line a cell, and room for titles and notes
PIECE = 4_000_000  # characters measured at a time, and the limit on a line
SAMPLED_LINES = 6_000  # of each piece, to count the units and periods before the file is read
HEADER_WITHIN = 100  # rows: no title above a table is longer
SPARE_COLUMNS = 2  # read beyond the header, to find the lines that outrun it
TOO_LARGE = (
    f"The file is too large. Unpacked, it may have {MOST_BYTES:,} bytes, {MOST_CELLS:,} lines "
    f"and {PIECE:,} characters in a line. Check that it is the right file, or save a part of it."
)
FORMATS = "Formats other than text, .xlsx, Stata and Parquet must first be saved as CSV."
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")  # since Stata 13, and before


class Source(NamedTuple):
    """A table's header, and a function that reads the rows below it."""

    header: list[str]
    load: Callable[[], pd.DataFrame]
    separator: str | None = None
    has_short_lines: bool = False


class NoSuchFile(FileNotFoundError, ValueError):
    """The path names no file."""


def open_table(
    source: Any, layout: Layout, encoding: str | None, sheet: str | int | None
) -> tuple[pd.DataFrame, Source]:
    """The table in `source`, and how it was saved. A file's content tells its format."""
    if hasattr(source, "to_pandas"):  # as the tables of polars and pyarrow have
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        found = _frame(source, layout)
        return found.load(), found
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise ValueError(f"source is a {kind}. Give a path or a DataFrame, of pandas or polars.")
    path = Path(source).expanduser()
    if not path.is_file():
        raise NoSuchFile(f"There is no file {path}. Check its name and its folder.")
    if path.stat().st_size > MOST_BYTES:
        raise Refusal(TOO_LARGE)
    try:
        found = _open(io.BytesIO(path.read_bytes()), layout, encoding, sheet)
        return found.load(), found
    except Refusal:
        raise
    except UnicodeDecodeError as error:
        near = error.object[max(error.start - 10, 0) : error.end + 10]
        raise ValueError(
            f"{path} is not {error.encoding} text, at {near!r}. Save it as UTF-8, or name its "
            f"code page, such as encoding='cp1252' in Western Europe and the Americas. {FORMATS}"
        ) from None
    except Exception as error:  # each library fails in its own ways on a damaged file
        advice = f"If it is damaged or encrypted, save or download it again. {FORMATS}"
        raise ValueError(f"{path} cannot be read ({error}). {advice}") from error


def _open(
    stream: Any, layout: Layout, encoding: str | None, sheet: str | int | None, depth: int = 0
) -> Source:
    if depth > 1:
        raise Refusal("The file is an archive inside an archive. Unpack the outer one.")
    start = stream.read(len("<stata_dta>"))
    stream.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return _open(gzip.open(stream), layout, encoding, sheet, depth + 1)
    if start.startswith(b"PK\3\4"):
        archive = ZipFile(_whole(stream))
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise Refusal(TOO_LARGE)
        if "[Content_Types].xml" in archive.namelist():
            return _workbook(_whole(stream), layout, sheet)
        return _archive(archive, layout, encoding, sheet, depth)
    if sheet is not None:
        raise Refusal("The file is not an Excel workbook. Leave out sheet=.")
    if start.startswith(b"PAR1\x15"):
        return _frame(pd.read_parquet(_whole(stream)), layout)
    if STATA.match(start):
        return _frame(_stata(_whole(stream).getvalue(), layout), layout)
    try:
        text = io.TextIOWrapper(stream, encoding or json.detect_encoding(start))
    except LookupError:
        raise Refusal(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    return _text(text, layout)


def _whole(stream: Any) -> io.BytesIO:
    """A stream's bytes, which are measured before they are held in memory."""
    stream.seek(MOST_BYTES)
    if stream.read(1):
        raise Refusal(TOO_LARGE)
    stream.seek(0)
    return io.BytesIO(stream.read())


def _choose(sources: dict[str, Source], layout: Layout) -> Source:
    """The only sheet or file that has the named columns, or else the nearest miss."""
    fitting = [name for name, source in sources.items() if not layout.absent(source.header)]
    if len(fitting) > 1:
        raise Refusal(f"The tables {listing(fitting)} all fit. Choose one with sheet=.")
    return max(sources.values(), key=lambda source: layout.likeness(source.header))


def _named(names: list[str], sheet: str | int | None) -> list[str]:
    """The sheet or file at that position, or of that name, which may be a number such as 2024."""
    at_position = [name for position, name in enumerate(names) if position == sheet]
    return at_position or [name for name in names if name == str(sheet)]


def _archive(
    archive: ZipFile, layout: Layout, encoding: str | None, sheet: str | int | None, depth: int
) -> Source:
    """The table in a .zip. If `sheet` names none of its files, it names a worksheet."""
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
    if chosen := _named(names, sheet):
        return _open(archive.open(chosen[0]), layout, encoding, None, depth + 1)
    sources = {}
    failure: Exception = Refusal(
        f"No file in the archive fits. Set sheet= to one of {listing(names, 12)}. {FORMATS}"
    )
    for name in names:
        if sheet is None or archive.open(name).read(2) == b"PK":
            try:
                sources[name] = _open(archive.open(name), layout, encoding, sheet, depth + 1)
            except UnicodeDecodeError as error:  # it may be a PDF or an image beside the table
                failure = error
    fits = any(not layout.absent(source.header) for source in sources.values())
    if not (fits or len(sources) == len(names) == 1):
        raise failure
    return _choose(sources, layout)


def _frame(frame: pd.DataFrame, layout: Layout) -> Source:
    if frame.columns.nlevels > 1:
        raise Refusal("The columns have several levels. Keep one, with droplevel(axis=1).")
    # A named column that the frame lacks may be a level of its index.
    wanted = set(layout.absent(frame.columns))
    levels = [i for i, name in enumerate(frame.index.names) if wanted - set(layout.absent([name]))]
    header = [as_text(name) for name in [*(frame.index.names[i] for i in levels), *frame.columns]]
    table = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(levels, allow_duplicates=True)
    table = table.set_axis(header, axis=1).set_axis(pd.RangeIndex(len(frame), name="row"))
    return Source(header, lambda: table)


def _stata(data: bytes, layout: Layout) -> pd.DataFrame:
    """Value labels name the units, and the periods if they are dates."""
    frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    if layout.absent(frame.columns):
        return frame
    for name, place in zip(layout.names, places(layout.names, frame.columns), strict=True):
        column = frame.columns[place]
        with suppress(ValueError):  # if two values share a label, all go by their numbers
            labelled = pd.read_stata(io.BytesIO(data), columns=[column])[column].astype(object)
            values = labelled.dropna().unique()
            if name in layout.time:
                use_labels = all(text.isdecimal() or is_date(text) for text in map(as_text, values))
            else:  # among plain numbers, a label such as "refused" stands for a missing value
                use_labels = name in layout.unit or not all(isinstance(v, str) for v in values)
            if use_labels:
                frame[column] = labelled
    return frame


def _text(text: io.TextIOWrapper, layout: Layout) -> Source:
    """The table under the likeliest header, split by the separator that reveals that header."""
    piece = _piece(text).removeprefix("\ufeff")
    top = list(islice(io.StringIO(piece), HEADER_WITHIN))
    declared = re.match(r'"?sep=(.)', "".join(top))  # Excel's way to name the separator
    splits = {mark: dict(_split(top, mark)) for mark in (declared[1] if declared else ",;\t|")}
    headers = {mark: layout.find_header(rows) for mark, rows in splits.items()}
    separator = max(headers, key=lambda mark: layout.likeness(headers[mark][1]))
    start, header = headers[separator]

    def load() -> pd.DataFrame:
        if not any(map(str.strip, top)):
            raise Refusal("The file is empty. Save or export it again.")
        deque(layout.within_limits(_sample(text, separator), header), maxlen=0)
        text.seek(0)
        body = text.read().split("\n", start)[start:]
        # pandas accepts lines of any length if it is given both a header and `usecols`.
        width = len(header) + SPARE_COLUMNS
        content = "\n".join([separator * width, *body]).encode()
        try:
            table = pd.read_csv(
                io.BytesIO(content),
                sep=separator,
                usecols=range(width),
                index_col=False,
                dtype=str,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
        except pd.errors.ParserError as error:
            line = start + int(re.findall(r"\d+", f"0 {error}")[-1])
            raise Refusal(f"Line {line} has a stray quotation mark. Remove it.") from error
        table.index = pd.RangeIndex(start + 1, start + 1 + len(table), name="line")
        return table.set_axis(header + [""] * SPARE_COLUMNS, axis=1)

    lengths = [len(row) for number, row in splits[separator].items() if number > start]
    return Source(header, load, separator, any(1 < length < len(header) for length in lengths))


def _split(lines: Iterable[str], separator: str) -> Rows:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):  # a cell is absurdly long, as under the wrong separator
        yield from ((reader.line_num, row) for row in reader if any(row))


def _piece(text: io.TextIOWrapper) -> str:
    """Some more whole lines."""
    piece = text.read(PIECE)
    rest = text.readline(PIECE)
    if len(rest) == PIECE:
        raise Refusal(TOO_LARGE)
    return piece + rest


def _sample(text: io.TextIOWrapper, separator: str) -> Rows:
    """Some rows from all over a file. It is measured piece by piece, and none is kept."""
    text.seek(0)
    size = 0
    count = 0
    while piece := _piece(text):
        size += len(piece)
        count += piece.count("\n")
        if size > MOST_BYTES or count > MOST_LINES:
            raise Refusal(TOO_LARGE)
        offsets = range(0, len(piece), len(piece) // SAMPLED_LINES or 1)
        starts = {piece.rfind("\n", 0, offset) + 1 for offset in offsets}
        yield from _split({piece[start : piece.find("\n", start)] for start in starts}, separator)


def _workbook(stream: io.BytesIO, layout: Layout, sheet: str | int | None) -> Source:
    """The table on the sheet asked for, or on the only visible one that has the named columns."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # they concern styles, which are not read
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    titles = [page.title for page in book.worksheets]
    visible = [title for title in titles if book[title].sheet_state == "visible"]
    chosen = visible if sheet is None else _named(titles, sheet)
    if not chosen:
        raise Refusal(f"There is no sheet {sheet!r}. Set sheet= to one of {listing(titles, 12)}.")
    return _choose({title: _sheet(book[title], layout) for title in chosen}, layout)


def _sheet(page: Any, layout: Layout) -> Source:
    page.reset_dimensions()  # some programs record a wrong extent, which would cut the table short

    def rows() -> Rows:
        for number, cells in enumerate(page.iter_rows(), start=1):
            if any(cell.value is not None for cell in cells):
                yield number, [_shown(cell) for cell in cells]

    start, header = layout.find_header(dict(islice(rows(), HEADER_WITHIN)))

    def load() -> pd.DataFrame:
        if not header:
            raise Refusal("The sheet is empty, or is Strict Open XML. Save it as a plain .xlsx.")
        body = ((number, row[: len(header)]) for number, row in rows() if number > start)
        cells = dict(layout.within_limits(body, header))
        return pd.DataFrame(cells.values(), pd.Index(list(cells), name="row"), header, dtype=object)

    return Source(header, load)


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that a format such as 00000 gives it."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
