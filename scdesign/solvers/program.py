"""The designs as mixed-integer programs in cvxpy, solved by SCIP.

This is the statement to read, and a check that shares no mathematics with the compiled search.
"""

import time
import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .problem import EACH_UNIT, POPULATION, TREATED, Problem, Solution, Terms


def solve_program(problem: Problem, start: np.ndarray, deadline: float) -> Solution:
    """SCIP's best design by the deadline, or the weights on `start` if it has found none."""
    if not problem.terms.convex:
        raise ValueError(
            "solver='cvxpy' needs a convex objective, and the weakly-targeted design is convex "
            "only while beta * lambda2 * (1 + lambda2) <= 1. Lower beta or lambda2, or use "
            "solver='auto'."
        )
    # SCIP's tolerances are absolute, so the predictors are brought to a fixed size.
    scale = np.mean(np.sum(problem.predictors**2, axis=1)) / 100 or 1.0
    problem, rules = _divided(problem, scale), problem.rules

    is_treated = cp.Variable(len(start), boolean=True)
    program = _state(problem, is_treated)[0]
    data, chain, inverse = program.get_problem_data(cp.SCIP)
    seconds = float(np.clip(0.95 * (deadline - time.monotonic()), 0.01, 1e9))
    answer = chain.solve_via_data(program, data, solver_opts={"limits/time": seconds})
    scip = answer["model"]
    if scip.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    with warnings.catch_warnings(), np.errstate(all="ignore"):  # an untreated unit's term is 0/0
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # `optimal` tells
        if scip.getNSols():
            program.unpack_results(answer, chain, inverse)
        chosen = np.zeros_like(start) if is_treated.value is None else is_treated.value > 0.5
        found = rules.admits(chosen)
        solution = _polish(problem, chosen if found else start)
    optimal = found and scip.getStatus() == "optimal"
    return replace(solution, bound=scale * scip.getDualbound(), optimal=optimal)


def _divided(problem: Problem, scale: float) -> Problem:
    """The same problem, with its objective divided by `scale`."""
    terms = problem.terms._replace(ridge=problem.terms.ridge / scale)
    return Problem(problem.predictors / np.sqrt(scale), terms, problem.rules)


def _state(problem: Problem, is_treated: cp.Variable | None) -> tuple[cp.Problem, list[Any]]:
    """The program, and each cluster's weights. Without `is_treated`, the sides are known."""
    rules = problem.rules
    objective, constraints, weights, sides = 0, [], [], []
    for members, share in zip(rules.members(), rules.shares, strict=True):
        # A triangular factor has the predictors' inner products, in no more rows than units.
        x = np.linalg.qr(problem.predictors[members].T).R
        w = _weights(rules.can_treat[members])
        value, v, u, ties = _objective(
            problem.terms, x, w, rules.can_treat[members], rules.can_control[members]
        )
        objective += share * value
        constraints += [cp.sum(w) == 1, *ties]
        weights.append((w, v, u))
        sides.append((share * w, v))
    position = np.argsort(np.concatenate(rules.members()))
    w, v = (cp.hstack(side)[position] for side in zip(*sides, strict=True))
    if is_treated is None:
        constraints += [w[rules.can_treat] >= rules.floor] if rules.floor else []
        return cp.Problem(cp.Minimize(objective), constraints), weights

    constraints += [rules.floor * is_treated <= w, v <= 1 - is_treated]
    constraints += [w <= cp.multiply(rules.shares[rules.cluster], is_treated)]
    constraints += [rules.must_treat <= is_treated, is_treated <= rules.can_treat]
    constraints += [rules.least <= cp.sum(is_treated), cp.sum(is_treated) <= rules.most]
    if len(rules.neighbors):
        constraints += [v[rules.neighbors[:, 1]] <= 1 - is_treated[rules.neighbors[:, 0]]]
    if rules.budget < np.inf:
        unit = (rules.budget or 1.0) / 1e3
        constraints += [rules.costs / unit @ is_treated <= rules.budget / unit]
    return cp.Problem(cp.Minimize(objective), constraints), weights


