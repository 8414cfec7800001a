"""Units that close or jump far outside their own history: finding them, and leaving them out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.advice import either, setting, unit_word
from scdesign.basics.checks import warn
from scdesign.basics.labels import as_given, as_tuple, locate, quote
from scdesign.panel.panel import Panel, require_panel
from scdesign.plan.constraints import restricted
from scdesign.plan.specification import Plan, Stages
from scdesign.solvers import Problem, Rules, Solution, Terms, fit_set, new_meter
from scdesign.warnings import UnusualOutcomeWarning

from .forecast import is_amount
from .rank_test import tolerance

LEAST_UNITS = 3  # with fewer, the median cannot tell which unit moved
LEAST_REFERENCE = 6  # periods: fewer do not show a unit's range
FACTOR = 3  # a value is unusual at this multiple of a unit's highest, or this part of its lowest
# A long history holds many ordinary extremes, so a jump in it must be larger to be unusual.
HISTORY_FACTOR = 5
MOST_JUMPS = 3  # in one unit's history: any more are part of its usual range
EVENTS_SHOWN = 3


def without_units(
    plan: Plan, solution: Solution, kept: np.ndarray, fitting: np.ndarray, estimator: str
) -> tuple[Plan, Solution]:
    """The design as if only the `kept` units existed. `fitting` has their fitting outcomes.

    Every candidate of a drawn design loses the other units by the same rule as the real one. The
    randomization test therefore stays exact.
    """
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


def kept_units(units: pd.Index, panel: Panel, exclude: Any) -> np.ndarray:
    """A mask of the design's `units` that `exclude` does not name."""
    require_panel(panel)
    kept = np.ones(len(units), dtype=bool)
    if exclude is not None:
        known = units.append(panel.units[~panel.units.isin(units)])
        named = locate(known, as_tuple(exclude), "exclude", "unit", "in the design")
        kept[named[named < len(units)]] = False  # the panel's further units are left out anyway
    return kept


# --- Finding such units ---


def warn_of_unusual_experiment(table: pd.DataFrame, stages: Stages) -> None:
    """Name the units whose outcomes in the experiment lie far outside their history."""
    outcomes = table.to_numpy()
    if len(stages.history) < LEAST_REFERENCE or outcomes.any(axis=1).sum() < LEAST_UNITS:
        return
    amounts = is_amount(outcomes[:, stages.history])
    relative = _relative_to_market(outcomes, amounts)
    past = relative[:, stages.history]
    during = relative[:, stages.experiment]
    lowest = past.min(axis=1, keepdims=True)
    highest = past.max(axis=1, keepdims=True)
    jumps, falls = _far_outside(during, lowest, highest, FACTOR, amounts)
    # A unit that is sometimes zero, as on Sundays, has closed if it stays so for much longer.
    longest = _run_lengths(past == 0).max(axis=1, keepdims=True)
    falls |= _run_lengths(during == 0) > FACTOR * longest + 1
    if (jumps | falls).any():
        found, names = _describe(table.iloc[:, stages.experiment], jumps, falls)
        warn(
            f"Unusual outcomes in the experiment: {found}. A closure or an error in the data can "
            f"distort the estimate. Correct the data, or analyse with {setting('exclude', names)}. "
            f"But keep a {unit_word()} if the treatment may have caused its change.",
            UnusualOutcomeWarning,
        )


def warn_of_unusual_history(table: pd.DataFrame, in_use: np.ndarray) -> None:
    """Name the units `in_use` that have closed, or have jumped far above their other outcomes."""
    outcomes = table.to_numpy()
    if outcomes.shape[1] < 2 * LEAST_REFERENCE or outcomes.any(axis=1).sum() < LEAST_UNITS:
        return
    amounts = is_amount(outcomes)
    relative = _relative_to_market(outcomes, amounts)
    ranked = np.sort(relative, axis=1)
    if amounts and np.all(ranked[:, -1] < FACTOR * ranked[:, 0]):
        return  # the usual case, in which the rest would take as long as a small search
    lowest = ranked[:, [MOST_JUMPS]]
    highest = ranked[:, [-1 - MOST_JUMPS]]
    jumps, falls = _far_outside(relative, lowest, highest, HISTORY_FACTOR, amounts)
    if amounts:  # dips that pass are common in these, so only closures count
        falls = _falls_for_good(relative) | _shutdowns(relative)
    if (jumps | falls)[in_use].any():
        found, names = _describe(table[in_use], jumps[in_use], falls[in_use])
        rules = [setting("never_treat", names), setting("never_control", names)]
        remedy = either(f"Constraints({', '.join(rules)})", on_command_line=" ".join(rules))
        warn(
            f"Unusual outcomes in the history: {found}. A {unit_word()} that has closed, or has an "
            "error in its data, is unsafe on either side. Correct the data, or design with "
            f"{remedy}.",
            UnusualOutcomeWarning,
        )


