"""From labelled cells to a table of units by periods."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote

from .common import as_labels, as_text, more
from .table import Table
from .vocabulary import calendar_code

REPEATED = ("error", "drop", "sum", "mean")
# It must fit 64 bits, and read back as it was written: 007 stays text.
_WHOLE_NUMBER = re.compile("0|-?[1-9][0-9]{0,17}")


def read_units(labels: list[str]) -> tuple[pd.Index, np.ndarray]:
    """The units in natural order, 2 before 10, and the place of each label among them."""
    if all(_WHOLE_NUMBER.fullmatch(label) for label in labels):
        places, numbers = pd.factorize(pd.Index([int(label) for label in labels]), sort=True)
        return numbers, places
    units = pd.Index(sorted(labels, key=_natural))
    if (alike := units.str.casefold().duplicated(keep=False)).any():
        warn(
            f"{listing(units[alike])} differ only in letter case. They are kept as separate units."
        )
    return units, units.get_indexer(labels)


def _natural(label: str) -> tuple[list[str | int], str]:
    parts = re.split("([0-9]{1,30})", label.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label


def combine(
    table: Table, slots: np.ndarray, values: np.ndarray, size: int, repeated: str, missing: str
) -> np.ndarray:
    """A value for each slot, that is each pair of unit and period. NaN where there is none."""
    grid = np.full(size, np.nan)
    grid[slots] = values
    counts = np.bincount(slots, minlength=size)
    if counts.max() == 1:
        return grid

    is_part = counts[slots] > 1
    sharing = np.flatnonzero(slots == slots[is_part.argmax()])
    pair = f"{_cell(table, sharing[0])} and {_cell(table, sharing[-1])}"
    found = f"{pair} are for the same unit and period{more((counts > 1).sum())}."
    differs = ~np.isclose(values, grid[slots], rtol=0, atol=0, equal_nan=True)
    if repeated == "error":
        raise ValueError(f"{found} {_advice_on_repeats(table, are_copies=not differs.any())}")
    if repeated == "drop":
        if differs.any():
            raise ValueError(
                f"{_cell(table, int(differs.argmax()))} is repeated with another value, so it is "
                f"no copy to drop. {_advice_on_repeats(table, are_copies=False)}"
            )
        warn(f"{found} Dropped the copies.")
        return grid

    warn(f"{found} Took the {repeated} of each such set.")
    combined = _of_parts(slots, values, size, repeated)
    _report_empty_parts(table, np.isnan(values) & ~np.isnan(combined[slots]), repeated, missing)
    return combined


def _advice_on_repeats(table: Table, are_copies: bool) -> str:
    layout = table.layout
    if layout.outcome is not None:
        named = {as_text(name).casefold() for name in layout.names}
        others = [name for name in table.header if name.casefold() not in named]
        codes = {calendar_code(as_text(name)) for name in layout.time_columns} - {None}
        finer = [name for name in others if calendar_code(name) not in {None, *codes}]
        if codes and finer and "%d" not in codes:
            time = [*layout.time_columns, finer[0]]
            return (
                f"If the column {finer[0]!r} tells them apart, set time={time!r}. To merge them "
                "instead, set repeated= to 'sum' or 'mean'."
            )
    if are_copies:
        return "All are exact copies. Set repeated='drop', or repeated='sum' if each counts."
    return "If they are parts of one value, set repeated= to 'sum' or 'mean'. If not, remove one."


def _of_parts(slots: np.ndarray, values: np.ndarray, size: int, repeated: str) -> np.ndarray:
    """The sum or the mean of the numbers in each slot, and NaN if it has none."""
    known = ~np.isnan(values)
    counts = np.bincount(slots[known], minlength=size)
    sums = np.where(counts > 0, np.bincount(slots[known], values[known], minlength=size), np.nan)
    return sums if repeated == "sum" else sums / np.maximum(counts, 1)


def _report_empty_parts(table: Table, empty: np.ndarray, repeated: str, missing: str) -> None:
    if not empty.any():
        return
    word = _first_word(table, empty)
    if word is not None and missing == "error":
        raise ValueError(
            f"{_cell(table, word)} is not a number, but is part of a {repeated}. Correct it, or "
            f"set missing='drop_units' or any other choice, to take the {repeated} of the rest."
        )
    place = table.where(int(empty.argmax()))
    warn(f"A part has no number ({place}){more(empty.sum())}. Took the {repeated} of the rest.")


def _cell(table: Table, cell: int) -> str:
    """A cell's text and place, for a message."""
    return f"{as_text(table.cells.iloc[cell])!r} ({table.where(cell)})"


def _first_word(table: Table, among: np.ndarray) -> int | None:
    """The first of some cells that is not empty."""
    cells = np.flatnonzero(among)
    written = as_labels(table.cells.iloc[cells]) != ""
    return int(cells[written.argmax()]) if written.any() else None


def words_among(table: Table, gaps: np.ndarray) -> str:
    """A sentence on the cells that are there but leave gaps, or nothing if there are none."""
    if not gaps.any():
        return ""
    first = _first_word(table, gaps)
    if first is None:
        return f" A cell is empty ({table.where(int(gaps.argmax()))})."
    words = [word for word in as_labels(table.cells[gaps]).categories if word]
    others = f" Nor is {listing(words[1:])}." if words[1:] else ""
    return f" {_cell(table, first)} is not a number.{others}"


def trait_by_unit(
    table: Table, name: Hashable, values: np.ndarray, units: pd.Index, kept: pd.Index
) -> pd.Series:
    """The one value of a covariate or weight for each `kept` unit. `units` has each row's unit."""
    unread = table.traits[name].reset_index(drop=True)[np.isnan(values) & units.isin(kept)]
    for row, cell in unread.drop_duplicates().items():
        if as_text(cell):
            raise ValueError(
                f"{as_text(cell)!r} in the column {name!r} ({table.row(row)}, unit "
                f"{quote(units[row])}) is not a number. Correct it, or code categories as 0 and 1."
            )
    ranges = pd.Series(values, index=units).groupby(level=0).agg(["min", "max"]).reindex(kept)
    if len(empty := kept[ranges["min"].isna()]):
        raise ValueError(f"The column {name!r} is empty for unit {listing(empty)}. Fill it in.")
    varying = ranges[ranges["min"] < ranges["max"]]
    if len(varying):
        low, high = varying.iloc[0]
        raise ValueError(
            f"The column {name!r} varies from {low} to {high} within unit "
            f"{quote(varying.index[0])}{more(len(varying))}. Give each unit one value from before "
            "the experiment, such as its mean over the fitting periods, here or to Panel(...). "
            "A mean over all rows would let the experiment into its own design."
        )
    return ranges["min"]
