"""Whether the periods are evenly spaced, and which are absent if they are not."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote
from scdesign.warnings import ReadingWarning

from .labels import check_size, more

UNEVEN = ("error", "keep", "insert")
_STATA_WEEKS = 52  # in every year: the last is a day or two longer
LAST_YEAR = 2100  # a larger number that names a period is a count, or a date in a code


def odd_steps(periods: pd.Index) -> int:
    """How many steps between the sorted `periods` differ from the commonest."""
    if len(periods) < 3:
        return 0
    steps = np.diff(clock(periods)[0])
    return int((steps != commonest(steps)).sum())


def even_periods(periods: pd.Index, units: int, uneven: str, better: Callable[[], str]) -> pd.Index:
    """The sorted `periods`, with the absent ones inserted if the user asks for that.

    `better` gives advice if the labels would be more even when read in another way.
    """
    if uneven == "keep" or not odd_steps(periods):
        return periods
    ticks, period_at = clock(periods)
    steps = np.diff(ticks)
    step = commonest(steps)
    regular = not (steps % step).any()
    count = int(ticks[-1] - ticks[0]) // step + 1
    if uneven == "insert" and regular:
        check_size(units, count)
        full = pd.Index([period_at(i * step) for i in range(count)], dtype=periods.dtype)
        inserted = listing(full.difference(periods))
        warn(f"Inserted the period {inserted}, which no unit has.", ReadingWarning)
        return full
    odd = np.flatnonzero(steps != step)
    before = periods[odd[0]]
    after = periods[odd[0] + 1]
    due = period_at(ticks[odd[0]] - ticks[0] + step)
    remedy = "set uneven='keep' to take them as they are"
    if regular:
        remedy += ", or uneven='insert' to add the absent periods as missing values"
    elif isinstance(periods, pd.DatetimeIndex) and len(set(periods.time)) > 1:
        remedy = "set every='day', 'week' or 'month' to add up the rows"
    # Large numbers with wide holes between them are dates in some code, and `uneven` would hide it.
    if periods.dtype.kind == "i" and periods[-1] > LAST_YEAR and count > 2 * len(periods):
        remedy = "describe the dates that these numbers stand for in date_format="
    raise ValueError(
        f"The time steps are uneven: {quote(before)} is followed by {quote(after)} instead of "
        f"{quote(due)}{more(odd.size)}. Check the periods, or {better() or remedy}."
    )


def commonest(steps: np.ndarray) -> int:
    """The step that occurs most often."""
    lengths, counts = np.unique(steps, return_counts=True)
    return int(lengths[counts.argmax()])


def clock(periods: pd.Index) -> tuple[np.ndarray, Callable[[int], Any]]:
    """The periods counted in their calendar's ticks, and the period some ticks after the first."""
    first = periods[0]

    def ticks_of(length: Any) -> Callable[[int], Any]:
        return lambda ticks: first + int(ticks) * length

    if not isinstance(periods, pd.DatetimeIndex):
        return periods.to_numpy(), ticks_of(1)
    if len(set(periods.time)) == 1:
        months = (12 * periods.year + periods.month).to_numpy()
        if periods.is_month_end.all():
            return months, ticks_of(pd.offsets.MonthEnd())
        if periods.day.nunique() == 1:
            return months, ticks_of(pd.DateOffset(months=1))
        days = periods.to_numpy().astype("datetime64[D]")
        if np.is_busday(days).all() and np.diff(days).min() == np.timedelta64(1, "D"):
            return np.busday_count(days[0], days), ticks_of(pd.offsets.BusinessDay())
        weeks, odd_days = np.divmod(periods.day_of_year.to_numpy() - 1, 7)
        if not odd_days.any() and weeks.max() < _STATA_WEEKS and periods.year.nunique() > 1:
            ticks = _STATA_WEEKS * periods.year.to_numpy() + weeks
            return ticks, lambda later: _stata_week(ticks[0] + later)
    return periods.as_unit("us").asi8, ticks_of(pd.Timedelta(microseconds=1))


def _stata_week(count: int) -> datetime:
    year, week = divmod(int(count), _STATA_WEEKS)
    return datetime(year, 1, 1) + timedelta(weeks=week)
