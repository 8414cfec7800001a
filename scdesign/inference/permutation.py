"""The paper's test: are the experiment's gaps larger than those of the blank periods?"""

import math

import numpy as np

from . import dependence, subsets
from .testing import Test, Verdict

TIE = 1e-12  # sums of the same scores in another order differ by less than this share


def run(blank_gaps: np.ndarray, experiment_gaps: np.ndarray, test: Test) -> Verdict:
    """The p-value, how it was reached, and any reasons to doubt it."""
    effect = experiment_gaps.mean()
    if len(blank_gaps) == 0:
        doubt = "The design has no blank periods, so there is no test. Design with blank= set."
        return Verdict(np.nan, effect, method="permutation, not run", doubts=(doubt,))
    length = len(experiment_gaps)
    periods = len(blank_gaps) + length
    if subsets.countable(periods, length):
        method = f"permutation, exact over {math.comb(periods, length):,} sets of periods"
    else:
        method = f"permutation, sampled from {test.draws:,} sets of periods"
    return Verdict(
        p_value(blank_gaps, experiment_gaps, test),
        effect,
        method=method,
        doubts=(*doubts(periods, length, test.alpha), *dependence.doubts(blank_gaps)),
    )


def p_value(
    blank_gaps: np.ndarray,
    experiment_gaps: np.ndarray,
    test: Test,
    most_sums: int = subsets.MOST_SUMS,
) -> float:
    """p̂ = #{π in Π : S(ê_π) ≥ S(ê)} / |Π| (the paper's Section 3).

    Π holds every set of as many periods as the experiment has, out of the blank and experiment
    periods. The statistic S is a set's mean absolute gap, and ê is the experiment's own set.
    """
    length = len(experiment_gaps)
    score = scores(np.r_[blank_gaps, experiment_gaps], test)
    threshold = score[-length:].sum() * (1 - TIE)
    if subsets.countable(len(score), length, most_sums):
        return subsets.count_reaching(score, length, threshold) / math.comb(len(score), length)
    reaching = subsets.sample_reaching(score, length, threshold, test.draws, test.seed)
    # The experiment's own set counts too, which keeps a sampled test valid.
    return (reaching + 1) / (test.draws + 1)


def scores(gaps: np.ndarray, test: Test) -> np.ndarray:
    """Each period's part in the statistic, which rises with the sum of these.

    That is |ûₜ|, or for a one-sided test its positive or negative part, to the power of the norm.
    """
    sizes = np.maximum(test.extremeness(gaps), 0)
    if test.norm == 1:
        return sizes
    largest = sizes.max() or 1  # dividing by it keeps a high power from overflowing
    return (sizes / largest) ** test.norm


def doubts(periods: int, length: int, alpha: float) -> list[str]:
    """A warning, if the test cannot reject."""
    sets = math.comb(periods, length)
    if sets >= 1 / alpha:
        return []
    return [
        f"With so few periods the p-value cannot fall below 1/{sets}, so the test cannot reject at "
        f"alpha={alpha:g}. Use more blank or experiment periods."
    ]
