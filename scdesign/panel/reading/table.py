"""The cells that matter, gathered from a source of any layout."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, union_categoricals

from scdesign.basics.labels import quote

from .common import TEXT, as_labels, check_size
from .layout import Layout
from .rows import Source

# Until the notes and totals are known, this many labels are given the benefit of the doubt.
_SPARE_LABELS = 100


@dataclass(frozen=True)
class Table:
    """Rows of outcome cells, one cell a row if the table is long and many if it is wide.

    `keys` and `traits` have a row for each row, and are indexed by its number in the source.
    `cells` runs row by row, under the `headings`.
    """

    layout: Layout
    keys: pd.DataFrame
    traits: pd.DataFrame
    headings: pd.Categorical
    cells: pd.Series
    row_word: str

    def labels(self, key: Hashable) -> pd.Categorical:
        """The labels in a key column. A wide table has no column for one key, but headings."""
        return self.headings if key is None else self.keys[key].array

    def spread(self, key: Hashable, numbers: np.ndarray) -> np.ndarray:
        """From a number for each distinct label, one for each cell."""
        labelled = numbers[self.labels(key).codes]
        along = labelled[None, :] if key is None else labelled[:, None]
        return np.broadcast_to(along, (len(self.keys), len(self.headings)))

    def cells_of(self, row: int) -> pd.Series:
        """The outcome cells of one row."""
        width = len(self.headings)
        return self.cells.iloc[row * width : (row + 1) * width]

    def row(self, position: int) -> str:
        """A row, for a message."""
        return f"{self.row_word} {self.keys.index[position]}"

    def where(self, cell: int) -> str:
        """The place of a cell, for a message."""
        row, column = divmod(cell, len(self.headings))

        def label(key: Hashable) -> str:
            return quote(self.labels(key)[column if key is None else row])

        return f"{self.row(row)}, unit {label(self.layout.unit)}, period {label(self.layout.time)}"

    def select(self, rows: np.ndarray, columns: np.ndarray) -> "Table":
        """The table within two masks."""
        if rows.all() and columns.all():
            return self
        return replace(
            self,
            keys=self.keys[rows].apply(lambda key: key.cat.remove_unused_categories()),
            traits=self.traits[rows],
            headings=self.headings[columns].remove_unused_categories(),
            cells=self.cells[np.outer(rows, columns).ravel()],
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
        keys = {key: as_labels(block.iloc[:, places[key]]) for key in layout.keys}
        for key, labels in keys.items():
            seen[key].update(labels.categories)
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
    return Table(
        layout,
        pd.DataFrame(all_keys, index=all_traits.index),
        all_traits,
        headings,
        pd.concat(cells, ignore_index=True),
        "line" if source.separator else "row",
    )


def _flat(block: pd.DataFrame) -> pd.Series:
    """The cells row by row. Text is packed, as Python strings take several times the memory."""
    cells = block.to_numpy().ravel()
    return pd.Series(cells, dtype=TEXT if infer_dtype(cells) == "string" else cells.dtype)
