"""Rows and columns that are not data: totals, notes, footers and repeated headers."""

import re

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing

from .common import as_text, more
from .table import Table

_TOTAL = re.compile(
    r"(.* )?(sub-?)?(totals?|totale|totaal|sum|summe|gesamt(ergebnis)?|合計|合计|总计):?"
    r"|total\b.*|all|average|mean",
    re.IGNORECASE,
)
_TOTAL_TOLERANCE = 0.01  # a published total may differ this much from the sum of its rounded parts


def data_masks(table: Table, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows and columns that hold data. Whatever they leave out is reported."""
    numeric = ~np.isnan(values)
    if not numeric.any():
        raise ValueError(
            f"No outcome is a number: the first is {as_text(table.cells.iloc[0])!r} "
            f"({table.where(0)}). Check the column names, and decimal= if you set it."
        )
    rows = _rows(table, numeric.any(axis=1))
    columns = _columns(table, numeric.any(axis=0))
    if not (rows.any() and columns.any()):
        raise ValueError("The table holds only totals and notes. Check the column names.")
    return rows, columns


def totals_among(outcomes: pd.DataFrame) -> np.ndarray:
    """A mask of the units that are called a total and add up to one. A firm may be called Total."""
    units = outcomes.index
    grid = outcomes.to_numpy()
    named = np.array([bool(_TOTAL.fullmatch(str(unit))) for unit in units])
    totals = named & ((~named).sum() > 1)
    if totals.any():
        own = grid[named]
        rest = np.nansum(grid[~named], axis=0)
        agrees = np.isclose(own, rest, rtol=_TOTAL_TOLERANCE) | np.isnan(own)
        totals[named] = agrees.all(axis=1)
    if totals.any():
        warn(f"Left out {listing(units[totals])}, which is the sum of the other units.")
    if (named & ~totals).any():
        kept = listing(units[named & ~totals])
        warn(f"Kept {kept} as a unit. If it only sums up other units, remove it from the table.")
    return totals


def _called_total(labels: pd.Categorical) -> np.ndarray:
    return np.array([bool(_TOTAL.fullmatch(name)) for name in labels.categories])[labels.codes]


def _rows(table: Table, numeric: np.ndarray) -> np.ndarray:
    """A mask of the rows that hold data. `numeric` marks those with any number."""
    keys = [table.labels(key) for key in table.layout.keys]
    blanks = np.array([labels == "" for labels in keys])
    unlabelled = blanks.any(axis=0)
    repeated_header = ~numeric & (keys[0] == as_text(table.layout.keys[0]))
    aside = unlabelled & (~numeric | _called_total(keys[0]))
    if table.layout.time is not None:
        aside |= _called_total(keys[-1])
    aside |= repeated_header
    aside |= _footers(table, numeric, blanks)
    _refuse_unlabelled(table, unlabelled & ~aside, blanks)
    _report_rows(table, aside)
    return ~aside


def _footers(table: Table, numeric: np.ndarray, blanks: np.ndarray) -> np.ndarray:
    """Below the data, a total may have no label, and a note looks like a label with no values."""
    data = numeric & ~blanks.any(axis=0)
    last_of_data = np.flatnonzero(data).max(initial=-1)
    below = np.arange(len(data)) > last_of_data
    footers = below & blanks.all(axis=0)
    codes = table.labels(table.layout.keys[0]).codes
    stands_once = np.bincount(codes)[codes] == 1
    for row in np.flatnonzero(below & stands_once & ~numeric).tolist():
        footers[row] |= not any(map(as_text, table.cells_of(row)))
    return footers


def _refuse_unlabelled(table: Table, stray: np.ndarray, blanks: np.ndarray) -> None:
    if not stray.any():
        return
    row = int(stray.argmax())
    key = table.layout.keys[blanks[:, row].argmax()]
    raise ValueError(
        f"A value has nothing in the column {key!r} ({table.where(row * len(table.headings))})"
        f"{more(stray.sum())}. Label every row, also where cells were merged, or remove it."
    )


def _report_rows(table: Table, aside: np.ndarray) -> None:
    if not aside.any():
        return
    row = int(aside.argmax())
    texts = [table.labels(key)[row] for key in table.layout.keys]
    texts.append(as_text(table.cells_of(row).iloc[0]))
    warn(
        f"Left out {table.row(row)}{more(aside.sum())} as a total or a note. "
        f"It reads {listing(filter(None, texts)) or 'nothing'}."
    )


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
