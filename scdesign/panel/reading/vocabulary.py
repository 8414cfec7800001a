"""The words by which totals, notes, gaps and bookkeeping columns are known."""

import re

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
