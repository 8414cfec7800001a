"""Taking one option from each of several menus, within a count and a budget, at the least value."""

import numpy as np

from .meter import SECOND, STOP, USED

SIZE, COST, VALUE = range(3)
MENU_WORK = 1e-4 * SECOND
SUM_WORK = 1.5e-7 * SECOND  # mostly for sorting


def knapsack(
    menus: list[np.ndarray],
    sizes: tuple[int, int],
    budget: float,
    breadth: float,
    meter: np.ndarray,
    optimistic: bool,
) -> tuple[float, list[int]]:
    """The least total value and the row taken from each menu, or infinity if nothing fits.

    A menu has a row of size, cost and value for each option. The answer is exact unless more than
    `breadth` sums arise from one menu. Similar sums are then merged, so the choice is merely good
    or, with `optimistic`, the value is merely a lower bound.
    """
    if not all(len(menu) for menu in menus):
        return np.inf, []
    least, most = sizes
    # The limits, less the least that the menus still to come will take.
    room = np.array([most, budget, np.inf]) - sum(menu.min(axis=0) for menu in menus)
    totals = np.zeros((1, 3))
    origins = []
    for menu, following in zip(menus, [*menus[1:], menus[0]], strict=True):
        room += menu.min(axis=0)
        sums = (totals[:, None] + menu).reshape(-1, 3)
        meter[USED] += MENU_WORK + SUM_WORK * len(sums)
        kept = np.flatnonzero((sums <= room).all(axis=1))
        if not len(kept):
            return np.inf, []
        kept = kept[_undominated(sums[kept])]
        affordable = 1 if meter[STOP] else 1 + int(breadth / len(following))
        rows, totals = _thin(sums[kept], affordable, optimistic)
        origins.append(kept[rows])
    values = np.where(totals[:, SIZE] >= least, totals[:, VALUE], np.inf)
    return float(values.min()), _trace_back(menus, origins, int(values.argmin()))


def _undominated(sums: np.ndarray) -> np.ndarray:
    """The rows that beat every cheaper row of their size, in order of size and then cost."""
    order = np.lexsort(sums.T[::-1])
    rank = np.unique(sums[order, VALUE], return_inverse=True)[1]
    key = rank - len(sums) * sums[order, SIZE]  # so that each size starts a running minimum afresh
    best_before = np.minimum.accumulate(key)[:-1]
    return order[np.r_[True, key[1:] < best_before]]


def _thin(totals: np.ndarray, most: int, optimistic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cut undominated sums into about `most` runs of one size. Return the rows kept, and the sums.

    A run is replaced by its two ends or, with `optimistic`, by its least cost and its least value.
    """
    if len(totals) <= most:
        return np.arange(len(totals)), totals
    run_length = 1 + len(totals) // most
    starts = np.arange(len(totals)) % run_length == 0
    starts[1:] |= np.diff(totals[:, SIZE]) != 0
    cheapest = np.flatnonzero(starts)
    best = np.r_[cheapest[1:], len(totals)] - 1
    if not optimistic:
        ends = np.union1d(cheapest, best)
        return ends, totals[ends]
    merged = totals[cheapest]
    merged[:, VALUE] = totals[best, VALUE]
    return cheapest, merged


def _trace_back(menus: list[np.ndarray], origins: list[np.ndarray], place: int) -> list[int]:
    """The row of each menu that went into the last total at `place`."""
    rows = []
    for menu, kept in zip(menus[::-1], origins[::-1], strict=True):
        place, row = divmod(int(kept[place]), len(menu))
        rows.append(row)
    return rows[::-1]
