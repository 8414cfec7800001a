"""Which columns the user named, and where their header is."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from scdesign.basics.labels import listing, quote

from .common import as_text


@dataclass(frozen=True)
class Layout:
    """The named columns. `traits` are those that describe a unit: covariates and the weight.

    `time_columns` has none, one, or several that name a period together, such as year and month.
    """

    unit: Hashable
    time_columns: tuple[Hashable, ...]
    outcome: Hashable
    traits: tuple[Hashable, ...]

    def __post_init__(self) -> None:
        if len(self.keys) != (1 if self.outcome is None else 2):
            raise ValueError(
                "Name the columns: unit=, time= and outcome= for a long table, unit= alone for a "
                "table with a column for each period, or time= alone for one with a column for "
                "each unit."
            )
        if self.unit is None and self.traits:
            raise ValueError(
                "A table with a column for each unit has no place for covariates= or weight=. "
                "Read it without them, then use Panel(panel.outcomes, covariates, weights)."
            )
        if not all(isinstance(name, Hashable) for name in self.names):
            raise ValueError(
                "unit=, outcome= and weight= each take one column name, and time= one or a list."
            )
        if len({_fold(name) for name in self.names}) < len(self.names):
            raise ValueError(f"A column is named twice in {listing(self.names)}. Name each once.")

    @property
    def time(self) -> Hashable:
        """One name for the time columns, or None if the periods are headings."""
        if len(self.time_columns) > 1:
            return " ".join(map(str, self.time_columns))
        return self.time_columns[0] if self.time_columns else None

    @property
    def keys(self) -> list[Hashable]:
        """The names of what labels a row: its unit, its period or both."""
        return [name for name in (self.unit, self.time) if name is not None]

    @property
    def names(self) -> list[Hashable]:
        """Every named column."""
        names = [self.unit, *self.time_columns, *self.traits, self.outcome]
        return [name for name in names if name is not None]

    def columns_of(self, key: Hashable) -> tuple[Hashable, ...]:
        """The columns that make up one of the `keys`."""
        return self.time_columns if key == self.time else (key,)

    def absent(self, row: Iterable[Any]) -> list[Hashable]:
        """The names that `row` lacks."""
        cells = {_fold(cell) for cell in row}
        return [name for name in self.names if _fold(name) not in cells]

    def likeness(self, row: Sequence[Any]) -> tuple[int, int]:
        """Greatest for the header: it has the most names, and more cells than a title has."""
        return -len(self.absent(row)), sum(as_text(cell) != "" for cell in row)

    def positions(self, header: Sequence[Any]) -> dict[Hashable, int]:
        """The place of each name in `header`, whatever its letter case and spacing."""
        texts = [as_text(cell) for cell in header]
        return {name: _position(name, texts) for name in self.names}


def _position(name: Hashable, header: list[str]) -> int:
    folded = [text.casefold() for text in header]
    if _fold(name) not in folded:
        near = get_close_matches(_fold(name), folded, n=1)
        hint = f"Did you mean {quote(header[folded.index(near[0])])}? " if near else ""
        raise ValueError(
            f"The table has no column {quote(name)}. {hint}Name one of its columns: "
            f"{listing(header, most=12) or 'it has none'}."
        )
    # An exact match wins over one that differs in case.
    exact = name in header
    cells = header if exact else folded
    wanted = as_text(name) if exact else _fold(name)
    if wanted and cells.count(wanted) > 1:
        raise ValueError(f"Several columns are called {quote(name)}. Rename all but one.")
    return cells.index(wanted)


def _fold(name: Any) -> str:
    return as_text(name).casefold()
