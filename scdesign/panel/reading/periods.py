"""All the labels of periods, as dates or as whole numbers."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn

from .dates import is_date, read_date
from .spelling import better_spelling, week_format

_NUMBERED = re.compile(r"((?:t|\D*[\s=])?(?=[+-]\d)|\D*)([+-]?[0-9]{1,18})(?:\.0+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_DECIMAL_YEAR = re.compile(r"[12]\d{3}(?:[.,]\d+)?")
_FOOTNOTE = re.compile(r"(?<=\d)\s*(?:\[[^\]]*\]|\(\w{1,4}\.?\)|[*†‡¹²³]+|[epr])$")
_SERIAL_DATES = range(25_001, 60_000)  # a spreadsheet's numbers for the days of 1968 to 2064
_MONTH_SLACK = 0.1  # in months: a year rounded to two decimals is off by up to 0.06


def read_periods(
    labels: list[str], where: Callable[[int], str], dayfirst: bool | None, date_format: str | None
) -> pd.Index:
    """The period that each label means. `where` says where a label stands in the source."""
    if date_format:
        return _local(_dates(labels, where, dayfirst, week_format(labels, date_format)))
    labels = _with_final_zeros([_FOOTNOTE.sub("", label) for label in labels])
    if _are_decimal_years(labels):
        return _decimal_years(labels)
    numbers = _numbers(labels, where)
    if numbers is None:
        return _local(_dates(labels, where, dayfirst, None))
    return numbers


def look_like_periods(labels: list[str], date_format: str | None) -> np.ndarray:
    """A mask of the labels that are dates, or are numbered as the periods are.

    If none is, nothing tells periods from other labels, and all pass.
    """
    kinds = [_kind(label, date_format) for label in labels]
    counts = Counter(kind for kind in kinds if kind is not None)
    if not counts:
        return np.ones(len(labels), dtype=bool)
    # Beside dates or bare numbers, ISO3 and Pop2010 are no periods. Without them, y2010 is one.
    passing = {"date", ""}
    if not passing & set(counts):
        passing = {kind for kind, count in counts.items() if count >= min(2, max(counts.values()))}
    elif (usual := max(counts, key=counts.__getitem__)) and counts[usual] > len(labels) / 2:
        passing.add(usual)
    return np.array([kind in passing for kind in kinds])


def of_the_usual_kind(labels: list[str], date_format: str | None) -> np.ndarray:
    """A mask of the labels that are periods of the commonest kind. 2024 among months is not."""
    kinds = [_kind(label, date_format) for label in labels]
    usual = Counter(kinds).most_common(1)[0][0]
    return np.array([kind is not None and kind == usual for kind in kinds])


def _kind(label: str, date_format: str | None) -> str | None:
    """The word before a period's number, or "date", or None."""
    if date_format and read_date(label, True, date_format):
        return "date"
    label = _FOOTNOTE.sub("", label)
    if is_date(label):
        return "date"
    if _DECIMAL_YEAR.fullmatch(label):
        return ""
    numbered = _NUMBERED.fullmatch(label.casefold())
    return numbered[1].strip() if numbered else None


def _with_final_zeros(labels: list[str]) -> list[str]:
    """Beside 1990.01, which is January, 1990.1 is an October that a spreadsheet has shortened."""
    if not any(re.fullmatch(r"\d{4}\.01", label) for label in labels):
        return labels
    return [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", label) for label in labels]


def _are_decimal_years(labels: list[str]) -> bool:
    if not all(_DECIMAL_YEAR.fullmatch(label) for label in labels):
        return False
    has_fractions = any(label[5:].strip("0") for label in labels)
    are_months = all(read_date(label, True) for label in labels)  # such as 1990.01 to 1990.12
    return has_fractions and not are_months


def _decimal_years(labels: list[str]) -> pd.DatetimeIndex:
    """The first day of the month, if all stand at one point of a month. Else the nearest day."""
    years = np.array([float(label.replace(",", ".")) for label in labels])
    months = np.floor(12 * years + _MONTH_SLACK).astype(int)
    if np.ptp(12 * years - months) < 2 * _MONTH_SLACK:
        return pd.DatetimeIndex([datetime(month // 12, month % 12 + 1, 1) for month in months])
    starts = pd.DatetimeIndex([datetime(int(year), 1, 1) for year in years])
    days = np.round(years % 1 * (365 + starts.is_leap_year))
    return starts + pd.to_timedelta(days, unit="D").as_unit(starts.unit)


def _numbers(labels: list[str], where: Callable[[int], str]) -> pd.Index | None:
    """The numbers in labels such as 7 or "week 7", or None if the labels are rather dates."""
    numbered = [_NUMBERED.fullmatch(label.casefold()) for label in labels]
    words = [found[1].strip() if found else None for found in numbered]
    usual_word, count = Counter(words).most_common(1)[0]
    if usual_word is None or count <= len(labels) / 2:
        return None
    if all(_COMPACT_DATE.fullmatch(label) for label in labels):
        return None
    if usual_word and re.search(r"\d{4}", labels[0]) and read_date(labels[0], True):
        return None  # such as "Jan 2023", "Jan 2024"
    if count < len(labels):
        odd = next(i for i, word in enumerate(words) if word != usual_word)
        if read_date(labels[odd], True):
            return None
        raise _no_period(labels, odd, where(odd), None)
    numbers = pd.Index([int(found[2]) for found in numbered if found])
    if not usual_word and numbers.min() in _SERIAL_DATES and numbers.max() in _SERIAL_DATES:
        warn(
            f"Periods such as {labels[0]} look like a spreadsheet's serial numbers for dates. "
            "They stay numbers: to get dates, format them as dates and save the file again."
        )
    return numbers


def _no_period(labels: list[str], odd: int, place: str, date_format: str | None) -> ValueError:
    found = f"{labels[odd]!r} ({place}) is not a date, or a numbered period like the others."
    if date_format:
        found = f"{labels[odd]!r} ({place}) does not fit the format {date_format!r}."
    if better := better_spelling(labels, None, date_format):
        return ValueError(f"{found} Correct it, or {better}.")
    if any(_kind(label, date_format) is not None for label in labels):
        return ValueError(f"{found} Correct it, or leave it out with exclude={labels[odd]!r}.")
    return ValueError(
        f"{found} Nor is any other. Check the column names. If these are dates, describe them in "
        "date_format=, with the codes of strptime."
    )


def _dates(
    labels: list[str], where: Callable[[int], str], dayfirst: bool | None, date_format: str | None
) -> list[datetime]:
    orders = [True, False] if dayfirst is None else [dayfirst]
    readings = [[read_date(label, order, date_format) for label in labels] for order in orders]
    whole = [[date for date in dates if date] for dates in readings if all(dates)]
    if not whole:
        for i, dates in enumerate(zip(*readings, strict=True)):
            if not any(dates) and (date_format or not read_date(labels[i], not dayfirst)):
                raise _no_period(labels, i, where(i), date_format)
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
    if one_day and (found := re.fullmatch(r"\d\d(\D)\d\d?\D\d\d", label)):
        year_first = found[1].join(["%y", "%m", "%d"])
        raise ValueError(
            f"The year in {label!r} ({place}) may come first or last. Set "
            f"date_format={year_first!r} if it is first, and else dayfirst=True or dayfirst=False."
        )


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
