"""Solving several clusters that share a cap, a budget or a pair of neighbours.

Each cluster is solved alone, under every cap and budget that makes a difference to it, which gives
its Pareto frontier. A multiple-choice knapsack then takes one design from each frontier. Neighbours
in two clusters are settled by branching.
"""

import heapq
import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .feasibility import admissible_set
from .meter import SECOND, STOP, USED
from .problem import SLACK, Rules, Solution, Terms
from .search import Goal, fit_set, search
from .state import RELATIVE_GAIN, effective_cap

# Python's own work, which the kernels do not count.
LOOKUP_WORK = 3e-4 * SECOND
SEARCH_WORK = 8e-4 * SECOND
# The first design gets this share of the effort, but no more than half a second.
FIRST_SHARE = 0.05
FIRST_WORK_LIMIT = 0.5 * SECOND
# A quick round over all the frontiers comes first, so that a time limit finds them complete.
QUICK_SHARE = 1 / 2000
QUICK_WORK_LIMIT = 0.01 * SECOND
GROWTH = 8  # of the effort, from round to round
# The knapsack's sums for each frontier: about a twentieth of the effort, within what is useful.
SUMS_PER_WORK = 3e-4
SUMS_RANGE = (1e4, 4e5)
JUST_UNDER = 1 - 1e-10  # of a cost: far enough to pass the slack that a budget has

SIZE, COST, VALUE = range(3)
FRONTIER_WORK = 1e-4 * SECOND
SUM_WORK = 1.5e-7 * SECOND  # mostly for sorting


class Option(NamedTuple):
    """The size, cost and objective of a cluster's design. A lower bound has no `design`."""

    size: int
    cost: float
    value: float
    design: Solution | None = None


class Frontier(NamedTuple):
    """A cluster's undominated designs, and bounds that cover all its admissible designs."""

    designs: list[Option]
    bounds: list[Option]


