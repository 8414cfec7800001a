"""Numbers as people write them: 1,234.50 and 1.234,50 €, (12), 5% and 12.3 p."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.warnings import ReadingWarning

from .labels import NUMBERS, TEXT, more

_PLAIN = r"[0-9]+(?:\.[0-9]+)?"
_DIGITS = r"[.,]?[0-9](?:.*[0-9])?"
_AROUND_DIGITS = r"^[^0-9]*(?:[a-z]\.|[^0-9.,])|[^0-9]+$"  # the point of "kr." is no decimal point
_CURRENCY = re.compile(
    r"[A-Z]{0,2}[$¢£¥฿₠-₿￥]|kr\.?|zł|Kč|Ft|Fr\.?|Rs\.?|Rp|円|元"
    r"|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|KRW|SGD|HKD"
)
# What may stand around the digits (#), currency and spaces apart, and the sign it means.
_SIGNS = {"#": 1, "#.": 1, "+#": 1, "-#": -1, "−#": -1, "–#": -1, "#-": -1, "(#)": -1}
# Footnote marks. Letters that could change a number's size (5k, 5 m, 5B, 5 bn, 5 g) are none.
_SYMBOLS = r"[*†‡§¹²³⁰⁴-⁹ᵃ-ᶻ]+|\[\w{1,3}\]|\([a-z]{1,3}\)"
_LETTERS = r"\s[a-finprsuvz]{1,3}|\s?[AC-FPRSU]|[eprs]|\s?\([0-9]\)"
_FOOTNOTE = rf"^(?:{_SYMBOLS})\s*|([0-9%])(?:\s*(?:{_SYMBOLS})|{_LETTERS})+\s*$"
_MULTIPLE = r".*[0-9]\s?(?:bn|bi|cr)\s*"


@dataclass(frozen=True)
class Numbers:
    """What each of some cells would mean with a decimal point, and with a decimal comma.

    A cell is NaN under a mark that does not fit it. Nothing is refused until `read`, so that
    cells which are left out on the way cannot stop it.
    """

    point: np.ndarray
    comma: np.ndarray
    percent: np.ndarray
    footnoted: np.ndarray
    currency: np.ndarray  # a code for each currency, and 0 for none

    def __getitem__(self, cells: np.ndarray) -> "Numbers":
        return Numbers(*(getattr(self, field.name)[cells] for field in fields(self)))

    def rough(self) -> np.ndarray:
        """The numbers under whichever mark fits, which is enough to tell data from notes."""
        return np.where(np.isnan(self.point), self.comma, self.point)

    def needs(self) -> dict[str, np.ndarray]:
        """For each decimal mark that some cells need, a mask of those cells."""
        no_point = np.isnan(self.point)
        no_comma = np.isnan(self.comma)
        masks = {".": no_comma & ~no_point, ",": no_point & ~no_comma}
        return {mark: mask for mark, mask in masks.items() if mask.any()}

    def shown_mark(self) -> str | None:
        """The decimal mark, if the cells show one and only one."""
        marks = list(self.needs())
        return marks[0] if len(marks) == 1 else None


@dataclass(frozen=True)
class Style:
    """What is known of the decimal mark beforehand."""

    named: str | None  # by the user
    usual: str | None  # shown elsewhere in the table
    comma_separated: bool


def scan(cells: pd.Series) -> Numbers:
    """The possible meanings of the cells."""
    given = _given_numbers(cells)
    none = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "biuf":
        return Numbers(given, given, none, none, none)
    if cells.dtype != TEXT:
        cells = pd.Series([cell if isinstance(cell, str) else "" for cell in cells], dtype=TEXT)
    text = cells.fillna("").reset_index(drop=True)
    formatted = ~_matches(text, _PLAIN)
    text, footnoted = _without_footnotes(text, formatted)
    digits, divisors, currency = _strip_symbols(text, formatted)
    readings = []
    for mark in ".,":
        fits = _matches(digits, _grammar(mark))
        values = given.copy()
        values[fits] = _magnitudes(digits[fits], mark) / divisors[fits]
        readings.append(_finite(values))
    return Numbers(readings[0], readings[1], np.abs(divisors) == 100, footnoted, currency)


def read(
    numbers: Numbers, cells: pd.Series, where: Callable[[int], str], style: Style
) -> np.ndarray:
    """The cells as floats, and NaN where there is no finite number."""

    def example(mask: np.ndarray) -> str:
        return f"{cells.iloc[mask.argmax()]!r} ({where(int(mask.argmax()))})"

    mark = style.named or _only_mark(numbers, example) or style.usual
    if mark is None:
        _refuse_doubt(numbers, style.comma_separated, example)
    values = numbers.comma if mark == "," else numbers.point
    good = ~np.isnan(values)
    _refuse_mixture(numbers, good & (values != 0), example)
    if (marked := good & numbers.footnoted).any():
        warn(
            f"Read {example(marked)}{more(marked.sum())} without its footnote mark. The source "
            "says what the marks mean: one may tell of an estimate, or a break in the series.",
            ReadingWarning,
        )
    return values


def _given_numbers(cells: pd.Series) -> np.ndarray:
    """The cells that are numbers already, and not text."""
    if cells.dtype.kind in "biuf":
        return _finite(cells.to_numpy(dtype=float))
    values = np.full(len(cells), np.nan)
    if cells.dtype != TEXT:
        values[:] = [c if isinstance(c, Real | Decimal | np.bool_) else np.nan for c in cells]
    return _finite(values)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _without_footnotes(text: pd.Series, formatted: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    """The text without its footnote marks, and a mask of the cells that had one."""
    footnoted = formatted.copy()
    candidates = text[formatted]
    footnoted[formatted] = _matches(candidates, f".*(?:{_FOOTNOTE}).*")
    footnoted[formatted] &= ~_matches(candidates, _MULTIPLE)
    if footnoted.any():
        text = text.mask(footnoted, text[footnoted].str.replace(_FOOTNOTE, r"\1", regex=True))
    return text, footnoted


def _magnitudes(digits: pd.Series, mark: str) -> np.ndarray:
    ungrouped = digits.str.replace(f"[^0-9eE{mark}+-]", "", regex=True)
    return ungrouped.str.replace(",", ".").astype(NUMBERS).to_numpy(dtype=float)


def _matches(text: pd.Series, pattern: str) -> np.ndarray:
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


def _grammar(mark: str) -> str:
    """Digits with this decimal mark, and any grouping by thousands or in the Indian way."""
    other = "," if mark == "." else r"\."
    groups = (other, "[ \xa0\u2009\u202f]", "['’]")
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+" for group in groups)
    indian = "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    fraction = f"[{mark}][0-9]+"
    return f"(?:(?:[0-9]+|{grouped}{indian})(?:{fraction})?|{fraction})(?:[eE][+-]?[0-9]+)?"


def _strip_symbols(
    text: pd.Series, formatted: np.ndarray
) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    """Each cell's digits, the divisor that its sign, brackets or % stand for, and its currency."""
    divisors = np.ones(len(text))
    currency = np.zeros(len(text), dtype=np.int16)
    if not formatted.any():
        return text, divisors, currency
    codes, patterns = pd.factorize(text[formatted].str.replace(_DIGITS, "#", regex=True))
    meanings = []
    currencies = []
    for pattern in patterns:
        signs = "".join(_CURRENCY.sub("", pattern, count=1).replace("%", "", 1).split())
        meanings.append(_SIGNS.get(signs, np.nan) * (100 if "%" in pattern else 1))
        found = _CURRENCY.search(pattern)
        currencies.append(found[0] if found and signs in _SIGNS else None)
    divisors[formatted] = np.array(meanings)[codes]
    currency[formatted] = 1 + pd.factorize(pd.Series(currencies, dtype=object))[0][codes]
    return text.str.replace(_AROUND_DIGITS, "", regex=True), divisors, currency


