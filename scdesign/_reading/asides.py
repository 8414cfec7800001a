"""Rows and columns that are not data: totals, notes, footers and repeated headers."""

import re

import numpy as np
import pandas as pd

from .._checks import warn
from .._labels import listing
from .common import as_text, more
from .table import Table

_TOTAL = re.compile(
    r"(.* )?(sub-?)?(totals?|totale|totaal|sum|summe|gesamt(ergebnis)?|合計|合计|总计):?"
    r"|total\b.*|all|average|mean",
    re.IGNORECASE,
)


def data_masks(table: Table, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows and columns that hold data. Whatever they leave out is reported."""
    numeric = ~np.isnan(values)
    if not numeric.any():
        raise ValueError(
            f"No outcome is a number: the first is {as_text(table.cells.iloc[0])!r} "
            f"({table.where(0)}). Check the column names, and decimal= if you set it."
        )
    rows, columns = _rows(table, numeric.any(axis=1)), _columns(table, numeric.any(axis=0))
    if not (rows.any() and columns.any()):
        raise ValueError("The table holds only totals and notes. Check the column names.")
    return rows, columns


def totals_among(outcomes: pd.DataFrame) -> np.ndarray:
    """A mask of the units that are called a total and add up to one. A firm may be called Total."""
    units, grid = outcomes.index, outcomes.to_numpy()
    named = np.array([bool(_TOTAL.fullmatch(str(unit))) for unit in units])
    totals = named & ((~named).sum() > 1)
    if totals.any():
        own, rest = grid[named], np.nansum(grid[~named], axis=0)
        totals[named] = (np.isclose(own, rest, rtol=0.01) | np.isnan(own)).all(axis=1)
    if totals.any():
        warn(f"Left out {listing(units[totals])}, which is the sum of the other units.")
    if (named & ~totals).any():
        kept = listing(units[named & ~totals])
        warn(f"Kept {kept} as a unit. If it only sums up other units, remove it from the table.")
    return totals


def _called_total(labels: pd.Categorical) -> np.ndarray:
    return np.array([bool(_TOTAL.fullmatch(name)) for name in labels.categories])[labels.codes]


def _rows(table: Table, numeric: np.ndarray) -> np.ndarray:
    keys = [table.labels(key) for key in table.layout.keys]
    blanks = np.array([labels == "" for labels in keys])
    unlabelled = blanks.any(axis=0)
    aside = unlabelled & (~numeric | _called_total(keys[0]))
    if table.layout.time is not None:
        aside |= _called_total(keys[-1])
    aside |= ~numeric & (keys[0] == as_text(table.layout.keys[0]))

    # Below the data, a total may have no label, and a footer looks like a label with no values.
    below = ~np.logical_or.accumulate((numeric & ~unlabelled)[::-1])[::-1]
    aside |= below & blanks.all(axis=0)
    lone = np.bincount(keys[0].codes)[keys[0].codes] == 1
    width = len(table.headings)
    for row in np.flatnonzero(below & lone & ~numeric):
        aside[row] |= not any(map(as_text, table.cells.iloc[row * width : (row + 1) * width]))

    if (stray := np.flatnonzero(unlabelled & ~aside)).size:
        key = table.layout.keys[blanks[:, stray[0]].argmax()]
        raise ValueError(
            f"A value has nothing in the column {key!r} ({table.where(stray[0] * width)})"
            f"{more(stray.size)}. Label every row, also where cells were merged, or remove it."
        )
    if (rows := np.flatnonzero(aside)).size:
        first = [*(labels[rows[0]] for labels in keys), as_text(table.cells.iloc[rows[0] * width])]
        warn(
            f"Left out {table.row(rows[0])}{more(rows.size)} as a total or a note. "
            f"It reads {listing(filter(None, first)) or 'nothing'}."
        )
    return ~aside


def _columns(table: Table, numeric: np.ndarray) -> np.ndarray:
    headings = table.headings
    if table.layout.outcome is not None:
        return np.ones(1, dtype=bool)
    aside = headings == ""
    if table.layout.time is None:
        dateless = np.array([not re.search(r"\d", heading) for heading in headings])
        aside |= _called_total(headings) | (dateless & ~numeric)
    if (reported := aside & (numeric | (headings != ""))).any():
        names = listing(headings[reported])
        warn(f"Left out the column {names}, as it holds totals or text, or has no heading.")
    return ~aside
