"""From a table in any of the three layouts to one row for each outcome cell."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.labels import listing, quote

from .labels import Refusal, as_labels, as_text, check_size

Rows = Iterator[tuple[int, list[Any]]]  # each with its number in the file

SPARE_LABELS = 100  # until the notes and totals are known, so many labels do not count


@dataclass(frozen=True)
class Layout:
    """The named columns. Several may name a unit or a period together, as year and month do."""

    unit: tuple[Hashable, ...]
    time: tuple[Hashable, ...]
    outcome: tuple[Hashable, ...]
    covariates: tuple[Hashable, ...]  # with the weight
    adds_up: bool  # if so, the rows' many times are not yet periods

    def __post_init__(self) -> None:
        if bool(self.unit) + bool(self.time) != 1 + bool(self.outcome):
            raise ValueError(
                "Name the columns: unit=, time= and outcome= for a long table, unit= alone if "
                "each period has a column, or time= alone if each unit has one."
            )
        if self.covariates and not self.unit:
            raise ValueError(
                "A table with a column for each unit has no place for covariates= or weight=. "
                "Read it without them, then use Panel(panel.outcomes, covariates, weights)."
            )
        if not all(isinstance(name, Hashable) for name in self.names):
            raise ValueError("outcome= and weight= each take one column name.")
        if len({_fold(name) for name in self.names}) < len(self.names):
            raise ValueError(f"A column is named twice in {listing(self.names)}. Name each once.")

    @property
    def names(self) -> list[Hashable]:
        """Every named column."""
        return [*self.unit, *self.time, *self.outcome, *self.covariates]

    def absent(self, row: Iterable[Any]) -> list[Hashable]:
        """The names that `row` lacks, in any letter case."""
        cells = {_fold(cell) for cell in row}
        return [name for name in self.names if _fold(name) not in cells]

    def likeness(self, row: Sequence[Any]) -> tuple[int, bool, int]:
        """Greatest for the header. It has the most names, any periods, and the most cells."""
        texts = [as_text(cell) for cell in row]
        numbered = {text for text in texts if re.search(r"\d", text)}
        shows_periods = not self.time and len(numbered) > 1
        filled = len(texts) - texts[1:].count("")  # a header's corner is often blank
        return -len(self.absent(row)), shows_periods, filled

    def find_header(self, top: dict[int, list[Any]]) -> tuple[int, list[str]]:
        """The number and the cells of the likeliest header among some numbered rows."""
        number = max(top, key=lambda number: self.likeness(top[number]), default=0)
        header = top.get(number, [])
        # A header may take two rows, if together they have more names, or add the periods.
        for lower in (number, number + 1):
            pairs = zip_longest(top.get(lower, []), top.get(lower - 1, []))
            joined = [as_text(cell) or as_text(above) for cell, above in pairs]
            if self.likeness(joined)[:2] > self.likeness(header)[:2]:
                return lower, joined
        return number, [as_text(cell) for cell in header]

    def check_size(self, units: int, times: int) -> None:
        """Refuse a table that has too many labels, even if some turn out to be notes."""
        check_size(max(units - SPARE_LABELS, 1), 1 if self.adds_up else times - SPARE_LABELS)

    def within_limits(self, rows: Rows, header: list[str]) -> Rows:
        """Pass the rows on, at least as wide as the header, until they show too many labels."""
        unit_places = places(self.unit, header)
        time_places = places(self.time, header)
        units = set()
        times = set()
        for number, row in rows:
            padded = row + [""] * (len(header) - len(row))
            units.add(tuple(padded[place] for place in unit_places))
            times.add(tuple(padded[place] for place in time_places))
            self.check_size(
                len(units if self.unit else header), len(times if self.time else header)
            )
            yield number, padded


def places(names: Iterable[Hashable], header: Sequence[str] | pd.Index) -> list[int]:
    """The place of each name in `header`. An exact match wins over one in another letter case."""
    found = []
    for name in names:
        exact = [i for i, text in enumerate(header) if text == as_text(name)]
        matches = exact or [i for i, text in enumerate(header) if text.casefold() == _fold(name)]
        if not matches:
            near = get_close_matches(_fold(name), [text.casefold() for text in header], n=1)
            hint = f"Did you mean {near[0]!r}? " if near else ""
            columns = f"Name one of its columns: {listing(header, most=12)}."
            raise Refusal(f"The table has no column {quote(name)}. {hint}{columns}")
        if len(matches) > 1 and as_text(name):
            raise Refusal(f"Several columns are called {quote(name)}. Rename all but one.")
        found.append(matches[0])
    return found


def melt(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The `unit`, `period`, `cell` and `column` of each outcome, indexed by its line."""
    named = places(layout.names, table.columns)
    others = [place for place in range(table.shape[1]) if place not in named]
    columns = places(layout.outcome, table.columns) or others
    if table.empty or not columns:
        raise ValueError("The table has a header and no values. Check that it was saved whole.")
    rows = pd.DataFrame(index=table.index.repeat(len(columns)))
    rows["cell"] = table.iloc[:, columns].to_numpy().ravel()
    rows["column"] = np.tile(columns, len(table)).astype(np.int32)
    for key, names in (("unit", layout.unit), ("period", layout.time)):
        if names:
            rows[key] = _joined(table.iloc[:, places(names, table.columns)]).repeat(len(columns))
        else:
            rows[key] = as_labels(table.columns.to_series()).take(rows["column"])
    return rows


def labels_of(rows: pd.DataFrame, key: str) -> list[str]:
    """The distinct labels of the units or of the periods, in the table's order."""
    return list(rows[key].unique())


def where(rows: pd.DataFrame, mask: Any) -> str:
    """The first marked cell and its place, for a message."""
    row = rows.iloc[int(np.argmax(mask))]
    place = f"{rows.index.name} {row.name}, unit {row['unit']!r}, period {row['period']!r}"
    return f"{as_text(row['cell'])!r} ({place})"


def _joined(columns: pd.DataFrame) -> pd.Categorical:
    """One label from one or more columns, with spaces between the parts."""
    try:
        parts = [as_labels(column) for _, column in columns.items()]
    except TypeError:
        raise ValueError(
            f"The column {listing(columns)} holds lists or structs. Give each field a column of "
            "its own, and name those in a list, as in unit=['state', 'city']."
        ) from None
    if len(parts) == 1:
        return parts[0]
    first, *rest = (pd.Series(part, dtype=object).str.removesuffix(".0") for part in parts)
    return as_labels(first.str.cat(rest, sep=" "))


def _fold(name: Any) -> str:
    return as_text(name).casefold()
