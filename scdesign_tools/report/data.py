"""Reading an experiment's files, and turning the user's names into the library's labels.

The library settles the experiment's periods, and checks for markets that close, jump or appear.
"""

import contextlib
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from scdesign import Design, Panel, datasets, read_panel
from scdesign.basics.advice import setting
from scdesign.basics.labels import as_entries, as_given, listing, quote, with_kinds
from scdesign.display.wording import Wording
from scdesign.panel.reading.adding_up import DroppedPeriodWarning
from scdesign.panel.reading.dates import read_date
from scdesign.panel.reading.selection import UnknownName
from scdesign.plan.calendar import Calendar
from scdesign.plan.later_data import require_units
from scdesign.plan.storage import Record
from scdesign.plan.window import read_names
from scdesign.warnings import ScdesignWarning
from scdesign.workflow.design import record_of
from scdesign.workflow.safeguards import UnclearData

Reading = dict[str, Any]
Labels = dict[str, list[Any]]  # the "units" and the "periods", as `exclude` and `keep` take them
OTHER_SCALE = 3  # few markets triple by themselves
RESTATED = 1.1  # late records change a market's usual period by less
LEAST_OVERLAP = 3  # periods: of those that two exports share, the first and the last may be cut


class Data(NamedTuple):
    """A file's panel, and the arguments that go with it to the library."""

    panel: Panel
    known: int  # the number of periods before the experiment
    start: Any  # as it was given, or else the first period that the file does not reach into
    exclude: Labels | None
    keep: Labels | bool


def read_experiment(
    file: str,
    reading: Reading,
    *,
    design: Design | None = None,
    start: Any = None,
    end: Any = None,
    leave_out: Any = None,
    history_file: str = "",
    other_outcome: bool = False,
) -> Data:
    """Read the file for a design or, if there is one, for its analysis.

    Parameters
    ----------
    file : str
        The export, or "" for the Texas example.
    reading : dict
        The options of `read_panel`. Its `keep` may also name periods, or be True.
    design : Design, optional
        The saved design. The file must then hold its markets, its history and the experiment.
    start : date or number, optional
        The first treated period, or a day within it.
    end : date or number, optional
        Without a design, the last period to read.
    leave_out : label or list, optional
        Markets or periods to leave out, besides those that `reading` excludes.
    history_file : str, optional
        The first export, for the oldest periods if `file` has lost them.
    other_outcome : bool, optional
        Whether the outcome differs from the one that the design was made on.

    Returns
    -------
    Data
        The `panel`, the number of periods `known` before the experiment, the `start`, which is None
        if the experiment follows the history at once, and the labels to `exclude` and to `keep`.

    Examples
    --------
    >>> read_experiment("", {}, start="2015-01").known
    132
    """
    if design is None:
        excluded = [*as_entries(reading.get("exclude")), *as_entries(leave_out)]
        return _for_design(file, reading | {"exclude": excluded}, start, end)

    record = record_of(design)
    plan, _, history, _ = record
    earlier = as_entries(plan.parameters.get("exclude"))
    named = [entry for entry in as_entries(reading.get("exclude")) if entry not in earlier]
    named += as_entries(leave_out)
    outcomes, exclude = _second_export(file, reading, record, named)

    keep = _vouched(reading.get("keep"), outcomes)
    if history_file:
        first = _first_again(history_file, reading, record, exclude, other_outcome)
        _require_no_hole(outcomes.columns, design, start)
        outcomes = _joined(first, outcomes, record, keep)
    known = int((outcomes.columns <= history.periods[-1]).sum())
    return Data(Panel(outcomes), known, start, exclude, keep)


def first_periods(design: Design, start: Any) -> tuple[Calendar, int, int]:
    """The history's calendar, and the times of the first treated and the first whole period."""
    plan, _, history, _ = record_of(design)
    calendar = Calendar(history.periods)
    if start is not None:
        return calendar, *calendar.start(start)
    first = int(calendar.times[-1]) + plan.screening.skipped + 1
    return calendar, first, first