class Clusters:
    """A search over all clusters, which remembers what it has proved about each."""

    def __init__(
        self, grams: list[np.ndarray], terms: Terms, meter: np.ndarray, effort: float, goal: Goal
    ) -> None:
        self.grams = grams
        self.terms = terms
        self.meter = meter
        self.goal = goal
        # Only the last round may spend all that it is given, since the others may end in a proof.
        self.round_goal: Goal = Goal.PROOF if goal is Goal.BOUND else goal
        self.effort = effort
        self.end = meter[USED] + effort
        self.cache: dict[tuple, tuple[float, Solution | None]] = {}

    def solve(self, rules: Rules, start: np.ndarray) -> Solution:
        """The best design found, given one admissible treated set. The least bound goes first."""
        best = self._refit(rules, self._initial_set(rules, start))
        tie_breaker = itertools.count()
        waiting = [(0.0, next(tie_breaker), rules)]
        settled = np.inf  # the least bound of the nodes that need no branching
        while waiting and not _proves_optimal(waiting[0][0], best) and not self._spent():
            inherited, _, node = heapq.heappop(waiting)
            found, bound = self._ignoring_neighbors(node)
            bound = max(bound, inherited)
            unit = None if found is None else _spillover_unit(node, found)
            if unit is None:
                settled = min(settled, bound)
            else:
                for child in _split(node, unit):
                    heapq.heappush(waiting, (bound, next(tie_breaker), child))
            if found is not None and unit is not None:  # other controls may fix it
                treated = found.treated > 0
                found = self._refit(rules, treated) if rules.admits(treated) else None
            if found is not None and found.value < best.value:
                best = found
        bound = min([settled, *(entry[0] for entry in waiting)])
        if self.goal is Goal.BOUND and not _proves_optimal(bound, best) and not self._spent():
            found, lowest = self._last_round(rules)
            bound = max(bound, lowest)
            if found and found.value < best.value and _spillover_unit(rules, found) is None:
                best = found
        optimal = _proves_optimal(bound, best) and bool(self.terms.convex)
        return replace(best, bound=bound, optimal=optimal)

    def _last_round(self, rules: Rules) -> tuple[Solution | None, float]:
        """Share what is left of the effort among the searches that have no proof."""
        unproved = [key for key, (tried, _) in self.cache.items() if tried < np.inf]
        for key in unproved:
            self.cache[key] = (0.0, self.cache[key][1])
        self.round_goal = Goal.BOUND
        # One share is held back, since a round that runs out of effort proves nothing.
        return self._round(rules, (self.end - self.meter[USED]) / (len(unproved) + 1))

    def _spent(self) -> bool:
        return bool(self.meter[STOP] or self.meter[USED] > self.end)

    def _search(self, k: int, rules: Rules, effort: float) -> Solution | None:
        """Cluster k's best design. It is searched for again only with more effort than before."""
        masks = (rules.can_treat.tobytes(), rules.can_control.tobytes(), rules.must_treat.tobytes())
        key = (k, *masks, rules.min_treated, rules.max_treated, rules.budget)
        tried, found = self.cache.get(key, (-1.0, None))
        self.meter[USED] += LOOKUP_WORK
        if tried >= effort:
            return found
        self.meter[USED] += SEARCH_WORK
        start = admissible_set(rules) if found is None else found.treated > 0
        if start is not None:
            goal = self.round_goal
            latest = search(self.grams[k], self.terms, rules, start, self.meter, effort, goal)
            found = _best_of(found, latest)
        final = found is None or found.optimal
        self.cache[key] = (np.inf if final else effort, found)
        return found

    def _initial_set(self, rules: Rules, start: np.ndarray) -> np.ndarray:
        """A first treated set: each cluster gets its share of the room that `start` leaves."""
        slots = rules.max_treated - start.sum()
        budget_left = max(rules.budget - rules.costs[start].sum(), 0)
        extra_slots = np.diff(np.round(np.cumsum([0, *rules.shares]) * slots))
        effort = min(FIRST_SHARE * self.effort, FIRST_WORK_LIMIT) / len(self.grams)
        treated = start
        for k, members in enumerate(rules.members()):
            own = start[members]
            part = replace(
                rules.within(k),
                min_treated=own.sum(),
                max_treated=int(own.sum() + extra_slots[k]),
                budget=rules.costs[members][own].sum() + budget_left * rules.shares[k],
            )
            found = self._search(k, part, effort)
            if found is None:
                continue
            trial = treated.copy()
            trial[members] = found.treated > 0
            if rules.admits(trial):
                treated = trial
        return treated

    def _refit(self, rules: Rules, treated: np.ndarray) -> Solution:
        """The best weights on an admissible set."""
        fixed = replace(rules, can_treat=treated, can_control=rules.donors(treated))
        parts = []
        for k, members in enumerate(rules.members()):
            part = fixed.within(k)
            parts.append(fit_set(self.grams[k], self.terms, part, treated[members], self.meter))
            self.meter[USED] += SEARCH_WORK
        return _join(rules, parts)

    def _ignoring_neighbors(self, rules: Rules) -> tuple[Solution | None, float]:
        """The best design if neighbours mattered only within a cluster, and a bound on it."""
        effort = min(QUICK_SHARE * self.effort, QUICK_WORK_LIMIT)
        best = None
        bound = 0.0
        while True:
            began = self.meter[USED]
            found, lowest = self._round(rules, effort)
            if found and (best is None or found.value < best.value):
                best = found
            bound = max(bound, lowest)

            effort *= GROWTH
            next_round = GROWTH * (self.meter[USED] - began)
            affordable = effort <= self.effort and self.meter[USED] + next_round <= self.end
            provable = self.goal is not Goal.DESIGN and self.terms.convex
            if _proves_optimal(bound, best) or not affordable or not provable or self._spent():
                return best, bound

    def _round(self, rules: Rules, effort: float) -> tuple[Solution | None, float]:
        """Trace each cluster's frontier, with `effort` for each search, and combine them."""
        frontiers = [self._frontier(k, rules, effort) for k in range(len(self.grams))]
        value, parts = self._choose([each.designs for each in frontiers], rules, as_bound=False)
        lowest, _ = self._choose([each.bounds for each in frontiers], rules, as_bound=True)
        return (_join(rules, parts) if value < np.inf else None), lowest

    def _choose(
        self, frontiers: list[list[Option]], rules: Rules, as_bound: bool
    ) -> tuple[float, list[Any]]:
        """The least total value of one option from each frontier, and those options' designs."""
        tables = [np.array([option[:3] for option in each], dtype=float) for each in frontiers]
        if not _count_binds(rules):
            for table in filter(len, tables):
                table[:, SIZE] = 1  # fewer sums then differ
        max_sums = np.clip(SUMS_PER_WORK * self.effort / len(frontiers), *SUMS_RANGE)
        sizes = (rules.min_treated, rules.max_treated)
        value, rows = knapsack(tables, sizes, rules.budget * SLACK, max_sums, self.meter, as_bound)
        return value, [frontier[row].design for frontier, row in zip(frontiers, rows, strict=False)]

    def _frontier(self, k: int, rules: Rules, effort: float) -> Frontier:
        """For each count, cluster k's best design, then the best that is cheaper, and so on."""
        share = rules.shares[k]
        others = len(self.grams) - 1
        part = replace(rules.within(k), max_treated=rules.max_treated - others, budget=rules.budget)
        exact = rules.min_treated > others + 1  # then more treated units may be a merit
        frontier = Frontier([], [])
        for count in range(effective_cap(part), 0, -1):
            limits = replace(part, min_treated=count if exact else 1, max_treated=count)
            while True:
                if self._spent():  # whatever is left is bounded by zero alone
                    frontier.bounds.extend(Option(size, 0.0, 0.0) for size in range(1, count + 1))
                    return frontier
                found = self._search(k, limits, effort)
                if found is None:
                    break
                treated = found.treated > 0
                cost = part.costs[treated].sum() if rules.budget < np.inf else 0.0
                frontier.designs.append(Option(treated.sum(), cost, share * found.value, found))
                frontier.bounds.append(Option(treated.sum(), cost, share * found.bound))
                if cost == 0:
                    break
                limits = replace(limits, budget=cost * JUST_UNDER)
            if not _count_binds(rules):
                break
        return frontier


