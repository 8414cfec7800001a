"""Adding orders or days up into days, weeks or months."""

import numpy as np
import pandas as pd

from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote
from scdesign.basics.runs import run_lengths
from scdesign.warnings import ReadingWarning

from .labels import check_size, more
from .steps import odd_steps

# The names that pandas has for each kind of period, and for a row of their first days.
PERIODS = {"day": "D", "week": "W-SUN", "month": "M"}
FIRST_DAYS = {"day": "D", "week": "W-MON", "month": "MS"}
RARE = 0.01  # the expected number of so long a run of empty days, in the whole file
TWO_WEEKS = pd.Timedelta(days=14)  # a weekday with no row in so long is one on which all are shut


class DroppedPeriodWarning(ReadingWarning):
    """Unfilled periods were dropped. `periods` has their first days."""

    periods: pd.DatetimeIndex


def first_days(moments: pd.Series, every: str) -> pd.Series:
    """The first day of the day, week or month that each moment falls in."""
    if moments.dtype.kind != "M":
        raise ValueError(
            f"{setting('every', every)} needs dates, but the periods are numbers such as "
            f"{moments.iloc[0]}. Leave it out, or describe the dates in {setting('date_format')}."
        )
    starts = moments.dt.to_period(PERIODS[every]).dt.start_time.astype(moments.dtype)
    days = _days(moments)
    are_longer = len(days) > 2 and not odd_steps(days) and (days[1] - days[0]).days > 1
    if are_longer and not days.equals(all_periods(starts, every, units=1)):
        raise ValueError(
            f"The rows stand for periods longer than a day ({listing(days, 3)}), which "
            f"{setting('every', every)} would have to split. Leave it out, or export days."
        )
    return starts


def all_periods(starts: pd.Series, every: str, units: int) -> pd.DatetimeIndex:
    """Every period from the first of `starts` to the last, also those that have no row."""
    periods = pd.date_range(starts.min(), starts.max(), freq=FIRST_DAYS[every])
    check_size(units, len(periods))
    return pd.DatetimeIndex(periods.to_numpy(), dtype=starts.dtype)


def unfilled(moments: pd.Series, starts: pd.Series, every: str) -> np.ndarray:
    """A mask of the moments in a first or last period that reaches beyond the file's days."""
    days = _days(moments)
    if every == "day" or (len(days) > 1 and days.equals(all_periods(starts, every, units=1))):
        return np.zeros(len(moments), dtype=bool)
    first, last = (day.to_period(PERIODS[every]) for day in days[[0, -1]])
    expected = pd.date_range(first.start_time, last.end_time)
    if days[-1] - days[0] >= TWO_WEEKS:
        expected = expected[expected.day_of_week.isin(days.day_of_week)]
    beyond = expected[(expected < days[0]) | (expected > days[-1])]
    partial = beyond.to_period(PERIODS[every]).unique().start_time
    is_dropped = starts.isin(partial).to_numpy()
    span = f"The file runs from {quote(days[0])} to {quote(days[-1])}"
    if is_dropped.all():
        raise ValueError(f"{span}, and fills no whole {every}. Export more, or add up by day.")
    if is_dropped.any():
        dropped = DroppedPeriodWarning(
            f"{span}. Dropped the {every} that begins on {' and on '.join(map(quote, partial))}, "
            "which those days do not fill."
        )
        dropped.periods = partial
        warn(dropped)
    empty = expected.difference(days).difference(beyond)
    if len(empty):
        warn(
            f"No unit has a row on {listing(empty)}, so nothing was added for that day. If the "
            "export has a hole there, fill it.",
            ReadingWarning,
        )
    return is_dropped


def warn_of_holes(units: pd.Index, unit_of_cell: np.ndarray, moments: pd.Series) -> None:
    """Name a unit that has no row for more days running than its other rows make likely."""
    day_of_cell, days = pd.factorize(moments.dt.normalize(), sort=True)
    is_absent = np.ones((len(units), len(days)), dtype=bool)
    is_absent[unit_of_cell, day_of_cell] = False
    runs = run_lengths(is_absent)
    longest = runs.max(axis=1)
    usual_rate = (is_absent.sum(axis=1) - longest + 1) / (len(days) - longest + 2)
    has_hole = (longest > 0) & (is_absent.size * usual_rate**longest < RARE)
    if has_hole.any():
        unit = has_hole.argmax()
        end = runs[unit].argmax()
        warn(
            f"{quote(units[unit])}{more(has_hole.sum())} usually has rows, but has none from "
            f"{quote(days[end - longest[unit] + 1])} to {quote(days[end])}. Nothing was added for "
            "those days. If the export lacks them, fill them in.",
            ReadingWarning,
        )


def _days(moments: pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(moments.dt.normalize().unique()).sort_values()