def planned_for(design: Design, length: int) -> Design:
    """Give a design another planned length.

    Parameters
    ----------
    design : Design
        The design, which does not change.
    length : int
        The number of experiment periods that `estimate` is to expect.

    Returns
    -------
    Design
        The same units and weights, with that length.

    Examples
    --------
    >>> import scdesign as sc
    >>> panel = sc.datasets.texas_housing()
    >>> design = sc.find_design(panel, fit=96, blank=31, max_treated=2)
    >>> len(planned_for(design, 3).estimate(panel).effects)
    3
    """
    record = record_of(design)
    plan = replace(record.plan, parameters=record.plan.parameters | {"length": length})
    return Design(*record._replace(plan=plan))


# --- The first export ---


def _for_design(file: str, reading: Reading, start: Any, end: Any) -> Data:
    keep = reading.get("keep")
    reading = reading | {"keep": _names(keep)}
    panel, earliest = _first_export(file, reading)
    others = _no_periods(keep, "keep", panel.periods)
    if strange := [name for name in others if _unit_named(name, panel.units) is None]:
        with _quietly():  # each is a column's name, or else a mistake that the reader refuses
            _read(file, reading, strange)
    calendar = Calendar(panel.periods)
    if end is not None:
        last, _ = calendar.end(end)
        if last < 0:
            raise ValueError(f"{setting('end', end)} lies before the file's first period.")
        panel = Panel(
            panel.outcomes.loc[:, calendar.times <= last], panel.covariates, panel.weights
        )
    elif start is None:
        start = earliest
    known = len(panel.periods)
    if start is not None:
        first, _ = calendar.start(start)
        known = min(known, int((calendar.times < first).sum()))
        if not known:
            raise ValueError(f"{setting('start', start)} leaves no history. Give a later one.")
    return Data(panel, known, start, None, _vouched(keep, panel.outcomes))


def _first_export(file: str, reading: Reading) -> tuple[Panel, Any]:
    """The history and, if the file's last periods were left out, the period after them."""
    excluded = reading["exclude"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        panel = _read(file, reading, _names(excluded))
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
    file: str, reading: Reading, record: Record, named: list[Any]
) -> tuple[pd.DataFrame, Labels]:
    """The outcomes, and the labels that are `named` for exclusion.

    Markets that are not the design's, and excluded periods, have zeros for their gaps. The library
    needs to see them, but their gaps must not stop the reading.
    """
    plan, _, history, _ = record
    left_out = _labels(named, "exclude", plan.units, history.periods)["units"]
    others = _no_periods(named, "exclude", history.periods)
    kept = _no_periods(reading.get("keep"), "keep", history.periods)
    reading = _as_designed(reading, record, [*others, {"units": left_out}])
    # What the first export had, the second may lack. Only a name that was just typed must be there.
    required = [name for name in [*others, *kept] if _unit_named(name, plan.units) is None]

    lenient = {"missing": "fill_zero"}
    lenient |= {"repeated": "sum"} if reading.get("repeated", "error") == "error" else {}
    lenient |= {"uneven": "keep"} if reading.get("uneven", "error") == "error" else {}
    with _quietly():
        everything = _outcomes(file, reading | lenient, plan.units, required)
    _require_same_step(everything.columns, history.periods)
    further = everything[~everything.index.isin(plan.units)]
    absent = plan.units[~plan.units.isin([*everything.index, *left_out])]
    require_units(plan, history, absent, further)

    exclude = _labels(named, "exclude", plan.units.append(further.index), history.periods)
    calendar = Calendar(everything.columns)
    periods = {"periods": exclude["periods"]}
    excluded = read_names(periods, "exclude", plan.units, calendar, beyond=plan.length or 0)
    unchecked = everything.columns[excluded.has_times(calendar.times)]
    aside = {"units": list(further.index), "periods": list(map(as_given, unchecked))}
    reading["exclude"].append(aside)
    if not set(excluded.times) <= set(calendar.times):  # the file lacks an excluded period
        reading["uneven"] = lenient.get("uneven", reading.get("uneven"))
    try:
        checked = _outcomes(file, reading, plan.units)
    except ValueError as error:
        if further.empty:
            raise
        raise ValueError(
            f"The file has the new market {listing(further.index)}. If that is another market's "
            f"new name, restore the earlier one. {error}"
        ) from None

    columns = checked.columns.union(unchecked).rename(checked.columns.name)
    outcomes = everything.reindex(checked.index.append(further.index), columns=columns)
    outcomes.loc[checked.index, checked.columns] = checked
    return outcomes.fillna(0), exclude


