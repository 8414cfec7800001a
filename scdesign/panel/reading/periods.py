"""The period that each label means. A reading counts only if it alone fits all the labels."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import quote
from scdesign.warnings import ReadingWarning

from .dates import YEAR, flaws, is_date, read_date, read_formatted, read_range
from .labels import check_size
from .steps import even_periods, odd_steps
from .table import labels_of

NUMBERED = re.compile(r"((?:t|\D*[\s=])?(?=[+-]\d)|\D*)([+-]?[0-9]{1,18})(?:\.0+)?")
DECIMAL_YEAR = re.compile(r"[12]\d{3}(?:[.,]\d+)?")
FOOTNOTE = re.compile(r"(?<=\d)\s*(?:\[[^\]]*\]|\(\w{1,4}\.?\)|[*†‡¹²³]+|[epr])$")
SERIAL_DATES = range(25_001, 60_000)  # a spreadsheet's numbers for the days of 1968 to 2064
MONTH_SLACK = 0.1  # in months: a year rounded to two decimals is off by up to 0.06
# The parts of a date, by their codes in `strptime`. In "week of year" the finer one counts.
CALENDAR = {
    "%H": "hour|hr",
    "%d": "day|tag|jour|d[ií]a",
    "%V": "week|wk|kw|woche|semaine|semana",
    "%m": "month|mon|mth|monat|mois|mes",
    "%q": "quarter|qtr|quartal|trimestre",
    "%Y": "year|yr|fy|jahr|ann[ée]e|a[ñn]o",
}
TIME_WORD = "|".join([*CALENDAR.values(), "date|time|period|dow|doy|season|trend"])
QUALIFIER = "iso|fiscal|calendar|of|the|number|num|no|nr|name|start|end|ending|index|id"
TIME_NAME = re.compile(rf"t|({QUALIFIER}|\W|_)*({TIME_WORD})({TIME_WORD}|{QUALIFIER}|\W|_)*")
# The formats to suggest, by the pattern of a label. Its groups are copied into the format.
LIKELY_FORMATS = {
    r"([^\d%]*)\d{4}([^\d%]*)\d\d?": ["{}%Y{}%m", "{}%Y{}%q", "{}%G{}%V", "{}%Y{}%W"],
    r"([^\d%]*)\d{4}([^\d%]*)\d{4,8}": ["{}%Y{}%m%d", "{}%Y{}%m%d%H", "{}%Y{}%m%d%H%M"],
    r"[^\W\d]{3,}([^\w%]*)\d\d?": ["%b{}%d", "%B{}%d"],
    r"\d\d?([-/.])\d\d?": ["%m{}%d", "%d{}%m"],
}


def calendar_code(heading: object) -> str | None:
    """The `strptime` code of the part of a date that a heading names, if it names one."""
    text = str(heading).casefold()
    codes = (code for code, words in CALENDAR.items() if re.search(words, text))
    return next(codes, None) if TIME_NAME.fullmatch(text) else None


def kinds_of(labels: list[str], date_format: str | None) -> list[str | None]:
    """For each label "date", or else the word before its number, or None if it is no period."""
    dates = read_formatted(labels, date_format) if date_format else [None] * len(labels)
    return ["date" if date else _kind(label) for label, date in zip(labels, dates, strict=True)]


def _kind(label: str) -> str | None:
    label = FOOTNOTE.sub("", label)
    if is_date(label):
        return "date"
    if DECIMAL_YEAR.fullmatch(label):
        return ""
    numbered = NUMBERED.fullmatch(label.casefold())
    return numbered[1].strip() if numbered else None


@dataclass(frozen=True)
class Timeline:
    """The user's settings for the time axis."""

    columns: tuple[object, ...]
    dayfirst: bool | None
    date_format: str | None
    uneven: str
    every: str | None
    as_written: bool

    def meanings(self, rows: pd.DataFrame) -> pd.Series:
        """The period that each of the rows' labels means, indexed by label."""
        labels = labels_of(rows, "period")
        bare = [FOOTNOTE.sub("", label) for label in labels]
        periods = None if self._format(labels) else _decimal_years(bare)
        if periods is None and not self._format(labels):
            periods = _numbers(bare)
        if periods is None:
            periods = self._without_zone(self._dates(rows, labels))
        return pd.Series(periods, pd.Index(labels, dtype=object))

    def periods(self, meant: pd.Series, excluded: pd.Series, units: int) -> pd.Index:
        """The periods in order. One that was `excluded` leaves no uneven step behind."""
        check_size(units, meant.nunique())
        if self.uneven == "error":
            self._refuse_short_ends(meant)
        periods = pd.Index(meant.unique()).sort_values()
        skipped = pd.Index(excluded[excluded.between(periods[0], periods[-1])].unique())
        whole = min(periods.union(skipped), periods, key=odd_steps) if len(skipped) else periods
        even = even_periods(whole, units, self.uneven, lambda: self._advice(list(meant.index)))
        return even[~even.isin(skipped)]

    def refuse_collisions(self, meant: pd.Series) -> None:
        """Raise if two labels mean one period only because they are read in the wrong way."""
        shared = meant[meant.duplicated(keep=False)].sort_values(kind="stable")
        if len(shared) and (advice := self._advice(list(meant.index))):
            raise ValueError(
                f"{shared.index[0]!r} and {shared.index[1]!r} are both read as "
                f"{quote(shared.iloc[0])}. Correct the periods, or {advice}."
            )

    def _format(self, labels: list[str]) -> str | None:
        """The user's format, or that of labels joined from columns such as year and week."""
        codes = [calendar_code(column) or "" for column in self.columns]
        are_parts = len(codes) > 1 and all(codes) and "%Y" in codes
        if self.date_format or not (are_parts and re.fullmatch(r"[\d ]+", "".join(labels))):
            return self.date_format
        return " ".join(codes) if "%m" in codes else " ".join(codes).replace("%d", "%j")

    def _readings(self, labels: list[str]) -> list[list[datetime | None]]:
        """The labels' dates under each order of day and month that the user has left open."""
        if date_format := self._format(labels):
            return [read_formatted(labels, date_format)]
        bare = [FOOTNOTE.sub("", label) for label in labels]
        if any(re.fullmatch(r"\d{4}\.01", label) for label in bare):
            # Beside 1990.01, which is January, 1990.1 is an October that has lost its zero.
            bare = [re.sub(r"^\d{4}\.1$", r"\g<0>0", label) for label in bare]
        orders = [True, False] if self.dayfirst is None else [self.dayfirst]
        return [[read_date(label, order) for label in bare] for order in orders]

    def _dates(self, rows: pd.DataFrame, labels: list[str]) -> list[datetime]:
        def name(i: int) -> str:
            line = rows.index[np.argmax(rows["period"] == labels[i])]
            place = (
                f"{rows.index.name} {line}" if self.columns else "a heading, as only unit= is set"
            )
            return f"{labels[i]!r} ({place})"

        readings = self._readings(labels)
        whole = [list(filter(None, dates)) for dates in readings if all(dates)]
        if not whole:
            raise ValueError(self._why_no_dates(labels, name))
        for i, (one, other) in enumerate(zip(whole[0], whole[-1], strict=True)):
            if one != other:
                raise ValueError(
                    f"{name(i)} may be {one:%d %B} or {other:%d %B}, and no other date settles "
                    "it. Set dayfirst=True or dayfirst=False."
                )
        if len(readings) > 1 and (other_format := self._rival_format(labels, whole[0])):
            raise ValueError(
                f"It is unclear which number in {name(0)} is the year, if any. Set "
                f"date_format={other_format!r} if that describes it, and else dayfirst=True or "
                "dayfirst=False."
            )
        return whole[0]

    def _why_no_dates(self, labels: list[str], name: Callable[[int], str]) -> str:
        readings = self._readings(labels)
        date_format = self._format(labels)
        kinds = kinds_of(labels, date_format)
        counts = Counter(kind for kind in kinds if kind is not None)
        if set(kinds) == {"date"} and not date_format:
            misfits = [name(dates.index(None)) for dates in readings]
            if self.dayfirst is not None:
                return f"{misfits[0]} does not fit dayfirst={self.dayfirst}. Check both."
            return (
                f"{misfits[0]} cannot have the day first, and {misfits[1]} cannot have the month "
                "first. Spell all dates alike."
            )
        if date_format:
            odd = readings[0].index(None)
            found = f"{name(odd)} does not fit the format {date_format!r}."
        else:
            usual = max(counts, key=counts.__getitem__, default="date")
            odd = next((i for i, kind in enumerate(kinds) if kind != usual), 0)
            found = f"{name(odd)} is not a date, or a numbered period like the others."
        if advice := self._advice(labels):
            return f"{found} Correct it, or {advice}."
        if counts:
            return f"{found} Correct it, or leave it out with exclude={labels[odd]!r}."
        return (
            f"{found} Nor is any other. Check the column names. If these are dates, describe "
            "them in date_format=, with the codes of strptime."
        )

    def _rival_format(self, labels: list[str], dates: list[datetime]) -> str | None:
        """Jan 24 may be a day or a month, and 24-01-13, 24-01-14 may be two days or two years."""
        if re.fullmatch(r"[^\W\d]{3,}\W*\d\d?", labels[0]):
            has_one_digit = any(re.search(r"\D\d$", label) for label in labels)
            return _likely_format(labels, np.inf if has_one_digit else flaws([*dates]))
        is_one_day = len({(date.month, date.day) for date in dates}) == 1
        found = re.fullmatch(r"\d\d(\D)\d\d?\D\d\d", labels[0])
        return found[1].join(["%y", "%m", "%d"]) if found and is_one_day else None

    def _advice(self, labels: list[str]) -> str:
        """A format under which the labels have fewer flaws than now, or nothing."""
        better = _likely_format(labels, min(map(flaws, self._readings(labels))))
        return f"set date_format={better!r} if that describes them" if better else ""

    def _without_zone(self, dates: list[datetime]) -> pd.DatetimeIndex:
        """The clock times as written, unless a change of clock would spoil their steps."""
        written = pd.DatetimeIndex([date.replace(tzinfo=None) for date in dates])
        offsets = {date.utcoffset() for date in dates}
        if offsets == {timedelta(0)} and _are_local_midnights(written):
            days = written.round("D")
            found = f"Times such as {written[0]} UTC look like midnight in another time zone."
            if self.every or (self.uneven != "keep" and len(set(written.time)) > 1):
                warn(f"{found} They were read as the local days.", ReadingWarning)
                return days
            if days[0] > written[0] and self.uneven != "keep" and not self.as_written:
                raise ValueError(
                    f"{found} As written, they would be a day early. Set every='day' to read "
                    "daily rows as the local days, or keep=True to take the times as written."
                )
        if self.every or len(offsets) == 1 or len(set(written.time)) == 1:
            return written
        if None in offsets:
            bare = next(date for date in dates if not date.tzinfo)
            raise ValueError(f"The time {bare} has no zone, but others have. Give all or none one.")
        warn("The times have different offsets, so all were converted to UTC.", ReadingWarning)
        return pd.DatetimeIndex([date.astimezone(UTC).replace(tzinfo=None) for date in dates])

    def _refuse_short_ends(self, meant: pd.Series) -> None:
        """A label such as "20 Jan 2025 - 22 Jan 2025" shows that a week is not whole."""
        lengths = {}
        for label, start in meant.sort_values().items():
            ranges = filter(None, (read_range(label, order) for order in (True, False)))
            end = next((last for first, last in ranges if first == start), None)
            if end is None:
                return
            is_month = start.day == (end + timedelta(days=1)).day == 1
            lengths[label] = YEAR if is_month else end - start  # February is whole too
        usual = min(list(lengths.values())[1:-1], default=max(lengths.values()))
        if short := [label for label, length in lengths.items() if length < usual]:
            raise ValueError(
                f"The period {short[0]!r} is shorter than the others. If it was not over, export "
                f"the data again when it is. Otherwise leave it out with exclude={short[0]!r}."
            )