def _relative_to_market(outcomes: np.ndarray, amounts: bool) -> np.ndarray:
    """Each outcome relative to its unit's mean, and then to its period's median over the units."""
    means = outcomes.mean(axis=1, keepdims=True)
    if not amounts:
        deviations = outcomes - means
        return deviations - np.median(deviations, axis=0)
    shares = outcomes / np.where(means > 0, means, np.inf)
    market = np.median(shares[outcomes.any(axis=1)], axis=0)
    if (market <= 0).any():  # when most units are shut, none stands out
        shares[:, market <= 0] = np.median(shares, axis=1, keepdims=True)
    return shares / np.where(market > 0, market, 1)


def _far_outside(
    values: np.ndarray, lowest: np.ndarray, highest: np.ndarray, factor: float, amounts: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the values far above a unit's usual range, and of those far below it."""
    width = highest - lowest
    if amounts:
        jumps = (values > factor * highest) & (highest > 0)
        return jumps, values < np.minimum(lowest / factor, lowest - width / 2)
    margin = factor * width + tolerance(values)
    return values > highest + margin, values < lowest - margin


def _falls_for_good(relative: np.ndarray) -> np.ndarray:
    """A mask of the periods from which a unit stays far below all its earlier outcomes."""
    # Column t of each compares the periods up to t with those after it.
    lowest_before = np.minimum.accumulate(relative, axis=1)[:, :-1]
    highest_before = np.maximum.accumulate(relative, axis=1)[:, :-1]
    highest_after = np.fliplr(np.maximum.accumulate(np.fliplr(relative), axis=1))[:, 1:]
    _, stays_below = _far_outside(highest_after, lowest_before, highest_before, FACTOR, True)

    falls = np.zeros(relative.shape, dtype=bool)
    falls[:, 1:] = stays_below
    falls[:, :LEAST_REFERENCE] = False  # too few periods came before to show a range
    falls[:, -1] &= relative[:, -1] == 0  # one low period at the end may be a dip
    return falls


def _shutdowns(relative: np.ndarray) -> np.ndarray:
    """A mask of the periods in which a unit began a run of zeros far longer than its others."""
    shutdowns = np.zeros(relative.shape, dtype=bool)
    is_zero = relative == 0
    zeros_ahead = np.fliplr(_run_lengths(np.fliplr(is_zero)))
    for unit in np.flatnonzero(is_zero.any(axis=1) & ~is_zero.all(axis=1)):
        start = zeros_ahead[unit].argmax()
        length = zeros_ahead[unit, start]
        end = start + length
        next_longest = np.delete(zeros_ahead[unit], slice(start, end)).max()
        reopened_soon = length < LEAST_REFERENCE and end < relative.shape[1]
        shutdowns[unit, start] = length > FACTOR * next_longest + 2 and not reopened_soon
    return shutdowns


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    """In each row, for how many periods in a row the flag has been set."""
    counts = flags.cumsum(axis=1)
    return counts - np.maximum.accumulate(np.where(flags, 0, counts), axis=1)


def _describe(table: pd.DataFrame, jumps: np.ndarray, falls: np.ndarray) -> tuple[str, list[Any]]:
    """What the first few unusual units did, and a list of them all for an argument."""
    unusual = jumps | falls
    rows = np.flatnonzero(unusual.any(axis=1))
    events = []
    for row in rows[:EVENTS_SHOWN]:
        column = np.flatnonzero(unusual[row])[0]
        change = "jumps far above" if jumps[row, column] else "falls far below"
        events.append(
            f"{unit_word()} {quote(table.index[row])} {change} its usual range in period "
            f"{quote(table.columns[column])}"
        )
    if len(rows) > EVENTS_SHOWN:
        events.append(f"and {len(rows) - EVENTS_SHOWN} more")
    return "; ".join(events), list(map(as_given, table.index[rows]))
