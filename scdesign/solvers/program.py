"""The designs of the paper's Section 2, stated in cvxpy.

This is the statement to read, and a check that shares no mathematics with the compiled search.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .problem import EACH_UNIT, POPULATION, TREATED, Problem, Rules, Terms

BUDGET_UNITS = 1e3  # the budget is restated as this many, since solvers' tolerances are absolute


class Sides(NamedTuple):
    """One cluster's weights, as cvxpy expressions."""

    treated: Any
    control: Any
    scaled_controls: dict[int, Any]  # in the unit-level design, unit j's control weights times wⱼ


def state(problem: Problem, is_treated: cp.Variable | None) -> tuple[cp.Problem, list[Sides]]:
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
    shared_out = [share * own.treated for share, own in zip(rules.shares, clusters, strict=True)]
    w = cp.hstack(shared_out)[position]
    v = cp.hstack([own.control for own in clusters])[position]
    if is_treated is not None:
        constraints += _roles(rules, w, v, is_treated)
    elif rules.floor:
        constraints.append(w[rules.can_treat] >= rules.floor)
    return cp.Problem(cp.Minimize(objective), constraints), clusters


def _roles(rules: Rules, w: Any, v: Any, is_treated: cp.Variable) -> list[Any]:
    """The constraints that a binary variable for each unit takes to state."""
    constraints = [
        rules.floor * is_treated <= w,
        v <= 1 - is_treated,
        w <= cp.multiply(rules.shares[rules.cluster], is_treated),
        rules.must_treat <= is_treated,
        is_treated <= rules.can_treat,
        rules.least <= cp.sum(is_treated),
        cp.sum(is_treated) <= rules.most,
    ]
    if len(rules.neighbors):
        unit, neighbor = rules.neighbors.T
        constraints.append(v[neighbor] <= 1 - is_treated[unit])
    if rules.budget < np.inf:
        coin = (rules.budget or 1.0) / BUDGET_UNITS
        constraints.append(rules.costs / coin @ is_treated <= rules.budget / coin)
    return constraints


def _sums(sides: Sides) -> list[Any]:
    """Each set of weights sums to one."""
    own = [cp.sum(scaled) == sides.treated[j] for j, scaled in sides.scaled_controls.items()]
    return [cp.sum(sides.treated) == 1, *(own or [cp.sum(sides.control) == 1])]


def _cluster(
    terms: Terms, x: np.ndarray, can_treat: np.ndarray, can_control: np.ndarray
) -> tuple[Any, Sides]:
    """One cluster's objective. Column j of `x` is unit j, measured from the population mean."""
    aim, strength, lambda1, lambda2, ridge = terms
    distance = np.sum(x**2, axis=0)
    w = _weights(can_treat)
    # In the weakly-targeted design, completing the square takes a part of ‖xw‖² away.
    kept = max(0.0, 1 - strength * lambda2 * (1 + lambda2)) if aim == TREATED else 1.0
    value = kept * cp.sum_squares(x @ w) + lambda1 * distance @ w + _ridge(ridge, w)
    if aim == EACH_UNIT:
        scaled = {j: _weights(can_control) for j in np.flatnonzero(can_treat).tolist()}
        for j, u in scaled.items():
            value += strength * _own_term(terms, x - x[:, [j]], u, w[j])
        return value, Sides(w, sum(scaled.values()), scaled)
    v = _weights(can_control)
    gap = x @ v if aim == POPULATION else x @ v - (1 + lambda2) * x @ w
    value += strength * (cp.sum_squares(gap) + lambda2 * distance @ v) + _ridge(ridge, v)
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
