"""From a file to a panel.

`files` finds the table, and `table` melts it into one row for each cell. `selection` and `not_data`
leave rows out, `periods` and `numbers` parse the rest, and `pivot` or `adding_up` arranges them.
`doubts` stops on a panel that would mislead.
"""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from scdesign.basics.checks import choice, warn
from scdesign.basics.labels import as_tuple, listing
from scdesign.panel.panel import Panel
from scdesign.warnings import ReadingWarning

from . import adding_up, doubts, not_data, numbers, pivot, selection
from .files import open_table
from .labels import as_text, check_size
from .periods import Timeline
from .steps import UNEVEN
from .table import SPARE_LABELS, Layout, labels_of, melt, places, where

__all__ = ["read_panel"]


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    unit: Hashable | list[Hashable] = None,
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
        each period, and `time` alone for one with a column for each unit. `unit` and `time` may
        be lists, such as `["state", "city"]` and `["year", "month"]`.
    covariates : list, optional
        Columns of further predictors, each constant within a unit.
    weight : label, optional
        The column of population weights, which is constant within a unit.
    encoding : str, optional
        Of a text file. By default UTF-8, or what a byte-order mark says.
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default the visible one that has the named
        columns. In a .zip archive it names a file or, if no file has that name, a worksheet.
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
    keep : label, list or True, optional
        Columns or units that are data, although they look like a calendar, a flag or a sum of
        others. True vouches for every unit, and for values that look like running totals.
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
    choice(missing, "missing", pivot.MISSING)
    choice(repeated, "repeated", pivot.REPEATED)
    choice(uneven, "uneven", UNEVEN)
    choice(every, "every", (None, *adding_up.PERIODS))
    predictors = list(as_tuple(covariates))
    weights = [] if weight is None or weight in predictors else [weight]
    outcomes_column = () if outcome is None else (outcome,)
    described = (*predictors, *weights)
    layout = Layout(as_tuple(unit), as_tuple(time), outcomes_column, described, bool(every))
    timeline = Timeline(layout.time, dayfirst, date_format, uneven, every, as_written=keep is True)

    # One row for each cell that holds data.
    table, saved = open_table(source, layout, encoding, sheet)
    if saved.separator:
        table = not_data.without_long_lines(table, saved, trusted=keep is True)
    rows = melt(table, layout)
    all_units = labels_of(rows, "unit")
    all_labels = labels_of(rows, "period")
    check_size(len(all_units) - SPARE_LABELS, 1 if every else len(all_labels) - SPARE_LABELS)
    rows = numbers.scan(rows)
    usual_marks = list(numbers.shown_marks(rows))
    kept = selection.find_kept([*all_units, *saved.header], keep)
    rows, named_periods = selection.without_excluded(rows, saved.header, exclude, date_format)
    parts_left_out = rows["unit"].nunique() < len(all_units)
    rows = not_data.without_notes(rows, layout, date_format)
    if not layout.time:
        rows = not_data.only_periods(rows, date_format, kept)
    moments = timeline.meanings(rows)
    if not layout.unit:
        rows = not_data.only_units(rows, moments, kept)

    # The periods to read.
    meant = adding_up.first_days(moments, every) if every else moments
    excluded = selection.excluded_periods(meant, named_periods, [*all_units, *all_labels])
    wanted = selection.within_range(meant, periods) & ~excluded
    moments = not_data.subset(moments, wanted)
    unit_count = rows["unit"].nunique()
    if every:
        starts = adding_up.days_to_add(moments, every, unit_count)
        starts = starts[
            starts.isin(meant[wanted]) if uneven == "keep" else ~starts.isin(meant[excluded])
        ]
        moments = moments[meant[wanted].isin(starts)]
    rows = _in_periods(rows, moments)

    # One value for each unit and period.
    rows["value"] = numbers.read(rows, decimal, usual_marks, saved.separator)
    advice = pivot.advice_on_repeats(rows, table, layout) if repeated in ("error", "drop") else ""
    if every:
        found, cause = adding_up.add_up(rows, starts, repeated, missing, advice)
    else:
        if repeated == "error":
            timeline.refuse_collisions(moments)
        times = timeline.periods(moments, meant[excluded], rows["unit"].nunique())
        found = pivot.combine(rows, repeated, missing, advice).unstack().reindex(columns=times)
        cause = ""
    if (unread := rows["value"].isna()).any():
        cause += f" {where(rows, unread)} is not a number."
    units = pivot.in_natural_order(labels_of(rows, "unit"))
    found = found.set_axis(found.index.astype(object)).loc[units.index]
    found = doubts.without_totals(found, kept, parts_left_out)
    if keep is not True:
        doubts.refuse_two_spellings(found, kept, fills_gaps=missing not in pivot.DROPS)
    outcomes = pivot.complete(found, missing, cause)
    if keep is not True:
        doubts.refuse_running_totals(outcomes)
        doubts.refuse_aggregates(found, outcomes.index, kept)
        if not layout.unit:
            doubts.refuse_flags(outcomes, kept)

    constants = pd.DataFrame(index=outcomes.index)
    lines = rows[~rows.index.duplicated() & rows["unit"].isin(outcomes.index)]
    usual_marks = list(numbers.shown_marks(rows)) or usual_marks
    for name, place in zip(described, places(described, saved.header), strict=True):
        cells = numbers.scan(lines.assign(cell=table.iloc[:, place]))
        cells["value"] = numbers.read(cells, decimal, usual_marks, saved.separator)
        constants[name] = pivot.constant_by_unit(cells, name)
    index = pd.Index(units[outcomes.index], name=_name(layout.unit))
    outcomes = outcomes.set_axis(index).rename_axis(columns=_name(layout.time))
    constants = constants.set_axis(index)
    return Panel(outcomes, constants[predictors], None if weight is None else constants[weight])


def _in_periods(rows: pd.DataFrame, moments: pd.Series) -> pd.DataFrame:
    """The rows whose labels are among those of `moments`, each with its `time`."""
    chosen = not_data.subset(rows, rows["period"].isin(moments.index))
    if gone := sorted(set(labels_of(rows, "unit")) - set(labels_of(chosen, "unit"))):
        reason = "which has no row in the periods that are read"
        warn(f"Left out the unit {listing(gone)}, {reason}.", ReadingWarning)
    labels = chosen["period"].cat.set_categories(moments.index)
    return chosen.assign(time=moments.to_numpy()[labels.cat.codes])


def _name(columns: tuple[Hashable, ...]) -> Hashable:
    """The name of an axis whose labels come from these columns."""
    return " ".join(map(as_text, columns)) if len(columns) > 1 else next(iter(columns), None)
