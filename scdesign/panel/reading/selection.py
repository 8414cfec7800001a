"""What the user leaves out or keeps by name, and the range of periods to read."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.advice import setting
from scdesign.basics.labels import as_tuple, quote, suggestion, with_kinds

from .dates import read_date
from .labels import as_text
from .table import Table

_CALENDAR_SPAN = re.compile(r"[12]\d{3}(-\d\d){0,2}|\d{4}-?Q[1-4]")


class UnknownName(ValueError):
    """`exclude` or `keep` names something that the table does not have."""

    def __init__(self, message: str, name: Any = None) -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Exclusions:
    """The table's own labels that `exclude` names, and the names that may yet be periods."""

    units: set[str]
    periods: set[str]
    unmatched: list[Any]


def find_exclusions(table: Table, exclude: Any) -> Exclusions:
    """Match each name with the labels of units, or else of periods, or else with a column."""
    units = table.labels(table.layout.unit).categories
    periods = table.labels(table.layout.time).categories
    found = Exclusions(set(), set(), [])
    for name, kinds in with_kinds(exclude, "exclude"):
        as_unit = _matches(name, units) if "units" in kinds else set()
        as_period = _matches(name, periods) if "periods" in kinds else set()
        if as_unit and as_period:
            choices = [setting("exclude", {kind: [name]}) for kind in ("units", "periods")]
            raise ValueError(
                f"exclude names {quote(name)}, which is both a unit and a period. Say which: "
                f"{' or '.join(choices)}."
            )
        found.units.update(as_unit)
        found.periods.update(as_period)
        if not (as_unit or as_period or _matches(name, table.header)):
            if "periods" not in kinds:
                hint = suggestion(units, name, "unit")
                raise UnknownName(f"exclude names {quote(name)}, which is no unit. {hint}", name)
            found.unmatched.append(name)
    return found


def find_kept(table: Table, keep: Any) -> set[str]:
    """The headings and units that `keep` names."""
    labels = [*table.labels(table.layout.unit).categories, *table.header]
    kept: set[str] = set()
    for name in as_tuple(keep):
        if not (found := _matches(name, labels)):
            hint = suggestion(pd.Index(labels), name, "label")
            raise UnknownName(f"keep names {quote(name)}, which is no column or unit. {hint}", name)
        kept |= found
    return kept


def excluded_periods(table: Table, meant: pd.Series, exclusions: Exclusions) -> np.ndarray:
    """Which labels name an excluded period, which gives each label its period."""
    excluded = meant.isin(meant[meant.index.isin(exclusions.periods)]).to_numpy()
    for name in exclusions.unmatched:
        span = _span(name, meant)
        named = np.zeros(len(meant), dtype=bool) if span is None else meant.between(*span)
        if not named.any():
            labels = [*table.labels(table.layout.unit).categories, *meant.index]
            raise UnknownName(
                f"exclude names {quote(name)}, which is no unit, period or column. "
                f"{suggestion(pd.Index(labels), name, 'label')}",
                name,
            )
        excluded = excluded | np.asarray(named)
    return excluded


def within_range(meant: pd.Series, periods: Any) -> np.ndarray:
    """A mask of those among `meant` that lie from the first of `periods` to the last."""
    if periods is None:
        return np.ones(len(meant), dtype=bool)
    if not isinstance(periods, tuple | list) or len(periods) != 2:
        raise ValueError(
            f"periods is {periods!r}. Give the first and the last, such as (2001, 2019) or "
            "('2024-01', None)."
        )
    first = meant.min() if periods[0] is None else _required_span(periods[0], meant)[0]
    last = meant.max() if periods[1] is None else _required_span(periods[1], meant)[1]
    within = meant.between(first, last).to_numpy()
    if not within.any():
        raise ValueError(
            f"periods is {periods!r}, but the table runs from {quote(meant.min())} to "
            f"{quote(meant.max())}. Give a first and a last period that overlap with that."
        )
    return within


def _matches(name: Any, labels: Iterable[str]) -> set[str]:
    """The label that is `name`, or else those that differ from it only in case."""
    text = as_text(name)
    alike = {label for label in labels if label.casefold() == text.casefold()}
    return {text} if text in alike else alike


def _required_span(name: Any, meant: pd.Series) -> tuple[Any, Any]:
    if span := _span(name, meant):
        return span
    form = "a date with the year first" if meant.dtype.kind == "M" else "a period's number"
    raise ValueError(f"periods has {quote(name)}. Give {form}, or a label from the table.")


def _span(name: Any, meant: pd.Series) -> tuple[Any, Any] | None:
    """The first and last moment that a name covers. Among days, 2024-01 is a whole month."""
    text = as_text(name)
    if meant.dtype.kind != "M":
        number = int(text) if text.removeprefix("-").isdecimal() else meant.get(text)
        return None if number is None else (number, number)
    if _CALENDAR_SPAN.fullmatch(text) and text not in meant:
        with suppress(ValueError):
            return pd.Period(text).start_time, pd.Period(text).end_time
    year_first = text[:4].isdecimal()  # any other date could have its day or its month first
    date = meant.get(text, read_date(text, True) if year_first else None)
    return None if date is None else (date, date)
