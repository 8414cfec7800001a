"""`solver="cvxpy"`: the mixed-integer program, with every constraint and penalty.

It extends the programs of `scdesign.method` by clusters, budgets, neighbours and a time limit. SCIP
chooses the treated set, and Clarabel refines the weights on it. It shares no mathematics with the
compiled search, so each checks the other.
"""

import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .problem import EACH_UNIT, POPULATION, TREATED, Problem, Rules, Solution, Terms

BUDGET_UNITS = 1e3  # the budget is restated as this many, since solvers' tolerances are absolute

# SCIP's tolerances are absolute, so a unit's mean squared distance is brought to this size.
TYPICAL_DISTANCE = 100
SHARE_OF_TIME = 0.95  # the rest is for refining the weights
SCIP_SECONDS = (0.01, 1e9)  # the limits that SCIP takes
ZERO_WEIGHT = 1e-7  # an interior-point method leaves weights this small where it means zero


# --- The program ---


class Sides(NamedTuple):
    """One cluster's weights, as cvxpy expressions."""

    treated: Any
    control: Any
    scaled_controls: dict[int, Any]  # in the unit-level design, unit j's control weights times wⱼ


def build_program(
    problem: Problem, is_treated: cp.Variable | None
) -> tuple[cp.Problem, list[Sides]]:
    """The program, and each cluster's weights. Without `is_treated`, the sides are known."""
    rules = problem.rules
    objective = 0
    constraints = []
    clusters = []
    for members, share in zip(rules.members(), rules.shares, strict=True):
        # A triangular factor has the predictors' inner products, in no more rows than units.
        x = np.linalg.qr(problem.predictors[members].T).R
        value, sides = _cluster(
            problem.terms, x, rules.can_treat[members], rules.can_control[members]
        )
        objective += share * value
        constraints += _sums(sides)
        clusters.append(sides)

    position = np.argsort(np.concatenate(rules.members()))
    by_cluster = [share * own.treated for share, own in zip(rules.shares, clusters, strict=True)]
    w = cp.hstack(by_cluster)[position]
    v = cp.hstack([own.control for own in clusters])[position]
    if is_treated is not None:
        constraints += _roles(rules, w, v, is_treated)
    elif rules.min_weight:
        constraints.append(w[rules.can_treat] >= rules.min_weight)
    return cp.Problem(cp.Minimize(objective), constraints), clusters


def _roles(rules: Rules, w: Any, v: Any, is_treated: cp.Variable) -> list[Any]:
    """The constraints that a binary variable for each unit takes to state."""
    constraints = [
        rules.min_weight * is_treated <= w,
        v <= 1 - is_treated,
        w <= cp.multiply(rules.shares[rules.cluster], is_treated),
        rules.must_treat <= is_treated,
        is_treated <= rules.can_treat,
        rules.min_treated <= cp.sum(is_treated),
        cp.sum(is_treated) <= rules.max_treated,
    ]
    if len(rules.neighbors):
        unit, neighbor = rules.neighbors.T
        constraints.append(v[neighbor] <= 1 - is_treated[unit])
    if rules.budget < np.inf:
        cost_unit = (rules.budget or 1.0) / BUDGET_UNITS
        constraints.append(rules.costs / cost_unit @ is_treated <= rules.budget / cost_unit)
    return constraints


def _sums(sides: Sides) -> list[Any]:
    """Each set of weights sums to one."""
    own = [cp.sum(scaled) == sides.treated[j] for j, scaled in sides.scaled_controls.items()]
    return [cp.sum(sides.treated) == 1, *(own or [cp.sum(sides.control) == 1])]


def _cluster(
    terms: Terms, x: np.ndarray, can_treat: np.ndarray, can_control: np.ndarray
) -> tuple[Any, Sides]:
    """One cluster's objective. Column j of `x` is unit j, measured from the population mean."""
    aim, beta, xi, lambda1, lambda2, ridge = terms
    distance = np.sum(x**2, axis=0)
    w = _weights(can_treat)
    # In the weakly-targeted design, completing the square takes a part of ‖xw‖² away.
    kept = max(0.0, 1 - beta * lambda2 * (1 + lambda2)) if aim == TREATED else 1.0
    value = kept * cp.sum_squares(x @ w) + lambda1 * distance @ w + _ridge(ridge, w)
    if aim == EACH_UNIT:
        scaled = {j: _weights(can_control) for j in np.flatnonzero(can_treat).tolist()}
        for j, u in scaled.items():
            value += xi * _own_term(terms, x - x[:, [j]], u, w[j])
        return value, Sides(w, sum(scaled.values()), scaled)
    v = _weights(can_control)
    gap = x @ v if aim == POPULATION else x @ v - (1 + lambda2) * x @ w
    value += beta * (cp.sum_squares(gap) + lambda2 * distance @ v) + _ridge(ridge, v)
    return value, Sides(w, v, {})


