"""One cluster's problem and the memory of its search, in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from .compiler import kernel
from .problem import EACH_UNIT, SLACK, TREATED, Rules, Terms
from .simplex import Quadratic, new_quadratic

OUT, OPEN, IN = range(3)
STACK_BYTES = 150e6


class State(NamedTuple):
    """A problem, scaled so that its Gram matrix's diagonal averages one, and a stack of nodes.

    A node says of each unit whether it is IN the treated group, OUT of it, or still OPEN. Its
    weights have the treated side in row 0. The controls follow in row 1 or, for the unit-level
    design, unit j's in row 1 + j.
    """

    gram: np.ndarray
    terms: Terms
    convex: bool
    root: np.ndarray  # each unit's status before any branching
    can_control: np.ndarray
    first_neighbor: np.ndarray  # unit j's neighbours are neighbors[first[j]:first[j + 1]]
    neighbors: np.ndarray
    costs: np.ndarray
    budget: float
    least: int
    most: int
    floor: float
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
    most = largest_group(rules)
    nodes = max(1, min(most + 1, int(STACK_BYTES / (8 * rows * units))))
    pairs = rules.neighbors[np.argsort(rules.neighbors[:, 0], kind="stable")]
    return State(
        gram=gram,
        terms=Terms(int(terms.aim), *map(float, terms[1:])),
        convex=bool(terms.convex),
        root=np.where(rules.must_treat, IN, np.where(rules.can_treat, OPEN, OUT)).astype(np.int8),
        can_control=rules.can_control,
        first_neighbor=np.searchsorted(pairs[:, 0], np.arange(units + 1)),
        neighbors=pairs[:, 1].copy(),
        costs=np.array(rules.costs, dtype=float),
        budget=float(rules.budget * SLACK),
        least=int(rules.least),
        most=most,
        floor=float(rules.floor),
        status=np.zeros((nodes, units), dtype=np.int8),
        weights=np.zeros((nodes, rows, units)),
        values=np.zeros((nodes, rows)),
        solved=np.zeros((nodes, rows), dtype=bool),
        minima=np.zeros(rows),
        donors=np.zeros(units, dtype=bool),
        trial=np.zeros(units, dtype=np.int8),
        best_weights=np.zeros((rows, units)),
        best_value=np.full(1, np.inf),
        quadratic=new_quadratic(_overlap_price(gram, terms), 2 if terms.aim == TREATED else 1),
        meter=meter,
    )


def _overlap_price(gram: np.ndarray, terms: Terms) -> np.ndarray:
    """The most that the weakly-targeted design can charge for wⱼvⱼ and still be convex.

    No valid design pays it, but it stops the relaxation from using the same units on both sides.
    """
    if terms.aim != TREATED or not terms.convex or len(gram) > 200:
        return np.zeros(len(gram))
    # On steps that sum to zero, adding a constant leaves the Gram matrix as it is.
    spectrum, basis = np.linalg.eigh(gram + 10)
    if spectrum[0] < 1e-8:
        return np.zeros(len(gram))
    inverse = (basis / spectrum) @ basis.T
    own = 1 / inverse.diagonal()
    diagonal = own / np.linalg.eigvalsh(inverse * np.sqrt(np.outer(own, own)))[-1]
    beta, cross = terms.strength, terms.strength * (1 + terms.lambda2)
    return 0.98 * diagonal * (cross + np.sqrt((1 + cross) * beta))


def largest_group(rules: Rules) -> int:
    """The most units that the cap, the budget and the floor allow a single cluster to treat."""
    affordable = np.sort(rules.costs[rules.can_treat]).cumsum() <= rules.budget * SLACK
    room = SLACK / rules.floor if rules.floor else np.inf
    return int(min(rules.most, len(rules.costs) - 1, affordable.sum(), room))


@kernel
def cutoff(s: State) -> float:
    """The value that a design must beat to count as better than the best one so far."""
    return s.best_value[0] * (1 - 1e-9) - 1e-13


@kernel
def mark_donors(s: State, status: np.ndarray) -> bool:
    """List the units that may still be controls, and say whether there is one."""
    for j in range(len(status)):
        s.donors[j] = s.can_control[j] and status[j] != IN
    for j in range(len(status) if len(s.neighbors) else 0):
        if status[j] == IN:
            for link in range(s.first_neighbor[j], s.first_neighbor[j + 1]):
                s.donors[s.neighbors[link]] = False
    count = 0
    for j in range(len(status)):
        count += s.donors[j]
    return count > 0


@kernel
def admissible(s: State, status: np.ndarray) -> bool:
    """Whether a status with no OPEN unit meets every constraint."""
    count, cost = 0, 0.0
    for j in range(len(status)):
        if s.root[j] != OPEN and s.root[j] != status[j]:
            return False
        if status[j] == IN:
            count, cost = count + 1, cost + s.costs[j]
    return s.least <= count <= s.most and cost <= s.budget and mark_donors(s, status)


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Slice assignment, without the temporary array that kernels may not allocate."""
    for j in range(len(source)):
        target[j] = source[j]


@kernel
def record(s: State, node: int, value: float) -> None:
    """Keep a node's weights as the best design so far."""
    s.best_value[0] = value
    for row in range(len(s.best_weights)):
        if row == 0 or s.terms.aim != EACH_UNIT or s.weights[node, 0, row - 1] > 0:
            copy(s.weights[node, row], s.best_weights[row])
