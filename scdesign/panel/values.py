"""Turning a user's tables into numbers, and naming the first cell that is none."""

from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.labels import by_unit, quote

# numpy's codes for kinds of data.
REAL_KINDS = set("biuf")
UNFIT_KINDS = set("mMc")  # durations, dates and complex numbers


def finite(table: pd.DataFrame, argument: str, column_kind: str | None = None) -> pd.DataFrame:
    """A copy of `table` as floats. The first cell that is no finite number is refused by name."""
    kinds = {dtype.kind for dtype in table.dtypes}
    if kinds & UNFIT_KINDS:
        raise ValueError(f"{argument} holds dates or complex numbers. Give real numbers only.")
    numbers = table if kinds <= REAL_KINDS else table.apply(pd.to_numeric, errors="coerce")
    values = np.array(numbers.to_numpy(dtype=float, na_value=np.nan), order="C")
    bad = ~np.isfinite(values)
    if bad.any():
        raise ValueError(
            f"{argument} has {_first_bad_cell(table, bad, column_kind)}. "
            "Every entry must be a finite number: correct it, or leave the unit out."
        )
    return pd.DataFrame(values, index=table.index.copy(), columns=table.columns.copy(), copy=False)


def non_negative(values: Any, units: pd.Index, argument: str) -> np.ndarray:
    """One finite number, zero or more, for each unit."""
    table = finite(pd.DataFrame(by_unit(values, units, argument)), argument)
    if table.shape[1] != 1:
        raise ValueError(f"{argument} has {table.shape[1]} columns. Give one number for each unit.")
    numbers = table.to_numpy()[:, 0]
    if numbers.min() < 0:
        raise ValueError(
            f"{argument} is negative ({numbers.min():g}) for unit "
            f"{quote(units[numbers.argmin()])}. Give zero or more."
        )
    return numbers


def _first_bad_cell(table: pd.DataFrame, bad: np.ndarray, column_kind: str | None) -> str:
    row, column = np.unravel_index(bad.argmax(), bad.shape)
    cell = table.iat[row, column]
    what = "a missing value" if pd.isna(cell) is True else f"the value {quote(cell)}"
    where = f", {column_kind} {quote(table.columns[column])}" if column_kind else ""
    more = f" (and {bad.sum() - 1} more like it)" if bad.sum() > 1 else ""
    return f"{what} for unit {quote(table.index[row])}{where}{more}"
