"""The form in which every kind of file hands over its cells."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing

Rows = Iterator[tuple[int, list[Any]]]

HEADER_WITHIN = 100  # rows: no title above a table is longer
BLOCK_CELLS = 300_000  # as Python strings, about 20 MB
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


def in_blocks(rows: Rows, header: list[Any]) -> Iterator[pd.DataFrame]:
    """Numbered rows as tables of the header's width, a few at a time to bound the memory."""
    width = len(header)
    titled = max((i + 1 for i, cell in enumerate(header) if cell != ""), default=0)
    while True:
        numbers = []
        cells = []
        any_short = False
        for number, row in islice(rows, BLOCK_CELLS // width + 1):
            if len(row) > width and any(row[titled:]):
                raise ValueError(
                    f"Line {number} has {len(row)} cells ({listing(row)}) and the header has "
                    f"{width}. Put quotation marks around any value that holds the separator."
                )
            numbers.append(number)
            any_short |= 1 < len(row) < width
            cells += row if len(row) == width else (row + [""] * width)[:width]
        if not numbers:
            return
        block = np.array(cells, dtype=object).reshape(-1, width)
        if any_short:
            _warn_of_split_numbers(numbers, block)
        yield pd.DataFrame(block, index=np.array(numbers), dtype=object)


def _warn_of_split_numbers(numbers: list[int], block: np.ndarray) -> None:
    """Where most rows leave the last cell out, an unquoted 1,200 fills it unnoticed."""
    for number, row in zip(numbers, block, strict=True):
        if row[-1] and SPLIT_NUMBER.search(" ".join(map(repr, row[1:]))):
            warn(
                f"Line {number} ({listing(row)}) has more cells than some others. If two of "
                "them are one number, such as 1,200, put quotation marks around it."
            )
            return
