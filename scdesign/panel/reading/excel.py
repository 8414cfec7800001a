"""Cells from an Excel workbook."""

import io
import re
import warnings
from itertools import islice
from typing import Any

from scdesign.basics.labels import listing

from .layout import Layout
from .rows import HEADER_WITHIN, Rows, Source, find_header, in_blocks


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
    if not chosen:
        titles = listing((page.title for page in pages), most=12)
        raise ValueError(f"{path} has no sheet {sheet!r}. Set sheet= to one of {titles}.")
    tables = {page.title: _sheet(page, layout) for page in chosen}
    fitting = [title for title, table in tables.items() if not layout.absent(table.header)]
    if len(fitting) > 1:
        raise ValueError(f"The sheets {listing(fitting)} all fit. Choose one with sheet=.")
    return max(tables.values(), key=lambda table: layout.likeness(table.header))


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
