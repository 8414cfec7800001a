"""The best weights at a node, when an OPEN unit may serve on both sides.

That is a lower bound on every design below the node, and the exact value once no unit is OPEN.
"""

import numpy as np

from .compiler import entry, kernel
from .meter import expired
from .problem import EACH_UNIT, POPULATION, TREATED
from .reference import by_reference
from .simplex import minimize
from .state import IN, OUT, State, copy, cutoff, mark_donors, record


@kernel
def relax(s: State, node: int, limit: float) -> float:
    """Bring a node's weights up to date. A value of `limit` or more is only known to be that."""
    if not mark_donors(s, s.status[node]):
        return np.inf
    if s.terms.aim == TREATED:
        return _fit_both(s, node, limit)
    values, treated = s.values[node], s.weights[node, 0]
    rest = values[1] if s.terms.aim == POPULATION else 0.0
    while True:
        if not _holds(s, node, 0):
            fit_treated(s, node, limit - rest)
        if values[0] + rest >= limit:
            return values[0] + rest
        if s.terms.aim == POPULATION:
            if not _holds(s, node, 1):
                _fit_control(s, node, 1, limit - values[0])
            return values[0] + values[1]
        # An outdated unit fit is still a lower bound, so refit only the units that get weight.
        for j in range(len(treated)):
            if treated[j] > 0 and not _holds(s, node, 1 + j):
                _fit_control(s, node, 1 + j, np.inf)
                s.solved[node, 0] = False
        if s.solved[node, 0]:
            return values[0]


@kernel
def evaluate(s: State, status: np.ndarray, limit: float, whole: bool) -> float:
    """The value of the units that are IN, or with `whole` off a quick lower bound on it.

    Units that earn no weight are moved OUT, and a new best design is recorded.
    """
    node = 0
    while True:
        reset(s, status)
        rest = s.minima[1] if s.terms.aim == POPULATION else 0.0
        value = fit_treated(s, node, limit - rest) + rest
        if value < limit and s.terms.aim == POPULATION and _release(s, status):
            copy(status, s.status[0])
        if value < limit and whole:
            value = relax(s, node, limit)
            if value < min(limit, cutoff(s)):
                record(s, node, value)
        if value >= limit or not _release(s, status) or not whole:
            return value


@entry
def find_minima(state: State) -> None:
    """Bound each control term from below, by fitting it with every possible donor."""
    s = by_reference(state)
    reset(s, s.root)
    mark_donors(s, s.root)
    for row in range(1, len(s.minima)):
        if s.terms.aim == POPULATION or (s.terms.aim == EACH_UNIT and s.root[row - 1] != OUT):
            _fit_control(s, 0, row, np.inf)
            if expired(s.meter):
                return
            s.minima[row] = s.values[0, row]


@kernel
def reset(s: State, status: np.ndarray) -> None:
    """Give node 0 a new status. Its weights stay, as a warm start."""
    copy(status, s.status[0])
    for row in range(len(s.minima)):
        s.values[0, row], s.solved[0, row] = s.minima[row], False


@kernel
def _release(s: State, status: np.ndarray) -> bool:
    released = False
    for j in range(len(status)):
        if status[j] == IN and s.weights[0, 0, j] == 0:
            status[j], released = OUT, True
    return released


@kernel
def _holds(s: State, node: int, row: int) -> bool:
    """Whether a row's weights are still feasible, and so, as branching only narrows, still best."""
    if not s.solved[node, row]:
        return False
    weights, status, broken = s.weights[node, row], s.status[node], False
    for j in range(len(weights)):
        if row > 0:
            broken |= (weights[j] > 0) & (not s.donors[j])
        else:
            broken |= (weights[j] > 0) & (status[j] == OUT)
            broken |= (weights[j] < s.floor) & (status[j] == IN)
    return not broken


@kernel
def _pose_treated(s: State, node: int) -> bool:
    """Put the treated side in row 0 of the quadratic, and say whether it has any unit."""
    q, possible = s.quadratic, False
    for j in range(len(s.gram)):
        own = s.terms.strength * s.values[node, 1 + j] if s.terms.aim == EACH_UNIT else 0.0
        if own == np.inf and s.status[node, j] == IN:
            return False
        q.allowed[0, j] = s.status[node, j] != OUT and own < np.inf
        q.linear[0, j] = s.terms.lambda1 * s.gram[j, j] + own if q.allowed[0, j] else 0.0
        q.lower[0, j] = s.floor if s.status[node, j] == IN else 0.0
        q.x[0, j] = s.weights[node, 0, j]
        possible |= q.allowed[0, j]
    return possible


@kernel
def _solve_row(s: State, node: int, row: int, possible: bool, limit: float) -> float:
    q, value = s.quadratic, np.inf
    if possible:
        q.form[0, 0] = 1.0
        value = minimize(s.gram, s.terms.ridge, q, 1, limit, s.meter)
        copy(q.x[0], s.weights[node, row])
    s.values[node, row], s.solved[node, row] = value, True
    return value


@kernel
def fit_treated(s: State, node: int, limit: float) -> float:
    """Fit the treated side alone. In the unit-level design it pays for each unit's own fit."""
    return _solve_row(s, node, 0, _pose_treated(s, node), limit)


@kernel
def _fit_control(s: State, node: int, row: int, limit: float) -> float:
    """Fit a row of controls to the population or, in the unit-level design, to its unit."""
    q, gram, j, possible = s.quadratic, s.gram, row - 1, False
    for i in range(len(gram)):
        shift = gram[j, j] - 2 * gram[j, i] if s.terms.aim == EACH_UNIT else 0.0
        q.linear[0, i] = shift + s.terms.lambda2 * (gram[i, i] + shift)
        q.allowed[0, i], q.lower[0, i], q.x[0, i] = s.donors[i], 0.0, s.weights[node, row, i]
    if s.terms.aim == EACH_UNIT:
        q.allowed[0, j] = False
        for link in range(s.first_neighbor[j], s.first_neighbor[j + 1]):
            q.allowed[0, s.neighbors[link]] = False
    for i in range(len(gram)):
        possible |= q.allowed[0, i]
    return _solve_row(s, node, row, possible, limit)


@kernel
def _fit_both(s: State, node: int, limit: float) -> float:
    """Fit the two sides of the weakly-targeted design, which depend on each other."""
    q, beta, lambda2 = s.quadratic, s.terms.strength, s.terms.lambda2
    q.form[0, 0], q.form[1, 1] = 1 + beta * (1 + lambda2), beta
    q.form[0, 1] = q.form[1, 0] = -beta * (1 + lambda2)
    value = np.inf
    # Where the two are not convex together, each is with the other held: take turns.
    for turn in range(1 if s.convex else 200):
        if not _pose_treated(s, node):
            return np.inf
        for j in range(len(s.gram)):
            q.allowed[1, j], q.linear[1, j] = s.donors[j], beta * lambda2 * s.gram[j, j]
            q.lower[1, j], q.x[1, j] = 0.0, s.weights[node, 1, j]
        if not s.convex:
            copy(q.x[turn % 2], q.lower[turn % 2])
        before, enough = value, limit if s.convex else np.inf
        value = minimize(s.gram, s.terms.ridge, q, 2, enough, s.meter)
        copy(q.x[0], s.weights[node, 0])
        copy(q.x[1], s.weights[node, 1])
        if value > before * (1 - 1e-10):
            break
    return value
