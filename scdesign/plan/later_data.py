"""Holding a later export against what a design recorded: its units, its periods and its history."""

from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.advice import either, setting, unit_word
from scdesign.basics.checks import warn
from scdesign.basics.environment import command_flags
from scdesign.basics.labels import as_given, listing, quote
from scdesign.display.wording import Wording
from scdesign.panel.panel import Panel, require_panel
from scdesign.solvers import Solution
from scdesign.warnings import RevisedHistoryWarning

from .history import History, columns, fingerprints_of, sides
from .specification import Plan

# Kinds of label that tell their own order. A Panel has sorted its dates already.
ORDERED = ("integer", "floating", "mixed-integer-float", "timedelta64")
ROUNDING = 1e-9  # of a side's largest outcome: a smaller change in it is no revision
RECENT = 4  # periods, whose revisions tell an unfinished last one from a change of scale
GROWN = 1.05  # a day is a seventh of a week, and late records add less
RENAMINGS_SHOWN = 5


def in_time_order(panel: Panel, history: History) -> pd.DataFrame:
    """A later panel's outcomes, with its periods in the design's order."""
    require_panel(panel)
    outcomes = panel.outcomes
    if outcomes.columns.inferred_type in ORDERED and history.periods.is_monotonic_increasing:
        outcomes = outcomes.sort_index(axis="columns")
    _require_order(history.periods, outcomes.columns)
    return outcomes


def match(
    plan: Plan, history: History, outcomes: pd.DataFrame, units: pd.Index, periods: pd.Index
) -> pd.DataFrame:
    """The rows of these `units` of the design. They must be there, and so must these `periods`."""
    new = outcomes[plan.units.get_indexer(outcomes.index) < 0]
    require_units(plan, history, units[outcomes.index.get_indexer(units) < 0], new)
    require_periods(periods, outcomes.columns)
    return outcomes.iloc[outcomes.index.get_indexer(units)]


# --- Units and periods ---


def require_units(plan: Plan, history: History, absent: pd.Index, new: pd.DataFrame) -> None:
    """Raise if units of the design are `absent`. Some of the `new` ones may be them, renamed."""
    if not len(absent):
        return
    unit = unit_word()
    lacks = (
        f"The {either('panel', on_command_line='file')} lacks the {unit} {listing(absent)}, which "
        "the design was made with."
    )
    if renamed := _renamed(plan, history, absent, new):
        pairs = [f"{quote(old)} is now {quote(label)}" for old, label in renamed.items()]
        raise ValueError(
            f"{lacks} A new {unit} has the same history, so it seems that "
            f"{Wording.listed(pairs, RENAMINGS_SHOWN)}. Restore the earlier name."
        )
    if len(new) and len(absent) > len(plan.units) / 2:
        raise ValueError(
            f"{lacks} It has other {unit}s, such as {listing(new.index)}. Give the data and the "
            "design of the same experiment, with the same labels."
        )
    if len(new):
        lacks += f" It has the new {unit} {listing(new.index)}, so check for a change of name."
    without = setting("exclude", list(map(as_given, absent)))
    raise ValueError(
        f"{lacks} Add what is missing, under the same label, or analyse with {without}. If it was "
        f"merged into another {unit}, exclude that one too. If it was "
        f"left out when the file was read, name it in {setting('keep')}."
    )


def _renamed(plan: Plan, history: History, absent: pd.Index, new: pd.DataFrame) -> dict[Any, Any]:
    """Each absent unit's new label, where a new unit has its fingerprint."""
    before = history.fingerprints(plan)
    periods = {"fit": plan.fit, "blank": plan.blank}
    renamed = {}
    for part, digests in fingerprints_of(plan, new).items():
        labels = dict(zip(digests, new.index, strict=True)) if len(periods[part]) else {}
        for unit, place in zip(absent, plan.units.get_indexer(absent), strict=True):
            if before[part][place] in labels:
                renamed[unit] = labels[before[part][place]]
    return renamed


