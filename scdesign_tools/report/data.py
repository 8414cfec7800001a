"""Reading an experiment's file, and settling which of its periods are history and which are not."""

import contextlib
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from scdesign import Design, Panel, datasets, read_panel
from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.basics.labels import as_given, as_tuple, listing
from scdesign.display.wording import Wording
from scdesign.panel.reading.adding_up import DroppedPeriodWarning
from scdesign.panel.reading.dates import read_date
from scdesign.panel.reading.selection import UnknownName, as_entries
from scdesign.plan.later_data import require_periods, require_units, warn_of_new_units
from scdesign.plan.storage import Record
from scdesign.warnings import (
    PartlyTreatedWarning,
    RevisedHistoryWarning,
    ScdesignWarning,
    UnplannedLengthWarning,
)
from scdesign.workflow.design import record_of

from .days import Calendar, in_words

Reading = dict[str, Any]
OTHER_SCALE = 3  # few markets triple by themselves


class Data(NamedTuple):
    """A panel that ends with the experiment, or with the history if there is none yet."""

    panel: Panel
    known: int  # the number of periods before the experiment
    left_out: list[Any]  # the design's markets that are not analysed
    start: Any  # as it was given, or else the first period that the file does not reach into


def read_experiment(
    file: str,
    reading: Reading,
    *,
    design: Design | None = None,
    start: Any = None,
    end: Any = None,
    length: int | None = None,
    leave_out: Any = None,
    history_file: str = "",
) -> Data:
    """Read the file for a design or, if there is one, for its analysis.

    Parameters
    ----------
    file : str
        The export, or "" for the Texas example.
    reading : dict
        The options of `read_panel`.
    design : Design, optional
        The saved design. The file must then hold its markets, its history and the experiment.
    start, end : date or number, optional
        The first and the last treated period, or a day within it.
    length : int, optional
        The planned number of periods. Without `end`, exactly so many are analysed.
    leave_out : label or list, optional
        Markets to leave out of the analysis.
    history_file : str, optional
        The first export, for the oldest periods if `file` has lost them.

    Returns
    -------
    Data
        The `panel`, the number of periods `known` before the experiment, the markets that were
        `left_out`, and the `start`, which is None if the experiment follows the history at once.

    Examples
    --------
    >>> read_experiment("", {}, start="2015-01").known
    132
    """
    record = None if design is None else record_of(design)
    left_out: list[Any] = []
    if record is not None:
        panel, left_out = _second_export(file, reading, record, leave_out, history_file)
    else:
        named = [*as_entries(reading.get("exclude")), *as_tuple(leave_out)]
        panel, earliest = _first_export(file, reading, named)
        if start is None and end is None:
            start = earliest
    known, stop = _settle_periods(panel.periods, record, start, end, length)
    outcomes = panel.outcomes.iloc[:, :stop]
    return Data(Panel(outcomes, panel.covariates, panel.weights), known, left_out, start)


