"""Labels of units and periods: showing them in messages, and finding them in an index."""

import datetime
import difflib
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

ISO_DATE = r"\d{4}-\d\d(?:-\d\d)?"


def show(label: Any) -> str:
    """A label as a reader would write it: dates without a midnight, numbers without a type."""
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        return label.date().isoformat()
    return str(label)


def quote(label: Any) -> str:
    """A label for a message, where the text '7' must differ from the number 7."""
    return repr(str(label)) if isinstance(label, str) else show(label)


def listing(labels: Iterable[Any], most: int = 5) -> str:
    """The first few labels, and how many more there are."""
    names = [quote(label) for label in labels]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def locate(index: pd.Index, labels: Iterable[Hashable], argument: str, kind: str) -> np.ndarray:
    """The positions of `labels` in `index`. An unknown one is refused with its nearest matches."""
    positions = []
    for label in labels:
        dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        if dated and isinstance(label, str) and re.match(r"\d\d?[-/.]\d\d?[-/.]", label):
            raise ValueError(
                f"{argument} names the {kind} {quote(label)}, which may be day or month first. "
                "Write it year first, as in '2024-01-31'."
            )
        try:
            found = np.atleast_1d(np.arange(len(index))[index.get_loc(_like(index, label))])
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            found = np.array([])
        if found.size != 1:
            raise ValueError(
                f"{argument} names the {kind} {quote(label)}, which is not in the panel. "
                + _suggestion(index, label, kind)
            )
        positions.append(found[0])
    return np.array(positions, dtype=np.intp)


def by_unit(values: Any, units: pd.Index, argument: str) -> Any:
    """A Series or DataFrame with one row for each unit, from labelled or positional values."""
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), index=pd.Index(list(values), tupleize_cols=False))
    if not isinstance(values, pd.Series | pd.DataFrame):
        rows = np.asarray(values)
        if rows.ndim not in (1, 2) or len(rows) != len(units):
            raise ValueError(
                f"{argument} has shape {rows.shape}, but there are {len(units)} units. "
                "Give one entry for each unit."
            )
        return (pd.Series if rows.ndim == 1 else pd.DataFrame)(rows, index=units)
    refuse_repeats(values.index, argument, "unit")
    locate(units, values.index.difference(units, sort=False), argument, "unit")
    missing = units.difference(values.index, sort=False)
    if len(missing):
        raise ValueError(f"{argument} has no entry for unit {listing(missing)}. Add one for each.")
    return values.reindex(units)


def refuse_repeats(labels: pd.Index, argument: str, kind: str) -> None:
    """Raise if a label stands twice."""
    if labels.has_duplicates:
        repeated = listing(labels[labels.duplicated()].unique())
        raise ValueError(f"{argument} repeats the {kind} {repeated}. Give each {kind} once.")


def _like(index: pd.Index, label: Any) -> Any:
    if isinstance(index, pd.DatetimeIndex) and isinstance(label, datetime.date):
        return pd.Timestamp(label)
    return label


def _suggestion(index: pd.Index, label: Any, kind: str) -> str:
    known = {show(name).casefold(): name for name in index}
    near = difflib.get_close_matches(show(label).casefold(), known, n=3, cutoff=0.5)
    if near:
        return f"Did you mean {' or '.join(quote(known[name]) for name in near)}?"
    return f"Its {kind}s are {listing(index)}."
