"""The cells that matter, gathered from a source of any layout."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, union_categoricals

from scdesign.basics.labels import quote

from .common import TEXT, as_labels, as_text, check_size
from .layout import Layout
from .numbers import Numbers, scan
from .rows import Source

# Until the notes and totals are known, this many labels are given the benefit of the doubt.
_SPARE_LABELS = 100


@dataclass(frozen=True)
class Table:
    """Rows of outcome cells, one cell a row if the table is long and many if it is wide.

    `keys` and `traits` have a row for each row, and are indexed by its number in the source.
    `cells` runs row by row, under the `headings`, and `numbers` says what each may mean.
    `header` has every column of the source, used or not.
    """

    layout: Layout
    keys: pd.DataFrame
    traits: pd.DataFrame
    headings: pd.Categorical
    cells: pd.Series
    numbers: Numbers
    header: list[str]
    row_word: str

    def labels(self, key: Hashable) -> pd.Categorical:
        """The labels in a key column. A wide table has no column for one key, but headings."""
        return self.headings if key is None else self.keys[key].array

    def spread(self, key: Hashable, numbers: np.ndarray) -> np.ndarray:
        """From a number for each distinct label, one for each cell."""
        labelled = numbers[self.labels(key).codes]
        along = labelled[None, :] if key is None else labelled[:, None]
        return np.broadcast_to(along, (len(self.keys), len(self.headings)))

    def rough_values(self) -> np.ndarray:
        """Rows by columns of numbers, before the decimal mark is settled. NaN for other cells."""
        return self.numbers.rough().reshape(len(self.keys), -1)

    def cells_of(self, row: int) -> pd.Series:
        """The outcome cells of one row."""
        width = len(self.headings)
        return self.cells.iloc[row * width : (row + 1) * width]

    def cells_under(self, column: int) -> pd.Series:
        """The outcome cells of one column."""
        return self.cells.iloc[column :: len(self.headings)]

    def row(self, position: int) -> str:
        """A row, for a message."""
        return f"{self.row_word} {self.keys.index[position]}"

    def where(self, cell: int) -> str:
        """The place of a cell, for a message."""
        row, column = divmod(cell, len(self.headings))

        def label(key: Hashable) -> str:
            return quote(self.labels(key)[column if key is None else row])

        return f"{self.row(row)}, unit {label(self.layout.unit)}, period {label(self.layout.time)}"

    def without(self, key: Hashable, labels: Iterable[str]) -> "Table":
        """The table less the rows, or for headings the columns, that bear any of the labels."""
        kept = ~self.labels(key).isin(list(labels))
        return self.select(columns=kept) if key is None else self.select(rows=kept)

    def select(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> "Table":
        """The table within a mask of its rows or of its columns."""
        rows = np.ones(len(self.keys), dtype=bool) if rows is None else rows
        columns = np.ones(len(self.headings), dtype=bool) if columns is None else columns
        if rows.all() and columns.all():
            return self
        if not (rows.any() and columns.any()):
            raise ValueError(
                "The table holds only totals, notes and what you left out. Check the column names."
            )
        cells = np.outer(rows, columns).ravel()
        return replace(
            self,
            keys=self.keys[rows].apply(lambda key: key.cat.remove_unused_categories()),
            traits=self.traits[rows],
            headings=self.headings[columns].remove_unused_categories(),
            cells=self.cells[cells],
            numbers=self.numbers[cells],
        )


def gather(source: Source, layout: Layout) -> Table:
    """Read the source to its end, or until it proves too large."""
    places = layout.positions(source.header)
    columns = [i for i in range(len(source.header)) if i not in places.values()]
    if layout.outcome is not None:
        columns = [places[layout.outcome]]
    headings = as_labels(pd.Series([source.header[i] for i in columns], dtype=object))
    seen: dict[Hashable, set[str]] = {key: set() for key in layout.keys}

    def keys_of(block: pd.DataFrame) -> dict[Hashable, pd.Categorical]:
        keys = {}
        for key in layout.keys:
            parts = [as_labels(block.iloc[:, places[name]]) for name in layout.columns_of(key)]
            keys[key] = parts[0] if len(parts) == 1 else _joined(parts)
            seen[key].update(keys[key].categories)
        check_size(at_least(layout.unit), at_least(layout.time))
        return keys

    def at_least(key: Hashable) -> int:
        labels = seen.get(key, headings.categories)
        return max(len(labels) - _SPARE_LABELS, 1)

    for block in source.sample:
        keys_of(block)
    keys = []
    traits = []
    cells = []
    for block in source.blocks:
        keys.append(keys_of(block))
        named = {name: _flat(block.iloc[:, [places[name]]]) for name in layout.traits}
        traits.append(pd.DataFrame(named, index=range(len(block))).set_axis(block.index))
        cells.append(_flat(block.iloc[:, columns]))
    if not any(map(len, cells)):
        raise ValueError("The table has a header and no values. Check that it was saved whole.")
    all_traits = pd.concat(traits)
    all_keys = {key: union_categoricals([part[key] for part in keys]) for key in layout.keys}
    all_cells = pd.concat(cells, ignore_index=True)
    return Table(
        layout,
        pd.DataFrame(all_keys, index=all_traits.index),
        all_traits,
        headings,
        all_cells,
        scan(all_cells),
        [as_text(cell) for cell in source.header],
        "line" if source.separator else "row",
    )


def _joined(parts: list[pd.Categorical]) -> pd.Categorical:
    """One label from several columns, with spaces between. Each distinct one is made once."""
    sizes = [len(part.categories) for part in parts]
    codes, distinct = pd.factorize(np.ravel_multi_index([part.codes for part in parts], sizes))
    places = np.unravel_index(distinct, sizes)
    columns = [part.categories[place] for part, place in zip(parts, places, strict=True)]
    labels = [
        " ".join(word.removesuffix(".0") for word in words) for words in zip(*columns, strict=True)
    ]
    return as_labels(pd.Series(labels, dtype=object))[codes]


def _flat(block: pd.DataFrame) -> pd.Series:
    """The cells row by row. Text is packed, as Python strings take several times the memory."""
    cells = block.to_numpy().ravel()
    return pd.Series(cells, dtype=TEXT if infer_dtype(cells) == "string" else cells.dtype)