def _likely_format(labels: list[str], flaws_now: float) -> str | None:
    """The format that gives the most even dates, if it has fewer flaws than `flaws_now`."""
    scores: dict[str, float] = {}
    for pattern, templates in LIKELY_FORMATS.items():
        if found := re.fullmatch(pattern, labels[0]):
            formats = [template.format(*found.groups()) for template in templates]
            scores |= {form: flaws(read_formatted(labels, form)) for form in formats}
    best = min(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] < flaws_now else None


def _decimal_years(labels: list[str]) -> pd.DatetimeIndex | None:
    """The months of labels such as 1990.25, or their nearest days, or None for other labels."""
    if not all(map(DECIMAL_YEAR.fullmatch, labels)) or all(map(is_date, labels)):
        return None
    years = np.array([float(label.replace(",", ".")) for label in labels])
    if not (years % 1).any():
        return None
    months = np.floor(12 * years + MONTH_SLACK).astype(int)
    if np.ptp(12 * years - months) < 2 * MONTH_SLACK:
        return pd.DatetimeIndex([datetime(month // 12, month % 12 + 1, 1) for month in months])
    starts = pd.DatetimeIndex([datetime(int(year), 1, 1) for year in years])
    days = np.round(years % 1 * (365 + starts.is_leap_year))
    return starts + pd.to_timedelta(days, unit="D").as_unit(starts.unit)


def _numbers(labels: list[str]) -> pd.Index | None:
    """The numbers in labels such as 7 or "week 7", or None if the labels are not all of a kind."""
    numbered = [found for label in labels if (found := NUMBERED.fullmatch(label.casefold()))]
    words = {found[1].strip() for found in numbered}
    if len(numbered) < len(labels) or len(words) > 1:
        return None
    if all(re.search(r"\d{4}", label) and is_date(label) for label in labels):
        return None  # such as 20240131, or "Jan 2023" and "Jan 2024"
    numbers = pd.Index([int(found[2]) for found in numbered])
    if words == {""} and numbers.min() in SERIAL_DATES and numbers.max() in SERIAL_DATES:
        warn(
            f"Periods such as {labels[0]} look like a spreadsheet's serial numbers for dates. "
            "They stay numbers: to get dates, format them as dates and save the file again.",
            ReadingWarning,
        )
    return numbers


def _are_local_midnights(times: pd.DatetimeIndex) -> bool:
    """Whether there is one time a day, on the hour or half hour, which only summer time moves."""
    distinct = times.unique()
    days = distinct.round("D")
    if len(distinct) < 3 or days.has_duplicates or (distinct.hour == 12).any():
        return False
    offsets = distinct - days
    moves = offsets.max() - offsets.min()
    is_tidy = (distinct == distinct.round("30min")).all()
    return is_tidy and (moves == timedelta(hours=1) or (not moves and bool(offsets[0])))
