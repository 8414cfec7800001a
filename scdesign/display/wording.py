"""An experiment's periods, markets and figures, in words for a reader who knows no statistics."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from .text import readable

# The fewest and the most days from one period to the next, for each word.
STEPS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}


class Wording:
    """The words for one panel. `step` is what a period is called, and `outcome` what is measured.

    >>> words = Wording(pd.date_range("2025-01-06", periods=3, freq="7D"), "sales")
    >>> f"{words.counted(8, words.step)} from {words.when(pd.Timestamp('2025-01-06'))}"
    '8 weeks from 6 January 2025'
    """

    def __init__(self, periods: pd.Index, outcome: str) -> None:
        self.outcome = outcome
        self.step = "period"
        self._is_dated = isinstance(periods, pd.DatetimeIndex)
        self._is_within_days = False
        if self._is_dated and len(periods) > 1:
            days = periods.diff().median().days
            self._is_within_days = days == 0
            fitting = (word for word, (fewest, most) in STEPS.items() if fewest <= days <= most)
            self.step = next(fitting, self.step)

    def when(self, period: Any, month: str = "%B") -> str:
        """A period's name, with no more of its date than its length calls for."""
        if not self._is_dated:
            return f"period {period}"
        formats = {"year": "%Y", "quarter": f"{month} %Y", "month": f"{month} %Y"}
        clock = ", %H:%M" if self._is_within_days else ""
        return period.strftime(formats.get(self.step, f"{period.day} {month} %Y{clock}"))

    @staticmethod
    def counted(number: int, noun: str) -> str:
        """A number with its noun, such as "1 market" or "3 markets"."""
        return f"{number:,} {noun}" + "s" * (number != 1)

    @staticmethod
    def listed(names: Iterable[Any], most: int = 12) -> str:
        """Names as a sentence would list them, up to `most`."""
        *others, last = map(str, names)
        if len(others) >= most:
            return f"{', '.join(others[:most])} and {len(others) + 1 - most:,} more"
        return f"{', '.join(others)} and {last}" if others else last

    @staticmethod
    def amount(value: float) -> str:
        """A number to about four digits."""
        return readable(float(value)).replace("-", "−")

    @classmethod
    def signed(cls, value: float) -> str:
        """A change, with its sign."""
        return f"+{cls.amount(value)}" if value > 0 else cls.amount(value)

    @staticmethod
    def percent(value: float) -> str:
        """A change in percent, with its sign."""
        digits = 1 if abs(value) >= 0.5 else 2
        return f"{value:+z.{digits}f}%".replace("-", "−")
