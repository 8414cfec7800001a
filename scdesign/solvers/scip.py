"""`solver="cvxpy"`: SCIP chooses the treated set, and Clarabel refines the weights on it."""

import time
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np

from .problem import EACH_UNIT, Problem, Solution
from .program import state

# SCIP's tolerances are absolute, so a unit's mean squared distance is brought to this size.
TYPICAL_DISTANCE = 100
SHARE_OF_TIME = 0.95  # the rest is for refining the weights
SCIP_SECONDS = (0.01, 1e9)  # the limits that SCIP takes
SPECK = 1e-7  # an interior-point method leaves weights this small where it means zero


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
    program, _ = state(problem, is_treated)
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
    largest = max(1, terms.strength, terms.lambda1, terms.lambda2, terms.ridge / TYPICAL_DISTANCE)
    program, clusters = state(_divided(known, TYPICAL_DISTANCE * largest), None)
    program.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-10, accept_unknown=True)

    w = np.zeros(len(treated))
    v = np.zeros(len(treated))
    unit_controls = {}
    for members, share, sides in zip(rules.members(), rules.shares, clusters, strict=True):
        w[members] = share * _tidy(sides.treated.value, treated[members], rules.floor / share)
        if terms.aim != EACH_UNIT:
            v[members] = share * _tidy(sides.control.value, donors[members])
            continue
        for j in np.flatnonzero(w[members]).tolist():
            scaled = sides.scaled_controls[j].value
            own = np.zeros(len(treated))
            own[members] = _tidy(scaled / scaled.sum(), donors[members])
            unit_controls[int(members[j])] = own
            v += w[members[j]] * own
    w[w > 0] = np.maximum(w[w > 0], rules.floor)
    return Solution(w, v, np.inf, unit_controls=unit_controls)


def _tidy(weights: np.ndarray, allowed: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """An interior-point answer, moved onto the constraints that it only approaches."""
    spare = np.where(allowed & (weights - floor > SPECK), weights - floor, 0.0)
    room = 1 - floor * allowed.sum()
    return floor * allowed + spare * room / (spare.sum() or 1.0)
