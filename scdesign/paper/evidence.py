"""What the scorecard needs to try a cause out: the tables' cells, under other weights."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .designs import Row, rows
from .experiments import solve_designs
from .models import TABLES, UNITS
from .scorecard import DIGITS, KEYS, printed_digits, published


def before_rounding(model: str, seeds: Sequence[int], designs: Sequence[Row]) -> np.ndarray:
    """Those rows' exact weights, by row, seed, side and unit, with the authors' choice of sides."""
    weights = solve_designs(model, seeds)
    chosen = [rows(UNITS).index(row) for row in designs]
    exact = weights["exact"][chosen]
    rounded = weights["replicated"][chosen]
    shared = np.sum(exact[..., 0, :] * rounded[..., 0, :], axis=-1)
    swapped = shared == 0
    exact[swapped] = exact[swapped][:, ::-1]
    return exact


def table_cells(
    model: str, results: tuple[pd.DataFrame, pd.DataFrame], statistic: str = "mean"
) -> pd.DataFrame:
    """A row for each cell of the model's tables, and a column for each version of the weights."""
    cells = {}
    for number, table in zip(TABLES[model], results, strict=False):
        summary = table.groupby(["version", "design", "parameter"]).agg(statistic)
        cells[number] = summary.stack().unstack("version")
    every = pd.concat(cells).rename_axis(KEYS)
    return every[every.index.isin(published().index)]


def would_differ(ours: pd.Series, others: pd.DataFrame) -> pd.DataFrame:
    """Which of our cells would fail to match, had the paper printed one of those other columns."""
    scale = 10.0 ** printed_digits(published()).reindex(others.index)
    printed = others.mul(scale, axis="index").round(DIGITS).round()
    distance = printed.sub(ours.reindex(others.index) * scale, axis="index").round(DIGITS)
    return distance.abs() > 0.5
