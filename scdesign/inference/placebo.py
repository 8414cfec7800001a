"""The placebo test: the real design against other designs, over the same periods.

Drift that misleads the permutation test moves the other designs' gaps too, so ranking the real one
among them cancels it. The test is this project's own, and has no theorem behind it.

Registered designs find their placebos again at each analysis, so no constant here may change.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from scdesign.plan.plan import Plan
from scdesign.solvers import Solution, rivals

from .ranking import Comparison, rejecting_ranks
from .testing import LEAST_BLANKS, Stages, Test, Verdict

PLACEBOS = 49  # with the real design that makes 50, so p-values are multiples of 0.02
MOST_TRIED = 3 * PLACEBOS  # bounds the time where most candidates are turned down
# A placebo whose statistic an effect moves by this share of the real one's would hide the effect.
MOST_LEAK = 0.6
ROUNDING = 1e-12  # a surprise below this share of the largest outcome is an error of rounding
SMALLEST_SPECK = 1e-100  # stands in where every outcome is zero, and can still be squared
CAVEAT = (
    "The placebo test is this project's, not the paper's, and its error rates are measured "
    "rather than proved. The intervals by period still assume that the gaps do not drift."
)


def run(comparison: Comparison, experiment: np.ndarray, test: Test) -> Verdict:
    """The ranking's verdict, how it was reached, and any reason to doubt it."""
    return replace(
        comparison.test(experiment, test),
        method=f"placebo, against {comparison.rivals} placebo designs",
        doubts=tuple(doubts(comparison.rivals, test.alpha)),
        rival_scores=comparison.scores,
    )


def compare(
    plan: Plan, solution: Solution, outcomes: np.ndarray, raw: np.ndarray, stages: Stages
) -> Comparison:
    """Find the placebos on the `raw` outcomes, and take every design's gaps from `outcomes`."""
    if len(stages.blank) < LEAST_BLANKS:
        raise ValueError(
            "The placebo test scales each design by its blank gaps, and there are "
            f"{len(stages.blank)}. Design with at least {LEAST_BLANKS} blank periods, and "
            "better 20."
        )
    problem = replace(plan, clusters=None).problem(raw[:, stages.fit])
    treated = solution.treated > 0
    expectation = _Expectation(raw, problem.rules.donors(treated), stages)

    surprises = [expectation.surprises((solution.treated - solution.control) @ outcomes)]
    scales = [expectation.scale(surprises[0])]
    exposures = [solution.treated[treated].sum()]
    for placebo in islice(rivals(problem, treated, PLACEBOS), MOST_TRIED):
        contrast = placebo.treated - placebo.control
        surprise = expectation.surprises(contrast @ outcomes)
        scale = expectation.scale(surprise)
        exposure = contrast[treated].sum()
        if abs(exposure) / scale < MOST_LEAK / scales[0]:
            surprises.append(surprise)
            scales.append(scale)
            exposures.append(exposure)
        if len(scales) > PLACEBOS:
            break
    return Comparison(np.array(surprises), np.array(scales), np.array(exposures))


class _Expectation:
    """What the history predicts of a gap: a slope on the donors' mean, and a recent level."""

    def __init__(self, raw: np.ndarray, donors: np.ndarray, stages: Stages) -> None:
        self.blank = stages.blank
        self.history = np.r_[stages.fit, stages.blank]
        self.speck = ROUNDING * np.abs(raw[:, self.history]).max() or SMALLEST_SPECK
        # In the slope, the fitting periods together count as much as the blank ones.
        halves = [np.full(len(part), 0.5 / len(part)) for part in (stages.fit, stages.blank)]
        self.weights = np.concatenate(halves)
        market = raw[donors].mean(axis=0)
        self.market = market - self.weights @ market[self.history]
        past = self.market[self.history]
        self.regression = self.weights * past / (self.weights @ past**2 + self.speck**2)

    def surprises(self, gaps: np.ndarray) -> np.ndarray:
        """Each period's gap, less its prediction."""
        past = gaps[self.history]
        slope = self.regression @ (past - self.weights @ past)
        rest = gaps - slope * self.market
        rest -= recent_level(rest[self.blank])
        return np.where(np.abs(rest) < self.speck, 0.0, rest)

    def scale(self, surprises: np.ndarray) -> float:
        """The standard deviation in the blank periods, which is never quite zero."""
        return max(surprises[self.blank].std(ddof=1), self.speck)


def recent_level(blank_gaps: np.ndarray) -> np.ndarray:
    """The mean over the last axis, with weights 1, 2, 3 …, as a drifting gap stays near its end."""
    return np.average(blank_gaps, axis=-1, weights=np.arange(1, blank_gaps.shape[-1] + 1))


def doubts(placebos: int, alpha: float) -> list[str]:
    """A warning, if the test cannot reject."""
    if rejecting_ranks(placebos, alpha):
        return []
    return [
        f"The panel is too small for a placebo test at alpha={alpha:g}: it yields {placebos} "
        f"placebo designs, so the p-value cannot fall below {1 / (placebos + 1):.3g} and the "
        "interval is unbounded. Raise alpha or add units; with one treated unit, treat two."
    ]
