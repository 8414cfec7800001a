"""Branch and bound: relax, find a unit that breaks a rule, and try it IN and then OUT."""

from typing import NamedTuple

import numpy as np

from ._numba import kernel
from .active_set_qp import NO_UNIT
from .meter import LIMIT, LOOP, PRODUCT, PROVED, STEP, USED, expired
from .problem import EACH_UNIT, POPULATION
from .relaxation import fit, relax
from .separable import JITTER_MARGIN
from .state import IN, OPEN, OUT, TRIAL, State, copy, count_in, cutoff, record, reset
from .subset_enumeration import Screen, Walk, enumerate_subsets, enumeration_work

ROOT = TRIAL + 1
# A node is enumerated when branching would split off less than this many relaxations' worth of the
# enumeration. So where the bounds rule nothing out, the tree adds little to the work.
WORTH_A_NODE = 10
OVERRUN = 4  # an enumeration that exceeds its work limit by this factor gives way to branching
GRACE_SHARE = 0.02  # a proof uses this share of its work limit before its progress is judged
LIMIT_VIOLATION = 0.1  # breaking the cap, the budget or min_weight counts as this much overlap
LEAST_VIOLATION = 1e-200  # with too few treated, this makes every OPEN unit eligible for branching
NODE_LOOPS = 8  # passes over the units that a node makes outside the kernel
RELAXATIONS, RELAXING, ENUMERATING = range(3)  # a tree's counters: a count, and two sums of work


class Tree(NamedTuple):
    """What steers the branching, and its memory."""

    symmetric: bool  # every design has a twin with its sides swapped, so half the tree will do
    jointly: bool  # whether the relaxation fits both sides at once
    uniqueness: np.ndarray  # unit: 1 / Pⱼⱼ
    bounds: np.ndarray  # node
    shares: np.ndarray  # node: its share of the whole proof
    control: np.ndarray  # unit: its control weight, over all treated units
    counters: np.ndarray


def new_tree(s: State, symmetric: bool) -> Tree:
    """Room for the state's stack of nodes."""
    nodes, units = s.status.shape
    return Tree(
        symmetric=symmetric,
        jointly=False,
        uniqueness=np.zeros(units),
        bounds=np.zeros(nodes),
        shares=np.zeros(nodes),
        control=np.zeros(units),
        counters=np.zeros(3),
    )


@kernel
def bound_at_root(s: State) -> float:
    """The relaxation's value before any branching, or zero if the meter cut it short."""
    reset(s, ROOT, s.root)
    value = relax(s, ROOT, np.inf, True)
    return 0.0 if expired(s.meter) else value


@kernel
def branch(s: State, screen: Screen, walk: Walk, tree: Tree) -> float:
    """Search depth first. Return a lower bound on the designs not yet seen: infinity for none.

    A node's IN child goes on the stack, and the node itself becomes its OUT child.
    """
    meter = s.meter
    began = meter[USED]
    symmetric = tree.symmetric
    meter[PROVED] = 0.0
    node = ROOT
    reset(s, node, s.root)
    tree.bounds[node] = 0.0
    tree.shares[node] = 1.0
    while node >= ROOT:
        before = meter[USED]
        chosen, undecided = _propagate(s, s.status[node])
        value = relax(s, node, cutoff(s), tree.jointly) if undecided >= 0 else np.inf
        meter[USED] += NODE_LOOPS * (LOOP + STEP * len(s.root))
        tree.counters[RELAXING] += meter[USED] - before
        tree.counters[RELAXATIONS] += 1
        if expired(meter):
            break
        tree.bounds[node] = value

        unit = _branching_unit(s, tree, node) if value < cutoff(s) else NO_UNIT
        if unit == NO_UNIT and value < cutoff(s):
            record(s, node, value)
        if unit == NO_UNIT or _try_enumeration(s, screen, walk, tree, node, chosen, undecided):
            meter[PROVED] += tree.shares[node]
            node -= 1
            continue
        if node + 1 == len(s.status) or _behind_schedule(meter, began):
            break
        s.status[node, unit] = OUT
        if symmetric:
            symmetric = False
            continue
        # About this share of the designs below the node treat the unit.
        share = min(0.5, (s.max_treated - chosen) / undecided)
        _push(s, tree, node, unit, share)
        if s.terms.aim == POPULATION and not tree.jointly and screen.precision.size:
            _raise_bound(s, tree, node, 0, unit)
            _raise_bound(s, tree, node + 1, 1, unit)
        node += 1
    lowest = np.inf
    for waiting in range(ROOT, node + 1):
        lowest = min(lowest, tree.bounds[waiting])
    return lowest


