"""One label as a date."""

import calendar
import re
from contextlib import suppress
from datetime import datetime

import pandas as pd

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


def read_date(label: str, dayfirst: bool, date_format: str | None = None) -> datetime | None:
    """The first day of the period that `label` names, or None if it names none."""
    with suppress(ValueError, re.error):
        if date_format:
            return _formatted(label, date_format)
    with suppress(ValueError):
        return datetime.fromisoformat(label)
    with suppress(ValueError, KeyError, OverflowError):
        if not date_format:
            day, *clock = _CLOCK.split(label, maxsplit=1)
            date = _day(day, dayfirst)
            return pd.Timestamp(f"{date.date()} {clock[0]}").to_pydatetime() if clock else date
    return None


def is_date(label: str) -> bool:
    """Whether a label is a date, with its day or with its month first."""
    return bool(read_date(label, True) or read_date(label, False))


def is_weekly(date_format: str) -> bool:
    """Whether a format has a week's number, and no day."""
    return bool(re.search("%[UVW]", date_format)) and not re.search("%[aAdjuw]", date_format)


def _formatted(label: str, date_format: str) -> datetime:
    """`strptime`, which knows no quarters (%q) and ignores a week that comes without a day."""
    if "%q" in date_format:
        date = datetime.strptime(label, date_format.replace("%q", "%m"))
        return date.replace(month=3 * date.month - 2)
    if not is_weekly(date_format):
        return datetime.strptime(label, date_format)
    if "%V" not in date_format:
        first_day = "0" if "%U" in date_format else "1"  # %U counts weeks from Sunday
        return datetime.strptime(f"{label} {first_day}", f"{date_format} %w")
    date = datetime.strptime(f"{label} 1", f"{date_format.replace('%Y', '%G')} %u")
    if str(date.isocalendar().year) not in label:
        raise ValueError(f"The year of {label!r} has no such week.")
    return date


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