def require_periods(needed: pd.Index, present: pd.Index) -> None:
    """Raise unless the `needed` periods of the history are all present."""
    is_missing = present.get_indexer(needed) < 0
    if not is_missing.any():
        return
    remedy = "Add what is missing, under the same labels."
    if is_missing[: is_missing.sum()].all():  # they come first
        flag = setting("history" if "history" in (command_flags() or ()) else "history_file")
        join = either(
            "join them on from the first export, since only the paper's analysis, "
            "test='permutation', does without the fitting periods",
            on_command_line=f"add {flag} FILE, with the file that you designed on",
        )
        remedy = f"If this export has lost its oldest periods, {join}. If not, check the labels."
    raise ValueError(
        f"The {either('panel', on_command_line='file')} lacks the period "
        f"{listing(needed[is_missing])}, which the design was made with. Its periods run from "
        f"{quote(present[0])} to {quote(present[-1])}. {remedy}"
    )


def _require_order(recorded: pd.Index, periods: pd.Index) -> None:
    places = periods.get_indexer(recorded)
    present = places[places >= 0]
    if (np.diff(present) < 0).any():
        raise ValueError(
            f"The panel's periods ({listing(periods)}) are not in the design's order "
            f"({listing(recorded)}), and their labels do not tell which belong to the "
            "experiment. Put the columns in time order."
        )


# --- Revisions ---


def last_period_has_grown(plan: Plan, history: History, outcomes: pd.DataFrame) -> bool:
    """Whether the history's last period alone is now much larger, and so was not over then."""
    periods = history.periods[-RECENT:]
    if not plan.units.isin(outcomes.index).all() or not periods.isin(outcomes.columns).all():
        return False
    then = history.paths[-1, -RECENT:]
    if len(periods) < RECENT or (then <= 0).any():
        return False
    growth = plan.population.to_numpy() @ columns(outcomes.loc[plan.units], periods) / then
    return bool(growth[-1] > GROWN * growth[:-1].max())


def warn_of_revisions(
    plan: Plan, solution: Solution, history: History, outcomes: pd.DataFrame, kept: np.ndarray
) -> None:
    """Name the units whose history has changed, and say when and by how much.

    The fingerprints tell which units. The design stores no unit's outcomes, so the dates and the
    size come from its weighted averages.
    """
    before = history.fingerprints(plan)
    revised = np.zeros(len(outcomes), dtype=bool)
    for part, digests in fingerprints_of(plan, outcomes).items():
        revised |= np.array(digests) != np.array(before[part])[kept]
    if not revised.any():
        return
    weights = sides(plan, solution)
    is_present = outcomes.columns.get_indexer(history.periods) >= 0
    periods = history.periods[is_present]
    values = columns(outcomes, periods)

    details = ""
    # The population comes first. A side is of no use if it holds a unit that was left out.
    for side, stored in zip(weights[::-1], history.paths[::-1, is_present], strict=True):
        changes = side[kept] @ values - stored
        changes[np.abs(changes) <= ROUNDING * np.abs(stored).max()] = 0
        share = side[kept] * revised
        if changes.any() and share.any() and not side[~kept].any():
            old = share @ values - changes
            details = _describe(periods, changes / share.sum(), old / share.sum())
            break
    who = f"{unit_word()} {listing(outcomes.index[revised])}"
    if revised.all():
        who = f"every {unit_word()}"
    estimate = either("estimate", on_command_line="analyse")
    warn(
        f"The history of {who} has been revised since the design was made. {details}The weights "
        "stay as they were, and the new values are used. If this is a second outcome, "
        f"{estimate} with {setting('other_outcome', True)}.",
        RevisedHistoryWarning,
    )


def _describe(periods: pd.Index, changes: np.ndarray, old: np.ndarray) -> str:
    """The dates and the size of the `changes` in the revised units' average."""
    words = Wording(periods, "outcome")
    changed = np.flatnonzero(changes)
    form = words.signed
    sizes = changes[changed]
    if (old[changed] > 0).all():
        form = words.percent
        sizes = 100 * sizes / old[changed]
    largest = np.abs(sizes).argmax()
    when = words.when(periods[changed[largest]])
    if len(changed) == 1:
        return f"The revised outcomes moved by {form(sizes[0])} in one {words.step} ({when}). "
    return (
        f"The revised outcomes moved in {words.counted(len(changed), words.step)}, from "
        f"{words.when(periods[changed[0]])} to {words.when(periods[changed[-1]])}, by "
        f"{form(sizes.mean())} on average and {form(sizes[largest])} at most ({when}). "
    )
