"""The date that one label names, or that each of a column's labels names under a format."""

import calendar
import re
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import lru_cache

import pandas as pd

from .steps import odd_steps

CLOCK = re.compile(r"(?:[\s,]+|T)(\d{1,2}:\d\d.*)")
FILLER = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b"
    r"|\b(?:week|w/?[ce]) (?:of|ending|commencing|starting|beginning)\b|\bw/[ce]\b|\bof\b|[年月日]"
)
MONTHS = {
    name[:n].casefold(): i for i, name in enumerate(calendar.month_name) for n in range(3, 10)
}
MARKERS = {"q": "Q", "quarter": "Q", "w": "W", "wk": "W", "week": "W", "kw": "W", "m": "M"}
# A spelling's shape (Y four digits, n one or two, N a month's name, and the markers above) gives
# the meaning of its numbers: year, month, day, quarter or ISO week.
SHAPES = {
    **{"Ynn": "ymd", "YNn": "ymd", "nNY": "dmy", "nNn": "dmy", "NnY": "mdy", "Nnn": "mdy"},
    **{"Yn": "ym", "YN": "ym", "YMn": "ym", "nY": "my", "NY": "my", "Nn": "my"},
    **{"YQn": "yq", "QnY": "qy", "nQY": "qy", "Qnn": "qy", "YWn": "yw", "WnY": "wy"},
}
FIRST_SHORT_YEAR = 69  # two digits mean 1969 to 2068, as they do to strptime
RANGE = re.compile(r"\s+(?:-|to|bis|through)\s+|\s*[–—~|]\s*|\.\.+")
YEAR = timedelta(days=366)
SOME_YEARS = (1900, 1903, 1904)  # for dates without one: with no leap day, a later one, or one
REMEMBERED = 100_000  # days, and times of day: a file of orders repeats both many times


def read_date(label: str, dayfirst: bool) -> datetime | None:
    """The first day of the period that `label` names, or None if it names none."""
    if span := read_range(label, dayfirst):
        return span[0]
    with suppress(ValueError):
        return datetime.fromisoformat(label)
    with suppress(ValueError, OverflowError):
        day, *clock = CLOCK.split(label, maxsplit=1)
        date = _day(day, dayfirst)
        return datetime.combine(date, _time(clock[0])) if date and clock else date
    return None


def is_date(label: str) -> bool:
    """Whether a label is a date, with its day or with its month first."""
    return bool(read_date(label, True) or read_date(label, False))


def read_range(label: str, dayfirst: bool) -> tuple[datetime, datetime] | None:
    """The first and the last day of a label such as "Jan 6 - Jan 12, 2025"."""
    middle = len(label) // 2
    is_halved = middle >= len("20240131") and len(label) % 2 and label[middle] in "-/_"
    ends = [label[:middle], label[middle + 1 :]] if is_halved else RANGE.split(label)
    if len(ends) != 2:
        return None
    first, last = map(str.strip, ends)
    if within_month := re.fullmatch(r"([^\W\d]+) \d\d? \d\d?,? \d{4}", f"{first} {last}"):
        last = f"{within_month[1]} {last}"
    if end := read_date(last, dayfirst):
        # The first day may leave out what it shares with the last.
        shared = (f"{calendar.month_name[end.month]} {end.year}", end.year, end.year - 1)
        for start in (
            read_date(first, dayfirst),
            *(_day(f"{first} {s}", dayfirst) for s in shared),
        ):
            if start and timedelta(0) <= end.date() - start.date() <= YEAR:
                return start, end
    return None


def read_formatted(labels: list[str], date_format: str) -> list[datetime | None]:
    """Each label's date. Where the format has no year, the labels' order supplies one."""
    if "%V" in date_format and "%u" not in date_format:
        return _weeks(labels, date_format)
    if re.search("%[YyGcx]", date_format) or not re.search("%[bBm]", date_format):
        return [_formatted(label, date_format) for label in labels]
    readings = (_in_order(labels, date_format, y, step) for y in SOME_YEARS for step in (1, -1))
    return min(readings, key=flaws)


