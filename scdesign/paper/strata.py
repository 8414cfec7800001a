"""Strata of two or more units, with the smallest possible largest diameter."""

import numpy as np

Strata = list[list[int]]


def optimal_strata(distances: np.ndarray, count: int) -> Strata:
    """`count` strata in which the two farthest members of any stratum are as near as can be.

    For a given diameter this is a graph colouring that uses every colour at least twice, and the
    diameter is found by bisection. Optimal strata are seldom unique. The ones returned are the
    first that this search meets: place the unit with the fewest strata open to it, the lowest such
    unit on a tie, trying the strata from the nearest to the farthest, and a new stratum last.
    """
    if not 1 <= count <= len(distances) // 2:
        raise ValueError(
            f"{len(distances)} units cannot form {count} strata of two. Ask for fewer."
        )
    # Every unit needs a partner, so no diameter is below the loneliest unit's distance to one.
    to_others = np.where(np.eye(len(distances), dtype=bool), np.inf, distances)
    loneliest = to_others.min(axis=1).max()
    candidates = np.unique(distances[distances >= loneliest])
    low = 0
    high = len(candidates) - 1
    while low < high:
        middle = (low + high) // 2
        found = _Colouring(distances, candidates[middle], count).solve()
        if found is None:
            low = middle + 1
        else:
            high = int(np.searchsorted(candidates, diameter(distances, found)))
    strata = _Colouring(distances, candidates[low], count).solve() or []
    return sorted(map(sorted, strata))


def diameter(distances: np.ndarray, strata: Strata) -> float:
    """The largest distance within any stratum."""
    return float(max(distances[members][:, members].max() for members in strata))


class _Colouring:
    """A search for strata no wider than a limit. For speed, a set of units is an integer's bits."""

    def __init__(self, distances: np.ndarray, limit: float, count: int) -> None:
        self.distances = distances.tolist()
        self.count = count
        rows = np.packbits(distances <= limit, axis=1, bitorder="little")
        self.near = [int.from_bytes(row, "little") for row in rows]

    def solve(self) -> Strata | None:
        """The first strata that the search meets, or None if there are none."""
        everyone = (1 << len(self.near)) - 1
        return self._place(everyone, [], [])

    def _place(self, left: int, strata: Strata, welcome: list[int]) -> Strata | None:
        """Place the units `left`. A stratum's `welcome` are those near to all of its members."""
        if not self._can_finish(left, strata, welcome):
            return None
        if not left:
            return strata
        unit = _hardest(left, welcome)
        rest = left & ~(1 << unit)
        open_to_it = [k for k, units in enumerate(welcome) if units >> unit & 1]
        open_to_it.sort(key=lambda k: max(self.distances[unit][j] for j in strata[k]))
        for k in open_to_it:
            joined = strata.copy()
            joined[k] = [*strata[k], unit]
            narrowed = welcome.copy()
            narrowed[k] &= self.near[unit]
            if found := self._place(rest, joined, narrowed):
                return found
        if len(strata) == self.count:
            return None
        return self._place(rest, [*strata, [unit]], [*welcome, left & self.near[unit]])

    def _can_finish(self, left: int, strata: Strata, welcome: list[int]) -> bool:
        """Whether the units left could still bring every stratum up to two."""
        needed = 2 * (self.count - len(strata))
        for members, units in zip(strata, welcome, strict=True):
            if len(members) == 1:
                if not units & left:
                    return False
                needed += 1
        return needed <= left.bit_count()


def _hardest(left: int, welcome: list[int]) -> int:
    """The lowest of the units that are welcome in the fewest strata."""
    at_least = [left] + [0] * (len(welcome) + 1)  # the units that fit 0, 1, 2 … strata or more
    for seen, units in enumerate(welcome, start=1):
        for fits in range(seen, 0, -1):
            at_least[fits] |= at_least[fits - 1] & units
    fits = 0
    while at_least[fits] == at_least[fits + 1]:
        fits += 1
    fewest = at_least[fits] & ~at_least[fits + 1]
    lowest_bit = fewest & -fewest
    return lowest_bit.bit_length() - 1
