"""The time axis: what each label means, which periods are read, and whether they are even."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from scdesign.basics.labels import quote

from .common import check_size
from .periods import read_periods
from .spelling import better_spelling, format_of_columns
from .steps import even_periods, odd_steps
from .table import Table


@dataclass(frozen=True)
class Timeline:
    """The user's settings for the time axis."""

    dayfirst: bool | None
    date_format: str | None
    uneven: str

    def meanings(self, table: Table) -> pd.Series:
        """The period that each of the table's labels means, indexed by label."""
        labels = list(table.labels(table.layout.time).categories)
        date_format = self.date_format or format_of_columns(table.layout.time_columns, labels)
        periods = read_periods(labels, partial(_place, table), self.dayfirst, date_format)
        return pd.Series(periods, pd.Index(labels, dtype=object))

    def periods(self, meant: pd.Series, excluded: pd.Series, units: int) -> pd.Index:
        """The periods in order. One that was `excluded` leaves no uneven step behind."""
        check_size(units, meant.nunique())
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
        return "a heading, read as a period since only unit= is given"
    return table.row(int(np.argmax(table.labels(table.layout.time).codes == label)))
