"""Leaving units out of a design after it was made, as when one has closed."""

from dataclasses import replace

import numpy as np

from scdesign.plan.constraints import restricted
from scdesign.plan.specification import Plan
from scdesign.solvers import Problem, Rules, Solution, Terms, fit_set, new_meter


def without_units(
    plan: Plan, solution: Solution, kept: np.ndarray, fitting: np.ndarray, estimator: str
) -> tuple[Plan, Solution]:
    """The design as if only the `kept` units existed. `fitting` has their fitting outcomes.

    Every candidate of a drawn design loses the other units by the same rule as the real one. The
    randomization test therefore stays exact.
    """
    if kept.all():
        return plan, solution
    rules = plan.rules()
    designs = plan.draw.candidates if plan.draw else [solution]
    # An excluded unit that may have been treated still spills over to its neighbours.
    may_be_treated = np.any([design.treated for design in designs], axis=0)
    can_control = rules.donors(may_be_treated & ~kept) & kept

    def has_donors(design: Solution) -> bool:
        return bool((rules.donors(design.treated > 0) & can_control).any())

    if not solution.treated[kept].any():
        raise ValueError("exclude names every treated unit. Leave at least one in the analysis.")
    if not has_donors(solution):
        raise ValueError("exclude names every unit that could be a control. Leave at least one.")
    units = plan.units[kept]
    population = plan.population[kept]
    population = population / population.sum() if population.any() else population + 1 / len(units)
    constraints = restricted(plan.constraints, plan.units, units)
    smaller = replace(
        plan,
        population=population,
        covariates=plan.covariates[kept],
        min_treated=1,
        max_treated=int(np.count_nonzero(solution.treated[kept])),
        clusters=None,
        constraints=replace(constraints, never_control=units[~can_control[kept]]),
    )
    problem = smaller.problem(fitting)
    new_place = (kept.cumsum() - 1).tolist()

    def shrunk(design: Solution) -> Solution | None:
        weights = design.treated[kept]
        if not weights.any() or not has_donors(design):
            return None
        own = {new_place[j]: v[kept] for j, v in design.unit_controls.items() if kept[j]}
        rest = replace(design, treated=weights, control=design.control[kept], unit_controls=own)
        if not (design.treated + design.control)[~kept].any():
            return rest
        rest = replace(rest, treated=weights / weights.sum())
        # The forecast makes its own control weights.
        return _refitted(rest, problem, rules.cluster[kept]) if estimator == "gap" else rest

    if plan.draw is not None:
        candidates = list(map(shrunk, plan.draw.candidates))
        drawn = sum(candidate is not None for candidate in candidates[: plan.draw.drawn])
        draw = replace(plan.draw, candidates=list(filter(None, candidates)), drawn=drawn)
        smaller = replace(smaller, draw=draw)
    real = shrunk(solution)
    assert real is not None
    return smaller, real


def _refitted(design: Solution, problem: Problem, cluster: np.ndarray) -> Solution:
    """The design with new controls, which aim at the treated units that it has left."""
    treated = design.treated > 0
    donors = problem.rules.donors(treated)
    # Each cluster has controls of its own or, in a unit-level design, each treated unit.
    groups = np.arange(len(treated)) if design.unit_controls else cluster
    control = np.zeros(len(treated))
    own_controls = {}
    for group in np.unique(groups[treated]).tolist():
        weights = design.treated * (groups == group)
        member = int(weights.argmax())
        nearby = donors & (cluster == cluster[member])
        offsets = problem.predictors - weights @ problem.predictors / weights.sum()
        own_controls[member] = _nearest_mix(offsets, nearby if nearby.any() else donors, problem)
        control += weights.sum() * own_controls[member]
    return replace(design, control=control, unit_controls=design.unit_controls and own_controls)


def _nearest_mix(offsets: np.ndarray, donors: np.ndarray, problem: Problem) -> np.ndarray:
    """The donors' weights that bring their offsets from a target nearest to zero."""
    terms = Terms(lambda2=problem.terms.lambda2, ridge=problem.terms.ridge)
    rules = replace(Rules.plain(len(donors), max_treated=1), can_control=donors)
    any_other = np.arange(len(donors)) == donors.argmin()  # the solver wants a treated unit
    return fit_set(offsets @ offsets.T, terms, rules, any_other, new_meter()).control
