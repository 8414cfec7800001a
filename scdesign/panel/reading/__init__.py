"""From a file to a panel.

`files` reads raw cells, and `table` selects the named columns. `totals_and_notes` and `selection`
leave out what is not data. `dates` and `numbers` parse the rest, `steps` or `adding_up` settles the
periods, and `pivot` arranges the values.
"""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import choice, warn
from scdesign.basics.labels import as_tuple, listing
from scdesign.panel.panel import Panel
from scdesign.warnings import ReadingWarning

from . import adding_up, numbers
from .dates import Timeline, of_the_usual_kind
from .files import open_source
from .labels import check_size
from .pivot import (
    MISSING,
    REPEATED,
    add_up,
    combine,
    complete,
    covariate_by_unit,
    read_units,
    words_among,
)
from .selection import Exclusions, excluded_periods, find_exclusions, find_kept, within_range
from .steps import UNEVEN
from .table import Layout, Table, gather
from .totals_and_notes import (
    only_periods,
    only_units,
    warn_of_aggregates,
    without_notes,
    without_totals,
)

__all__ = ["read_panel"]


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    unit: Hashable = None,
    time: Hashable | list[Hashable] = None,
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
    exclude: Hashable | Iterable[Hashable] | Mapping[str, Any] = None,
    keep: Hashable | Iterable[Hashable] = None,
    periods: Sequence[Any] | None = None,
    every: str | None = None,
) -> Panel:
    """Read a DataFrame, or a CSV, TSV, Excel, Stata or Parquet file, which may be compressed.

    Parameters
    ----------
    source : str, Path or DataFrame
        The table, of at most 5,000 units and 50 million cells (units times periods). A DataFrame
        may be one of pandas or of polars.
    unit, time, outcome : label, optional
        Column names. Give all three for a long table, `unit` alone for a table with a column for
        each period, and `time` alone for one with a column for each unit. `time` may be a list,
        such as `["year", "month"]`.
    covariates : list, optional
        Columns of further predictors, each constant within a unit.
    weight : label, optional
        The column of population weights, which is constant within a unit.
    encoding : str, optional
        Of a text file. By default UTF-8, UTF-16 or UTF-32, else Windows-1252 with a warning.
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default the one that has the named columns.
        In a .zip archive, it chooses a file likewise, or else a sheet of the workbook in it.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, where the dates do not show it.
    date_format : str, optional
        A `strptime` format, for dates in an unusual spelling. It may also have %q for a quarter.
    missing : {"error", "drop_units", "drop_periods", "fill_zero", "fill_previous"}, optional
        What to do about absent rows, empty cells and words among the outcomes.
    repeated : {"error", "sum", "mean", "drop"}, optional
        What to do about several values of one unit and period. "drop" removes exact copies.
    uneven : {"error", "keep", "insert"}, optional
        What to do about uneven time steps. "insert" counts the absent periods as missing.
    exclude : label, list or dict, optional
        Units, periods or columns to leave out. Where a name could be either, give a dict with
        "units" and "periods", alone or among the other names.
    keep : label or list, optional
        Columns or units that are data, although they look like a calendar, a flag or a total.
    periods : tuple, optional
        The first and the last period to read, such as `(2001, 2019)`. Either may be None.
    every : {"day", "week", "month"}, optional
        Add orders or days up into these periods, by the clock time as written. Weeks begin on
        Monday. A first or last week or month that the file's days do not fill is dropped.

    Returns
    -------
    Panel
        The outcomes, covariates and population weights.

    Raises
    ------
    ValueError
        If the table is ambiguous or incomplete. The message names the place, and the argument that
        settles it.

    Warns
    -----
    ReadingWarning
        If anything is dropped, filled or combined.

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
    choice(every, "every", (None, *adding_up.PERIODS))
    predictors = list(as_tuple(covariates))
    weights = [] if weight is None or weight in predictors else [weight]
    layout = Layout(unit, _time_columns(time, source), outcome, (*predictors, *weights))
    timeline = Timeline(dayfirst, date_format, uneven, every)

    # The cells that hold data, and the period that each label means.
    opened = open_source(source, layout, encoding, sheet)
    table = gather(opened, layout, adds_up=every is not None)
    style = numbers.Style(decimal, table.numbers.shown_mark(), opened.separator == ",")
    exclusions = find_exclusions(table, exclude)
    kept = find_kept(table, keep)
    table, meant = _data(table, exclusions, kept, timeline)
    moments = meant
    if every:
        meant = adding_up.first_days(moments, every)
    excluded = excluded_periods(table, meant, exclusions)
    unwanted = excluded | ~within_range(meant, periods)
    if every:
        unwanted = unwanted | adding_up.unfilled(moments, meant, every)
    table = _without_periods(table, meant.index[unwanted])

    # The unit and the period that each cell belongs to.
    units, unit_places = read_units(list(table.labels(unit).categories))
    used = meant[table.labels(layout.time).categories]
    if every:
        times = adding_up.all_periods(used, every, len(units))
        times = times[times.isin(used) if uneven == "keep" else ~times.isin(meant[excluded])]
    else:
        if repeated == "error":
            timeline.refuse_collisions(used)
        times = timeline.periods(used, meant[excluded], len(units))
    unit_of_cell = table.spread(unit, unit_places)
    period_of_cell = table.spread(layout.time, times.get_indexer(used))
    slots = (unit_of_cell * len(times) + period_of_cell).ravel()

    # One value for each unit and period.
    values = numbers.read(table.numbers, table.cells, table.where, style)
    size = len(units) * len(times)
    if every:
        own_moments = moments[used.index]
        moment_of_cell = table.spread(layout.time, pd.factorize(own_moments)[0]).ravel()
        grid = add_up(table, slots, moment_of_cell, values, size, repeated, missing)
        if every != "day":  # a day with no row is missing, but a week would hide it
            label_of_cell = table.spread(layout.time, np.arange(len(used))).ravel()
            adding_up.warn_of_holes(units, unit_of_cell.ravel(), own_moments.iloc[label_of_cell])
    else:
        grid = combine(table, slots, values, size, repeated, missing)
    found = pd.DataFrame(
        grid.reshape(len(units), -1), units.rename(unit), times.rename(layout.time)
    )
    found = without_totals(found, kept, parts_left_out=bool(exclusions.units))
    outcomes = complete(found, words_among(table, np.isnan(grid)[slots]), missing)
    warn_of_aggregates(found, outcomes.index, kept)

    style = replace(style, usual=table.numbers.shown_mark() or style.usual)
    described = _covariates(table, units[unit_of_cell[:, 0]], outcomes.index, style)
    return Panel(outcomes, described[predictors], None if weight is None else described[weight])


def _time_columns(time: Any, source: Any) -> tuple[Hashable, ...]:
    """A tuple names several columns, unless a DataFrame has a column of just that name."""
    is_label = isinstance(source, pd.DataFrame) and isinstance(time, tuple) and time in source
    return (time,) if is_label else as_tuple(time)


def _data(
    table: Table, exclusions: Exclusions, kept: set[str], timeline: Timeline
) -> tuple[Table, pd.Series]:
    """The table without what is not data, and the period that each of its labels means."""
    layout = table.layout
    table = table.without(layout.unit, exclusions.units)
    if exclusions.periods:
        # True periods stay for now, so that the hole they leave is known not to be an uneven step.
        labels = table.labels(layout.time).categories
        strangers = labels[~of_the_usual_kind(list(labels), timeline.date_format)]
        table = table.without(layout.time, exclusions.periods.intersection(strangers))
    table = without_notes(table, timeline.date_format)
    if layout.time is None:
        table = only_periods(table, timeline.date_format, kept)
    if layout.unit is not None:
        check_size(len(table.labels(layout.unit).categories), 1)
    meant = timeline.meanings(table)
    if layout.unit is None:
        table = only_units(table, pd.Index(meant)[table.labels(layout.time).codes], kept)
    return table, meant


def _without_periods(table: Table, labels: pd.Index) -> Table:
    shorter = table.without(table.layout.time, labels)
    before, after = (part.labels(table.layout.unit).categories for part in (table, shorter))
    if len(gone := before.difference(after)):
        warn(
            f"Left out the unit {listing(gone)}, which has no row in the periods that are read.",
            ReadingWarning,
        )
    return shorter


def _covariates(
    table: Table, unit_of_row: pd.Index, units: pd.Index, style: numbers.Style
) -> pd.DataFrame:
    """One value for each unit, of each covariate and of the weight."""
    covariates = pd.DataFrame(index=units)
    for name in table.layout.covariates:
        cells = table.covariates[name]
        values = numbers.read(numbers.scan(cells), cells, table.row, style)
        covariates[name] = covariate_by_unit(table, name, values, unit_of_row, units)
    return covariates