def _first_export(file: str, reading: Reading, excluded: list[Any]) -> tuple[Panel, Any]:
    """The history and, if the file's last periods were left out, the period after them."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        panel = _read(file, reading | {"exclude": excluded})
    reach = panel.periods[-1]
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
        if isinstance(warning.message, DroppedPeriodWarning) and not reading.get("periods"):
            reach = max(reach, *warning.message.periods)
    # Any name with a digit may be a period's. Reading again without those names tells.
    others = [name for name in excluded if not re.search(r"\d", str(name))]
    if others != excluded:
        lenient = {"exclude": others, "missing": "fill_zero", "uneven": "keep"}
        with _quietly(), contextlib.suppress(ValueError, TypeError):
            reach = max(reach, _read(file, reading | lenient).periods[-1])
    if reach == panel.periods[-1]:
        return panel, None
    calendar = Calendar(panel.periods)
    last, _ = calendar.end(as_given(reach))
    return panel, as_given(calendar.label(last + 1))


# --- The second export, held against the design ---


def _second_export(
    file: str, reading: Reading, record: Record, leave_out: Any, history_file: str
) -> tuple[Panel, list[Any]]:
    plan, _, history, _ = record
    by_text = {str(unit): unit for unit in plan.units}
    earlier = as_entries(reading.get("exclude"))
    named = [str(name) for name in [*as_tuple(leave_out), *earlier]]
    left_out = list(dict.fromkeys(by_text[name] for name in named if name in by_text))
    others = [name for name in as_tuple(leave_out) if str(name) not in by_text]
    units = plan.units.difference(left_out, sort=False)

    # What the first export had, the second may lack. Only a name that was just typed must be there.
    excluded = [_as_at_first(name, history.periods) for name in earlier]
    reading = reading | {"exclude": [*excluded, *others, {"units": left_out}]}
    if Calendar(history.periods).has_days and not history.periods.is_normalized:
        reading["uneven"] = "keep"  # the design has times of day, which summer time may move
    outcomes = _known_markets(file, reading, record, units, required=others)
    _require_same_step(outcomes.columns, history.periods)

    if history_file:
        recorded = {name: plan.parameters[name] for name in reading if name in plan.parameters}
        as_then = reading | recorded | {"exclude": reading["exclude"]}
        try:
            with _quietly():  # the design's report has passed on its warnings
                first = _known_markets(history_file, as_then, record, units, required=[])
            require_periods(history.periods[history.periods < outcomes.columns[0]], first.columns)
        except ValueError as error:
            raise ValueError(f"In {Path(history_file).name}: {error}") from None
        outcomes = _joined(first, outcomes, history.periods)
    if outcomes.columns[-1] < history.periods[-1]:
        words = Wording(history.periods, "")
        raise ValueError(
            f"The design's history ends with {words.when(history.periods[-1])}, but the data end "
            f"with {words.when(outcomes.columns[-1])}. Give the same history as then, with the "
            "experiment's periods added."
        )
    require_periods(history.periods, outcomes.columns)
    return Panel(outcomes), left_out


def _known_markets(
    file: str, reading: Reading, record: Record, units: pd.Index, required: list[Any]
) -> pd.DataFrame:
    """The outcomes of `units`. A new market is named, and its gaps do not stop the reading."""
    refusal = None
    try:
        outcomes = _read_what_is_there(file, reading, required).outcomes
    except ValueError as error:
        refusal = error
        try:
            with _quietly():
                filled = reading | {"missing": "fill_zero"}
                outcomes = _read_what_is_there(file, filled, required).outcomes
        except ValueError:
            raise refusal from None
    # One new name turns every market's number into text.
    unmatched = units[outcomes.index.get_indexer(units) < 0]
    outcomes = outcomes.rename(index={str(unit): unit for unit in unmatched})
    new = outcomes[record.plan.units.get_indexer(outcomes.index) < 0]
    absent = units[outcomes.index.get_indexer(units) < 0]
    require_units(record.plan, record.history, absent, new)
    warn_of_new_units(record.plan, new.index, ())
    if refusal is None:
        return outcomes.loc[units]
    if not len(new):
        raise refusal
    without_new = reading | {"exclude": [*reading["exclude"], {"units": list(new.index)}]}
    try:
        return _known_markets(file, without_new, record, units, required)
    except ValueError as error:
        raise ValueError(
            f"The file has the new market {listing(new.index)}. If that is another market's new "
            f"name, restore the earlier one. {error}"
        ) from None


def _read_what_is_there(file: str, reading: Reading, required: list[Any]) -> Panel:
    """Read, and pass over any name in `exclude` or `keep` that the file lacks, unless required."""
    try:
        return _read(file, reading)
    except UnknownName as error:
        if error.name in required:
            raise
        rest = {name: _without(error.name, reading.get(name)) for name in ("exclude", "keep")}
    return _read_what_is_there(file, reading | rest, required)


def _read(file: str, reading: Reading) -> Panel:
    if not file:
        return datasets.texas_housing()
    try:
        return read_panel(file, **reading)
    except FileNotFoundError:
        raise ValueError(f"There is no file {file}. Check its name and its folder.") from None


def _without(unknown: Any, given: Any) -> list[Any]:
    """The names of `exclude` or `keep`, less one."""
    rest = []
    for entry in as_entries(given):
        if isinstance(entry, Mapping):
            rest.append({kind: _without(unknown, entry[kind]) for kind in entry})
        elif entry != unknown:
            rest.append(entry)
    return rest


def _as_at_first(name: Any, history: pd.Index) -> Any:
    """An excluded name that would be a period beyond the history can now only be a market.

    It was a market's number, or else a last period that was unfinished then and is whole now.
    """
    is_later = False
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        period = int(name) if history.dtype.kind == "i" else read_date(str(name), dayfirst=False)
        is_later = period > history[-1]
    return {"units": [name]} if is_later else name


def _require_same_step(periods: pd.Index, recorded: pd.Index) -> None:
    now, then = (Wording(labels, "").step for labels in (periods, recorded))
    if (now != then and len(periods) > 1) or periods.dtype.kind != recorded.dtype.kind:
        remedy = "Export them in the same way."
        if now == "day" and then in ("week", "month"):
            remedy = f"Export them in the same way, or set {setting('every', then)}."
        raise ValueError(
            f"The design has {then}s, such as {listing(recorded, 2)}, but the file has {now}s, "
            f"such as {listing(periods, 2)}. {remedy}"
        )


def _joined(first: pd.DataFrame, second: pd.DataFrame, history: pd.Index) -> pd.DataFrame:
    """The second export, with the history that it has lost. Its own first period may be cut."""
    if second.columns[0] > Calendar(history).label(len(history)):
        words = Wording(history, "")
        raise ValueError(
            f"The history ends with {words.when(history[-1])}, and the new file only begins with "
            f"{words.when(second.columns[0])}. Export it again from an earlier date."
        )
    taken = history[history < second.columns[0]]
    opening = second.columns[0]
    if opening in history and opening in first and first[opening].sum() > second[opening].sum():
        taken = history[history <= opening]
    if len(second.columns.intersection(history)) <= 1:  # then no revision would show a new scale
        ratio = (second.abs().mean(axis=1) / first.abs().mean(axis=1)).median()
        if not 1 / OTHER_SCALE < ratio < OTHER_SCALE:
            warn(
                f"The typical market's outcome in the new file is {ratio:.3g} times that in the "
                "history. Check that both files have the same outcome, on the same scale.",
                RevisedHistoryWarning,
            )
    both = pd.concat([first[taken], second.drop(columns=taken, errors="ignore")], axis="columns")
    return both.rename_axis(columns=second.columns.name)


def _quietly() -> contextlib.AbstractContextManager[Any]:
    return warnings.catch_warnings(action="ignore", category=ScdesignWarning)


# --- Where the experiment begins and ends ---


def _settle_periods(
    periods: pd.Index, record: Record | None, start: Any, end: Any, length: int | None
) -> tuple[int, int]:
    """The position of the first experiment period, and the position after the last."""
    calendar = Calendar(periods)
    words = Wording(periods, "")
    earliest = 0 if record is None else periods.get_loc(record.history.periods[-1]) + 1
    first, first_day = earliest, None
    if start is not None:
        first, first_day = _start(calendar, words, start, earliest)
    stop, last_day = len(periods), None
    if end is not None:
        last, last_day = calendar.end(end)
        stop = min(last + 1, stop)
        if stop <= first:
            before = "the file's first period" if first <= 0 else "the experiment's start"
            raise ValueError(f"{setting('end', end)} lies before {before}. Give a later one.")
    if record is None and start is None:
        return stop, stop
    if record is None and first >= stop:  # the experiment is still to come
        _warn_of_parts(calendar, words, first, first + 1, first_day, None)
        return stop, stop

    if first >= stop:
        raise ValueError(
            f"The data end with {words.when(periods[-1])}, before the experiment. Add the "
            f"experiment's {words.step}s to the file."
        )
    if end is not None and last >= stop:
        last_day = None
        message = f"The data end with {words.when(periods[-1])}, before {setting('end', end)}."
        warn(f"{message} The rest of the experiment is not counted.", PartlyTreatedWarning)
    if (
        length is not None
        and record is not None
        and not _lasts(calendar, first, length, first_day, last_day)
    ):
        stop = _as_planned(periods, words, first, stop, length, has_end=end is not None)
    _warn_of_parts(calendar, words, first, stop, first_day, last_day)
    return first, stop


def _start(calendar: Calendar, words: Wording, start: Any, earliest: int) -> tuple[int, Any]:
    first, day = calendar.start(start)
    if first >= max(earliest, 1):
        return first, day
    if not earliest:
        raise ValueError(f"{setting('start', start)} leaves no history. Give a later one.")
    last_known = words.when(calendar.label(earliest - 1))
    if first < earliest - 1 or day == calendar.first(first):
        raise ValueError(
            f"{setting('start', start)} lies in the design's history, whose last {words.step} is "
            f"{last_known}. Give a later one."
        )
    warn(
        f"{setting('start', start)} falls inside the history's last {words.step} ({last_known}). "
        f"The analysis begins with the next {words.step}, and takes those treated days for "
        "untreated, so the estimate is too small.",
        PartlyTreatedWarning,
    )
    return earliest, None


def _lasts(calendar: Calendar, first: int, length: int, first_day: Any, last_day: Any) -> bool:
    """Whether the treated days are as many as `length` periods have, though they may span more."""
    if not calendar.has_days or first_day is None or last_day is None:
        return False
    return last_day - first_day == calendar.last(first + length - 1) - calendar.first(first)


def _as_planned(
    periods: pd.Index, words: Wording, first: int, stop: int, length: int, has_end: bool
) -> int:
    """The position after the last period that is analysed."""
    available = stop - first
    if available == length:
        return stop
    planning = f"The experiment was planned for {words.counted(length, words.step)}"
    if has_end:
        warn(
            f"{planning}, but this report covers {available}. If its end was chosen by how the "
            "results looked, they are less certain than they seem.",
            UnplannedLengthWarning,
        )
        return stop
    if available < length:
        raise ValueError(
            f"{planning}, but the file has only {available} of them. Wait for the rest, since "
            "looking early raises false alarms. If it really ended early, give "
            f"{setting('end', as_given(periods[-1]))}."
        )
    warn(
        f"{planning}, so the file's last {words.counted(available - length, words.step)} went "
        f"unused. If it began late or ran longer, say so with {setting('start')} or "
        f"{setting('end')}.",
        UnplannedLengthWarning,
    )
    return first + length


def _warn_of_parts(
    calendar: Calendar, words: Wording, first: int, stop: int, first_day: Any, last_day: Any
) -> None:
    """Warn if the treatment began or ended inside a period."""
    if not calendar.has_days:
        return
    opening, closing = calendar.first(first), calendar.last(stop - 1)
    days = {"start": (first_day or opening, first), "end": (last_day or closing, stop - 1)}
    inside = [
        f"{setting(name)} ({in_words(day)}) falls inside the {words.step} that begins on "
        f"{in_words(calendar.first(position))}"
        for (name, (day, position)), edge in zip(days.items(), (opening, closing), strict=True)
        if day != edge
    ]
    if not inside:
        return
    treated = (days["end"][0] - days["start"][0]).days + 1
    analysed = (closing - opening).days + 1
    size = (
        f"Of those {analysed} days, {treated} were treated. The total counts them all, but the "
        f"lift on a treated day was about {analysed / treated:.2f} times the lift shown."
    )
    if last_day is None:
        full_length = as_given(first_day + (closing - opening))
        size += (
            f" If the treatment ran for all {analysed} days, some are missing from the total, so "
            f"give {setting('end', full_length)} too."
        )
    if first >= len(calendar.periods):
        size = "Its untreated days will dilute the lift."
    doubt = ""
    if calendar.may_be_by_ends:
        doubt = " If the file's dates are the weeks' last days, give those dates instead."
    message = f"{', and '.join(inside)}. Whole {words.step}s are analysed. {size}{doubt}"
    warn(message, PartlyTreatedWarning)