def _only_mark(numbers: Numbers, example: Callable[[np.ndarray], str]) -> str | None:
    needs = numbers.needs()
    if len(needs) > 1:
        raise ValueError(
            f"{example(needs['.'])} needs a decimal point, but {example(needs[','])} needs a "
            f"decimal comma. Correct the wrong one, or set {setting('decimal', '.')} or ',' to "
            "count the other as missing."
        )
    return next(iter(needs), None)


def _refuse_doubt(
    numbers: Numbers, comma_separated: bool, example: Callable[[np.ndarray], str]
) -> None:
    size = np.abs(numbers.point)
    has_comma = size > np.abs(numbers.comma)  # 1,234
    has_point = size < np.abs(numbers.comma)  # 1.234
    # In a comma-separated file 1.234 is an ordinary decimal, unless the likes of 987 are beside it.
    beside_hundreds = (~has_point & (size >= 100) & (size < 1000)).any()
    ordinary = comma_separated and not beside_hundreds
    ambiguous = has_comma if ordinary else has_comma | has_point
    if ambiguous.any():
        raise ValueError(
            f"{example(ambiguous)} may be a decimal or a number of thousands, and no other value "
            f"settles it. Name the decimal mark: {setting('decimal', '.')} or "
            f"{setting('decimal', ',')}."
        )


def _refuse_mixture(
    numbers: Numbers, counted: np.ndarray, example: Callable[[np.ndarray], str]
) -> None:
    """Raise unless the `counted` cells are in one currency, and all or none are percentages."""
    currencies = pd.unique(numbers.currency[counted & (numbers.currency > 0)])
    if len(currencies) > 1:
        first, second = (example(numbers.currency == code) for code in currencies[:2])
        raise ValueError(f"{first} and {second} are in different currencies. Convert them to one.")
    percent = counted & numbers.percent
    if percent.any() and (unmarked := counted & ~percent).any():
        raise ValueError(
            f"{example(percent)} is a percentage, and {example(unmarked)} is not. Write all the "
            "values in one way."
        )
