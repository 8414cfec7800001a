"""Columns of a wide table that are not data: identifiers, calendars, flags, totals and text."""

import re

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing

from .asides import after, before, called, gap_marks, has_prose
from .common import MOST_NAMED, as_text
from .periods import look_like_periods
from .table import Table
from .vocabulary import TOTAL, names_flag, names_identifier, names_time

_LONGEST_CYCLE = 366  # no part of a date, but the year, counts higher


def only_periods(table: Table, date_format: str | None, keep: set[str]) -> Table:
    """A table with a column for each period, less its other columns."""
    headings = table.headings
    numeric = ~np.isnan(table.rough_values()).all(axis=0)
    periods = look_like_periods(list(headings.categories), date_format)[headings.codes]
    dateless = called(headings, re.compile(r"\D*"))
    # A heading that may be a mistyped period stays if it has numbers, to be refused by name.
    at_the_side = (before(periods) | after(periods)) & called(headings, re.compile(r"\D.*"))
    aside = ~periods & (dateless | at_the_side | ~numeric)
    aside |= (headings == "") | called(headings, TOTAL) | (dateless & ~numeric)
    aside &= ~headings.isin(keep)
    if (named := aside & (numeric | (headings != ""))).any():
        names = listing(headings[named].unique(), MOST_NAMED)
        warn(f"Left out the column {names}, as the heading names no period.")
    return table.select(columns=~aside)


def only_units(table: Table, periods: pd.Index, keep: set[str]) -> Table:
    """A table with a column for each unit, less its other columns. `periods` are its rows'."""
    headings = table.headings
    values = table.rough_values()
    numeric = ~np.isnan(values)
    marks = gap_marks(table, numeric)
    order = periods.argsort()
    columns = pd.DataFrame(values[order], periods[order])
    parts = _parts_of_dates(columns.index)
    binary = (~numeric | (values == 0) | (values == 1)).all(axis=0)

    aside = headings == ""
    for place, heading in enumerate(headings):
        column = columns[place].dropna()
        if column.empty:
            aside[place] |= has_prose(table.cells_under(place), marks)
        elif binary[place] and not binary.all():
            aside[place] |= names_flag(heading) or _is_true_or_false(table.cells_under(place))
        if not column.empty:
            aside[place] |= _is_calendar(heading, column, parts) or _is_identifier(heading, column)
    aside &= ~headings.isin(keep)

    if (named := aside & (numeric.any(axis=0) | (headings != ""))).any():
        names = list(headings[named].unique())
        remedy = " If one is a unit, name it in keep=." if any(names) else ""
        warn(
            f"Left out the column {listing(names, MOST_NAMED)}, which seems to hold no unit but "
            f"a row's number, a part of the date, a flag or text.{remedy}"
        )
    _doubt_flags(headings, values, binary & ~aside & ~headings.isin(keep))
    return table.select(columns=~aside)


def _parts_of_dates(periods: pd.Index) -> list[np.ndarray]:
    """The years, months and so on of the periods, where no outcome could match them by chance."""
    if not isinstance(periods, pd.DatetimeIndex):
        return []
    cycles = [periods.quarter, periods.month, periods.isocalendar().week, periods.day]
    parts = [np.asarray(cycle, dtype=float) for cycle in cycles]
    # A plain 1, 2, 3 could be anything, but it would not start again just when the calendar does.
    telling = [part for part in parts if len(set(np.diff(part))) > 1]
    return [np.asarray(periods.year, dtype=float), *telling]


def _is_calendar(heading: str, column: pd.Series, parts: list[np.ndarray]) -> bool:
    if any(np.array_equal(column, part) for part in parts):
        return True
    if not names_time(heading):
        return False
    cycles = (column % 1 == 0).all() and column.between(0, _LONGEST_CYCLE).all()
    return cycles or column.is_monotonic_increasing


def _is_identifier(heading: str, column: pd.Series) -> bool:
    """The name alone does not tell, since ID is also Idaho, and NO is Norway."""
    if not names_identifier(heading) or (column % 1 != 0).any():
        return False
    steps = np.diff(np.sort(column))
    counts_rows = column.is_unique and (steps == 1).sum() >= len(steps) / 2
    return counts_rows or not steps.any()


def _is_true_or_false(cells: pd.Series) -> bool:
    return bool({as_text(cell) for cell in cells.unique()} & {"True", "False"})


def _doubt_flags(headings: pd.Categorical, values: np.ndarray, binary: np.ndarray) -> None:
    """Zeros and ones under an unknown name may be a flag, or the sales of a very small unit."""
    switches = binary & (values == 0).any(axis=0) & (values == 1).any(axis=0)
    most_are_larger = (values > 1).all(axis=0).mean() > 0.5
    if switches.any() and most_are_larger:
        warn(
            f"Kept {listing(headings[switches])} as a unit, though it holds only 0 and 1. If it "
            f"is a flag, set exclude={list(headings[switches])!r}."
        )
