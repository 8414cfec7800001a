"""The placebo test: the real design against other designs, over the same periods.

Drift that misleads the permutation test moves the other designs' gaps too, so ranking the real one
among them cancels it. The test is this project's own, and has no theorem behind it.

Registered designs find their placebos again at each analysis, so no constant here may change.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from scdesign.plan.plan import Plan
from scdesign.solvers import Rules, Solution, rivals

from .field import Estimator, Field
from .ranking import rejecting_ranks

PLACEBOS = 49  # with the real design that makes 50, so p-values are multiples of 0.02
MOST_TRIED = 3 * PLACEBOS  # bounds the time where most candidates are turned down
# A placebo whose statistic an effect moves by this share of the real one's would hide the effect.
MOST_LEAK = 0.6
CAVEAT = (
    "The placebo test is this project's, not the paper's, and its error rates are measured "
    "rather than proved."
)


def field(plan: Plan, solution: Solution, fitting: np.ndarray, estimator: Estimator) -> Field:
    """The design and its placebos, which are found on the `fitting` periods' outcomes."""
    problem = replace(plan, clusters=None).problem(fitting)
    treated = solution.treated > 0
    pool = treated | problem.rules.donors(treated)
    rules = replace(Rules.plain(len(pool)), can_control=pool)
    own_scale = estimator.read(solution, rules).scale
    designs = [solution]
    for placebo in islice(rivals(problem, treated, PLACEBOS), MOST_TRIED):
        contrast, _, scale = estimator.read(placebo, rules)
        if abs(contrast[treated].sum()) / scale < MOST_LEAK / own_scale:
            designs.append(placebo)
        if len(designs) > PLACEBOS:
            break
    return Field(designs, rules)


def doubts(placebos: int, alpha: float) -> list[str]:
    """A warning, if the test cannot reject."""
    if rejecting_ranks(placebos, alpha):
        return []
    return [
        f"The panel is too small for a placebo test at alpha={alpha:g}: it yields {placebos} "
        f"placebo designs, so the p-value cannot fall below {1 / (placebos + 1):.3g} and the "
        "interval is unbounded. Raise alpha or add units; with one treated unit, treat two."
    ]