def _objective(
    terms: Terms, x: np.ndarray, w: Any, can_treat: np.ndarray, can_control: np.ndarray
) -> tuple[Any, Any, dict[int, Any], list[Any]]:
    """One cluster's objective, its control weights v, the unit-level design's u, and their sums.

    Column j of `x` is unit j, measured from the population mean.
    """
    aim, strength, lambda1, lambda2, ridge = terms
    distance = np.sum(x**2, axis=0)
    # In the weakly-targeted design, completing the square takes a part of ‖xw‖² away.
    kept = max(0.0, 1 - strength * lambda2 * (1 + lambda2)) if aim == TREATED else 1.0
    value = kept * cp.sum_squares(x @ w) + lambda1 * distance @ w + _ridge(ridge, w)
    if aim != EACH_UNIT:
        v = _weights(can_control)
        gap = x @ v if aim == POPULATION else x @ v - (1 + lambda2) * x @ w
        value += strength * (cp.sum_squares(gap) + lambda2 * distance @ v) + _ridge(ridge, v)
        return value, v, {}, [cp.sum(v) == 1]
    # Unit j's control weights times w[j]: in these the objective is convex.
    u = {int(j): _weights(can_control) for j in np.flatnonzero(can_treat)}
    for j, scaled in u.items():
        offsets = x - x[:, [j]]
        gap = cp.hstack([offsets @ scaled, np.sqrt(ridge) * scaled]) if ridge else offsets @ scaled
        penalty = lambda2 * np.sum(offsets**2, axis=0) @ scaled
        value += strength * (cp.quad_over_lin(gap, w[j]) + penalty)
    return value, sum(u.values()), u, [cp.sum(scaled) == w[j] for j, scaled in u.items()]


def _weights(allowed: np.ndarray) -> Any:
    """Non-negative weights on the allowed units, and zeros on the rest."""
    return np.eye(len(allowed))[:, allowed] @ cp.Variable(int(allowed.sum()), nonneg=True)


def _ridge(ridge: float, weights: Any) -> Any:
    return ridge * cp.sum_squares(weights) if ridge else 0


def _polish(problem: Problem, treated: np.ndarray) -> Solution:
    """Solve again with the treated set fixed, for more digits than SCIP gives."""
    rules, donors = problem.rules, problem.rules.donors(treated)
    known = replace(rules, can_treat=treated, can_control=donors)
    # An interior-point method wants numbers near one.
    terms = problem.terms
    scale = 100 * max(1, terms.strength, terms.lambda1, terms.lambda2, terms.ridge / 100)
    program, weights = _state(_divided(replace(problem, rules=known), scale), None)
    program.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-10, accept_unknown=True)
    w, v = np.zeros((2, len(treated)))
    own = {}
    for members, share, (ours, theirs, u) in zip(
        rules.members(), rules.shares, weights, strict=True
    ):
        w[members] = share * _tidy(ours.value, treated[members], rules.floor / share)
        if problem.terms.aim != EACH_UNIT:
            v[members] = share * _tidy(theirs.value, donors[members])
            continue
        for j in np.flatnonzero(w[members]):
            own[int(members[j])] = fit = np.zeros(len(treated))
            fit[members] = _tidy(u[j].value / u[j].value.sum(), donors[members])
            v += w[members[j]] * fit
    return Solution(np.where(w > 0, np.maximum(w, rules.floor), 0), v, np.inf, unit_controls=own)


def _tidy(weights: np.ndarray, allowed: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """An interior-point answer, moved onto the constraints that it only approaches."""
    spare = np.where(allowed & (weights - floor > 1e-7), weights - floor, 0.0)
    return floor * allowed + spare * (1 - floor * allowed.sum()) / (spare.sum() or 1.0)
