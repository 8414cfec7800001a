"""Cells from a DataFrame or a file of any kind."""

import io
import os
from pathlib import Path
from typing import Any

import pandas as pd

from .excel import open_workbook
from .layout import Layout
from .rows import Source
from .text import open_text

# The first bytes of each format.
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\3\4"  # an .xlsx workbook is one
_PARQUET = b"PAR1\x15"


def open_source(
    source: Any, layout: Layout, encoding: str | None, sheet: str | int | None
) -> Source:
    """Find the table in `source`. A file's content tells its format, whatever its name."""
    if isinstance(source, pd.DataFrame):
        return _frame(source, layout)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source is a {type(source).__name__}. Give a path or a DataFrame.")
    path = Path(source).expanduser()
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the path of one file.")
    data = path.read_bytes()
    if data.startswith((_OLD_OFFICE, _GZIP)):
        raise ValueError(
            f"{path} is an old .xls workbook, or is encrypted or compressed. "
            "Save it as a plain .xlsx or CSV file."
        )
    if data.startswith(_ZIP):
        return open_workbook(data, path, layout, sheet)
    if sheet is not None:
        raise ValueError(f"{path} is not an Excel workbook. Leave out sheet=.")
    if not data.startswith(_PARQUET):
        return open_text(data, path, layout, encoding)
    try:
        frame = pd.read_parquet(io.BytesIO(data))
    except (ValueError, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file ({error}). Save it again.") from error
    return _frame(frame, layout)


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
