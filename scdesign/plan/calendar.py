"""When each period falls, and which days it covers, including the periods that are still to come.

A period's *time* is the number of steps from the first period to it. An absent period leaves a
hole in the times, so that it neither shifts a season nor extends an experiment.
"""

import bisect
import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.labels import as_given, listing, locate
from scdesign.display.wording import Wording
from scdesign.panel.panel import are_dates
from scdesign.panel.reading.steps import LAST_YEAR, clock, commonest

DAY = pd.Timedelta(days=1)
WEEK = 7
YEAR = 52 * WEEK  # in whole weeks, so that a day keeps its day of the week
CYCLES_IN_DAYS = (1, WEEK, YEAR)
USUAL_CYCLES = (4, 7, 12, 52)  # numbered periods may be quarters, days, months or weeks
MOST_ODD_STEPS = 0.25  # of all steps: with more, the periods are irregular and have no holes
MONTHS = ("month", "quarter", "year")
ENDS = re.compile(r"(?<![a-z])(week|period)?end|^w\W?e$")  # in the name of the column of dates
STARTS = re.compile(r"start|begin|commenc|^w\W?c$")


class Calendar:
    """A panel's periods by their times, which may lie beyond either end of the panel.

    A date stands for its period's first day, unless the dates are the ends of months, or are not
    Mondays and stand in a column called something like "week ending".
    """

    def __init__(self, periods: pd.Index) -> None:
        self.labels = periods
        self.periods = periods = _dates_or_numbers(periods)
        self.is_dated = isinstance(periods, pd.DatetimeIndex)
        self.step = Wording(periods, "").step
        self._ticks, self._period_at = clock(periods)
        self._open_days = _open_days(periods) if self.step == "day" else None
        if self._open_days is not None:
            days = periods.to_numpy().astype("datetime64[D]")
            self._ticks = np.busday_count(days[0], days, self._open_days.weekmask)
        self._tick = commonest(np.diff(self._ticks)) if len(periods) > 1 else 1
        self.times = self._count_steps()
        self.has_days = self.is_dated and self.label(1) - periods[0] >= DAY
        name = str(periods.name).casefold()
        is_unclear = self.step == "week" and periods[0].day_of_week != 0
        are_month_ends = self.has_days and periods.is_month_end.all()
        self.is_by_ends = are_month_ends or (is_unclear and bool(ENDS.search(name)))
        self.may_be_by_ends = is_unclear and not self.is_by_ends and not STARTS.search(name)

    @property
    def cycles(self) -> tuple[int, ...]:
        """The numbers of steps after which a season may repeat, the shortest first."""
        if not self.is_dated:
            return USUAL_CYCLES
        if self._open_days is not None:
            days_per_step = WEEK / sum(self._open_days.weekmask)
        else:
            days_per_step = (self.label(4) - self.label(0)) / DAY / 4  # months differ in length
        steps = (round(days / days_per_step) for days in CYCLES_IN_DAYS)
        return tuple(cycle for cycle in steps if cycle > 1)

    def label(self, time: int) -> Any:
        """The period's own date or number."""
        nearest = max(int(self.times.searchsorted(time, "right")) - 1, 0)
        steps = int(time - self.times[nearest])
        if not steps:
            return self.periods[nearest]
        if self._open_days is not None:
            return self.periods[nearest] + steps * self._open_days
        return self._period_at(self._ticks[nearest] - self._ticks[0] + steps * self._tick)

    def first(self, time: int) -> Any:
        """The period's first day, or its label if it has no days."""
        if not self.has_days:
            return self.label(time)
        if self.is_by_ends and self.step != "day":
            return self.label(time - 1).normalize() + DAY
        day = self.label(time).normalize()
        return day.replace(day=1) if self.step in MONTHS else day

    def last(self, time: int) -> Any:
        """The period's last day, or its label if it has no days."""
        if not self.has_days:
            return self.label(time)
        if self.step == "day" or self.is_by_ends:
            return self.label(time).normalize()
        return self.first(time + 1) - DAY

    def start(self, given: Any, argument: str = "start") -> tuple[int, int]:
        """The times of the first period that the treatment touches, and of the first whole one."""
        if (time := self._time_of(given)) is not None:
            return time, time
        day, _ = self._read(given, argument)
        time = self._first_to_reach(day, argument)
        if day <= self.first(time) or day == self._as_day(self.label(time)):
            return time, time
        # If the dates are the weeks' last days after all, it is the next week that is not whole.
        is_in_doubt = self.may_be_by_ends and day > self.first(time) + DAY
        return time, time + 1 + int(is_in_doubt)

    def end(self, given: Any, argument: str = "end") -> tuple[int, int]:
        """The times of the last period that the treatment touches, and of the last whole one."""
        if (time := self._time_of(given)) is not None:
            return time, time
        _, day = self._read(given, argument)
        time = self._first_to_reach(day, argument)
        if day < self.first(time):  # it falls between two periods, as a weekend may
            return time - 1, time - 1
        is_whole = day in (self.last(time), self._as_day(self.label(time)))
        return time, time if is_whole else time - 1

    def untreated(self, start: Any, first: int, end: Any, last: int) -> float:
        """How much of the `first` and `last` periods lies before `start` or after `end`."""

        def share(days: pd.Timedelta, time: int) -> float:
            return days / (self.first(time + 1) - self.first(time))

        outside = 0.0
        if start is not None and self.start(start)[1] > first:
            outside += share(self._read(start, "start")[0] - self.first(first), first)
        if end is not None and self.end(end)[1] < last:
            outside += share(self.last(last) - self._read(end, "end")[1], last)
        return outside

    def _count_steps(self) -> np.ndarray:
        places = np.arange(len(self.periods))
        steps = np.maximum(np.round(np.diff(self._ticks) / (self._tick or 1)), 1)
        times = np.r_[0, steps.cumsum()].astype(int)
        is_coded = not self.is_dated and self.periods[-1] > LAST_YEAR  # as in 202412, 202501
        is_irregular = (steps > 1).sum() > MOST_ODD_STEPS * len(places)
        return places if is_coded or is_irregular or times[-1] > 2 * len(places) else times

    def _time_of(self, label: Any) -> int | None:
        """The time of the period that has this very label, if one has."""
        with contextlib.suppress(ValueError):
            return int(self.times[locate(self.labels, [label], "", "period")[0]])
        return None

    def _as_day(self, moment: Any) -> Any:
        return moment.normalize() if self.has_days else moment

    def _read(self, given: Any, argument: str) -> tuple[Any, Any]:
        """The first and the last day that the user's words mean. 2025-03 is a whole month."""
        text = str(given)
        with contextlib.suppress(ValueError, AttributeError):
            if self.labels.inferred_type == "integer":
                return (int(text.removesuffix(".0")),) * 2
            moment = pd.to_datetime(text, format="ISO8601").tz_localize(None)
            is_span = re.fullmatch(r"\d{4}(-\d\d){0,2}", text)
            last = pd.Period(text).end_time.floor("s") if is_span else moment
            if self.is_dated and pd.notna(moment):
                return self._as_day(moment), self._as_day(last)
        form = "a date with the year first, as in 2025-03-01"
        if not self.is_dated:
            form = f"one of the periods, such as {listing(self.labels[-3:])}"
        raise ValueError(f"{argument}={as_given(given)!r} names no period. Give {form}.")

    def _first_to_reach(self, day: Any, argument: str) -> int:
        """The first time whose period does not end before `day`. It is −1 at the least."""
        # Nobody plans so far ahead, and much later dates cannot be represented.
        times = range(-1, 2 * self.times[-1] + 400 // (30 if self.step in MONTHS else 1))
        place = bisect.bisect_left(times, day, key=self.last)
        if place == len(times):
            raise ValueError(f"{argument} lies far beyond the data. Check it.")
        return times[place]


def _dates_or_numbers(periods: pd.Index) -> pd.Index:
    """The periods as local dates or as rising whole numbers. Any other labels are only counted."""
    if isinstance(periods, pd.PeriodIndex):
        return periods.to_timestamp()
    if are_dates(periods):
        with contextlib.suppress(ValueError, TypeError):
            return pd.DatetimeIndex(periods).tz_localize(None)
    if periods.inferred_type == "integer" and periods.is_monotonic_increasing:
        return periods.astype(int)
    return pd.RangeIndex(len(periods))


def _open_days(days: pd.DatetimeIndex) -> pd.offsets.CustomBusinessDay | None:
    """The step from one open day to the next, if some day of the week is never among the days."""
    is_open = np.isin(range(WEEK), days.day_of_week)
    if is_open.all() or len(days) < 2 * WEEK:
        return None
    return pd.offsets.CustomBusinessDay(weekmask=is_open.tolist())
