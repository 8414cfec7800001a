"""Choosing between spellings of the periods: the right one gives distinct, evenly spaced dates."""

import math
import re
from collections.abc import Hashable

import pandas as pd

from scdesign.basics.checks import warn

from .common import as_text
from .dates import is_weekly, read_date
from .steps import odd_steps
from .vocabulary import calendar_code

_YEAR_AND_NUMBER = re.compile(r"(?:19|20)\d\d([^\d%]*)\d\d?")
_PARTS_OF_A_YEAR = {"months": "%Y{}%m", "quarters": "%Y{}%q", "weeks": "%G{}%V"}


def format_of_columns(columns: tuple[Hashable, ...], labels: list[str]) -> str | None:
    """The format of labels that were joined from columns of numbers, such as year and week."""
    codes = [calendar_code(as_text(column)) for column in columns]
    if len(codes) < 2 or None in codes or "%Y" not in codes:
        return None
    if not all(re.fullmatch(r"[\d ]+", label) for label in labels):
        return None
    date_format = " ".join(map(str, codes))
    return date_format if "%m" in codes else date_format.replace("%d", "%j")


def week_format(labels: list[str], date_format: str) -> str:
    """`date_format`, unless it has weeks and the labels plainly count them in the other way.

    ISO weeks belong to the year of their Thursday. Those of %W start at a year's first Monday.
    """
    if not is_weekly(date_format):
        return date_format
    if "%V" in date_format:
        other = date_format.replace("%V", "%W").replace("%G", "%Y")
    else:
        other = re.sub("%[UW]", "%V", date_format).replace("%Y", "%G")
    if _flaws(labels, True, other) >= _flaws(labels, True, date_format):
        return date_format
    warn(f"The weeks fit the format {other!r} better than {date_format!r}, and were read by it.")
    return other


def better_spelling(labels: list[str], dayfirst: bool | None, date_format: str | None) -> str:
    """Advice on a setting under which the labels have fewer flaws, or nothing."""
    present = _flaws(labels, dayfirst is not False, date_format)
    if dayfirst is not None and _flaws(labels, not dayfirst, date_format) < present:
        return f"set dayfirst={not dayfirst}"
    found = _YEAR_AND_NUMBER.fullmatch(labels[0])
    if not found:
        return ""
    formats = {name: form.format(found[1]) for name, form in _PARTS_OF_A_YEAR.items()}
    flaws = {name: _flaws(labels, True, form) for name, form in formats.items()}
    best = min(flaws, key=flaws.__getitem__)
    if not date_format and all(label.isdecimal() for label in labels):
        present = odd_steps(pd.Index(sorted(map(int, labels))))
    if flaws[best] >= present:
        return ""
    return f"set date_format={formats[best]!r} to read them as {best}"


def _flaws(labels: list[str], dayfirst: bool, date_format: str | None) -> float:
    """The number of labels that fall together, and of uneven steps. Endless if one is no date."""
    dates = [read_date(label, dayfirst, date_format) for label in labels]
    distinct = {date.replace(tzinfo=None) for date in dates if date}
    if None in dates:
        return math.inf
    return len(dates) - len(distinct) + odd_steps(pd.DatetimeIndex(sorted(distinct)))
