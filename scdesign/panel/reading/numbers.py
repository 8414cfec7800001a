"""Numbers as people write them: 1,234.50 and 1.234,50 €, (12) and 5%."""

import re
from collections.abc import Callable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from .common import TEXT

_PLAIN = r"[0-9]+(?:\.[0-9]+)?"
_DIGITS = r"[.,]?[0-9](?:.*[0-9])?"
_AROUND_DIGITS = r"^[^0-9]*(?:[a-z]\.|[^0-9.,])|[^0-9]+$"  # the point of "kr." is no decimal point
_CURRENCY = re.compile(
    r"[A-Z]{0,2}[$¢£¥฿₠-₿￥]|kr\.?|zł|Kč|Ft|Fr\.?|Rs\.?|Rp|円|元"
    r"|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|KRW|SGD|HKD"
)
# What may stand around the digits (#), currency and spaces apart, and the sign it means.
_SIGNS = {"#": 1, "#.": 1, "+#": 1, "-#": -1, "−#": -1, "–#": -1, "#-": -1, "(#)": -1}


def read_numbers(
    cells: pd.Series,
    where: Callable[[int], str],
    decimal: str | None,
    usual: str | None = None,
    comma_separated: bool = False,
) -> tuple[np.ndarray, str | None]:
    """The cells as floats, NaN where there is no finite number, and the decimal mark if known.

    The mark is `decimal`, or else the one that the cells show, or else `usual`.
    """
    if cells.dtype.kind in "biuf":
        values = cells.to_numpy(dtype=float)
        return np.where(np.isfinite(values), values, np.nan), decimal
    values = np.full(len(cells), np.nan)
    if cells.dtype != TEXT:
        values[:] = [c if isinstance(c, Real | Decimal | np.bool_) else np.nan for c in cells]
        cells = pd.Series([c if isinstance(c, str) else "" for c in cells], dtype=TEXT)
    text = cells.fillna("").reset_index(drop=True)

    def example(mask: np.ndarray) -> str:
        return f"{text.iloc[mask.argmax()]!r} ({where(int(mask.argmax()))})"

    digits, divisors = _undress(text, example)
    fits = {mark: _matches(digits, _grammar(mark)) & ~np.isnan(divisors) for mark in ".,"}
    mark = decimal or _shown_mark(fits, example) or usual
    if mark is None:
        _refuse_doubt(digits, fits["."], comma_separated, example)
    good = fits[mark or "."]
    values[good] = _magnitudes(digits[good], mark or ".") / divisors[good]
    percent = good & (np.abs(divisors) == 100)
    if percent.any() and (unmarked := good & ~percent & (values != 0)).any():
        raise ValueError(
            f"{example(percent)} is a percentage, and {example(unmarked)} is not. Write all the "
            "values in one way."
        )
    return np.where(np.isfinite(values), values, np.nan), mark


def _magnitudes(digits: pd.Series, mark: str) -> np.ndarray:
    ungrouped = digits.str.replace(f"[^0-9eE{mark}+-]", "", regex=True)
    return ungrouped.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(dtype=float)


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


def _undress(text: pd.Series, example: Callable[[np.ndarray], str]) -> tuple[pd.Series, np.ndarray]:
    """The digits of each cell, and the divisor that its sign, brackets or % stand for."""
    dressed = ~_matches(text, _PLAIN)
    divisors = np.ones(len(text))
    if not dressed.any():
        return text, divisors
    codes, dresses = pd.factorize(text[dressed].str.replace(_DIGITS, "#", regex=True))
    meanings = []
    currencies: dict[str, int] = {}
    for code, dress in enumerate(dresses):
        signs = "".join(_CURRENCY.sub("", dress, count=1).replace("%", "", 1).split())
        meanings.append(_SIGNS.get(signs, np.nan) * (100 if "%" in dress else 1))
        if signs in _SIGNS and (currency := _CURRENCY.search(dress)):
            currencies.setdefault(currency[0], code)
    if len(currencies) > 1:
        everywhere = np.full(len(text), -1)
        everywhere[dressed] = codes
        first, second, *_ = (example(everywhere == code) for code in currencies.values())
        raise ValueError(f"{first} and {second} are in different currencies. Convert them to one.")
    divisors[dressed] = np.array(meanings)[codes]
    return text.str.replace(_AROUND_DIGITS, "", regex=True), divisors


def _shown_mark(fits: dict[str, np.ndarray], example: Callable[[np.ndarray], str]) -> str | None:
    point = fits["."] & ~fits[","]
    comma = fits[","] & ~fits["."]
    if point.any() and comma.any():
        raise ValueError(
            f"{example(point)} needs a decimal point, but {example(comma)} needs a decimal comma. "
            "Correct the wrong one, or set decimal='.' or ',' to count the other as missing."
        )
    if point.any():
        return "."
    return "," if comma.any() else None


def _refuse_doubt(
    digits: pd.Series, good: np.ndarray, comma_separated: bool, example: Callable[[np.ndarray], str]
) -> None:
    # In a comma-separated file 1.234 is an ordinary decimal, unless the likes of 987 are beside it.
    ordinary = comma_separated and not _matches(digits, "[0-9]{3}").any()
    doubtful = good & _matches(digits, ".*,.*" if ordinary else ".*[.,].*")
    if doubtful.any():
        raise ValueError(
            f"{example(doubtful)} may be a decimal or a number of thousands, and no other value "
            "settles it. Name the decimal mark: decimal='.' or decimal=','."
        )
