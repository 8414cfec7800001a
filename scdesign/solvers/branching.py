"""Branch and bound: relax, find a unit that breaks a rule, and try it IN and then OUT."""

import numpy as np

from .compiler import entry, kernel
from .meter import PROVED, USED, hopeless
from .problem import EACH_UNIT
from .reference import by_reference
from .relaxation import relax, reset
from .state import IN, OPEN, OUT, State, copy, cutoff, record


@entry
def branch(state: State, mirrored: bool) -> float:
    """Search depth first. Return a lower bound on the designs not yet seen: infinity for none.

    With `mirrored`, every design has a twin with its sides swapped, so half of the tree will do.
    """
    s = by_reference(state)
    nodes, began = len(s.status), s.meter[USED]
    bounds, parts = np.zeros(nodes), np.ones(nodes)
    reset(s, s.root)
    s.meter[PROVED], node = 0.0, 0
    while node >= 0:
        status = s.status[node]
        slots, undecided = _narrow(s, status)
        value = relax(s, node, cutoff(s)) if slots >= 0 else np.inf
        s.meter[USED] += 100 + 4 * len(status)
        if hopeless(s.meter, began):
            break
        unit = _offender(s, node) if value < cutoff(s) else -1
        if unit < 0:
            if value < cutoff(s):
                record(s, node, value)
            s.meter[PROVED] += parts[node]
            node -= 1
            continue
        bounds[node] = value
        if node + 1 == nodes:
            break
        status[unit] = OUT
        if mirrored:
            mirrored = False
            continue
        _copy_node(s, node, node + 1)
        s.status[node + 1, unit], bounds[node + 1] = IN, value
        parts[node + 1] = parts[node] * min(0.5, slots / undecided)
        parts[node] -= parts[node + 1]
        node += 1
    lowest = np.inf
    for waiting in range(node + 1):
        lowest = min(lowest, bounds[waiting])
    return lowest


@kernel
def _narrow(s: State, status: np.ndarray) -> tuple[int, int]:
    """Move OUT what no longer fits. Count the slots left (-1 if infeasible) and OPEN units."""
    chosen, cost, undecided = 0, 0.0, 0
    for j in range(len(status)):
        if status[j] == IN:
            chosen, cost = chosen + 1, cost + s.costs[j]
    for j in range(len(status)):
        if status[j] == OPEN and (chosen >= s.most or cost + s.costs[j] > s.budget):
            status[j] = OUT
        undecided += status[j] == OPEN
    feasible = chosen + undecided >= s.least and cost <= s.budget
    return s.most - chosen if feasible else -1, undecided


@kernel
def _offender(s: State, node: int) -> int:
    """The OPEN unit most worth branching on, or -1 if the node's weights are a valid design."""
    status, treated, control = s.status[node], s.weights[node, 0], s.quadratic.gradient[0]
    count, cost = 0, 0.0
    for j in range(len(status)):
        control[j] = 0.0 if s.terms.aim == EACH_UNIT else s.weights[node, 1, j]
    for j in range(len(status)):
        if treated[j] > 0:
            count, cost = count + 1, cost + s.costs[j]
            for i in range(len(status) if s.terms.aim == EACH_UNIT else 0):
                control[i] += treated[j] * s.weights[node, 1 + j, i]
    crowded = count > s.most or cost > s.budget
    unit, worst = -1, 0.0
    for j in range(len(status)):
        if status[j] != OPEN:
            continue
        clash = control[j]
        for link in range(s.first_neighbor[j], s.first_neighbor[j + 1]):
            clash += control[s.neighbors[link]]
        offence = treated[j] * (clash + 0.1 * (crowded or treated[j] < s.floor))
        offence = offence * (s.gram[j, j] + 1e-9) + 1e-200 * (count < s.least)
        if offence > worst:
            unit, worst = j, offence
    return unit


@kernel
def _copy_node(s: State, source: int, target: int) -> None:
    copy(s.status[source], s.status[target])
    copy(s.values[source], s.values[target])
    copy(s.solved[source], s.solved[target])
    for row in range(len(s.minima)):
        copy(s.weights[source, row], s.weights[target, row])
    s.meter[USED] += len(s.minima) * (5 + 0.2 * len(s.gram))