def _as_designed(reading: Reading, record: Record, excluded: list[Any]) -> Reading:
    """The options, with the names that the design excluded and kept, and these `excluded` too."""
    recorded = record.plan.parameters
    periods = record.history.periods
    earlier = [_as_at_first(name, periods) for name in as_entries(recorded.get("exclude"))]
    kept = [*_names(recorded.get("keep")), *_names(reading.get("keep"))]
    reading = reading | {"exclude": [*earlier, *excluded], "keep": kept}
    if Calendar(periods).has_days and not periods.is_normalized:
        reading["uneven"] = "keep"  # the design has times of day, which summer time may move
    return reading


def _as_at_first(name: Any, history: pd.Index) -> Any:
    """An excluded name that would be a period beyond the history can now only be a market.

    It was a market's number, or else a last period that was unfinished then and is whole now.
    """
    is_later = False
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        period = int(name) if history.dtype.kind == "i" else read_date(str(name), dayfirst=False)
        is_later = period > history[-1]
    return {"units": [name]} if is_later else name


def _outcomes(file: str, reading: Reading, units: pd.Index, required: Any = ()) -> pd.DataFrame:
    """The file's outcomes, under the labels of the design's `units`."""
    outcomes = _read(file, reading, required).outcomes
    # One new name turns every market's number into text.
    unmatched = units[outcomes.index.get_indexer(units) < 0]
    return outcomes.rename(index={str(unit): unit for unit in unmatched})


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


# --- Joining the two exports ---


def _first_again(
    file: str, reading: Reading, record: Record, exclude: Labels, other_outcome: bool
) -> pd.DataFrame:
    """The first export, read as it was for the design."""
    plan, _, history, _ = record
    recorded = {name: plan.parameters[name] for name in reading if name in plan.parameters}
    if other_outcome:
        recorded.pop("outcome", None)
    as_then = _as_designed(reading | recorded, record, [{"units": exclude["units"]}])
    try:
        with _quietly():  # the design's report has passed on its warnings
            first = _outcomes(file, as_then, plan.units)
        absent = plan.units[~plan.units.isin([*first.index, *exclude["units"]])]
        require_units(plan, history, absent, first[~first.index.isin(plan.units)])
    except ValueError as error:
        raise ValueError(f"In {Path(file).name}: {error}") from None
    if history.periods[0] not in first.columns:
        raise ValueError(
            f"{Path(file).name} lacks the design's first period, {quote(history.periods[0])}. Give "
            "the file that you designed on."
        )
    return first


def _require_no_hole(periods: pd.Index, design: Design, start: Any) -> None:
    """Raise if the second export begins after the experiment did."""
    calendar, _, first = first_periods(design, start)
    if periods[0] > calendar.label(first):
        words = Wording(calendar.labels, "")
        raise ValueError(
            f"The experiment begins with {words.when(calendar.label(first))}, and the new file "
            f"only begins with {words.when(periods[0])}. Export it again from an earlier date."
        )


def _joined(
    first: pd.DataFrame, second: pd.DataFrame, record: Record, keep: Labels | bool
) -> pd.DataFrame:
    """The second export, with the history that it has lost. Its own first period may be cut."""
    history = record.history.periods
    history = history[history.isin(first.columns)]
    first = first[history].reindex(second.index, fill_value=0)
    opening = second.columns[0]
    taken = history[history < opening]
    if len(taken):
        _require_same_scale(first[first.index.isin(record.plan.units)], second, keep)
    if opening in history and first[opening].sum() > second[opening].sum():
        taken = history[history <= opening]
    both = pd.concat([first[taken], second.drop(columns=taken, errors="ignore")], axis="columns")
    return both.rename_axis(columns=second.columns.name)


