"""The time axis: what each label means, which periods are read, and whether they are even."""

import calendar
import math
import re
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.basics.labels import quote
from scdesign.warnings import ReadingWarning

from .labels import as_text, calendar_code, check_size
from .steps import even_periods, odd_steps
from .table import Table

_NUMBERED = re.compile(r"((?:t|\D*[\s=])?(?=[+-]\d)|\D*)([+-]?[0-9]{1,18})(?:\.0+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_DECIMAL_YEAR = re.compile(r"[12]\d{3}(?:[.,]\d+)?")
_FOOTNOTE = re.compile(r"(?<=\d)\s*(?:\[[^\]]*\]|\(\w{1,4}\.?\)|[*†‡¹²³]+|[epr])$")
_SERIAL_DATES = range(25_001, 60_000)  # a spreadsheet's numbers for the days of 1968 to 2064
_MONTH_SLACK = 0.1  # in months: a year rounded to two decimals is off by up to 0.06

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

_YEAR_AND_DIGITS = re.compile(r"([^\d%]*)(?:19|20)\d\d([^\d%]*)(\d+)")
# What may follow a year, by its number of digits.
_AFTER_YEAR = {
    1: {"months": "%Y{}%m", "quarters": "%Y{}%q", "weeks": "%G{}%V"},
    4: {"days": "%Y{}%m%d"},
    6: {"hours": "%Y{}%m%d%H"},
    8: {"minutes": "%Y{}%m%d%H%M"},
}
_MONTH_AND_NUMBER = re.compile(r"([^\W\d]{3,})(\W*)\d\d?")
_SOME_YEARS = (1900, 1903, 1904)  # for dates without one: with no leap day, a later one, or one
_HALF_YEAR = timedelta(days=183)
_RANGE = re.compile(r"\s+(?:-|to|bis|through)\s+|\s*[–—~|]\s*|\.\.+")
_SHORTEST_DATE = len("20240131")
_LONGEST_RANGE = timedelta(days=366)
_REMEMBERED = 100_000  # days, and times of day: a file of orders repeats both many times
_NOON = 12
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Timeline:
    """The user's settings for the time axis."""

    dayfirst: bool | None
    date_format: str | None
    uneven: str
    every: str | None = None

    def meanings(self, table: Table) -> pd.Series:
        """The period that each of the table's labels means, indexed by label."""
        labels = list(table.labels(table.layout.time).categories)
        date_format = self.date_format or format_of_columns(table.layout.time_columns, labels)
        periods = read_periods(labels, partial(_place, table), self.dayfirst, date_format)
        if isinstance(periods, list):
            periods = self._without_zone(periods)
        return pd.Series(periods, pd.Index(labels, dtype=object))

    def _without_zone(self, dates: list[datetime]) -> pd.DatetimeIndex:
        """The clock times as written, unless a change of clock would spoil their steps."""
        written = pd.DatetimeIndex([date.replace(tzinfo=None) for date in dates])
        offsets = {date.utcoffset() for date in dates}
        if offsets == {timedelta(0)} and _are_local_midnights(written):
            return self._local_days(written)
        if self.every or len(offsets) == 1 or len({date.time() for date in dates}) == 1:
            return written
        if None in offsets:
            bare = next(date for date in dates if not date.tzinfo)
            raise ValueError(f"The time {bare} has no zone, but others have. Give all or none one.")
        warn(
            "The times have different offsets from UTC, so they were all converted to UTC.",
            ReadingWarning,
        )
        return pd.DatetimeIndex([date.astimezone(UTC).replace(tzinfo=None) for date in dates])

    def _local_days(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The days whose midnights these times in UTC are.

        Times that are even as they stand are kept, since saved designs have such labels.
        """
        days = times.round("D")
        first = times.argmin()
        found = (
            f"Times such as {times[first]:%Y-%m-%d %H:%M} UTC look like midnight in another time "
            f"zone, on {days[first]:%Y-%m-%d}."
        )
        if self.every or (self.uneven != "keep" and len(set(times.time)) > 1):
            warn(f"{found} They were read as those days.", ReadingWarning)
            return days
        if days[first] > times[first]:
            advice = f"They stay as written, a day early. {setting('every')} reads them as days."
            warn(f"{found} {advice}", ReadingWarning)
        return times

    def periods(self, meant: pd.Series, excluded: pd.Series, units: int) -> pd.Index:
        """The periods in order. One that was `excluded` leaves no uneven step behind."""
        check_size(units, meant.nunique())
        _check_ranges(meant, self.dayfirst, may_be_uneven=self.uneven != "error")
        periods = pd.Index(meant.unique()).sort_values()
        skipped = pd.Index(excluded[excluded.between(periods[0], periods[-1])].unique())
        whole = min(periods.union(skipped), periods, key=odd_steps) if len(skipped) else periods
        even = even_periods(whole, units, self.uneven, partial(self._better_spelling, meant))
        return even[~even.isin(skipped)]

    def refuse_collisions(self, meant: pd.Series) -> None:
        """Raise if two labels mean one period only because they are read in the wrong way."""
        shared = meant[meant.duplicated(keep=False)].sort_values(kind="stable")
        if len(shared) and (better := self._better_spelling(meant)):
            one, other = shared.index[:2]
            raise ValueError(
                f"{one!r} and {other!r} are both read as {quote(shared.iloc[0])}. Correct the "
                f"periods, or {better}."
            )

    def _better_spelling(self, meant: pd.Series) -> str:
        return better_spelling(list(meant.index), self.dayfirst, self.date_format)


def _place(table: Table, label: int) -> str:
    if table.layout.time is None:
        return f"a heading, read as a period since only {setting('unit')} is given"
    return table.row(int(np.argmax(table.labels(table.layout.time).codes == label)))


# --- All the labels of periods, as dates or as whole numbers ---


def read_periods(
    labels: list[str], where: Callable[[int], str], dayfirst: bool | None, date_format: str | None
) -> pd.Index | list[datetime]:
    """The period that each label means. Dates, which may have time zones, come as a list.

    `where` says where a label stands in the source.
    """
    if date_format:
        return _dates(labels, where, dayfirst, week_format(labels, date_format))
    labels = _with_final_zeros([_FOOTNOTE.sub("", label) for label in labels])
    if _are_decimal_years(labels):
        return _decimal_years(labels)
    numbers = _numbers(labels, where)
    if numbers is None:
        return _dates(labels, where, dayfirst, None)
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
    if date_format and read_dates([label], True, date_format)[0]:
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
            "They stay numbers: to get dates, format them as dates and save the file again.",
            ReadingWarning,
        )
    return numbers


def _no_period(labels: list[str], odd: int, place: str, date_format: str | None) -> ValueError:
    found = f"{labels[odd]!r} ({place}) is not a date, or a numbered period like the others."
    if date_format:
        found = f"{labels[odd]!r} ({place}) does not fit the format {date_format!r}."
    if better := better_spelling(labels, None, date_format):
        return ValueError(f"{found} Correct it, or {better}.")
    if any(_kind(label, date_format) is not None for label in labels):
        return ValueError(
            f"{found} Correct it, or leave it out with {setting('exclude', labels[odd])}."
        )
    return ValueError(
        f"{found} Nor is any other. Check the column names. If these are dates, describe them in "
        f"{setting('date_format')}, with the codes of strptime."
    )


def _dates(
    labels: list[str], where: Callable[[int], str], dayfirst: bool | None, date_format: str | None
) -> list[datetime]:
    orders = [True, False] if dayfirst is None else [dayfirst]
    readings = [read_dates(labels, order, date_format) for order in orders]
    whole = [[date for date in dates if date] for dates in readings if all(dates)]
    if not whole:
        for i, dates in enumerate(zip(*readings, strict=True)):
            if not any(dates) and (date_format or not read_date(labels[i], not dayfirst)):
                raise _no_period(labels, i, where(i), date_format)
        conflicts = []
        for order, reading in zip(orders, readings, strict=True):
            i = reading.index(None)
            part = "day" if order else "month"
            conflicts.append(f"{labels[i]!r} ({where(i)}) cannot have the {part} first")
        raise ValueError(
            f"{' and '.join(conflicts)}. Spell all dates alike, and check {setting('dayfirst')}."
        )
    for i, (one, other) in enumerate(zip(whole[0], whole[-1], strict=True)):
        if one != other:
            raise ValueError(
                f"{labels[i]!r} ({where(i)}) may be {one:%d %B} or {other:%d %B}, and no other "
                f"date settles it. Set {setting('dayfirst', True)} or {setting('dayfirst', False)}."
            )
    if dayfirst is None and not date_format:
        _refuse_unclear_year(labels, where(0), whole[0])
    return whole[0]


def _refuse_unclear_year(labels: list[str], place: str, dates: list[datetime]) -> None:
    """Dates such as 24-01-01 and 24-01-02 may be days of one year, or one day of many years."""
    label = labels[0]
    if _MONTH_AND_NUMBER.fullmatch(label):
        days = _likely_formats(label)["days without a year"]
        one_digit = any(re.search(r"\D\d$", other) for other in labels)
        if _flaws(labels, True, days) < (math.inf if one_digit else _disorder([*dates])):
            raise ValueError(
                f"The number in {label!r} ({place}) may be a day or a year. Set "
                f"{setting('date_format', days)} if it is a day, or {days.replace('%d', '%y')!r} "
                "if not."
            )
    one_day = len({(date.month, date.day) for date in dates}) == 1
    if one_day and (found := re.fullmatch(r"\d\d(\D)\d\d?\D\d\d", label)):
        year_first = found[1].join(["%y", "%m", "%d"])
        raise ValueError(
            f"The year in {label!r} ({place}) may come first or last. Set "
            f"{setting('date_format', year_first)} if it is first, and else "
            f"{setting('dayfirst', True)} or {setting('dayfirst', False)}."
        )


def _are_local_midnights(times: pd.DatetimeIndex) -> bool:
    """Whether there is one time a day, on the hour or half hour, which only summer time moves."""
    distinct = times.unique()
    offsets = distinct - distinct.round("D")
    if len(distinct) < 3 or distinct.round("D").has_duplicates or (distinct.hour == _NOON).any():
        return False
    is_tidy = (distinct == distinct.round("30min")).all()
    moves = offsets.max() - offsets.min()
    return is_tidy and (moves == _HOUR or (not moves and bool(offsets[0])))


def _check_ranges(meant: pd.Series, dayfirst: bool | None, may_be_uneven: bool) -> None:
    """A label such as "20 Jan 2025 - 22 Jan 2025" shows that a first or last week is not whole."""
    if len(meant) < 2 or not _ends(meant.index[0]):
        return
    orders = [True, False] if dayfirst is None else [dayfirst]
    lengths = {}
    for label, start in meant.sort_values().items():
        ranges = filter(None, (_range(label, order) for order in orders))
        end = next((last for first, last in ranges if first == start), None)
        if end is None:
            return
        is_month = start.day == (end + timedelta(days=1)).day == 1
        lengths[label] = _LONGEST_RANGE if is_month else end - start  # February is whole too
    first, *_, last = lengths
    usual = min(list(lengths.values())[1:-1], default=max(lengths.values()))
    if lengths[first] < usual and len(lengths) > 2 and not may_be_uneven:
        raise ValueError(
            f"The first period, {first!r}, is shorter than the others. Leave it out with "
            f"{setting('exclude', first)}."
        )
    if lengths[last] < usual and not may_be_uneven:
        raise ValueError(
            f"The last period, {last!r}, is shorter than the others, so it was probably not over. "
            f"Export the data again when it is, or set {setting('exclude', last)}."
        )


# --- One label as a date ---


def read_date(label: str, dayfirst: bool, date_format: str | None = None) -> datetime | None:
    """The first day of the period that `label` names, or None if it names none."""
    with suppress(ValueError, re.error):
        if date_format:
            return _formatted(label, date_format)
    if not date_format and (span := _range(label, dayfirst)):
        return span[0]
    with suppress(ValueError):
        return datetime.fromisoformat(label)
    with suppress(ValueError, KeyError, OverflowError):
        if not date_format:
            day, *clock = _CLOCK.split(label, maxsplit=1)
            date = _day(day, dayfirst)
            return datetime.combine(date, _time(clock[0])) if clock else date
    return None


def _range(label: str, dayfirst: bool) -> tuple[datetime, datetime] | None:
    """The first and the last day of a label such as "Jan 6 - Jan 12, 2025"."""
    ends = _ends(label)
    if not ends:
        return None
    first, last = ends
    if within_month := re.fullmatch(r"([^\W\d]+) \d\d? \d\d?,? \d{4}", f"{first} {last}"):
        last = f"{within_month[1]} {last}"
    end = read_date(last, dayfirst)
    if end is None:
        return None
    # The first day may leave out what it shares with the last.
    for shared in (
        "",
        f" {calendar.month_name[end.month]} {end.year}",
        f" {end.year}",
        f" {end.year - 1}",
    ):
        with suppress(ValueError, KeyError, OverflowError):
            start = _day(first + shared, dayfirst) if shared else read_date(first, dayfirst)
            if start and timedelta(0) <= end.date() - start.date() <= _LONGEST_RANGE:
                return start, end
    return None


def _ends(label: str) -> list[str] | None:
    """The two halves of a label that may be a range of dates."""
    middle = len(label) // 2
    if middle >= _SHORTEST_DATE and label[middle] in "-/_" and len(label) % 2:
        halves = [label[:middle].strip(), label[middle + 1 :].strip()]
    else:
        halves = _RANGE.split(label)
    return halves if len(halves) == 2 else None


@lru_cache(_REMEMBERED)
def _time(text: str) -> time:
    return pd.Timestamp(f"2000-01-01 {text}").to_pydatetime(warn=False).timetz()


def read_dates(labels: list[str], dayfirst: bool, date_format: str | None) -> list[datetime | None]:
    """Each label's date. Where the format has no year, the labels' order supplies one."""
    if (
        not date_format
        or re.search("%[YyGcx]", date_format)
        or not re.search("%[bBm]", date_format)
    ):
        return [read_date(label, dayfirst, date_format) for label in labels]
    return min(
        (_in_order(labels, date_format, year, step) for year in _SOME_YEARS for step in (1, -1)),
        key=_disorder,
    )


def _in_order(labels: list[str], date_format: str, year: int, step: int) -> list[datetime | None]:
    """Dates from `year` on, with a new year whenever they would turn back."""
    dates: list[datetime | None] = []
    for label in labels[::step]:
        date = read_date(f"{label} {year}", True, f"{date_format} %Y")
        if dates and dates[-1] and (date is None or dates[-1] - date > _HALF_YEAR):
            year += 1
            date = read_date(f"{label} {year}", True, f"{date_format} %Y")
        dates.append(date)
    return dates[::step]


def _disorder(dates: list[datetime | None]) -> float:
    """The number of repeated dates and of uneven steps. Infinite if a label is no date."""
    distinct = {date.replace(tzinfo=None) for date in dates if date}
    if None in dates:
        return math.inf
    return len(dates) - len(distinct) + odd_steps(pd.DatetimeIndex(sorted(distinct)))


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


@lru_cache(_REMEMBERED)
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


# --- Choosing a date format: the right one gives distinct, evenly spaced dates ---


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
    warn(
        f"The weeks fit the format {other!r} better than {date_format!r}, and were read by it.",
        ReadingWarning,
    )
    return other


def better_spelling(labels: list[str], dayfirst: bool | None, date_format: str | None) -> str:
    """Advice on a setting under which the labels have fewer flaws, or nothing."""
    present = _flaws(labels, dayfirst is not False, date_format)
    if dayfirst is not None and _flaws(labels, not dayfirst, date_format) < present:
        return f"set {setting('dayfirst', not dayfirst)}"
    formats = _likely_formats(labels[0])
    flaws = {name: _flaws(labels, True, form) for name, form in formats.items()}
    best = min(flaws, key=flaws.__getitem__, default=None)
    if best is None or flaws[best] >= present:
        return ""
    return f"set {setting('date_format', formats[best])} to read them as {best}"


def _likely_formats(label: str) -> dict[str, str]:
    """Formats that a label could have, by the kind of period that each would make it."""
    if found := _MONTH_AND_NUMBER.fullmatch(label):
        month = "%b" if len(found[1]) == 3 else "%B"
        return {"days without a year": f"{month}{found[2]}%d"}
    if found := _YEAR_AND_DIGITS.fullmatch(label):
        prefix, separator, digits = found.groups()
        formats = _AFTER_YEAR.get(1 if len(digits) <= 2 else len(digits), {})
        return {name: prefix + form.format(separator) for name, form in formats.items()}
    return {}


def _flaws(labels: list[str], dayfirst: bool, date_format: str | None) -> float:
    return _disorder(read_dates(labels, dayfirst, date_format))
