"""Strata of two or more units, with the smallest possible largest diameter."""

from itertools import pairwise

import numpy as np


def optimal_strata(distances: np.ndarray, count: int) -> list[list[int]]:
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
    others = np.where(np.eye(len(distances), dtype=bool), np.inf, distances)
    candidates = np.unique(distances[distances >= others.min(axis=1).max()])
    low, high = 0, len(candidates) - 1
    while low < high:
        middle = (low + high) // 2
        found = _partition(distances, candidates[middle], count)
        if found is None:
            low = middle + 1
        else:
            high = int(np.searchsorted(candidates, diameter(distances, found)))
    return sorted(map(sorted, _partition(distances, candidates[low], count) or []))


def diameter(distances: np.ndarray, strata: list[list[int]]) -> float:
    """The largest distance within any stratum."""
    return float(max(distances[members][:, members].max() for members in strata))


def _partition(distances: np.ndarray, limit: float, count: int) -> list[list[int]] | None:
    """Strata no wider than the limit, or None. Sets of units are the bits of an integer."""
    table = distances.tolist()
    near = [sum(1 << j for j, far in enumerate(row) if far <= limit) for row in table]

    def place(left: int, strata: list[list[int]], welcome: list[int]) -> list[list[int]] | None:
        lonely = [
            room & left for members, room in zip(strata, welcome, strict=True) if len(members) == 1
        ]
        unopened = count - len(strata)
        if not all(lonely) or len(lonely) + 2 * unopened > left.bit_count():
            return None
        if not left:
            return strata
        within = [left] + [0] * len(strata)  # the units left that fit at least 0, 1, 2 … strata
        for room in welcome:
            within[1:] = [more | (fewer & room) for fewer, more in pairwise(within)]
        hardest = next(x for x in map(int.__xor__, within, [*within[1:], 0]) if x)
        unit = (hardest & -hardest).bit_length() - 1
        options = [k for k, room in enumerate(welcome) if room >> unit & 1]
        options.sort(key=lambda k: max(table[unit][j] for j in strata[k]))
        for k in options + [len(strata)] * (unopened > 0):
            members, room = (strata[k], welcome[k]) if k < len(strata) else ([], left)
            found = place(
                left ^ 1 << unit,
                [*strata[:k], [*members, unit], *strata[k + 1 :]],
                [*welcome[:k], room & near[unit], *welcome[k + 1 :]],
            )
            if found:
                return found
        return None

    return place((1 << len(table)) - 1, [], [])
