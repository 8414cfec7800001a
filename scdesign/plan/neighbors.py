"""Neighbours, from a list of pairs or from an adjacency table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.labels import as_tuple, listing, quote, refuse_repeats, show

Pairs = tuple[tuple[Any, ...], ...]


class Adjacency(tuple[tuple[str, str], ...]):
    """A table's pairs. Its labels are text, as a file's headings are, and may go beyond a panel."""

    covered: frozenset[str]

    def among(self, units: pd.Index) -> Pairs:
        """The pairs within these units, under their own labels."""
        labels = {show(unit): unit for unit in units}
        absent = [unit for name, unit in labels.items() if name not in self.covered]
        if absent:
            raise ValueError(
                f"The table of neighbors lacks the unit {listing(absent)}. Its units are "
                f"{listing(sorted(self.covered))}. Spell them alike, or add a row and a column."
            )
        return tuple((labels[a], labels[b]) for a, b in self if a in labels and b in labels)


def read_neighbors(given: Any) -> Pairs:
    """Pairs, from pairs or from a table."""
    if isinstance(given, Adjacency):
        return given
    if not isinstance(given, pd.DataFrame):
        return _pairs(as_tuple(given))
    if given.shape[1] and _lists_its_columns(given.iloc[:, 0], given.columns[1:]):
        given = given.set_index(given.columns[0])  # it was read without index_col
    if _lists_its_columns(given.index, given.columns):
        return _adjacency(given)
    if given.shape[1] == 2:
        return _pairs(given.itertuples(index=False))
    raise ValueError(
        f"neighbors is a table whose rows ({listing(given.index)}) are not its columns "
        f"({listing(given.columns)}). Give a row and a column to each unit, or list pairs."
    )


def _lists_its_columns(rows: Iterable[Any], columns: pd.Index) -> bool:
    return set(map(show, rows)) == set(map(show, columns))


def _pairs(given: Iterable[Any]) -> Pairs:
    pairs = tuple(as_tuple(pair) for pair in given)
    for pair in pairs:
        if len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(
                f"neighbors holds ({listing(pair)}), which is no pair of two units. "
                "Give a list of pairs, such as [('Dallas', 'Irving')], or an adjacency DataFrame."
            )
    return pairs


def _adjacency(table: pd.DataFrame) -> Adjacency:
    """Two units are neighbours if either's cell for the other is 1. An empty cell is a 0."""
    table = table.rename(index=show, columns=show)
    refuse_repeats(table.index, "neighbors", "unit")
    refuse_repeats(table.columns, "neighbors", "unit")
    names = table.index
    cells = table[names].to_numpy(dtype=object)
    cells = np.where(pd.isna(cells), 0, cells)
    odd = np.argwhere((cells != 0) & (cells != 1))
    if len(odd):
        row, column = odd[0]
        raise ValueError(
            f"neighbors has {quote(cells[row, column])} for {quote(names[row])} and "
            f"{quote(names[column])}. Give 1 for neighbours and 0 for others; for distances, "
            "pass a comparison such as table < 50."
        )
    linked = cells == 1
    each_once = np.argwhere(np.triu(linked | linked.T, k=1))
    adjacency = Adjacency((names[a], names[b]) for a, b in each_once)
    adjacency.covered = frozenset(names)
    return adjacency
