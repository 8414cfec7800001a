"""The best weights at a node, when an OPEN unit may serve on both sides.

That is a lower bound on every design below the node, and the exact value once no unit is OPEN.
"""

import numpy as np

from ._numba import kernel
from .active_set_qp import minimize
from .meter import expired
from .problem import EACH_UNIT, POPULATION, TREATED
from .state import (
    IN,
    OUT,
    RELATIVE_GAIN,
    TRIAL,
    State,
    copy,
    cutoff,
    mark_donors,
    record,
    reset,
)

BOTH = -1  # in place of a row: the two sides together
MOST_TURNS = 200  # of fitting each side with the other held, which ends far sooner as a rule
CONVERGED = RELATIVE_GAIN / 10  # a turn that gains less is the last


@kernel
def relax(s: State, node: int, limit: float, jointly: bool) -> float:
    """Bring a node's weights up to date. A value of `limit` or more is only a lower bound.

    Sides that are fitted `jointly` pay for their overlap. Apart, they are quicker to fit.
    """
    if not mark_donors(s, s.status[node]):
        return np.inf
    if jointly or s.terms.aim == TREATED:
        return fit(s, node, BOTH, limit)
    values = s.values[node]
    if s.terms.aim == POPULATION:
        for row in range(2):
            if values[0] + values[1] < limit and not _still_optimal(s, node, row):
                fit(s, node, row, limit - values[1 - row])
        return values[0] + values[1]

    # An outdated unit fit is still a lower bound, so refit only the units that get weight.
    treated = s.weights[node, 0]
    while True:
        if not _still_optimal(s, node, 0):
            fit(s, node, 0, limit)
        if values[0] >= limit:
            return values[0]
        for j in range(len(treated)):
            if treated[j] > 0 and not _still_optimal(s, node, 1 + j):
                fit(s, node, 1 + j, np.inf)
                s.solved[node, 0] = False
        if s.solved[node, 0]:
            return values[0]


@kernel
def evaluate(s: State, status: np.ndarray, limit: float, exact: bool) -> float:
    """The value of the units that are IN, or with `exact` off a quick lower bound on it.

    Units that earn no weight are moved OUT, and a new best design is recorded.
    """
    control = s.minima[1] if s.terms.aim == POPULATION else 0.0
    while True:
        reset(s, TRIAL, status)
        value = fit(s, TRIAL, 0, limit - control) + control
        if value >= limit:
            return value
        if s.terms.aim == POPULATION or not exact:
            _drop_zero_weights(s, status)
            copy(status, s.status[TRIAL])
        if not exact:
            return value
        value = relax(s, TRIAL, limit, False)
        if value >= limit:
            return value
        if value < cutoff(s):
            record(s, TRIAL, value)
        if not _drop_zero_weights(s, status):
            return value


@kernel
def find_minima(s: State) -> None:
    """Bound each control term from below, by fitting it with every possible donor."""
    reset(s, TRIAL, s.root)
    mark_donors(s, s.root)
    for row in range(1, len(s.minima)):
        if s.terms.aim == POPULATION or s.root[row - 1] != OUT:
            value = fit(s, TRIAL, row, np.inf)
            if expired(s.meter):
                break
            s.minima[row] = value


@kernel
def fit(s: State, node: int, row: int, limit: float) -> float:
    """Fit one row of a node's weights, or BOTH sides, on the donors that were last marked."""
    q = s.quadratic
    first = max(row, 0)
    rows = 2 if row == BOTH else 1
    # Where the two sides are not convex together, each is with the other held: take turns.
    alternating = row == BOTH and not s.convex
    value = np.inf
    for turn in range(MOST_TURNS if alternating else 1):
        if not _set_up(s, node, row):
            break
        if alternating:
            copy(q.x[turn % 2], q.lower[turn % 2])
        before = value
        value = minimize(q, rows, np.inf if alternating else limit, s.meter)
        for g in range(rows):
            copy(q.x[g], s.weights[node, first + g])
        if value > before * (1 - CONVERGED):
            break
    if row != BOTH:
        s.values[node, row] = value
        s.solved[node, row] = True
    return value


@kernel
def _set_up(s: State, node: int, row: int) -> bool:
    """Fill in the quadratic, and say whether each of its rows has a unit to use."""
    q = s.quadratic
    if row == BOTH:
        copy(s.form[0], q.form[0])
        copy(s.form[1], q.form[1])
        return _set_up_treated(s, node) and _set_up_controls(s, node, 1, 1)
    q.form[0, 0] = 1.0
    return _set_up_treated(s, node) if row == 0 else _set_up_controls(s, node, row, 0)


@kernel
def _set_up_treated(s: State, node: int) -> bool:
    """In the unit-level design, the treated side pays for each unit's own fit."""
    q = s.quadratic
    status = s.status[node]
    possible = False
    for j in range(len(status)):
        own = s.terms.xi * s.values[node, 1 + j] if s.terms.aim == EACH_UNIT else 0.0
        if own == np.inf and status[j] == IN:
            return False
        allowed = status[j] != OUT and own < np.inf
        q.allowed[0, j] = allowed
        q.linear[0, j] = s.terms.lambda1 * s.gram[j, j] + own if allowed else 0.0
        q.lower[0, j] = s.min_weight if status[j] == IN else 0.0
        q.x[0, j] = s.weights[node, 0, j]
        possible |= allowed
    return possible


@kernel
def _set_up_controls(s: State, node: int, row: int, g: int) -> bool:
    """Put a row of controls in the quadratic's row `g`. In the unit-level design it aims at j."""
    q = s.quadratic
    gram = s.gram
    j = row - 1
    allowed = q.allowed[g]
    copy(s.donors, allowed)
    if s.terms.aim == EACH_UNIT:
        allowed[j] = False
        for link in range(s.first_neighbor[j], s.first_neighbor[j + 1]):
            allowed[s.neighbors[link]] = False
    possible = False
    for i in range(len(gram)):
        shift = gram[j, j] - 2 * gram[j, i] if s.terms.aim == EACH_UNIT else 0.0
        q.linear[g, i] = shift + q.form[g, g] * s.terms.lambda2 * (gram[i, i] + shift)
        q.lower[g, i] = 0.0
        q.x[g, i] = s.weights[node, row, i]
        possible |= allowed[i]
    return possible


@kernel
def _drop_zero_weights(s: State, status: np.ndarray) -> bool:
    """Move OUT the units that got no weight, and say whether there were any."""
    dropped = False
    for j in range(len(status)):
        if status[j] == IN and s.weights[TRIAL, 0, j] == 0:
            status[j] = OUT
            dropped = True
    return dropped


@kernel
def _still_optimal(s: State, node: int, row: int) -> bool:
    """Whether a row's weights are still feasible, and so, as branching only narrows, still best."""
    if not s.solved[node, row]:
        return False
    weights = s.weights[node, row]
    status = s.status[node]
    broken = False
    if row == 0:
        for j in range(len(weights)):
            broken |= (status[j] == OUT) & (weights[j] > 0)
            broken |= (status[j] == IN) & (weights[j] < s.min_weight)
    else:
        for j in range(len(weights)):
            broken |= (weights[j] > 0) & (not s.donors[j])
    return not broken
