"""Units that are no units, but sums of others: a total, a country among its regions."""

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing

from .vocabulary import TOTAL

TOTAL_TOLERANCE = 0.01  # a published total may differ this much from the sum of its rounded parts
_FEWEST_PARTS = 3  # of three real units, one is often as large as the other two
_ABOUT_AS_LARGE = 0.8  # of the others together: a table may hold units outside its aggregate
# Where aggregates overlap, as the EU and the euro area do, the least of them is still
_LEAST_SHARE = 0.5  # this share of the real units together,
_LEAST_LEAD = 2  # and this many times the largest.


def without_totals(outcomes: pd.DataFrame, keep: set[str], parts_left_out: bool) -> pd.DataFrame:
    """The units less those that are called a total and add up to one. A firm may be called Total.

    If the user has left parts out, a total can only be known to be no less than the rest.
    """
    units = outcomes.index
    grid = outcomes.to_numpy()
    named = np.array([bool(TOTAL.fullmatch(str(unit))) and unit not in keep for unit in units])
    totals = named & ((~named).sum() > 1)
    if totals.any():
        own = grid[named]
        rest = np.nansum(grid[~named], axis=0)
        agrees = _add_up(own, rest) | (parts_left_out & (own > rest))
        totals[named] = agrees.all(axis=1)
    if totals.any():
        warn(f"Left out {listing(units[totals])}, which is the sum of the other units.")
    if (named & ~totals).any():
        kept = list(units[named & ~totals])
        warn(f"Kept {listing(kept)} as a unit. If it only sums up others, set exclude={kept!r}.")
    return outcomes[~totals]


def doubt_aggregates(outcomes: pd.DataFrame, remaining: pd.Index, keep: set[str]) -> None:
    """Warn of the `remaining` units that may be aggregates, whatever they are called.

    `outcomes` still has its gaps, so that a part counts even if it was dropped for them.
    """
    outcomes = outcomes.dropna(how="all")
    if len(outcomes) <= _FEWEST_PARTS:
        return
    doubted = _sums(outcomes)
    why = "is the sum of the other units"
    if doubted.empty:
        doubted = _giants(outcomes)
        why = "is about as large as all the other units together, or larger"
    names = [unit for unit in doubted.tolist() if unit in remaining and str(unit) not in keep]
    if names:
        warn(
            f"Kept {listing(names)} as a unit, though it {why}. A design could choose to treat "
            f"it. If it is an aggregate, set exclude={names!r}. If it is a unit, name it in keep=."
        )


def _add_up(totals: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return np.isclose(totals, sums, rtol=TOTAL_TOLERANCE) | np.isnan(totals)


def _sums(outcomes: pd.DataFrame) -> pd.Index:
    """The units that equal the sum of the others wherever they have a number."""
    grid = outcomes.to_numpy()
    others = np.nansum(grid, axis=0) - grid
    not_all_zero = np.nan_to_num(grid).any(axis=1)
    return outcomes.index[_add_up(grid, others).all(axis=1) & not_all_zero]


def _giants(outcomes: pd.DataFrame) -> pd.Index:
    """The largest unit, or the largest few, if they are on the scale of all the rest together."""
    ranked = outcomes.abs().mean(axis="columns").sort_values(ascending=False)
    sizes = ranked.to_numpy()
    giants = 0
    for count in range(1, len(sizes) - _FEWEST_PARTS + 1):
        rest = sizes[count:].sum()
        least = sizes[count - 1]
        stand_apart = least >= _LEAST_SHARE * rest and least >= _LEAST_LEAD * sizes[count]
        are_few = count <= len(sizes) / 2
        if sizes[0] >= _ABOUT_AS_LARGE * rest > 0 and (count == 1 or (stand_apart and are_few)):
            giants = count
    return ranked.index[:giants]
