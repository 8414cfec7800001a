"""The text of a label, and the limits on a table's size."""

import datetime
import unicodedata
from typing import Any

import pandas as pd

MOST_UNITS = 5_000  # the solvers keep several matrices of units by units, each 200 MB at this size
MOST_CELLS = 50_000_000  # 400 MB as numbers
MOST_NAMED = 20  # units, periods or columns in a warning


class Refusal(ValueError):
    """The reader's own verdict on a file, as opposed to a library's failure to parse it."""


def as_text(cell: Any) -> str:
    """A label as text, without the differences that nobody can see."""
    if not isinstance(cell, str):
        if pd.isna(cell) is True:
            return ""
        if isinstance(cell, pd.Period):
            cell = cell.start_time
        if isinstance(cell, float) and cell.is_integer():
            cell = int(cell)
        if isinstance(cell, datetime.datetime):
            return str(cell).removesuffix(" 00:00:00")
    visible = str(cell).replace("\0", "").replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def as_labels(cells: pd.Series) -> pd.Categorical:
    """A column of labels as text, with the categories in their order of appearance."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    merged, names = pd.factorize(pd.Index([as_text(cell) for cell in distinct], dtype=object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(names, dtype=object))


def check_size(units: int, periods: int) -> None:
    """Refuse a panel past the limits. The counts may be those of a part of the table."""
    if units > MOST_UNITS or units * periods > MOST_CELLS:
        raise Refusal(
            f"The table has at least {units:,} units and {periods:,} periods. The limits are "
            f"{MOST_UNITS:,} units and {MOST_CELLS:,} cells (units times periods). Check that "
            "unit= and time= name the right columns. If each row is an order, set every='day'."
        )


def more(count: int) -> str:
    """What follows the first of `count` examples."""
    return f" (and {count - 1:,} more)" if count > 1 else ""
