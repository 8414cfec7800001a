"""The rows, columns and units of a table that are not data."""

import re

import numpy as np
import pandas as pd

from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.basics.labels import listing
from scdesign.warnings import ReadingWarning

from .dates import look_like_periods
from .labels import (
    GAP,
    MOST_NAMED,
    NOTE,
    TOTAL,
    as_text,
    more,
    names_flag,
    names_identifier,
    names_time,
)
from .table import Table

_LONGEST_CYCLE = 366  # no part of a date, but the year, counts higher

TOTAL_TOLERANCE = 0.01  # a published total may differ this much from the sum of its rounded parts
_EXACT = 1e-4  # some choice among many units comes within a percent of anything, but not this near
_MOST_LEVELS = 3  # below a nation: regions, divisions and states
_FEWEST_PARTS = 3  # of three real units, one is often as large as the other two
_ABOUT_AS_LARGE = 0.8  # of the others together: a table may hold units outside its aggregate
# Where aggregates overlap, as the EU and the euro area do, the least of them is still
_LEAST_SHARE = 0.5  # this share of the real units together,
_LEAST_LEAD = 2  # and this many times the largest.


# --- Rows: totals, notes, legends and repeated headers ---


def without_notes(table: Table, date_format: str | None) -> Table:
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

    # A row that lacks a label is passed over if it holds no number, or calls itself a total.
    left_out = unlabelled & (~numeric | called(keys[0], TOTAL))
    repeated_headers = ~numeric & (keys[0] == as_text(table.layout.keys[0]))
    left_out |= repeated_headers
    if table.layout.time is None:
        left_out |= _notes_among_units(table, values)
    else:
        totals_over_time = called(keys[-1], TOTAL)
        has_period = ~blanks[-1]
        notes = has_period & _notes_among_periods(table, numeric, date_format)
        left_out |= totals_over_time | notes

    # Two more kinds of row are known only by how they stand to the rows that hold data.
    data = numeric & ~unlabelled & ~left_out
    has_no_label = np.asarray(blanks.all(axis=0))
    left_out |= _footers(table, data, numeric)
    left_out |= _nameless_totals(values, data, has_no_label)

    _refuse_unlabelled(table, unlabelled & ~left_out, blanks)
    _report(table, left_out)
    return table.select(rows=~left_out)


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
    remedy = f"leave such rows out with {setting('exclude', '')}"
    if key != table.layout.unit:
        remedy = "remove it"
    raise ValueError(
        f"A value has nothing in the column {key!r} ({table.where(row * len(table.headings))})"
        f"{more(stray.sum())}. Label every row, also where cells were merged, or {remedy}."
    )


def _report(table: Table, left_out: np.ndarray) -> None:
    if not left_out.any():
        return
    row = int(left_out.argmax())
    texts = [table.labels(key)[row] for key in table.layout.keys]
    texts.append(as_text(table.cells_of(row).iloc[0]))
    warn(
        f"Left out {table.row(row)}{more(left_out.sum())} as a total or a note. "
        f"It reads {listing(filter(None, texts)) or 'nothing'}.",
        ReadingWarning,
    )


# --- Columns of a wide table: identifiers, calendars, flags, totals and text ---


def only_periods(table: Table, date_format: str | None, keep: set[str]) -> Table:
    """A table with a column for each period, without its other columns."""
    headings = table.headings
    numeric = ~np.isnan(table.rough_values()).all(axis=0)
    periods = look_like_periods(list(headings.categories), date_format)[headings.codes]
    dateless = called(headings, re.compile(r"\D*"))
    # A heading that may be a mistyped period stays if it has numbers, to be refused by name.
    at_the_side = (before(periods) | after(periods)) & called(headings, re.compile(r"\D.*"))
    left_out = ~periods & (dateless | at_the_side | ~numeric)
    left_out |= (headings == "") | called(headings, TOTAL) | (dateless & ~numeric)
    left_out &= ~headings.isin(keep)
    if (named := left_out & (numeric | (headings != ""))).any():
        names = listing(headings[named].unique(), MOST_NAMED)
        warn(f"Left out the column {names}, as the heading names no period.", ReadingWarning)
    return table.select(columns=~left_out)


def only_units(table: Table, periods: pd.Index, keep: set[str]) -> Table:
    """A table with a column for each unit, without its other columns. `periods` are its rows'."""
    headings = table.headings
    values = table.rough_values()
    numeric = ~np.isnan(values)
    marks = gap_marks(table, numeric)
    order = periods.argsort()
    columns = pd.DataFrame(values[order], periods[order])
    parts = _parts_of_dates(columns.index)
    binary = (~numeric | (values == 0) | (values == 1)).all(axis=0)

    left_out = headings == ""
    for place, heading in enumerate(headings):
        column = columns[place].dropna()
        if column.empty:
            left_out[place] |= has_prose(table.cells_under(place), marks)
        elif binary[place] and not binary.all():
            left_out[place] |= names_flag(heading) or _is_true_or_false(table.cells_under(place))
        if not column.empty:
            left_out[place] |= _is_calendar(heading, column, parts) or _is_identifier(
                heading, column
            )
    left_out &= ~headings.isin(keep)

    if (named := left_out & (numeric.any(axis=0) | (headings != ""))).any():
        names = list(headings[named].unique())
        remedy = f" If one is a unit, name it in {setting('keep')}." if any(names) else ""
        warn(
            f"Left out the column {listing(names, MOST_NAMED)}, which seems to hold no unit but "
            f"a row's number, a part of the date, a flag or text.{remedy}",
            ReadingWarning,
        )
    _warn_of_flags(headings, values, binary & ~left_out & ~headings.isin(keep))
    return table.select(columns=~left_out)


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


