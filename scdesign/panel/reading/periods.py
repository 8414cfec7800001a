"""Labels of periods as dates or whole numbers."""

import calendar
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

import pandas as pd

from scdesign.basics.checks import warn

_NUMBERED = re.compile(r"((?:t|\D*[\s=])?(?=[+-]\d)|\D*)([+-]?[0-9]{1,18})(?:\.0+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_SERIAL_DATES = range(25_001, 60_000)  # a spreadsheet's numbers for the days of 1968 to 2064
_FIRST_SHORT_YEAR = 69  # two digits mean 1969 to 2068, as they do to strptime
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
    numbers = None if date_format else _numbers(labels, where)
    if numbers is None:
        return _local(_dates(labels, where, dayfirst, date_format))
    return numbers


def _numbers(labels: list[str], where: Callable[[int], str]) -> pd.Index | None:
    """The numbers in labels such as 7 or "week 7", or None if the labels are rather dates."""
    numbered = [_NUMBERED.fullmatch(label.casefold()) for label in labels]
    words = [found[1].strip() if found else None for found in numbered]
    usual_word, count = Counter(words).most_common(1)[0]
    if usual_word is None or count <= len(labels) / 2:
        return None
    if all(_COMPACT_DATE.fullmatch(label) for label in labels):
        return None
    if usual_word and re.search(r"\d{4}", labels[0]) and _date(labels[0], True):
        return None  # such as "Jan 2023", "Jan 2024"
    if count < len(labels):
        odd = next(i for i, word in enumerate(words) if word != usual_word)
        if _date(labels[odd], True):
            return None
        raise _no_period(labels[odd], where(odd))
    numbers = pd.Index([int(found[2]) for found in numbered if found])
    if not usual_word and numbers.min() in _SERIAL_DATES and numbers.max() in _SERIAL_DATES:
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
        misfits = []
        for order, reading in zip(orders, readings, strict=True):
            i = reading.index(None)
            part = "day" if order else "month"
            misfits.append(f"{labels[i]!r} ({where(i)}) cannot have the {part} first")
        raise ValueError(f"{' and '.join(misfits)}. Spell all dates alike, and check dayfirst=.")
    for i, (one, other) in enumerate(zip(whole[0], whole[-1], strict=True)):
        if one != other:
            raise ValueError(
                f"{labels[i]!r} ({where(i)}) may be {one:%d %B} or {other:%d %B}, and "
                "no other date settles it. Set dayfirst=True or dayfirst=False."
            )
    if dayfirst is None and not date_format:
        _refuse_unclear_year(labels[0], where(0), whole[0])
    return whole[0]


def _refuse_unclear_year(label: str, place: str, dates: list[datetime]) -> None:
    """Dates such as 24-01-01 and 24-01-02 may be days of one year, or one day of many years."""
    one_day = len({(date.month, date.day) for date in dates}) == 1
    if one_day and re.fullmatch(r"\d\d\D\d\d?\D\d\d", label):
        raise ValueError(
            f"The year in {label!r} ({place}) may come first or last. Give the spelling "
            "in date_format=, such as '%y-%m-%d'."
        )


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
    shape, numbers = _shape(text)
    meaning = ("dmy" if dayfirst else "mdy") if shape in ("nnY", "nnn") else _SHAPES[shape]
    part = dict(zip(meaning, numbers, strict=True))
    year = part["y"]
    if "Y" not in shape:
        year += 2000 if year < _FIRST_SHORT_YEAR else 1900
    if "w" in part:
        return datetime.fromisocalendar(year, part["w"], 1)
    month = 3 * part["q"] - 2 if "q" in part else part["m"]
    return datetime(year, month, part.get("d", 1))


def _shape(text: str) -> tuple[str, list[int]]:
    """A spelling's shape, as in _SHAPES, and its numbers. What is no date raises."""
    shape = ""
    numbers = []
    for token in re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text.casefold())):
        if token in _MARKERS:
            shape += _MARKERS[token]
        elif token.isdecimal():
            shape += {1: "n", 2: "n", 4: "Y"}[len(token)]
            numbers.append(int(token))
        else:
            shape += "N"
            numbers.append(_month(token))
    return shape, numbers


def _month(word: str) -> int:
    """The month whose name begins with these three or more letters."""
    for name, month in _MONTHS.items():
        if len(word) >= 3 and name.startswith(word):
            return month
    raise ValueError(f"{word!r} is no month.")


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
