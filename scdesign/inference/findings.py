"""From outcomes to effects and a verdict, by each of the two estimators."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scdesign.plan.plan import Plan
from scdesign.solvers import Solution, spread

from . import conformal, contest, effects, permutation, separation
from .correction import Correction, corrected
from .field import Field
from .forecast import Forecast
from .testing import Stages, Test, Verdict

UNBOUNDED = (
    "An effect on the treated units would move some rivals as much as the real design, so an "
    "interval is unbounded. The p-value still holds."
)
CONFORMAL = "The intervals by period are the paper's, and assume that the gaps do not drift."


class Findings(NamedTuple):
    """An analysis, as arrays."""

    gaps: np.ndarray  # in every period
    lower: np.ndarray  # in each experiment period
    upper: np.ndarray
    verdict: Verdict
    unit_gaps: dict[int, np.ndarray]
    notes: list[str]
    total: np.ndarray | None = None  # over treated units and periods, with its interval


def by_gap(
    plan: Plan,
    solution: Solution,
    raw: np.ndarray,
    stages: Stages,
    test: Test,
    correction: Correction,
) -> Findings:
    """The paper's estimator: the synthetic treated outcome less the synthetic control's."""
    outcomes = raw
    if correction.wanted:
        outcomes = corrected(plan, solution, raw, stages.fit, correction.ridge)
    gaps = effects.gaps(solution, outcomes, raw)
    estimates = gaps[stages.experiment]
    width = conformal.half_width(gaps[stages.blank], test.alpha)
    notes = conformal.caveats(len(stages.blank), test.alpha)

    if test.name == "permutation":
        verdict = permutation.run(gaps[stages.blank], estimates, test)
    else:
        estimator = contest.expectation(plan, solution, outcomes, raw, stages, test)
        field = contest.field(plan, solution, raw[:, stages.fit], estimator, test)
        verdict = contest.run(field.compare(estimator), stages.experiment, test)
        notes += [*_endless([verdict]), CONFORMAL]

    history = stages.history
    apart = separation.doubts(gaps[history], spread(raw[:, history]), plan.aims_at_chosen_units)
    verdict = replace(verdict, doubts=(*apart, *verdict.doubts))
    unit_gaps = effects.unit_gaps(solution, outcomes)
    return Findings(gaps, estimates - width, estimates + width, verdict, unit_gaps, notes)


def by_forecast(
    plan: Plan, solution: Solution, outcomes: np.ndarray, stages: Stages, test: Test
) -> Findings:
    """The forecast estimator. Every interval comes from ranking the design among its rivals."""
    forecast = Forecast(outcomes, stages.history, len(stages.experiment))
    field = contest.field(plan, solution, outcomes[:, stages.fit], forecast, test)
    comparison = field.compare(forecast)
    verdict = contest.run(comparison, stages.experiment, test)
    by_period = [comparison.test(period, test) for period in stages.experiment[:, None]]

    # Each treated unit counts in full in the total, whatever its weight in the design.
    unweighted = field.unweighted().compare(forecast)
    if test.name == "placebo":  # a shortlist must stay whole, but placebos may be turned down
        unweighted = unweighted.without_leaks(1.0)
    each = unweighted.test(stages.experiment, test)
    cells = field.treated.sum() * len(stages.experiment)
    return Findings(
        gaps=comparison.surprises[0],
        lower=np.array([period.lower for period in by_period]),
        upper=np.array([period.upper for period in by_period]),
        verdict=verdict,
        unit_gaps=_unit_gaps(forecast, field),
        notes=[] if verdict.doubts else _endless([verdict, each]),
        total=cells * np.array([each.effect, each.lower, each.upper]),
    )


def _unit_gaps(forecast: Forecast, field: Field) -> dict[int, np.ndarray]:
    """Each treated unit's own c′e, on the design's donors. They add up to the total."""
    donors = field.rules.donors(field.treated)
    gaps = {}
    for unit in np.flatnonzero(field.treated).tolist():
        alone = np.zeros(len(donors))
        alone[unit] = 1.0
        contrast, _ = forecast.contrast(alone, donors)
        gaps[unit] = contrast @ forecast.errors
    return gaps


def _endless(verdicts: list[Verdict]) -> list[str]:
    """A note, if an interval is unbounded at both ends for a reason that no doubt has given."""
    for verdict in verdicts:
        if verdict.lower == -np.inf and verdict.upper == np.inf and not verdict.doubts:
            return [UNBOUNDED]
    return []