def _own_term(terms: Terms, offsets: np.ndarray, u: Any, weight: Any) -> Any:
    """wⱼ ‖Xⱼ − Σᵢ vᵢⱼ Xᵢ‖² and its penalties, written in uᵢ = wⱼ vᵢⱼ, where it is convex."""
    gap = offsets @ u
    if terms.ridge:
        gap = cp.hstack([gap, np.sqrt(terms.ridge) * u])
    penalty = terms.lambda2 * np.sum(offsets**2, axis=0) @ u
    return cp.quad_over_lin(gap, weight) + penalty


def _weights(allowed: np.ndarray) -> Any:
    """Non-negative weights on the allowed units, and zeros on the rest."""
    return np.eye(len(allowed))[:, allowed] @ cp.Variable(int(allowed.sum()), nonneg=True)


def _ridge(ridge: float, weights: Any) -> Any:
    return ridge * cp.sum_squares(weights) if ridge else 0


# --- Solving it ---


def solve_program(problem: Problem, start: np.ndarray, deadline: float) -> Solution:
    """SCIP's best design by the deadline, or the weights on `start` if it has found none."""
    if not problem.terms.convex:
        raise ValueError(
            "solver='cvxpy' needs a convex objective, and the weakly-targeted design is convex "
            "only while beta * lambda2 * (1 + lambda2) <= 1. Lower beta or lambda2, or use "
            "solver='auto'."
        )
    scale = np.mean(np.sum(problem.predictors**2, axis=1)) / TYPICAL_DISTANCE or 1.0
    problem = _divided(problem, scale)
    with warnings.catch_warnings(), np.errstate(all="ignore"):  # an untreated unit's term is 0/0
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # `optimal` tells
        chosen, bound, finished = _choose(problem, deadline)
        found = problem.rules.admits(chosen)
        solution = _polish(problem, chosen if found else start)
    return replace(solution, bound=scale * bound, optimal=found and finished)


def _choose(problem: Problem, deadline: float) -> tuple[np.ndarray, float, bool]:
    """SCIP's treated set, which is empty if it has none, its bound, and whether it finished."""
    is_treated = cp.Variable(len(problem.predictors), boolean=True)
    program, _ = build_program(problem, is_treated)
    data, chain, inverse = program.get_problem_data(cp.SCIP)
    seconds = float(np.clip(SHARE_OF_TIME * (deadline - time.monotonic()), *SCIP_SECONDS))
    answer = chain.solve_via_data(program, data, solver_opts={"limits/time": seconds})
    scip = answer["model"]
    if scip.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    if scip.getNSols():
        program.unpack_results(answer, chain, inverse)
    values = np.zeros(is_treated.size) if is_treated.value is None else is_treated.value
    return values > 0.5, scip.getDualbound(), scip.getStatus() == "optimal"


def _divided(problem: Problem, scale: float) -> Problem:
    """The same problem, with its objective divided by `scale`."""
    terms = problem.terms._replace(ridge=problem.terms.ridge / scale)
    return Problem(problem.predictors / np.sqrt(scale), terms, problem.rules)


def _polish(problem: Problem, treated: np.ndarray) -> Solution:
    """Solve again with the treated set fixed, for more digits than SCIP gives."""
    rules = problem.rules
    terms = problem.terms
    donors = rules.donors(treated)
    known = replace(problem, rules=replace(rules, can_treat=treated, can_control=donors))
    # An interior-point method wants numbers near one.
    ridge = terms.ridge / TYPICAL_DISTANCE
    largest = max(1, terms.beta, terms.xi, terms.lambda1, terms.lambda2, ridge)
    program, clusters = build_program(_divided(known, TYPICAL_DISTANCE * largest), None)
    program.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-10, accept_unknown=True)

    w = np.zeros(len(treated))
    v = np.zeros(len(treated))
    unit_controls = {}
    for members, share, sides in zip(rules.members(), rules.shares, clusters, strict=True):
        w[members] = share * _tidy(sides.treated.value, treated[members], rules.min_weight / share)
        if terms.aim != EACH_UNIT:
            v[members] = share * _tidy(sides.control.value, donors[members])
            continue
        for j in np.flatnonzero(w[members]).tolist():
            scaled = sides.scaled_controls[j].value
            own = np.zeros(len(treated))
            own[members] = _tidy(scaled / scaled.sum(), donors[members])
            unit_controls[int(members[j])] = own
            v += w[members[j]] * own
    w[w > 0] = np.maximum(w[w > 0], rules.min_weight)
    return Solution(w, v, np.inf, unit_controls=unit_controls)


def _tidy(weights: np.ndarray, allowed: np.ndarray, min_weight: float = 0.0) -> np.ndarray:
    """An interior-point answer, moved onto the constraints that it only approaches."""
    spare = np.where(allowed & (weights - min_weight > ZERO_WEIGHT), weights - min_weight, 0.0)
    room = 1 - min_weight * allowed.sum()
    return min_weight * allowed + spare * room / (spare.sum() or 1.0)
