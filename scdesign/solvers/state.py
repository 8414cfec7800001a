"""One cluster's problem and the memory of its search, in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from ._numba import kernel
from .active_set_qp import Quadratic, new_quadratic
from .problem import EACH_UNIT, SLACK, TREATED, Rules, Terms
from .separable import MOST_UNITS

OUT, OPEN, IN = range(3)
TRIAL = 0  # the node on which single sets are evaluated. The tree's nodes follow it.
STACK_BYTES = 150e6  # the most memory for the nodes
# A design counts as better only if it gains this share of the value, and this much more.
RELATIVE_GAIN = 1e-9
ABSOLUTE_GAIN = 1e-13


class State(NamedTuple):
    """A problem, scaled so that its Gram matrix's diagonal averages one, and a stack of nodes.

    A node says of each unit whether it is IN the treated group, OUT of it, or still OPEN. Its
    weights have the treated side in row 0. The controls follow in row 1 or, for the unit-level
    design, unit j's in row 1 + j.
    """

    gram: np.ndarray
    terms: Terms
    convex: bool
    form: np.ndarray  # how the two sides' weights meet in the objective
    root: np.ndarray  # each unit's status before any branching
    can_control: np.ndarray
    first_neighbor: np.ndarray  # unit j's neighbours are neighbors[first[j]:first[j + 1]]
    neighbors: np.ndarray
    costs: np.ndarray
    budget: float
    min_treated: int
    max_treated: int  # lowered to what the budget and min_weight allow
    min_weight: float
    status: np.ndarray  # node, unit
    weights: np.ndarray  # node, row, unit
    values: np.ndarray  # node, row: the row's term, or a lower bound where it is not `solved`
    solved: np.ndarray  # node, row
    minima: np.ndarray  # row: a lower bound on the row's term in every design
    donors: np.ndarray
    trial: np.ndarray  # a status being tried
    best_weights: np.ndarray
    best_value: np.ndarray
    quadratic: Quadratic
    meter: np.ndarray


def new_state(gram: np.ndarray, terms: Terms, rules: Rules, meter: np.ndarray) -> State:
    """The state before any search."""
    units = len(gram)
    rows = 1 + units if terms.aim == EACH_UNIT else 2
    max_treated = effective_cap(rules)
    affordable = int(STACK_BYTES / (8 * rows * units))
    depth = max(1, min(max_treated + 1, affordable))  # the root, however large it is
    nodes = 1 + depth
    jointly = terms.aim == TREATED or units <= MOST_UNITS
    root = np.full(units, OUT, dtype=np.int8)
    root[rules.can_treat] = OPEN
    root[rules.must_treat] = IN
    pairs = rules.neighbors[rules.neighbors[:, 0].argsort(kind="stable")]
    return State(
        gram=gram,
        terms=Terms(int(terms.aim), *map(float, terms[1:])),
        convex=bool(terms.convex),
        form=terms.form,
        root=root,
        can_control=rules.can_control.copy(),
        first_neighbor=pairs[:, 0].searchsorted(np.arange(units + 1)),
        neighbors=pairs[:, 1].copy(),
        costs=np.array(rules.costs, dtype=float),
        budget=float(rules.budget * SLACK),
        min_treated=int(rules.min_treated),
        max_treated=max_treated,
        min_weight=float(rules.min_weight),
        status=np.zeros((nodes, units), dtype=np.int8),
        weights=np.zeros((nodes, rows, units)),
        values=np.zeros((nodes, rows)),
        solved=np.zeros((nodes, rows), dtype=bool),
        minima=np.zeros(rows),
        donors=np.zeros(units, dtype=bool),
        trial=np.zeros(units, dtype=np.int8),
        best_weights=np.zeros((rows, units)),
        best_value=np.array([np.inf]),
        quadratic=new_quadratic(gram, float(terms.ridge), 2 if jointly else 1),
        meter=meter,
    )


def effective_cap(rules: Rules) -> int:
    """The most units that the cap, the budget and min_weight allow one cluster to treat."""
    limits = [rules.max_treated, len(rules.costs) - 1, int(np.count_nonzero(rules.can_treat))]
    if rules.budget < np.inf:
        cumulative_costs = np.sort(rules.costs[rules.can_treat]).cumsum()
        limits.append(int(np.count_nonzero(cumulative_costs <= rules.budget * SLACK)))
    if rules.min_weight:
        limits.append(int(SLACK / rules.min_weight))
    return int(min(limits))


@kernel
def to_beat(value: float) -> float:
    """What a design must stay under, to count as better than one of this value."""
    return value * (1 - RELATIVE_GAIN) - ABSOLUTE_GAIN


@kernel
def cutoff(s: State) -> float:
    """What a design must stay under, to become the best so far."""
    return to_beat(s.best_value[0])


@kernel
def mark_donors(s: State, status: np.ndarray) -> bool:
    """List the units that may still be controls, and say whether there is one."""
    donors = s.donors
    can_control = s.can_control
    for j in range(len(status)):
        donors[j] = can_control[j] & (status[j] != IN)
    for j in range(len(status) if len(s.neighbors) else 0):
        if status[j] == IN:
            for link in range(s.first_neighbor[j], s.first_neighbor[j + 1]):
                donors[s.neighbors[link]] = False
    found = False
    for j in range(len(status)):
        found |= donors[j]
    return found


@kernel
def count_in(s: State, status: np.ndarray) -> tuple[int, float]:
    """How many units are IN, and what they cost."""
    count = 0
    cost = 0.0
    for j in range(len(status)):
        chosen = status[j] == IN
        count += chosen
        cost += chosen * s.costs[j]
    return count, cost


@kernel
def admissible(s: State, status: np.ndarray) -> bool:
    """Whether a status with no OPEN unit meets every constraint."""
    for j in range(len(status)):
        if s.root[j] != OPEN and s.root[j] != status[j]:
            return False
    count, cost = count_in(s, status)
    return s.min_treated <= count <= s.max_treated and cost <= s.budget and mark_donors(s, status)


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Slice assignment, without the temporary array that kernels may not allocate."""
    for j in range(len(source)):
        target[j] = source[j]


@kernel
def reset(s: State, node: int, status: np.ndarray) -> None:
    """Give a node a new status. Its weights stay, as a warm start."""
    copy(status, s.status[node])
    for row in range(len(s.minima)):
        s.values[node, row] = s.minima[row]
        s.solved[node, row] = False


@kernel
def record(s: State, node: int, value: float) -> None:
    """Keep a node's weights as the best design so far."""
    s.best_value[0] = value
    for row in range(len(s.best_weights)):
        in_use = row == 0 or s.terms.aim != EACH_UNIT or s.weights[node, 0, row - 1] > 0
        if in_use:
            copy(s.weights[node, row], s.best_weights[row])