def flaws(dates: list[datetime | None]) -> float:
    """The number of repeated dates and of uneven steps. It is infinite if a label is no date."""
    if not all(dates):
        return float("inf")
    distinct = sorted({date.replace(tzinfo=None) for date in dates if date})
    return len(dates) - len(distinct) + odd_steps(pd.DatetimeIndex(distinct, dtype="M8[us]"))


@lru_cache(REMEMBERED)
def _day(text: str, dayfirst: bool) -> datetime | None:
    shape = ""
    numbers = []
    for token in re.findall(r"\d+|[^\W\d_]+", FILLER.sub(" ", text.casefold())):
        if token in MONTHS:
            shape += "N"
            numbers.append(MONTHS[token])
        elif token.isdecimal() and len(token) in (1, 2, 4):
            shape += "Y" if len(token) == 4 else "n"
            numbers.append(int(token))
        else:
            shape += MARKERS.get(token, "?")
    with suppress(KeyError, ValueError):
        meaning = ("dmy" if dayfirst else "mdy") if shape in ("nnY", "nnn") else SHAPES[shape]
        part = dict(zip(meaning, numbers, strict=True))
        year = part["y"]
        if "Y" not in shape:
            year += 2000 if year < FIRST_SHORT_YEAR else 1900
        if "w" in part:
            return datetime.fromisocalendar(year, part["w"], 1)
        return datetime(year, 3 * part["q"] - 2 if "q" in part else part["m"], part.get("d", 1))
    return None


@lru_cache(REMEMBERED)
def _time(text: str) -> time:
    return pd.Timestamp(f"2000-01-01 {text}").to_pydatetime(warn=False).timetz()


def _formatted(label: str, date_format: str) -> datetime | None:
    """`strptime`, which knows no quarters (%q) and ignores a week that comes without a day."""
    with suppress(ValueError, re.error):
        if "%q" in date_format:
            date = datetime.strptime(label, date_format.replace("%q", "%m"))
            return date.replace(month=3 * date.month - 2)
        if re.search("%[UW]", date_format) and not re.search("%[aAdjuw]", date_format):
            first_day = 0 if "%U" in date_format else 1  # %U counts weeks from Sunday
            return datetime.strptime(f"{label} {first_day}", f"{date_format} %w")
        return datetime.strptime(label, date_format)
    with suppress(ValueError):
        return datetime.fromisoformat(label)  # a spreadsheet's cell was a date already
    return None


def _weeks(labels: list[str], date_format: str) -> list[datetime | None]:
    """The Mondays of ISO weeks, or of a retail calendar, which gives other years a 53rd week.

    A retail calendar's weeks are counted on from the first year's first ISO week.
    """
    as_days = date_format.replace("%G", "%Y").replace("%V", "%j")
    days = [_formatted(label, as_days) for label in labels]
    weeks = [(day.year, day.timetuple().tm_yday) if day else (0, 0) for day in days]
    iso = [_day(f"{year} W{week}", True) for year, week in weeks]
    long_years = {year for year, week in weeks if week == 53}
    # If every year has a week 53, as with a spreadsheet's WEEKNUM, it is only a few days long.
    are_split = any(year - 1 in long_years for year in long_years)
    if all(iso) or are_split or not all(1 <= week <= 53 for _, week in weeks):
        return iso
    first, _ = min(weeks)
    counts = [52 * (y - first) + sum(long < y for long in long_years) + w - 1 for y, w in weeks]
    return [datetime.fromisocalendar(first, 1, 1) + timedelta(weeks=count) for count in counts]


def _in_order(labels: list[str], date_format: str, year: int, step: int) -> list[datetime | None]:
    """Dates from `year` on, with a new year whenever they would turn back."""
    dates: list[datetime | None] = []
    for label in labels[::step]:
        date = _formatted(f"{label} {year}", f"{date_format} %Y")
        if dates and dates[-1] and (date is None or dates[-1] - date > YEAR / 2):
            year += 1
            date = _formatted(f"{label} {year}", f"{date_format} %Y")
        dates.append(date)
    return dates[::step]
