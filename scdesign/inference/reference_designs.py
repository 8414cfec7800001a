"""The designs that the rank test compares the real design with.

The randomization test takes the other candidates that might have been drawn. If the treatment did
nothing, the outcomes are the same whichever candidate was drawn, and so is each candidate's
statistic. The drawn one's rank is then uniform, whatever the data do. So nothing here, or in an
estimator, may depend on the draw.

The placebo test takes other designs that fit well. Drift that misleads the permutation test moves
their gaps too, so ranking the real design among them cancels it. That test has no theorem behind
it.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from scdesign import solvers
from scdesign.plan.specification import Plan, Stages
from scdesign.solvers import Rules, Solution

from .gap import AdjustedGap
from .rank_test import Estimator, RankTest

# With the real design that makes 70, of which the top three reject at 5%. That leaves a margin,
# since a real design errs widely a little more often than its placebos do.
PLACEBOS = 69
MOST_TRIED = 3 * PLACEBOS  # bounds the time where most candidates are rejected
# A placebo whose statistic an effect moves by this share of the real one's would hide the effect.
MOST_CONTAMINATION = 0.6


def reference_designs(
    plan: Plan, solution: Solution, fitting: np.ndarray, estimator: Estimator, test: str
) -> tuple[list[Solution], Rules]:
    """The real design and then its reference designs, with the rules that give each its donors.

    Placebos are found on `fitting`, the outcomes of the fitting periods.
    """
    if test == "placebo":
        return _placebos(plan, solution, fitting, estimator)
    assert plan.draw is not None
    others = list(plan.draw.candidates)
    drawn = others.pop(plan.draw.drawn)
    return [drawn, *others], plan.rules()


def _placebos(
    plan: Plan, solution: Solution, fitting: np.ndarray, estimator: Estimator
) -> tuple[list[Solution], Rules]:
    problem = replace(plan, clusters=None).problem(fitting)
    treated = solution.treated > 0
    pool = treated | problem.rules.donors(treated)
    rules = replace(Rules.plain(len(pool)), can_control=pool)
    own_scale = estimator.residuals(solution, rules).scale
    designs = [solution]
    for placebo in islice(solvers.placebo_designs(problem, treated, PLACEBOS), MOST_TRIED):
        contrast, _, scale = estimator.residuals(placebo, rules)
        if abs(contrast[treated].sum()) / scale < MOST_CONTAMINATION / own_scale:
            designs.append(placebo)
        if len(designs) > PLACEBOS:
            break
    return designs, rules


def adjusted_gap_test(
    plan: Plan, solution: Solution, outcomes: np.ndarray, raw: np.ndarray, stages: Stages, test: str
) -> RankTest:
    """The rank test on the adjusted gap of `outcomes`, which are `raw` or bias-corrected."""
    donors = plan.rules().donors(solution.treated > 0)
    estimator = AdjustedGap(donors, outcomes, raw, stages, test)
    designs, rules = reference_designs(plan, solution, raw[:, stages.fit], estimator, test)
    return RankTest.of(designs, rules, estimator)
