"""Which days each period covers, including the periods that are still to come."""

import bisect
import re
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.advice import setting
from scdesign.display.wording import Wording
from scdesign.panel.reading.steps import clock, commonest

DAY = pd.Timedelta(days=1)
WEEK = 7
MONTHS = ("month", "quarter", "year")
ENDS = re.compile(r"(?<![a-z])(week|period)?end|^w\W?e$")  # in the name of the column of dates
STARTS = re.compile(r"start|begin|commenc|^w\W?c$")


class Calendar:
    """A panel's periods by their positions, which may lie beyond either end of the panel.

    A date stands for its period's first day, unless the dates are the ends of months, or are not
    Mondays and stand in a column called something like "week ending".
    """

    def __init__(self, periods: pd.Index) -> None:
        self.periods = periods
        self.step = Wording(periods, "").step
        self._ticks, self._period_at = clock(periods)
        self._tick = commonest(np.diff(self._ticks)) if len(periods) > 1 else 1
        self._open_days = _open_days(periods) if self.step == "day" else None
        self.is_dated = isinstance(periods, pd.DatetimeIndex)
        self.has_days = self.is_dated and self._label(0, 1) - periods[0] >= DAY
        name = str(periods.name).casefold()
        is_unclear = self.step == "week" and periods[0].day_of_week != 0
        are_month_ends = self.has_days and periods.is_month_end.all()
        self.is_by_ends = are_month_ends or (is_unclear and bool(ENDS.search(name)))
        self.may_be_by_ends = is_unclear and not self.is_by_ends and not STARTS.search(name)

    def label(self, position: int) -> Any:
        """The period's own date or number."""
        return self._label(position, 0)

    def first(self, position: int) -> Any:
        """The period's first day, or its label if it has no days."""
        if not self.has_days:
            return self.label(position)
        if self.step == "day":
            return self.label(position).normalize()
        if self.is_by_ends:
            return self._label(position, -1).normalize() + DAY
        return self._start(self.label(position))

    def last(self, position: int) -> Any:
        """The period's last day, or its label if it has no days."""
        if not self.has_days:
            return self.label(position)
        if self.step == "day" or self.is_by_ends:
            return self.label(position).normalize()
        return self._start(self._label(position, 1)) - DAY

    def start(self, given: Any) -> tuple[int, Any]:
        """The position of the first treated period, and the first treated day."""
        day = self._read(given, "start")[0]
        position = self._first_to_reach(day, "start")
        is_whole = day <= self.first(position) or day == self._as_day(self.label(position))
        return position, self.first(position) if is_whole else day

    def end(self, given: Any) -> tuple[int, Any]:
        """The position of the last treated period, and the last treated day."""
        day = self._read(given, "end")[1]
        position = self._first_to_reach(day, "end")
        if day < self.first(position):  # it falls between two periods, as a weekend may
            return position - 1, self.last(position - 1)
        is_whole = day == self._as_day(self.label(position))
        return position, self.last(position) if is_whole else day

    def _label(self, position: int, steps: int) -> Any:
        nearest = int(np.clip(position, 0, len(self.periods) - 1))
        steps += position - nearest
        if not steps:
            return self.periods[nearest]
        if self._open_days is not None:
            return self.periods[nearest] + steps * self._open_days
        return self._period_at(self._ticks[nearest] - self._ticks[0] + steps * self._tick)

    def _start(self, label: pd.Timestamp) -> pd.Timestamp:
        return label.normalize().replace(day=1) if self.step in MONTHS else label.normalize()

    def _as_day(self, moment: Any) -> Any:
        return moment.normalize() if self.has_days else moment

    def _read(self, given: Any, name: str) -> tuple[Any, Any]:
        """The first and the last day that the user's words mean. 2025-03 is a whole month."""
        text = str(given)
        try:
            if not self.is_dated:
                return (int(text.removesuffix(".0")),) * 2
            moment = pd.to_datetime(text, format="ISO8601").tz_localize(None)
            is_span = re.fullmatch(r"\d{4}(-\d\d){0,2}", text)
            last = pd.Period(text).end_time.floor("s") if is_span else moment
            if pd.notna(moment):
                return self._as_day(moment), self._as_day(last)
        except (ValueError, AttributeError):
            pass
        form = "a date such as 2025-03-01" if self.is_dated else "the period's number"
        raise ValueError(f"{setting(name, given)} names no period. Give {form}.")

    def _first_to_reach(self, day: Any, name: str) -> int:
        """The first position whose period does not end before `day`. It is −1 at the least."""
        # Nobody plans so far ahead, and much later dates cannot be represented.
        positions = range(-1, 2 * len(self.periods) + 400 // (30 if self.step in MONTHS else 1))
        place = bisect.bisect_left(positions, day, key=self.last)
        if place == len(positions):
            raise ValueError(f"{setting(name)} lies far beyond the data. Check it.")
        return positions[place]


def _open_days(days: pd.DatetimeIndex) -> pd.offsets.CustomBusinessDay | None:
    """The step from one open day to the next, if some day of the week is never among the days."""
    is_open = np.isin(range(WEEK), days.day_of_week)
    if is_open.all() or len(days) < 2 * WEEK:
        return None
    return pd.offsets.CustomBusinessDay(weekmask=is_open.tolist())


def in_words(day: pd.Timestamp) -> str:
    """A day such as "Monday 6 January 2025"."""
    return f"{day:%A} {day.day} {day:%B %Y}"
