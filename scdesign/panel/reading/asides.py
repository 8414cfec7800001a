"""Rows that are not data: totals, notes, legends and repeated headers."""

import re

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing

from .aggregates import TOTAL_TOLERANCE
from .common import as_text, more
from .periods import look_like_periods
from .table import Table
from .vocabulary import GAP, NOTE, TOTAL


def without_asides(table: Table, date_format: str | None) -> Table:
    """The rows that hold data. Whatever is left out is reported."""
    values = table.rough_values()
    numeric = ~np.isnan(values).all(axis=1)
    if not numeric.any():
        raise ValueError(
            f"No outcome is a number: the first is {as_text(table.cells.iloc[0])!r} "
            f"({table.where(0)}). Check the column names."
        )
    keys = [table.labels(key) for key in table.layout.keys]
    blanks = np.array([labels == "" for labels in keys])
    unlabelled = blanks.any(axis=0)

    aside = unlabelled & (~numeric | called(keys[0], TOTAL))
    aside |= ~numeric & (keys[0] == as_text(table.layout.keys[0]))
    if table.layout.time is None:
        aside |= _notes_among_units(table, values)
    else:
        aside |= called(keys[-1], TOTAL)
        aside |= _notes_among_periods(table, numeric, date_format) & ~blanks[-1]
    data = numeric & ~unlabelled & ~aside
    aside |= _footers(table, data, numeric)
    aside |= _nameless_totals(values, data, np.asarray(blanks.all(axis=0)))

    _refuse_unlabelled(table, unlabelled & ~aside, blanks)
    _report(table, aside)
    return table.select(rows=~aside)


def called(labels: pd.Categorical, name: re.Pattern[str]) -> np.ndarray:
    """A mask of the labels that match a pattern."""
    return np.array([bool(name.fullmatch(label)) for label in labels.categories])[labels.codes]


def before(mask: np.ndarray) -> np.ndarray:
    """A mask of the places before the first that `mask` marks."""
    return ~np.logical_or.accumulate(mask)


def after(mask: np.ndarray) -> np.ndarray:
    """A mask of the places after the last that `mask` marks."""
    return before(mask[::-1])[::-1]


def gap_marks(table: Table, numeric: np.ndarray) -> set[str]:
    """The words that this table writes for a missing number: those that stand among numbers."""
    among_numbers = np.outer(numeric.any(axis=1), numeric.any(axis=0)) & ~numeric
    return {as_text(cell) for cell in table.cells[among_numbers.ravel()].unique()}


def has_prose(cells: pd.Series, marks: set[str]) -> bool:
    """Whether any of some cells says more than that a number is missing."""
    texts = {as_text(cell) for cell in cells.unique()}
    return not all(text in marks or GAP.fullmatch(text) for text in texts)


def _notes_among_periods(table: Table, numeric: np.ndarray, date_format: str | None) -> np.ndarray:
    """Above or below the periods, rows such as "Maximum" or "Special value" that name none."""
    labels = table.labels(table.layout.time)
    periods = look_like_periods(list(labels.categories), date_format)[labels.codes]
    # With numbers beside it, a label that starts with a digit is more likely a mistyped period.
    notes = ~periods & ~(numeric & called(labels, re.compile(r"\d.*")))
    if table.layout.unit is not None:
        units = table.labels(table.layout.unit).codes
        notes &= ~(numeric & np.isin(units, units[periods]))
    return notes & (before(periods) | after(periods))


def _notes_among_units(table: Table, values: np.ndarray) -> np.ndarray:
    """Below the units, rows that do not reach across the table and are called or read as notes."""
    numeric = ~np.isnan(values)
    notes = called(table.labels(table.layout.unit), NOTE) & ~numeric.all(axis=1)
    below = after(numeric.any(axis=1) & ~notes)
    notes &= below
    marks = gap_marks(table, numeric & ~notes[:, None])
    for row in np.flatnonzero(below).tolist():
        cells = table.cells_of(row)
        notes[row] |= has_prose(cells, marks) and not all(map(as_text, cells))
    return notes


def _footers(table: Table, data: np.ndarray, numeric: np.ndarray) -> np.ndarray:
    """Below the data, a note looks like a label with no values."""
    codes = table.labels(table.layout.keys[0]).codes
    stands_once = np.bincount(codes)[codes] == 1
    footers = after(data) & stands_once & ~numeric
    for row in np.flatnonzero(footers).tolist():
        footers[row] = not any(map(as_text, table.cells_of(row)))
    return footers


def _nameless_totals(values: np.ndarray, data: np.ndarray, nameless: np.ndarray) -> np.ndarray:
    """A total may have no label. Above the data it must add up, or it may be a row that lost it."""
    totals = nameless & after(data)
    for row in np.flatnonzero(nameless & before(data)).tolist():
        sums = np.nansum(values[data], axis=0)
        agrees = np.isclose(values[row], sums, rtol=TOTAL_TOLERANCE)
        totals[row] = agrees.sum() > (~np.isnan(values[row])).sum() / 2
    return totals


def _refuse_unlabelled(table: Table, stray: np.ndarray, blanks: np.ndarray) -> None:
    if not stray.any():
        return
    row = int(stray.argmax())
    key = table.layout.keys[blanks[:, row].argmax()]
    raise ValueError(
        f"A value has nothing in the column {key!r} ({table.where(row * len(table.headings))})"
        f"{more(stray.sum())}. Label every row, also where cells were merged, or remove it."
    )


def _report(table: Table, aside: np.ndarray) -> None:
    if not aside.any():
        return
    row = int(aside.argmax())
    texts = [table.labels(key)[row] for key in table.layout.keys]
    texts.append(as_text(table.cells_of(row).iloc[0]))
    warn(
        f"Left out {table.row(row)}{more(aside.sum())} as a total or a note. "
        f"It reads {listing(filter(None, texts)) or 'nothing'}."
    )
