"""Setting up either ranking test with either estimator."""

from dataclasses import replace

import numpy as np

from scdesign.plan.plan import Plan
from scdesign.solvers import Solution

from . import placebo, randomization
from .expectation import Expectation
from .field import Estimator, Field
from .ranking import Comparison
from .testing import Stages, Test, Verdict


def expectation(
    plan: Plan,
    solution: Solution,
    outcomes: np.ndarray,
    raw: np.ndarray,
    stages: Stages,
    test: Test,
) -> Expectation:
    """The gap estimator. Its market is the donors or, to be the same for any draw, every unit."""
    market = plan.rules().donors(solution.treated > 0)
    if test.name == "randomization":
        market = np.ones(len(market), dtype=bool)
    return Expectation(outcomes, raw, market, stages)


def field(
    plan: Plan, solution: Solution, fitting: np.ndarray, estimator: Estimator, test: Test
) -> Field:
    """The design among its rivals."""
    if test.name == "randomization":
        return randomization.field(plan)
    return placebo.field(plan, solution, fitting, estimator)


def doubts(rivals: int, test: Test) -> list[str]:
    """A warning, if there are too few rivals for the test to reject."""
    source = randomization if test.name == "randomization" else placebo
    return source.doubts(rivals, test.alpha)


def run(comparison: Comparison, experiment: np.ndarray, test: Test) -> Verdict:
    """The ranking's verdict, how it was reached, and any reason to doubt it."""
    rivals = "other candidates" if test.name == "randomization" else "placebo designs"
    return replace(
        comparison.test(experiment, test),
        method=f"{test.name}, against {comparison.rivals} {rivals}",
        doubts=tuple(doubts(comparison.rivals, test)),
        rival_scores=comparison.scores,
    )