def _require_same_scale(first: pd.DataFrame, second: pd.DataFrame, keep: Labels | bool) -> None:
    """Stop if joining the exports would put a step into the history."""
    opening = as_given(second.columns[0])
    kept = read_names(keep, "keep", second.index, Calendar(second.columns))
    if kept.has_times(0):
        return
    first = first[~kept.has_units(first.index)]
    second = second.loc[first.index]
    shared = first.columns.intersection(second.columns)
    if len(shared) >= LEAST_OVERLAP:
        ratios = (second[shared] / first[shared]).median(axis="columns").dropna()
        odd = ratios[~ratios.between(1 / RESTATED, RESTATED)]
    else:
        ratios = (second.abs().mean(axis="columns") / first.abs().mean(axis="columns")).dropna()
        odd = ratios[:0] if 1 / OTHER_SCALE < ratios.median() < OTHER_SCALE else ratios
    if odd.empty:
        return
    who = f"market {listing(odd.index)}"
    remedy = f"or set {setting('exclude', list(map(as_given, odd.index)))}. "
    if len(odd) > len(ratios) / 2:
        who = "the typical market"
        remedy = "or export the whole history again. "
    raise UnclearData(
        f"The outcome of {who} is {odd.median():.3g} times as large in the new file as in the "
        f"first export, so the two cannot be joined. Put both on the same scale, {remedy}"
        f"If both are right, set {setting('keep', [opening])}."
    )


# --- The user's names ---


def _names(given: Any) -> list[Any]:
    """The bare names in `exclude` or `keep`."""
    return [] if isinstance(given, bool) else [name for name, _ in with_kinds(given, "keep")]


def _unit_named(name: Any, units: pd.Index) -> Any:
    """The unit of this name, or None. As in the reader, its case counts only where it must."""
    by_text = {str(unit).casefold(): unit for unit in units} | {str(unit): unit for unit in units}
    return by_text.get(str(name), by_text.get(str(name).casefold()))


def _is_period(name: Any, kinds: tuple[str, ...], periods: pd.Index) -> bool:
    """Whether a name reads as a date or a number like those of the `periods`."""
    with contextlib.suppress(ValueError):
        Calendar(periods).start(name)
        return "periods" in kinds
    return False


def _no_periods(given: Any, argument: str, periods: pd.Index) -> list[Any]:
    """The names that only the reader can look up, such as a column's."""
    entries = [] if isinstance(given, bool) else with_kinds(given, argument)
    return [name for name, kinds in entries if not _is_period(name, kinds, periods)]


def _labels(given: Any, argument: str, units: pd.Index, periods: pd.Index) -> Labels:
    """The units and the periods among the names. On a command line, a number arrives as text."""
    labels: Labels = {"units": [], "periods": []}
    for name, kinds in with_kinds(given, argument):
        unit = _unit_named(name, units) if "units" in kinds else None
        if unit is not None:
            labels["units"].append(unit)
        elif _is_period(name, kinds, periods):
            labels["periods"].append(name)
    return labels


def _vouched(keep: Any, outcomes: pd.DataFrame) -> Labels | bool:
    """What `keep` names among these outcomes, or True for all."""
    if keep is True:
        return True
    return _labels(keep or None, "keep", outcomes.index, outcomes.columns)


def _read(file: str, reading: Reading, required: Any = ()) -> Panel:
    """Read, and pass over any name in `exclude` or `keep` that the file lacks, unless required."""
    if not file:
        return datasets.texas_housing()
    try:
        return read_panel(file, **reading)
    except FileNotFoundError:
        raise ValueError(f"There is no file {file}. Check its name and its folder.") from None
    except UnknownName as error:
        if error.name in required:
            raise
        rest = {name: _without(error.name, reading.get(name)) for name in ("exclude", "keep")}
    return _read(file, reading | rest, required)


def _without(unknown: Any, given: Any) -> list[Any]:
    """The names of `exclude` or `keep`, less one."""
    rest = []
    for entry in as_entries(given):
        if isinstance(entry, Mapping):
            rest.append({kind: _without(unknown, entry[kind]) for kind in entry})
        elif entry != unknown:
            rest.append(entry)
    return rest


def _quietly() -> contextlib.AbstractContextManager[Any]:
    return warnings.catch_warnings(action="ignore", category=ScdesignWarning)
