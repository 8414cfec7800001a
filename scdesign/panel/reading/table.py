"""The cells that matter, gathered from a source of any layout."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, union_categoricals

from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote
from scdesign.warnings import ReadingWarning

from .labels import NOTE, TEXT, TOTAL, as_labels, as_text, check_size
from .numbers import Numbers, scan

Rows = Iterator[tuple[int, list[Any]]]

HEADER_WITHIN = 100  # rows: no title above a table is longer
BLOCK_CELLS = 300_000  # as Python strings, about 20 MB
NUMBER = re.compile(r"\W*\d[\d.,]*\W*")
SPLIT_NUMBER = re.compile(r"'\D?\d{1,3}' '\d{3}(?:\.\d+)?'")

# Until the notes and totals are known, this many labels are given the benefit of the doubt.
_SPARE_LABELS = 100


@dataclass(frozen=True)
class Layout:
    """The named columns. `covariates` describe a unit, and here include its weight.

    `time_columns` has none, one, or several that name a period together, such as year and month.
    """

    unit: Hashable
    time_columns: tuple[Hashable, ...]
    outcome: Hashable
    covariates: tuple[Hashable, ...]

    def __post_init__(self) -> None:
        if len(self.keys) != (1 if self.outcome is None else 2):
            raise ValueError(
                f"Name the columns: {setting('unit')}, {setting('time')} and {setting('outcome')} "
                f"for a long table, {setting('unit')} alone for a table with a column for each "
                f"period, or {setting('time')} alone for one with a column for each unit."
            )
        if self.unit is None and self.covariates:
            raise ValueError(
                f"A table with a column for each unit has no place for {setting('covariates')} or "
                f"{setting('weight')}. Read it without them, then use Panel(panel.outcomes, "
                "covariates, weights)."
            )
        if not all(isinstance(name, Hashable) for name in self.names):
            raise ValueError(
                f"{setting('unit')}, {setting('outcome')} and {setting('weight')} each take one "
                f"column name, and {setting('time')} one or a list."
            )
        if len({_fold(name) for name in self.names}) < len(self.names):
            raise ValueError(f"A column is named twice in {listing(self.names)}. Name each once.")

    @property
    def time(self) -> Hashable:
        """One name for the time columns, or None if the periods are headings."""
        if len(self.time_columns) > 1:
            return " ".join(map(str, self.time_columns))
        return self.time_columns[0] if self.time_columns else None

    @property
    def keys(self) -> list[Hashable]:
        """The names of what labels a row: its unit, its period or both."""
        return [name for name in (self.unit, self.time) if name is not None]

    @property
    def names(self) -> list[Hashable]:
        """Every named column."""
        names = [self.unit, *self.time_columns, *self.covariates, self.outcome]
        return [name for name in names if name is not None]

    def columns_of(self, key: Hashable) -> tuple[Hashable, ...]:
        """The columns that make up one of the `keys`."""
        return self.time_columns if key == self.time else (key,)

    def absent(self, row: Iterable[Any]) -> list[Hashable]:
        """The names that `row` lacks."""
        cells = {_fold(cell) for cell in row}
        return [name for name in self.names if _fold(name) not in cells]

    def likeness(self, row: Sequence[Any]) -> tuple[int, bool, int]:
        """Greatest for the header. It has the most names, any periods, and the most cells."""
        texts = [as_text(cell) for cell in row]
        numbered = {text for text in texts if re.search(r"\d", text)}
        shows_periods = self.time is None and len(numbered) > 1
        filled = len(texts) - texts[1:].count("")  # a header's corner is often blank
        return -len(self.absent(row)), shows_periods, filled

    def positions(self, header: Sequence[Any]) -> dict[Hashable, int]:
        """The place of each name in `header`, whatever its letter case and spacing."""
        texts = [as_text(cell) for cell in header]
        return {name: _position(name, texts) for name in self.names}


def _position(name: Hashable, header: list[str]) -> int:
    folded = [text.casefold() for text in header]
    if _fold(name) not in folded:
        near = get_close_matches(_fold(name), folded, n=1)
        hint = f"Did you mean {quote(header[folded.index(near[0])])}? " if near else ""
        raise ValueError(
            f"The table has no column {quote(name)}. {hint}Name one of its columns: "
            f"{listing(header, most=12) or 'it has none'}."
        )
    # An exact match wins over one that differs in case.
    exact = name in header
    cells = header if exact else folded
    wanted = as_text(name) if exact else _fold(name)
    if wanted and cells.count(wanted) > 1:
        raise ValueError(f"Several columns are called {quote(name)}. Rename all but one.")
    return cells.index(wanted)


def _fold(name: Any) -> str:
    return as_text(name).casefold()


# --- The form in which every kind of file hands over its cells ---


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
    # A header may take two rows, if together they have more names, or add the periods.
    for lower in (number, number + 1):
        pairs = zip_longest(rows.get(lower, []), rows.get(lower - 1, []), fillvalue="")
        joined = [cell if as_text(cell) else above for cell, above in pairs]
        if layout.likeness(joined)[:2] > layout.likeness(header)[:2]:
            return lower, joined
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
            warn(
                f"Left out line {number} as a total or a note. It reads {listing(row)}.",
                ReadingWarning,
            )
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
                "them are one number, such as 1,200, put quotation marks around it.",
                ReadingWarning,
            )
            return


# --- Gathering the cells ---


@dataclass(frozen=True)
class Table:
    """Rows of outcome cells, one cell a row if the table is long and many if it is wide.

    `keys` and `covariates` have a row for each row, and are indexed by its number in the source.
    `cells` runs row by row, under the `headings`, and `numbers` says what each may mean.
    `header` has every column of the source, used or not.
    """

    layout: Layout
    keys: pd.DataFrame
    covariates: pd.DataFrame
    headings: pd.Categorical
    cells: pd.Series
    numbers: Numbers
    header: list[str]
    row_word: str

    def labels(self, key: Hashable) -> pd.Categorical:
        """The labels in a key column. A wide table has no column for one key, but headings."""
        return self.headings if key is None else self.keys[key].array

    def spread(self, key: Hashable, numbers: np.ndarray) -> np.ndarray:
        """From a number for each distinct label, one for each cell."""
        labelled = numbers[self.labels(key).codes]
        along = labelled[None, :] if key is None else labelled[:, None]
        return np.broadcast_to(along, (len(self.keys), len(self.headings)))

    def rough_values(self) -> np.ndarray:
        """Rows by columns of numbers, before the decimal mark is settled. NaN for other cells."""
        return self.numbers.rough().reshape(len(self.keys), -1)

    def cells_of(self, row: int) -> pd.Series:
        """The outcome cells of one row."""
        width = len(self.headings)
        return self.cells.iloc[row * width : (row + 1) * width]

    def cells_under(self, column: int) -> pd.Series:
        """The outcome cells of one column."""
        return self.cells.iloc[column :: len(self.headings)]

    def row(self, position: int) -> str:
        """A row, for a message."""
        return f"{self.row_word} {self.keys.index[position]}"

    def where(self, cell: int) -> str:
        """The place of a cell, for a message."""
        row, column = divmod(cell, len(self.headings))

        def label(key: Hashable) -> str:
            return quote(self.labels(key)[column if key is None else row])

        return f"{self.row(row)}, unit {label(self.layout.unit)}, period {label(self.layout.time)}"

    def without(self, key: Hashable, labels: Iterable[str]) -> "Table":
        """The table without the rows, or for headings the columns, that have any of the labels."""
        kept = ~self.labels(key).isin(list(labels))
        return self.select(columns=kept) if key is None else self.select(rows=kept)

    def select(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> "Table":
        """The table within a mask of its rows or of its columns."""
        rows = np.ones(len(self.keys), dtype=bool) if rows is None else rows
        columns = np.ones(len(self.headings), dtype=bool) if columns is None else columns
        if rows.all() and columns.all():
            return self
        if not (rows.any() and columns.any()):
            raise ValueError(
                "The table holds only totals, notes and what you left out. Check the column names."
            )
        cells = np.outer(rows, columns).ravel()
        return replace(
            self,
            keys=self.keys[rows].apply(lambda key: key.cat.remove_unused_categories()),
            covariates=self.covariates[rows],
            headings=self.headings[columns].remove_unused_categories(),
            cells=self.cells[cells],
            numbers=self.numbers[cells],
        )


def gather(source: Source, layout: Layout, adds_up: bool = False) -> Table:
    """Read the source to its end, or until it proves too large.

    If the reader `adds_up` the rows, their many times are not yet periods, and do not count.
    """
    places = layout.positions(source.header)
    columns = [i for i in range(len(source.header)) if i not in places.values()]
    if layout.outcome is not None:
        columns = [places[layout.outcome]]
    headings = as_labels(pd.Series([source.header[i] for i in columns], dtype=object))
    seen: dict[Hashable, set[str]] = {key: set() for key in layout.keys}

    def keys_of(block: pd.DataFrame) -> dict[Hashable, pd.Categorical]:
        keys = {}
        for key in layout.keys:
            parts = [as_labels(block.iloc[:, places[name]]) for name in layout.columns_of(key)]
            keys[key] = parts[0] if len(parts) == 1 else _joined(parts)
            seen[key].update(keys[key].categories)
        check_size(at_least(layout.unit), 1 if adds_up else at_least(layout.time))
        return keys

    def at_least(key: Hashable) -> int:
        labels = seen.get(key, headings.categories)
        return max(len(labels) - _SPARE_LABELS, 1)

    for block in source.sample:
        keys_of(block)
    keys = []
    covariates = []
    cells = []
    for block in source.blocks:
        keys.append(keys_of(block))
        named = {name: _flat(block.iloc[:, [places[name]]]) for name in layout.covariates}
        covariates.append(pd.DataFrame(named, index=range(len(block))).set_axis(block.index))
        cells.append(_flat(block.iloc[:, columns]))
    if not any(map(len, cells)):
        raise ValueError("The table has a header and no values. Check that it was saved whole.")
    all_covariates = pd.concat(covariates)
    all_keys = {key: union_categoricals([part[key] for part in keys]) for key in layout.keys}
    all_cells = pd.concat(cells, ignore_index=True)
    return Table(
        layout,
        pd.DataFrame(all_keys, index=all_covariates.index),
        all_covariates,
        headings,
        all_cells,
        scan(all_cells),
        [as_text(cell) for cell in source.header],
        "line" if source.separator else "row",
    )


def _joined(parts: list[pd.Categorical]) -> pd.Categorical:
    """One label from several columns, with spaces between. Each distinct one is made once."""
    sizes = [len(part.categories) for part in parts]
    codes, distinct = pd.factorize(np.ravel_multi_index([part.codes for part in parts], sizes))
    places = np.unravel_index(distinct, sizes)
    columns = [part.categories[place] for part, place in zip(parts, places, strict=True)]
    labels = [
        " ".join(word.removesuffix(".0") for word in words) for words in zip(*columns, strict=True)
    ]
    return as_labels(pd.Series(labels, dtype=object))[codes]


def _flat(block: pd.DataFrame) -> pd.Series:
    """The cells row by row. Text is packed, as Python strings take several times the memory."""
    cells = block.to_numpy().ravel()
    return pd.Series(cells, dtype=TEXT if infer_dtype(cells) == "string" else cells.dtype)
