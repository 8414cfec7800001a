"""Which of a later panel's periods are the history, and which are the experiment."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scdesign.basics.labels import as_given, listing, locate, quote, with_kinds
from scdesign.display.wording import Wording

from .calendar import Calendar
from .specification import Plan, Stages


class Named(NamedTuple):
    """What `exclude` or `keep` names: units by their labels, and periods by their times."""

    units: list[Any]
    times: list[int]
    is_all: bool = False

    def has_units(self, units: pd.Index) -> np.ndarray:
        """A mask of those `units` that are named."""
        return units.isin(self.units) | self.is_all

    def has_times(self, times: Any) -> np.ndarray:
        """A mask of those `times` that are named."""
        return np.isin(times, self.times) | self.is_all


def read_names(
    given: Any, argument: str, units: pd.Index, calendar: Calendar, beyond: int = 0
) -> Named:
    """The units and periods that `given` names. A label that could be either means a unit.

    A period may lie so many steps `beyond` the calendar's last.
    """
    if argument == "keep" and isinstance(given, bool):
        return Named([], [], is_all=given)
    named = Named([], [])
    for name, kinds in with_kinds(given, argument):
        try:
            if "units" in kinds:
                named.units.extend(units[locate(units, [name], argument, "unit", "in the design")])
                continue
        except ValueError:
            if "periods" not in kinds or not _times(name, calendar, beyond):
                raise
        if not (times := _times(name, calendar, beyond)):
            locate(calendar.labels, [name], argument, "period")  # refuses it, with suggestions
        named.times.extend(times)
    return named


def _times(name: Any, calendar: Calendar, beyond: int) -> range:
    """The times of the periods that a name touches. Among weeks, 2025-03 touches five or six."""
    with contextlib.suppress(ValueError):
        first, _ = calendar.start(name)
        last, _ = calendar.end(name)
        return range(max(first, 0), min(last, calendar.times[-1] + beyond) + 1)
    return range(0)


class Window(NamedTuple):
    """The periods of an analysis, and what was done to find them."""

    stages: Stages  # by position in the later panel
    notes: list[str]
    share: float  # of the treated time, that is analysed


def settle(
    plan: Plan,
    history: pd.Index,
    calendar: Calendar,
    start: Any,
    end: Any,
    *,
    excluded: Named,
    kept: Named,
    to_the_end: bool,
) -> Window:
    """The periods from `start` to `end`, and the design's `history` before them.

    Without an `end`, the experiment has its planned length, unless it is to run `to_the_end`.
    """
    labels = calendar.labels
    times = calendar.times
    if start is None:
        start = plan.parameters.get("start")
    last_known, _ = calendar.end(history[-1])
    first, first_whole = _start(plan, calendar, start, last_known)
    last, last_whole = _end(plan, calendar, end, first, excluded, kept, to_the_end)

    is_treated = (first <= times) & (times <= last)
    is_partly = is_treated & ((times < first_whole) | (times > last_whole)) & ~kept.has_times(times)
    is_excluded = excluded.has_times(times)
    experiment = np.flatnonzero(is_treated & ~is_partly & ~is_excluded)
    if not len(experiment):
        raise ValueError(
            "No experiment period is left to analyse, since each is excluded or was only partly "
            "treated. Check start=, end= and exclude=."
        )
    is_before = (times < first) & ~is_excluded
    fit, blank = (np.flatnonzero(labels.isin(part) & is_before) for part in (plan.fit, plan.blank))

    notes = []
    if first <= last_known:
        notes.append(f"The history is used only up to {quote(calendar.label(first - 1))}.")
    if is_partly.any():
        notes.append(f"Left out {listing(labels[is_partly])}, as only partly treated.")
    if left_out := sorted({time for time in excluded.times if time <= last}):
        notes.append(f"Left out {listing(map(calendar.label, left_out))}.")
    if plan.length:
        has_later = end is None and times[-1] > last
        notes += _length_notes(plan.length, calendar, last - first + 1, has_later)
    treated_time = last - first + 1 - calendar.untreated(start, first, end, last)
    stages = Stages(fit, blank, experiment, times, calendar.cycles)
    return Window(stages, notes, min(len(experiment) / treated_time, 1))


def _start(plan: Plan, calendar: Calendar, start: Any, last_known: int) -> tuple[int, int]:
    """The times of the first treated period, and of the first that was treated whole."""
    if start is None:
        first = whole = last_known + plan.screening.skipped + 1
    else:
        first, whole = calendar.start(start)
    if plan.draw and whole <= last_known:
        raise ValueError(
            f"start={as_given(start)!r} lies in the history, which runs to "
            f"{quote(calendar.label(last_known))}. The units were drawn after that, so they cannot "
            "have been treated earlier. Give a later start."
        )
    if first <= 0:
        raise ValueError(f"start={as_given(start)!r} leaves no history. Give a later one.")
    if first > calendar.times[-1]:
        raise ValueError(
            "There are no experiment periods to estimate: the data end at "
            f"{quote(calendar.labels[-1])}, before the experiment. Add its periods, or design "
            "with a smaller fit or blank."
        )
    return first, whole


def _end(
    plan: Plan,
    calendar: Calendar,
    end: Any,
    first: int,
    excluded: Named,
    kept: Named,
    to_the_end: bool,
) -> tuple[int, int]:
    """The times of the last treated period, and of the last that was treated whole."""
    reach = int(calendar.times[-1])
    if end is not None:
        last, whole = calendar.end(end)
        if last < first:
            raise ValueError(
                f"end={as_given(end)!r} lies before the experiment, which begins at "
                f"{quote(calendar.label(first))}. Give its last period."
            )
        lack = f"end={as_given(end)!r} lies beyond the data."
    elif plan.length and not to_the_end:
        last = whole = first + plan.length - 1
        lack = (
            f"{_planned_for(plan.length, calendar)}, but the data have only "
            f"{reach - first + 1} of them."
        )
    else:
        return reach, reach
    is_complete = excluded.has_times(range(reach + 1, whole + 1)).all()
    if not is_complete and not kept.is_all:
        raise ValueError(
            f"{lack} Wait for the rest, since looking early raises false alarms. If it really "
            f"ended early, give end={as_given(calendar.labels[-1])!r}."
        )
    return (last, whole) if is_complete else (reach, reach)


def _planned_for(length: int, calendar: Calendar) -> str:
    return f"The experiment was planned for {Wording.counted(length, calendar.step)}"


def _length_notes(planned: int, calendar: Calendar, length: int, has_later: bool) -> list[str]:
    planning = _planned_for(planned, calendar)
    if length != planned:
        return [
            f"{planning}, and is taken to span {length}. If its end was chosen by how the results "
            "looked, they are less certain than they seem."
        ]
    if has_later:
        return [
            f"{planning}, so later ones are left out. If it began late or ran longer, say so with "
            "start= or end=."
        ]
    return []
