"""The form in which every kind of file hands over its cells."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing

from .common import as_text
from .layout import Layout
from .vocabulary import NOTE, TOTAL

Rows = Iterator[tuple[int, list[Any]]]

HEADER_WITHIN = 100  # rows: no title above a table is longer
BLOCK_CELLS = 300_000  # as Python strings, about 20 MB
NUMBER = re.compile(r"\W*\d[\d.,]*\W*")
SPLIT_NUMBER = re.compile(r"'\D?\d{1,3}' '\d{3}(?:\.\d+)?'")


@dataclass(frozen=True)
class Source:
    """A header, and the rows below it in blocks that are indexed by line or row number.

    `sample` holds some rows from all over a large file, to judge its size before it is read.
    """

    header: list[Any]
    blocks: Iterable[pd.DataFrame]
    separator: str | None = None
    sample: Iterable[pd.DataFrame] = ()


def find_header(top: Iterable[tuple[int, list[Any]]], layout: Layout) -> tuple[int, list[Any]]:
    """The likeliest header among some numbered rows, and its number."""
    rows = dict(top)
    number = max(rows, key=lambda number: layout.likeness(rows[number]), default=0)
    header = rows.get(number, [])
    # A header may take two rows: the periods above, and the name of the units' column below.
    shows_periods = any(re.search(r"\d", as_text(cell)) for cell in header)
    if layout.time is None and not shows_periods:
        pairs = zip_longest(header, rows.get(number - 1, []), fillvalue="")
        if any(as_text(cell) == "" for cell in header[1:]):
            header = [cell if as_text(cell) else above for cell, above in pairs]
    return number, header


def in_blocks(rows: Rows, header: list[Any]) -> Iterator[pd.DataFrame]:
    """Numbered rows as tables of the header's width, a few at a time to bound the memory."""
    width = len(header)
    titled = max((i + 1 for i, cell in enumerate(header) if cell != ""), default=0)
    rows = _without_long_rows(rows, width, titled)
    while True:
        numbers = []
        cells = []
        any_short = False
        for number, row in islice(rows, BLOCK_CELLS // width + 1):
            numbers.append(number)
            any_short |= 1 < len(row) < width
            cells += row if len(row) == width else (row + [""] * width)[:width]
        if not numbers:
            return
        block = np.array(cells, dtype=object).reshape(-1, width)
        if any_short:
            _warn_of_split_numbers(numbers, block)
        yield pd.DataFrame(block, index=np.array(numbers), dtype=object)


def _without_long_rows(rows: Rows, width: int, titled: int) -> Rows:
    """A row that outruns the header is refused, unless it is a total or prose."""
    for number, row in rows:
        if len(row) <= width or not any(row[titled:]):
            yield number, row
        elif TOTAL.fullmatch(row[-1]) or NOTE.fullmatch(row[0]) or _is_prose(row):
            warn(f"Left out line {number} as a total or a note. It reads {listing(row)}.")
        else:
            raise ValueError(
                f"Line {number} has {len(row)} cells ({listing(row)}) and the header has "
                f"{width}. Put quotation marks around any value that holds the separator."
            )


def _is_prose(row: list[str]) -> bool:
    return not any(NUMBER.fullmatch(cell) for cell in row)


def _warn_of_split_numbers(numbers: list[int], block: np.ndarray) -> None:
    """Where most rows leave the last cell out, an unquoted 1,200 fills it unnoticed."""
    for number, row in zip(numbers, block, strict=True):
        if row[-1] and SPLIT_NUMBER.search(" ".join(map(repr, row[1:]))):
            warn(
                f"Line {number} ({listing(row)}) has more cells than some others. If two of "
                "them are one number, such as 1,200, put quotation marks around it."
            )
            return
