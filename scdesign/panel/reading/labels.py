"""The text of a label, the words that mark totals and notes, and the limits on a table's size."""

import datetime
import re
import unicodedata
from importlib.util import find_spec
from typing import Any

import pandas as pd

from scdesign.basics.advice import setting

MOST_UNITS = 5_000  # the solvers keep several matrices of units by units, each 200 MB at this size
MOST_CELLS = 50_000_000  # 400 MB as numbers
MOST_NAMED = 20  # units, periods or columns in a warning
# pyarrow makes a large file quick to read. The students' install does without it.
TEXT, NUMBERS = (
    ("string[pyarrow]", "float64[pyarrow]") if find_spec("pyarrow") else ("string", "Float64")
)

TOTAL = re.compile(
    r"(.* )?(sub-?)?(totals?|totale|totaal|sum|summe|gesamt(ergebnis)?|合計|合计|总计):?"
    r"|total\b.*|all|average|mean",
    re.IGNORECASE,
)
NOTE = re.compile(
    r"[#*†©] .*|.*:|(data )?(sources?|(foot)?notes?|last updated?)(:.*| \d.*)?", re.IGNORECASE
)
# What publishers write in place of a missing number.
GAP = re.compile(
    r"\W*(n\W?[ad]|nan|nil|null|none|x|missing|closed|suppressed|withheld|no data)?\W*|#.*",
    re.IGNORECASE,
)

# The parts of a date, by their codes in `strptime`. In "week of year" the finer one counts.
_CALENDAR = {
    "%H": "hour|hr",
    "%d": "day|tag|jour|d[ií]a",
    "%V": "week|wk|kw|woche|semaine|semana",
    "%m": "month|mon|mth|monat|mois|mes",
    "%q": "quarter|qtr|quartal|trimestre",
    "%Y": "year|yr|fy|jahr|ann[ée]e|a[ñn]o",
}
_OTHER_TIME = "date|time|period|dow|doy|season|trend"
_QUALIFIER = "iso|fiscal|calendar|of|the|number|num|no|nr|name|start|end|ending|index|id"
_TIME_WORD = "|".join([*_CALENDAR.values(), _OTHER_TIME])
_TIME_NAME = re.compile(f"t|({_QUALIFIER})*({_TIME_WORD})({_TIME_WORD}|{_QUALIFIER})*")
_IDENTIFIER = re.compile(
    r"(.* )?(id|index|idx|no|nr|num|number|key|code|rank|row|obs|record|line)|(row|obs)id"
    r"|unnamed \d+|level \d"
)
_FLAG = re.compile(
    r"(is|has|was|on) .*|(.* )?(flag|dummy|indicator|holiday|weekend|promo|promotion|campaign"
    r"|event|lockdown|treat|treated|treatment|post|partial|provisional|estimated|imputed)s?( .*)?"
)


class TooLarge(ValueError):
    """The table is past the limits."""


def as_text(cell: Any) -> str:
    """A label as text, without the differences that nobody can see."""
    if not isinstance(cell, str):
        if pd.isna(cell) is True:
            return ""
        if isinstance(cell, pd.Period):
            cell = cell.start_time
        if isinstance(cell, float) and cell.is_integer():
            cell = int(cell)
        if isinstance(cell, datetime.datetime):
            return str(cell).removesuffix(" 00:00:00")
    visible = str(cell).replace("\0", "").replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def as_labels(cells: pd.Series) -> pd.Categorical:
    """A column of labels as text. Each distinct one is looked at once."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    merged, names = pd.factorize(pd.Index([as_text(cell) for cell in distinct], dtype=object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(names, dtype=object))


def check_size(units: int, periods: int) -> None:
    """Refuse a panel past the limits. The counts may be those of a part of the table."""
    if units > MOST_UNITS or units * periods > MOST_CELLS:
        raise TooLarge(
            f"The table has at least {units:,} units and {periods:,} periods. The limits are "
            f"{MOST_UNITS:,} units and {MOST_CELLS:,} cells (units times periods). Check that "
            f"{setting('unit')} and {setting('time')} name the right columns. If each row is an "
            f"order, add them up with {setting('every', 'day')}."
        )


def more(count: int) -> str:
    """What follows the first of `count` examples."""
    return f" (and {count - 1:,} more)" if count > 1 else ""


# --- The words that mark totals, notes, missing values and bookkeeping columns ---


def names_time(heading: str) -> bool:
    """Whether a heading names a part of the calendar, as Year and week_number do."""
    return bool(_TIME_NAME.fullmatch("".join(_words(heading))))


def calendar_code(heading: str) -> str | None:
    """The `strptime` code of the part of a date that a heading names, if it names one."""
    if not names_time(heading):
        return None
    joined = "".join(_words(heading))
    return next((code for code, words in _CALENDAR.items() if re.search(words, joined)), None)


def names_identifier(heading: str) -> bool:
    """Whether a heading names a row's number, as RowID and "Unnamed: 0" do."""
    return heading in ("#", "№") or bool(_IDENTIFIER.fullmatch(" ".join(_words(heading))))


def names_flag(heading: str) -> bool:
    """Whether a heading names a yes or no, as isPartial and Holiday_Flag do."""
    return bool(_FLAG.fullmatch(" ".join(_words(heading))))


def _words(heading: str) -> list[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)
    return re.findall(r"[^\W_]+", spaced.casefold())
