"""Cells from a DataFrame or a file of any kind."""

import gzip
import io
import os
import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import pandas as pd

from .excel import open_workbook
from .formats import is_workbook, refuse_by_signature
from .layout import Layout
from .packed import Opener, choose_member, unpack
from .rows import Source
from .stata import read_stata
from .text import open_text

# The first bytes of each format.
_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\3\4", b"PK\5\6")  # an .xlsx workbook is one
_PARQUET = b"PAR1\x15"
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")  # since Stata 13, and before
# How the standard library reports an archive that is cut short, damaged or encrypted.
_UNPACKING_ERRORS = (BadZipFile, EOFError, OSError, RuntimeError, zlib.error)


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
    if isinstance(source, pd.DataFrame):
        return _frame(source, layout)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source is a {type(source).__name__}. Give a path or a DataFrame.")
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
        raise ValueError(f"{file.path} is not an Excel workbook. Leave out sheet=.")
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
        member = choose_member(archive, file.path, file.layout, file.encoding, file.sheet)
        inner = _unpacked(file, lambda: archive.open(member), f"{member} in {file.path}")
    except _UNPACKING_ERRORS as error:
        raise ValueError(
            f"{file.path} is no readable .xlsx workbook or .zip archive: it is damaged, "
            "encrypted or packed in an unusual way. Download it again, or unpack it yourself."
        ) from error
    return _open(replace(inner, sheet=None))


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
