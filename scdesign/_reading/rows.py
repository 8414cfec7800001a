"""The form in which every kind of file hands over its cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._labels import listing

Rows = Iterator[tuple[int, list[Any]]]

HEADER_WITHIN = 100
BLOCK_CELLS = 300_000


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
        numbers, cells = [], []
        for number, row in islice(rows, BLOCK_CELLS // width + 1):
            if len(row) > width and any(row[titled:]):
                raise ValueError(
                    f"Line {number} has {len(row)} cells ({listing(row)}) and the header has "
                    f"{width}. Put quotation marks around any value that holds the separator."
                )
            numbers.append(number)
            cells += row if len(row) == width else (row + [""] * width)[:width]
        if not numbers:
            return
        block = np.array(cells, dtype=object).reshape(-1, width)
        yield pd.DataFrame(block, index=np.array(numbers), dtype=object)