@kernel
def _try_enumeration(
    s: State, screen: Screen, walk: Walk, tree: Tree, node: int, chosen: int, undecided: int
) -> bool:
    """Enumerate a node's sets if that should be quicker than branching. Say if it is settled."""
    slots = s.max_treated - chosen
    if slots > len(walk.q) or 2 * slots >= undecided:  # with so many, the cap rules little out
        return False
    counters = tree.counters
    relaxation = counters[RELAXING] / counters[RELAXATIONS]
    work_limit = WORTH_A_NODE * relaxation * undecided / slots
    # Expect evaluating to add as much to this walk as it has to the earlier ones.
    walking = counters[ENUMERATING] - walk.evaluating[0]
    evaluation_overhead = walk.evaluating[0] / walking if walking > 0 else 0.0
    if enumeration_work(chosen, undecided, slots) * (1 + evaluation_overhead) > work_limit:
        return False
    before = s.meter[USED]
    if tree.jointly and s.terms.aim == POPULATION:  # the enumeration wants the controls' own bound
        fit(s, node, 1, np.inf)
    settled = enumerate_subsets(s, screen, walk, node, slots, OVERRUN * work_limit)
    counters[ENUMERATING] += s.meter[USED] - before
    return settled


@kernel
def _behind_schedule(meter: np.ndarray, began: float) -> bool:
    """Whether to abandon the proof. Progress is uneven, so very little is required early on."""
    spent = (meter[USED] - began) / (meter[LIMIT] - began)
    return spent > GRACE_SHARE and meter[PROVED] < spent * spent * spent


@kernel
def _propagate(s: State, status: np.ndarray) -> tuple[int, int]:
    """Move OUT what no longer fits. Count the units IN, and those OPEN: −1 if no design is left."""
    chosen, cost = count_in(s, status)
    full = chosen >= s.max_treated
    undecided = 0
    for j in range(len(status)):
        if (full or cost + s.costs[j] > s.budget) and status[j] == OPEN:
            status[j] = OUT
        undecided += status[j] == OPEN
    feasible = chosen + undecided >= s.min_treated and chosen <= s.max_treated and cost <= s.budget
    return chosen, undecided if feasible else -1


@kernel
def _branching_unit(s: State, tree: Tree, node: int) -> int:
    """The OPEN unit most worth branching on, or NO_UNIT if the node's weights are a valid design.

    A unit scores wⱼ vⱼ / Pⱼⱼ: high if both sides need it, and neither can replace it.
    """
    status = s.status[node]
    treated = s.weights[node, 0]
    control = s.weights[node, 1]
    if s.terms.aim == EACH_UNIT:
        control = tree.control
        _sum_controls(s.weights[node], control)
    count = 0
    cost = 0.0
    for j in range(len(status)):
        used = treated[j] > 0
        count += used
        cost += used * s.costs[j]
    over_limit = count > s.max_treated or cost > s.budget
    unit = NO_UNIT
    best_score = 0.0
    for j in range(len(status)):
        if status[j] != OPEN:
            continue
        overlap = control[j]
        for link in range(s.first_neighbor[j], s.first_neighbor[j + 1]):
            overlap += control[s.neighbors[link]]
        if over_limit or treated[j] < s.min_weight:
            overlap += LIMIT_VIOLATION
        score = treated[j] * overlap * tree.uniqueness[j]
        if count < s.min_treated:
            score += LEAST_VIOLATION
        if score > best_score:
            unit = j
            best_score = score
    return unit


@kernel
def _sum_controls(weights: np.ndarray, control: np.ndarray) -> None:
    """The unit-level design's control weights, vᵢ = Σⱼ wⱼ vᵢⱼ."""
    for i in range(len(control)):
        control[i] = 0.0
    for j in range(len(control)):
        if weights[0, j] > 0:
            for i in range(len(control)):
                control[i] += weights[0, j] * weights[1 + j, i]


@kernel
def _raise_bound(s: State, tree: Tree, node: int, row: int, unit: int) -> None:
    """Raise a row's bound by the least that losing a unit costs. That often spares its refit."""
    weight = s.weights[node, row, unit]
    if weight > 0:
        s.values[node, row] += max(0.0, weight * weight * tree.uniqueness[unit] - JITTER_MARGIN)
        s.solved[node, row] = False


@kernel
def _push(s: State, tree: Tree, node: int, unit: int, share: float) -> None:
    """Put a copy of a node on the stack, with `unit` IN, and with a `share` of the node's own."""
    child = node + 1
    copy(s.status[node], s.status[child])
    copy(s.values[node], s.values[child])
    copy(s.solved[node], s.solved[child])
    for row in range(len(s.minima)):
        copy(s.weights[node, row], s.weights[child, row])
    s.meter[USED] += len(s.minima) * (LOOP + PRODUCT * len(s.gram))
    s.status[child, unit] = IN
    tree.bounds[child] = tree.bounds[node]
    tree.shares[child] = share * tree.shares[node]
    tree.shares[node] -= tree.shares[child]
