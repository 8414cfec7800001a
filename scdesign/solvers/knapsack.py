"""Taking one option from each of several menus, within a count and a budget, at the least value."""

import numpy as np

from .meter import STOP, USED

SIZE, COST, VALUE = range(3)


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
    totals, origins = np.zeros((1, 3)), []
    room = np.array([sizes[1], budget, np.inf]) - sum(menu.min(axis=0) for menu in menus)
    for menu, following in zip(menus, [*menus[1:], menus[0]], strict=True):
        room += menu.min(axis=0)  # the limits, less the least that the later menus will take
        sums = (totals[:, None] + menu).reshape(-1, 3)
        meter[USED] += 5e4 + 100 * len(sums)
        kept = np.flatnonzero((sums <= room).all(axis=1))
        if not len(kept):
            return np.inf, []
        kept = kept[_undominated(sums[kept])]
        totals, most = sums[kept], 1 if meter[STOP] else 1 + int(breadth / len(following))
        if len(kept) > most:
            cheapest, best = _bins(totals, most)
            kept = kept[cheapest if optimistic else np.union1d(cheapest, best)]
            lowest, totals = totals[best, VALUE], sums[kept]
            totals[:, VALUE] = lowest if optimistic else totals[:, VALUE]
        origins.append(kept)
    values = np.where(totals[:, SIZE] >= sizes[0], totals[:, VALUE], np.inf)
    place, rows = int(values.argmin()), list[int]()
    for menu, kept in zip(menus[::-1], origins[::-1], strict=True):
        place, row = divmod(int(kept[place]), len(menu))
        rows.insert(0, row)
    return float(values.min()), rows


def _undominated(sums: np.ndarray) -> np.ndarray:
    """The rows that beat every cheaper row of their size, in order of size and then cost."""
    order = np.lexsort(sums.T[::-1])
    rank = np.unique(sums[order, VALUE], return_inverse=True)[1]
    key = rank - len(sums) * sums[order, SIZE]  # so that each size starts a running minimum afresh
    return order[np.r_[True, key[1:] < np.minimum.accumulate(key)[:-1]]]


def _bins(totals: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and last row of about `most` runs of undominated rows, each run of one size."""
    starts = np.arange(len(totals)) % (1 + len(totals) // most) == 0
    starts[1:] |= np.diff(totals[:, SIZE]) != 0
    first = np.flatnonzero(starts)
    return first, np.r_[first[1:], len(totals)] - 1
