"""Labels of periods as dates or whole numbers."""

import calendar
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

import pandas as pd

from .._checks import warn

_NUMBERED = re.compile(r"((?:t|\D*[\s=])?(?=[+-]\d)|\D*)([+-]?[0-9]{1,18})(?:\.0+)?")
_CLOCK = re.compile(r"(?:[\s,]+|T)(\d{1,2}:\d\d.*)")
_FILLER = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b"
    r"|\b(?:week|w/?[ce]) (?:of|ending|commencing|starting|beginning)\b|\bw/[ce]\b|\bof\b|[年月日]"
)
_MONTHS = {name.casefold(): i for i, name in enumerate(calendar.month_name) if i}
_MARKERS = {"q": "Q", "quarter": "Q", "w": "W", "wk": "W", "week": "W", "kw": "W", "m": "M"}
# A spelling's shape (Y four digits, n one or two, N a month's name, and the markers above) gives
# the meaning of its numbers: year, month, day, quarter or ISO week.
_SHAPES = {
    **{"Ynn": "ymd", "YNn": "ymd", "nNY": "dmy", "nNn": "dmy", "NnY": "mdy", "Nnn": "mdy"},
    **{"Yn": "ym", "YN": "ym", "YMn": "ym", "nY": "my", "NY": "my", "Nn": "my"},
    **{"YQn": "yq", "QnY": "qy", "nQY": "qy", "Qnn": "qy", "YWn": "yw", "WnY": "wy"},
}


def read_periods(
    labels: list[str], where: Callable[[int], str], dayfirst: bool | None, date_format: str | None
) -> pd.Index:
    """The period that each label means. `where` says where a label stands in the source."""
    numbered = [_NUMBERED.fullmatch(label.casefold()) for label in labels]
    words = [found[1].strip() if found else None for found in numbered]
    common, count = Counter(words).most_common(1)[0]
    compact = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", label) for label in labels)
    yearly = common and re.search(r"\d{4}", labels[0]) and _date(labels[0], True)
    if date_format or common is None or compact or yearly or count <= len(labels) / 2:
        return _local(_dates(labels, where, dayfirst, date_format))
    if count < len(labels):
        odd = next(i for i, word in enumerate(words) if word != common)
        if _date(labels[odd], True):
            return _local(_dates(labels, where, dayfirst, date_format))
        raise _no_period(labels[odd], where(odd))
    numbers = pd.Index([int(found[2]) for found in numbered if found])
    if not common and numbers.min() > 25_000 and numbers.max() < 60_000:
        warn(
            f"Periods such as {labels[0]} look like a spreadsheet's serial numbers for dates. "
            "They stay numbers: to get dates, format them as dates and save the file again."
        )
    return numbers


def _no_period(label: str, place: str) -> ValueError:
    return ValueError(
        f"{label!r} ({place}) is not a date, or a numbered period like the others. Correct or "
        "remove it, or give the spelling in date_format=, such as '%d/%m/%Y'."
    )


def _dates(
    labels: list[str], where: Callable[[int], str], dayfirst: bool | None, date_format: str | None
) -> list[datetime]:
    orders = [True, False] if dayfirst is None else [dayfirst]
    readings = [[_date(label, order, date_format) for label in labels] for order in orders]
    whole = [[date for date in dates if date] for dates in readings if all(dates)]
    if not whole:
        for i, dates in enumerate(zip(*readings, strict=True)):
            if not any(dates) and (date_format or not _date(labels[i], not dayfirst)):
                raise _no_period(labels[i], where(i))
        misfits = (
            f"{labels[i]!r} ({where(i)}) cannot have the {'day' if order else 'month'} first"
            for order, i in zip(orders, (dates.index(None) for dates in readings), strict=True)
        )
        raise ValueError(f"{' and '.join(misfits)}. Spell all dates alike, and check dayfirst=.")
    if whole[0] != whole[-1]:
        i = next(i for i, (one, other) in enumerate(zip(*whole, strict=True)) if one != other)
        raise ValueError(
            f"{labels[i]!r} ({where(i)}) may be {whole[0][i]:%d %B} or {whole[1][i]:%d %B}, and "
            "no other date settles it. Set dayfirst=True or dayfirst=False."
        )
    short = re.fullmatch(r"\d\d\D\d\d?\D\d\d", labels[0]) and dayfirst is None and not date_format
    if short and len({(date.month, date.day) for date in whole[0]}) == 1:
        raise ValueError(
            f"The year in {labels[0]!r} ({where(0)}) may come first or last. Give the spelling "
            "in date_format=, such as '%y-%m-%d'."
        )
    return whole[0]


def _date(label: str, dayfirst: bool, date_format: str | None = None) -> datetime | None:
    with suppress(ValueError, re.error):
        if date_format:
            return datetime.strptime(label, date_format)
    with suppress(ValueError):
        return datetime.fromisoformat(label)
    with suppress(ValueError, KeyError, OverflowError):
        if not date_format:
            day, *clock = _CLOCK.split(label, maxsplit=1)
            date = _day(day, dayfirst)
            return pd.Timestamp(f"{date.date()} {clock[0]}").to_pydatetime() if clock else date
    return None


def _day(text: str, dayfirst: bool) -> datetime:
    shape, numbers = "", []
    for token in re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text.casefold())):
        if token in _MARKERS:
            shape += _MARKERS[token]
        elif token.isdecimal():
            shape += {1: "n", 2: "n", 4: "Y"}[len(token)]
            numbers.append(int(token))
        else:
            shape += "N"
            (month,) = (
                i for name, i in _MONTHS.items() if len(token) > 2 and name.startswith(token)
            )
            numbers.append(month)
    meaning = ("dmy" if dayfirst else "mdy") if shape in ("nnY", "nnn") else _SHAPES[shape]
    part = dict(zip(meaning, numbers, strict=True))
    year = part["y"] if "Y" in shape else part["y"] + (2000 if part["y"] < 69 else 1900)
    if "w" in part:
        return datetime.fromisocalendar(year, part["w"], 1)
    return datetime(year, 3 * part["q"] - 2 if "q" in part else part["m"], part.get("d", 1))


def _local(dates: list[datetime]) -> pd.DatetimeIndex:
    """Dates without a zone: as written, unless a change of clock would spoil their steps."""
    offsets = {date.utcoffset() for date in dates}
    if len(offsets) > 1 and len({date.time() for date in dates}) > 1:
        if None in offsets:
            bare = next(date for date in dates if not date.tzinfo)
            raise ValueError(f"The time {bare} has no zone, but others have. Give all or none one.")
        warn("The times have different offsets from UTC, so they were all converted to UTC.")
        dates = [date.astimezone(UTC) for date in dates]
    return pd.DatetimeIndex([date.replace(tzinfo=None) for date in dates])