def _warn_of_flags(headings: pd.Categorical, values: np.ndarray, binary: np.ndarray) -> None:
    """Zeros and ones under an unknown name may be a flag, or the sales of a very small unit."""
    switches = binary & (values == 0).any(axis=0) & (values == 1).any(axis=0)
    most_are_larger = (values > 1).all(axis=0).mean() > 0.5
    if switches.any() and most_are_larger:
        warn(
            f"Kept {listing(headings[switches])} as a unit, though it holds only 0 and 1. If it "
            f"is a flag, set {setting('exclude', list(headings[switches]))}.",
            ReadingWarning,
        )


# --- Units that are sums of others: a total, or a country among its regions ---


def without_totals(outcomes: pd.DataFrame, keep: set[str], parts_left_out: bool) -> pd.DataFrame:
    """The units, without any that is called a total and is one. A firm may be called Total.

    If the user has left parts out, a total can only be known to be no less than the rest.
    """
    units = outcomes.index
    grid = outcomes.to_numpy()
    named = np.array([bool(TOTAL.fullmatch(str(unit))) and unit not in keep for unit in units])
    totals = named & ((~named).sum() > 1)
    if totals.any():
        own = grid[named]
        rest = np.nansum(grid[~named], axis=0)
        agrees = _add_up(own, rest) | (parts_left_out & (own > rest))
        totals[named] = agrees.all(axis=1)
    if totals.any():
        warn(
            f"Left out {listing(units[totals])}, which is the sum of the other units.",
            ReadingWarning,
        )
    if (named & ~totals).any():
        kept = list(units[named & ~totals])
        warn(
            f"Kept {listing(kept)} as a unit. If it only sums up others, set "
            f"{setting('exclude', kept)}.",
            ReadingWarning,
        )
    return outcomes[~totals]


def warn_of_aggregates(outcomes: pd.DataFrame, remaining: pd.Index, keep: set[str]) -> None:
    """Warn of the `remaining` units that may be aggregates, whatever they are called.

    `outcomes` still has its gaps, so that a part counts even if it was dropped for them.
    """
    outcomes = outcomes.dropna(how="all")
    if len(outcomes) <= _FEWEST_PARTS:
        return
    suspects = _sums(outcomes)
    why = "is the sum of the other units"
    if suspects.empty:
        suspects = _giants(outcomes)
        why = "is about as large as all the other units together, or larger"
    if suspects.empty:
        suspects = _nested_sums(outcomes)
        why = "seems to be a sum of other units"
    names = [unit for unit in suspects.tolist() if unit in remaining and str(unit) not in keep]
    if names:
        warn(
            f"Kept {listing(names)} as a unit, though it {why}. A design could choose to treat it. "
            f"If it is an aggregate, set {setting('exclude', names)}. If it is a unit, name it in "
            f"{setting('keep')}.",
            ReadingWarning,
        )


def _add_up(totals: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return np.isclose(totals, sums, rtol=TOTAL_TOLERANCE) | np.isnan(totals)


def _sums(outcomes: pd.DataFrame) -> pd.Index:
    """The units that equal the sum of the others wherever they have a number."""
    grid = outcomes.to_numpy()
    others = np.nansum(grid, axis=0) - grid
    not_all_zero = np.nan_to_num(grid).any(axis=1)
    return outcomes.index[_add_up(grid, others).all(axis=1) & not_all_zero]


def _nested_sums(outcomes: pd.DataFrame) -> pd.Index:
    """A nation and its regions, if both stand among the states, which then count several times."""
    ranked = outcomes.loc[outcomes.mean(axis="columns").sort_values(ascending=False).index]
    nation, *rest = ranked.fillna(0).to_numpy()
    levels = round(np.sum(rest) / (nation.sum() or np.inf))
    if not 1 < levels <= _MOST_LEVELS or len(rest) < _FEWEST_PARTS * levels:
        return outcomes.index[:0]
    # The regions are the largest units that still fit into the nation.
    regions = []
    covered = np.zeros(len(nation))
    for place, unit in enumerate(rest, start=1):
        if (covered + unit).sum() <= nation.sum() * (1 + _EXACT):
            regions.append(place)
            covered += unit
    if np.allclose(covered, nation, rtol=_EXACT):
        return ranked.index[[0, *regions]]
    is_multiple = np.allclose(np.sum(rest, axis=0), levels * nation, rtol=_EXACT)
    return ranked.index[:1] if is_multiple else outcomes.index[:0]


def _giants(outcomes: pd.DataFrame) -> pd.Index:
    """The largest unit, or the largest few, if they are on the scale of all the rest together."""
    ranked = outcomes.abs().mean(axis="columns").sort_values(ascending=False)
    sizes = ranked.to_numpy()
    giants = 0
    for count in range(1, len(sizes) - _FEWEST_PARTS + 1):
        rest = sizes[count:].sum()
        least = sizes[count - 1]
        stand_apart = least >= _LEAST_SHARE * rest and least >= _LEAST_LEAD * sizes[count]
        are_few = count <= len(sizes) / 2
        if sizes[0] >= _ABOUT_AS_LARGE * rest > 0 and (count == 1 or (stand_apart and are_few)):
            giants = count
    return ranked.index[:giants]
