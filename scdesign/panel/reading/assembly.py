"""From labelled values to a complete table of units by periods."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote

from .common import as_text, more
from .table import Table

MISSING = ("error", "drop_units", "drop_periods", "fill_zero", "fill_previous")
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
    table: Table, slots: np.ndarray, values: np.ndarray, size: int, repeated: str
) -> np.ndarray:
    """A value for each slot, that is each pair of unit and period. NaN where there is none."""
    grid = np.full(size, np.nan)
    grid[slots] = values
    counts = np.bincount(slots, minlength=size)
    if counts.max() == 1:
        return grid

    first_repeated = slots[(counts[slots] > 1).argmax()]
    sharing = np.flatnonzero(slots == first_repeated)
    pair = f"{_cell(table, sharing[0])} and {_cell(table, sharing[-1])}"
    found = f"{pair} are for the same unit and period{more((counts > 1).sum())}."
    if repeated == "error":
        raise ValueError(
            f"{found} Remove one, or set repeated= to 'sum', 'mean', or 'drop' for exact copies."
        )
    if repeated == "drop":
        differs = ~np.isclose(values, grid[slots], rtol=0, atol=0, equal_nan=True)
        if differs.any():
            raise ValueError(
                f"{_cell(table, int(differs.argmax()))} is repeated with another value, so it is "
                "no copy to drop. Remove one, or set repeated= to 'sum' or 'mean'."
            )
        warn(f"{found} Dropped the copies.")
        return grid
    warn(f"{found} Took the {repeated} of each such set.")
    sums = np.where(counts > 0, np.bincount(slots, values, minlength=size), np.nan)
    return sums if repeated == "sum" else sums / np.maximum(counts, 1)


def _cell(table: Table, cell: int) -> str:
    """A cell's text and place, for a message."""
    return f"{as_text(table.cells.iloc[cell])!r} ({table.where(cell)})"


def complete(outcomes: pd.DataFrame, words: str, missing: str) -> pd.DataFrame:
    """The outcomes without gaps. `words` tells of the cells that hold something else."""
    gaps = outcomes.isna().to_numpy()
    if not gaps.any():
        return outcomes
    found = f"There is no number for {_first(outcomes, gaps)}.{words}"
    if missing == "error":
        raise ValueError(f"{found} Correct the table, or set missing= to {listing(MISSING[1:])}.")
    if missing.startswith("drop"):
        return _drop_incomplete(outcomes, "unit" if missing == "drop_units" else "period", found)
    if missing == "fill_zero":
        warn(f"{found} Filled {gaps.sum():,} value(s) with zero.")
        return outcomes.fillna(0.0)
    # Filling from later periods could carry the experiment's effect into the design.
    if gaps[:, 0].any():
        raise ValueError(
            f"There is no number for {_first(outcomes, gaps[:, :1])}, and no earlier one to fill "
            "it with. Remove that unit or period, or choose another missing=."
        )
    warn(f"{found} Filled {gaps.sum():,} value(s) with the unit's previous one.")
    return outcomes.ffill(axis="columns")


def _drop_incomplete(outcomes: pd.DataFrame, kind: str, found: str) -> pd.DataFrame:
    axis = 0 if kind == "unit" else 1
    kept = outcomes.dropna(axis=axis)
    if kept.shape[axis] < 2:
        raise ValueError(f"{found} Too few {kind}s are complete. Choose another missing=.")
    dropped = outcomes.axes[axis].difference(kept.axes[axis], sort=False)
    warn(f"{found} Dropped {len(dropped):,} {kind}(s): {listing(dropped, most=20)}.")
    return kept


def _first(outcomes: pd.DataFrame, gaps: np.ndarray) -> str:
    row, column = np.unravel_index(gaps.argmax(), gaps.shape)
    unit = quote(outcomes.index[row])
    period = quote(outcomes.columns[column])
    return f"unit {unit} in period {period}{more(gaps.sum())}"


def words_among(table: Table, values: np.ndarray) -> str:
    """A sentence on the cells that are there but hold no number, or nothing if all do."""
    cells = np.flatnonzero(np.isnan(values))
    if not cells.size:
        return ""
    texts = [as_text(cell) for cell in table.cells.iloc[cells].unique()]
    words = [text for text in texts if text]
    if not words:
        return f" A cell is empty ({table.where(cells[0])})."
    first = next(i for i, cell in zip(cells, table.cells.iloc[cells], strict=True) if as_text(cell))
    others = f" Nor is {listing(words[1:])}." if words[1:] else ""
    return f" {_cell(table, int(first))} is not a number.{others}"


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
