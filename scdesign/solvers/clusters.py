"""Solving several clusters that share a cap, a budget or a pair of neighbours.

Each cluster is solved alone, under every cap and budget that makes a difference to it, and a
knapsack then takes one answer from each. Neighbours in two clusters are settled by branching.
"""

import heapq
import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .feasibility import admissible_set
from .knapsack import knapsack
from .meter import SECOND, STOP, USED
from .problem import SLACK, Rules, Solution, Terms
from .search import search
from .state import largest_group


class Option(NamedTuple):
    """What a cluster's design uses up and what it is worth. A mere bound has no design."""

    size: int
    cost: float
    value: float
    design: Solution | None = None


class Clusters:
    """A search over all clusters, which remembers what it has proved about each."""

    def __init__(
        self, grams: list[np.ndarray], terms: Terms, meter: np.ndarray, effort: float, prove: bool
    ) -> None:
        self.grams, self.terms, self.meter, self.prove = grams, terms, meter, prove
        self.effort, self.end = effort, meter[USED] + effort
        self.known: dict[tuple, tuple[float, Solution | None]] = {}

    def solve(self, rules: Rules, start: np.ndarray) -> Solution:
        """The best design found, given one admissible treated set."""
        best = self._refit(rules, self._shared_out(rules, start))
        order, settled = itertools.count(1), np.inf
        waiting = [(0.0, 0, rules)]
        while waiting and waiting[0][0] < best.value * (1 - 1e-9) and not self._spent():
            floor, _, node = heapq.heappop(waiting)
            found, bound = self._ignoring_neighbors(node)
            bound = max(bound, floor)
            if found is None:
                settled = min(settled, bound)
                continue
            treated = found.treated > 0
            clashes = node.neighbors[treated[node.neighbors[:, 0]]]
            clashes = clashes[found.control[clashes[:, 1]] > 0]
            if len(clashes) == 0:
                settled = min(settled, bound)
            else:
                unit = clashes[found.control[clashes[:, 1]].argmax(), 0]
                alone = np.arange(len(treated)) == unit
                without = replace(node, can_treat=node.can_treat & ~alone)
                for child in (without, replace(node, can_control=node.donors(alone))):
                    heapq.heappush(waiting, (bound, next(order), child))
                found = self._refit(rules, treated) if rules.admits(treated) else best
            best = min(best, found, key=lambda design: design.value)
        bound = min([settled, *(entry[0] for entry in waiting)])
        proved = bound >= best.value * (1 - 1e-9) and self.terms.convex
        return replace(best, bound=bound, optimal=bool(proved))

    def _spent(self) -> bool:
        return bool(self.meter[STOP] or self.meter[USED] > self.end)

    def _search(self, k: int, rules: Rules, effort: float) -> Solution | None:
        masks = (rules.can_treat.tobytes(), rules.can_control.tobytes(), rules.must_treat.tobytes())
        key = (k, *masks, rules.least, rules.most, rules.budget)
        tried, found = self.known.get(key, (-1.0, None))
        self.meter[USED] += 2e5
        if tried < effort:
            start = admissible_set(rules) if found is None else found.treated > 0
            self.meter[USED] += 5e5
            if start is not None:
                gram = self.grams[k]
                found = search(gram, self.terms, rules, start, self.meter, effort, self.prove)
            self.known[key] = (np.inf if found is None or found.optimal else effort, found)
        return found

    def _shared_out(self, rules: Rules, start: np.ndarray) -> np.ndarray:
        """A first treated set: each cluster gets its share of the room that `start` leaves."""
        treated = start.copy()
        slots, funds = rules.most - start.sum(), rules.budget - rules.costs[start].sum()
        extra = np.diff(np.round(np.cumsum([0, *rules.shares]) * slots))
        for k, members in enumerate(rules.members()):
            own = start[members]
            part = replace(
                rules.within(k),
                least=own.sum(),
                most=int(own.sum() + extra[k]),
                budget=rules.costs[members][own].sum() + max(funds, 0) * rules.shares[k],
            )
            found = self._search(k, part, min(self.effort, 10 * SECOND) / 20 / len(extra))
            trial = treated.copy()
            trial[members] = own if found is None else found.treated > 0
            treated = trial if rules.admits(trial) else treated
        return treated

    def _refit(self, rules: Rules, treated: np.ndarray) -> Solution:
        """The best weights on an admissible set."""
        fixed = replace(rules, can_treat=treated, can_control=rules.donors(treated))
        parts = []
        for k, members in enumerate(rules.members()):
            own = treated[members]
            part = replace(fixed.within(k), least=own.sum() if rules.floor else 1)
            parts.append(search(self.grams[k], self.terms, part, own, self.meter, 0.0, False))
            self.meter[USED] += 5e5
        return _join(rules, parts)

    def _ignoring_neighbors(self, rules: Rules) -> tuple[Solution | None, float]:
        """The best design if neighbours mattered only within a cluster, and a bound on it."""
        clusters = range(len(self.grams))
        # A quick round over all the menus comes first, so that a time limit finds them complete.
        effort, best, bound = min(self.effort / 2000, 0.01 * SECOND), None, 0.0
        while True:
            began = self.meter[USED]
            menus = [self._menu(k, rules, effort) for k in clusters]
            value, parts = self._choose([menu[0] for menu in menus], rules, optimistic=False)
            if value < (np.inf if best is None else best.value):
                best = _join(rules, parts)
            bound = max(bound, self._choose([menu[1] for menu in menus], rules, optimistic=True)[0])
            done = bound >= (np.inf if best is None else best.value * (1 - 1e-9))
            dearer = self.meter[USED] + 8 * (self.meter[USED] - began) > self.end
            last = effort > self.effort / 8 or not (self.prove and self.terms.convex)
            if done or dearer or last or self._spent():
                return best, bound
            effort *= 8

    def _choose(
        self, menus: list[list[Option]], rules: Rules, optimistic: bool
    ) -> tuple[float, list[Any]]:
        tables = [np.array([option[:3] for option in menu], dtype=float) for menu in menus]
        counted = _count_binds(rules)
        for table in filter(len, tables):
            table[:, 0] = table[:, 0] if counted else 1  # fewer sums then differ
        breadth = np.clip(self.effort / 2000 / len(menus), 1e4, 4e5)
        limits = (rules.least, rules.most), rules.budget * SLACK
        value, rows = knapsack(tables, *limits, breadth, self.meter, optimistic)
        return value, [menu[row].design for menu, row in zip(menus, rows, strict=False)]

    def _menu(self, k: int, rules: Rules, effort: float) -> tuple[list[Option], list[Option]]:
        """A cluster's designs worth having, and bounds that cover all its admissible designs."""
        part, share, others = rules.within(k), rules.shares[k], len(self.grams) - 1
        part = replace(part, most=rules.most - others, budget=rules.budget)
        exact = rules.least > others + 1  # then more treated units may be a merit
        designs, bounds = [], []
        for count in range(largest_group(part), 0, -1):
            limits = replace(part, least=count if exact else 1, most=count)
            while not self._spent():
                found = self._search(k, limits, effort)
                if found is None:
                    break
                treated = found.treated > 0
                cost = part.costs[treated].sum() if rules.budget < np.inf else 0.0
                designs.append(Option(treated.sum(), cost, share * found.value, found))
                bounds.append(Option(treated.sum(), cost, share * found.bound))
                if cost == 0:
                    break
                limits = replace(limits, budget=cost * (1 - 1e-10))
            else:  # cut short: whatever is left is bounded by zero alone
                return designs, bounds + [Option(size, 0.0, 0.0) for size in range(1, count + 1)]
            if not _count_binds(rules):
                break
        return designs, bounds


def _count_binds(rules: Rules) -> bool:
    """Whether the limits on the count ask more than a treated unit and a control per cluster."""
    clusters = len(rules.shares)
    return rules.least > clusters or rules.most < len(rules.costs) - clusters


def _join(rules: Rules, parts: list[Solution]) -> Solution:
    """The clusters' designs as one, each scaled by its share of the population."""
    treated, control = np.zeros((2, len(rules.costs)))
    own = {}
    for members, share, part in zip(rules.members(), rules.shares, parts, strict=True):
        treated[members], control[members] = share * part.treated, share * part.control
        for j, weights in part.unit_controls.items():
            own[int(members[j])] = np.zeros(len(treated))
            own[int(members[j])][members] = weights
    treated[treated > 0] = np.maximum(treated[treated > 0], rules.floor)
    value = float(rules.shares @ [part.value for part in parts])
    return Solution(treated, control, value, unit_controls=own)