def _best_of(earlier: Solution | None, latest: Solution) -> Solution:
    """The better design of two searches of one problem, with the higher of their bounds."""
    if earlier is None or latest.optimal:
        return latest
    better = min(latest, earlier, key=lambda solution: solution.value)
    return replace(better, bound=min(better.value, max(earlier.bound, latest.bound)))


def _proves_optimal(bound: float, best: Solution | None) -> bool:
    """Whether a bound shows that no design beats the best one, if there is one."""
    value = np.inf if best is None else best.value
    return bool(bound >= value * (1 - RELATIVE_GAIN))


def _spillover_unit(rules: Rules, design: Solution) -> int | None:
    """The treated unit whose neighbour has the most control weight, or None if none has any."""
    unit, neighbor = rules.neighbors.T
    spill = (design.treated[unit] > 0) * design.control[neighbor]
    return int(unit[spill.argmax()]) if spill.any() else None


def _split(rules: Rules, unit: int) -> tuple[Rules, Rules]:
    """Either a unit is not treated, or it and its neighbours are no controls."""
    alone = np.arange(len(rules.costs)) == unit
    untreated = replace(rules, can_treat=rules.can_treat & ~alone)
    isolated = replace(rules, can_control=rules.donors(alone))
    return untreated, isolated


def _count_binds(rules: Rules) -> bool:
    """Whether the limits on the count ask more than a treated unit and a control per cluster."""
    clusters = len(rules.shares)
    return rules.min_treated > clusters or rules.max_treated < len(rules.costs) - clusters


