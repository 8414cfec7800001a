"""From a file to a panel: `sources` gives cells, `table` gathers them, `assembly` arranges them."""

import os
from collections.abc import Hashable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from scdesign.basics.checks import choice
from scdesign.panel.panel import Panel

from .asides import data_masks, totals_among
from .assembly import MISSING, REPEATED, combine, complete, read_units, trait_by_unit, words_among
from .common import check_size
from .layout import Layout
from .numbers import read_numbers
from .periods import read_periods
from .sources import open_source
from .steps import UNEVEN, even_periods
from .table import Table, gather

__all__ = ["read_panel"]


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    unit: Hashable = None,
    time: Hashable = None,
    outcome: Hashable = None,
    covariates: Iterable[Hashable] | None = (),
    weight: Hashable = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    missing: str = "error",
    repeated: str = "error",
    uneven: str = "error",
) -> Panel:
    """Read a panel from a DataFrame or a CSV, TSV, Excel or Parquet file.

    What is ambiguous or incomplete raises a `ValueError` that names the place and the argument
    that settles it. Whatever is dropped, filled or combined is reported in a warning.

    Parameters
    ----------
    source
        A path or a DataFrame, of at most 5,000 units and 50 million cells (units times periods).
    unit, time, outcome
        Column names. Give all three for a long table, `unit` alone for a table with a column for
        each period, and `time` alone for one with a column for each unit.
    covariates, weight
        Columns of further predictors and of population weights, each constant within a unit.
    encoding
        Of a text file. By default UTF-8, UTF-16 or UTF-32, else Windows-1252 with a warning.
    sheet
        A sheet's name, or its position from 0. By default the one that has the named columns.
    decimal
        "." or ",", where the numbers do not show which.
    dayfirst
        Whether 01/02/2024 is in February, where the dates do not show it.
    date_format
        A `strptime` format, for dates in an unusual spelling.
    missing
        For absent rows, empty cells and words among the outcomes: "error", "drop_units",
        "drop_periods", "fill_zero" or "fill_previous".
    repeated
        For several values of one unit and period: "error", "sum", "mean", or "drop" for copies.
    uneven
        For uneven time steps: "error", "keep", or "insert" to count absent periods as missing.

    Examples
    --------
    >>> sales = pd.DataFrame({"city": ["Waco", "Tyler"], "Jan 2024": [9, 7], "Feb 2024": [8, 6]})
    >>> read_panel(sales, unit="city")
    Panel of 2 units over 2 periods (2024-01-01 to 2024-02-01)
    """
    choice(decimal, "decimal", (None, ".", ","))
    choice(dayfirst, "dayfirst", (None, True, False))
    choice(missing, "missing", MISSING)
    choice(repeated, "repeated", REPEATED)
    choice(uneven, "uneven", UNEVEN)
    predictors = _column_names(covariates)
    weights = [] if weight is None or weight in predictors else [weight]
    layout = Layout(unit, time, outcome, (*predictors, *weights))

    # The cells as numbers, without the totals and notes around them.
    opened = open_source(source, layout, encoding, sheet)
    table = gather(opened, layout)
    numbers = partial(read_numbers, decimal=decimal, comma_separated=opened.separator == ",")
    values, mark = numbers(table.cells, table.where)
    rows, columns = data_masks(table, values.reshape(len(table.keys), -1))
    table = table.select(rows, columns)
    values = values[np.outer(rows, columns).ravel()]

    # The unit and the period that each cell belongs to.
    units, unit_places = read_units(list(table.labels(unit).categories))
    periods, period_places = _read_time_axis(table, len(units), dayfirst, date_format, uneven)
    unit_of_cell = table.spread(unit, unit_places)
    period_of_cell = table.spread(time, period_places)

    # One value for each unit and period.
    slots = (unit_of_cell * len(periods) + period_of_cell).ravel()
    grid = combine(table, slots, values, len(units) * len(periods), repeated)
    outcomes = pd.DataFrame(grid.reshape(len(units), -1), units.rename(unit), periods.rename(time))
    outcomes = outcomes[~totals_among(outcomes)]
    outcomes = complete(outcomes, words_among(table, values), missing)

    # One value for each unit, of each covariate and of the weight.
    unit_of_row = units[unit_of_cell[:, 0]]
    traits = pd.DataFrame(index=outcomes.index)
    for name in layout.traits:
        column, _ = numbers(table.traits[name], table.row, usual=mark)
        traits[name] = trait_by_unit(table, name, column, unit_of_row, traits.index)
    return Panel(outcomes, traits[predictors], None if weight is None else traits[weight])


def _column_names(given: Iterable[Hashable] | None) -> list[Hashable]:
    if given is None:
        return []
    return [given] if isinstance(given, str) else list(given)


def _read_time_axis(
    table: Table, units: int, dayfirst: bool | None, date_format: str | None, uneven: str
) -> tuple[pd.Index, np.ndarray]:
    """The periods in order, and the place of each of the table's labels among them."""
    check_size(units, 1)
    labels = list(table.labels(table.layout.time).categories)
    meant = read_periods(labels, partial(_place_of_period, table), dayfirst, date_format)
    check_size(units, meant.nunique())
    periods = even_periods(meant.unique().sort_values(), units, uneven)
    return periods, periods.get_indexer(meant)


def _place_of_period(table: Table, label: int) -> str:
    if table.layout.time is None:
        return "a heading, read as a period since only unit= is given"
    return table.row(int(np.argmax(table.labels(table.layout.time).codes == label)))