def _join(rules: Rules, parts: list[Solution]) -> Solution:
    """The clusters' designs as one, each scaled by its share of the population."""
    units = len(rules.costs)
    treated = np.zeros(units)
    control = np.zeros(units)
    own = {}
    for members, share, part in zip(rules.members(), rules.shares, parts, strict=True):
        treated[members] = share * part.treated
        control[members] = share * part.control
        for j, weights in part.unit_controls.items():
            own[int(members[j])] = np.zeros(units)
            own[int(members[j])][members] = weights
    treated[treated > 0] = np.maximum(treated[treated > 0], rules.min_weight)
    value = float(rules.shares @ [part.value for part in parts])
    return Solution(treated, control, value, unit_controls=own)


# --- The knapsack: one option from each frontier, within a count and a budget ---


def knapsack(
    frontiers: list[np.ndarray],
    sizes: tuple[int, int],
    budget: float,
    max_sums: float,
    meter: np.ndarray,
    as_bound: bool,
) -> tuple[float, list[int]]:
    """The least total value and the row taken from each frontier, or infinity if nothing fits.

    A frontier has a row of size, cost and value for each option. The answer is exact unless more
    than `max_sums` sums arise from one frontier. Similar sums are then merged, so the choice is
    only approximate or, with `as_bound`, the value is only a lower bound.
    """
    if not all(len(frontier) for frontier in frontiers):
        return np.inf, []
    min_treated, max_treated = sizes
    # The limits, minus the least that the frontiers still to come will take.
    smallest = sum(frontier.min(axis=0) for frontier in frontiers)
    room = np.array([max_treated, budget, np.inf]) - smallest
    totals = np.zeros((1, 3))
    origins = []
    for frontier, following in zip(frontiers, [*frontiers[1:], frontiers[0]], strict=True):
        room += frontier.min(axis=0)
        sums = (totals[:, None] + frontier).reshape(-1, 3)
        meter[USED] += FRONTIER_WORK + SUM_WORK * len(sums)
        kept = np.flatnonzero((sums <= room).all(axis=1))
        if not len(kept):
            return np.inf, []
        kept = kept[_undominated(sums[kept])]
        affordable = 1 if meter[STOP] else 1 + int(max_sums / len(following))
        rows, totals = _merge_similar(sums[kept], affordable, as_bound)
        origins.append(kept[rows])
    values = np.where(totals[:, SIZE] >= min_treated, totals[:, VALUE], np.inf)
    return float(values.min()), _trace_back(frontiers, origins, int(values.argmin()))


def _undominated(sums: np.ndarray) -> np.ndarray:
    """The rows that beat every cheaper row of their size, in order of size and then cost."""
    order = np.lexsort(sums.T[::-1])
    rank = np.unique(sums[order, VALUE], return_inverse=True)[1]
    key = rank - len(sums) * sums[order, SIZE]  # so that each size starts a running minimum afresh
    best_before = np.minimum.accumulate(key)[:-1]
    return order[np.r_[True, key[1:] < best_before]]


def _merge_similar(totals: np.ndarray, limit: int, as_bound: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cut undominated sums into about `limit` runs of one size. Return the rows kept, and the sums.

    A run is replaced by its two ends or, with `as_bound`, by its least cost and its least value.
    """
    if len(totals) <= limit:
        return np.arange(len(totals)), totals
    run_length = 1 + len(totals) // limit
    starts = np.arange(len(totals)) % run_length == 0
    starts[1:] |= np.diff(totals[:, SIZE]) != 0
    cheapest = np.flatnonzero(starts)
    best = np.r_[cheapest[1:], len(totals)] - 1
    if not as_bound:
        ends = np.union1d(cheapest, best)
        return ends, totals[ends]
    merged = totals[cheapest]
    merged[:, VALUE] = totals[best, VALUE]
    return cheapest, merged


def _trace_back(frontiers: list[np.ndarray], origins: list[np.ndarray], place: int) -> list[int]:
    """The row of each frontier that went into the last total at `place`."""
    rows = []
    for frontier, kept in zip(frontiers[::-1], origins[::-1], strict=True):
        place, row = divmod(int(kept[place]), len(frontier))
        rows.append(row)
    return rows[::-1]
