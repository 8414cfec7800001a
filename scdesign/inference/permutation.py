"""The paper's test: are the experiment's gaps larger than those of the blank periods?

`method.p_value` states the test by listing the sets of periods. This file gets the same p-value by
counting the sets without listing them, and adds one-sided alternatives and other norms.
"""

import math

import numpy as np

from scdesign import method
from scdesign.warnings import CannotRejectWarning, ScdesignWarning

from .diagnostics import dependence_warnings
from .options import Options, TestResult

MOST_SUMS = 2**22  # in either half of an exact count: enough for any 44 periods, in about 100 MB
BATCH_CELLS = 2**21  # scores shuffled at a time, which bounds the memory of a sample


def permutation_test(
    blank_gaps: np.ndarray, experiment_gaps: np.ndarray, options: Options
) -> TestResult:
    """The p-value, how it was computed, and any warnings."""
    effect = experiment_gaps.mean()
    if len(blank_gaps) == 0:
        warning = CannotRejectWarning(
            "The design has no blank periods, so there is no test. Design with blank= set."
        )
        return TestResult("permutation, not run", [warning], np.nan, effect)
    length = len(experiment_gaps)
    periods = len(blank_gaps) + length
    if countable(periods, length):
        description = f"permutation, exact over {math.comb(periods, length):,} sets of periods"
    else:
        description = f"permutation, sampled from {options.draws:,} sets of periods"
    warnings = too_few_periods(periods, length, options.alpha) + dependence_warnings(blank_gaps)
    return TestResult(description, warnings, p_value(blank_gaps, experiment_gaps, options), effect)


def p_value(
    blank_gaps: np.ndarray,
    experiment_gaps: np.ndarray,
    options: Options,
    most_sums: int = MOST_SUMS,
) -> float:
    """p̂ = #{π in Π : S(ê_π) ≥ S(ê)} / |Π| (the paper's Section 3).

    Π holds every set of as many periods as the experiment has, out of the blank and experiment
    periods. The statistic S is a set's mean absolute gap, and ê is the experiment's own set.
    """
    length = len(experiment_gaps)
    score = scores(np.r_[blank_gaps, experiment_gaps], options)
    threshold = score[-length:].sum() * (1 - method.TIE)
    if countable(len(score), length, most_sums):
        return count_reaching(score, length, threshold) / math.comb(len(score), length)
    reaching = sample_reaching(score, length, threshold, options.draws, options.seed)
    # The experiment's own set counts too, which keeps a sampled test valid.
    return (reaching + 1) / (options.draws + 1)


def scores(gaps: np.ndarray, options: Options) -> np.ndarray:
    """Each period's part in the statistic, which rises with the sum of these.

    That is |ûₜ|, or for a one-sided test its positive or negative part, to the power of the norm.
    """
    sizes = np.maximum(options.extremeness(gaps), 0)
    if options.norm == 1:
        return sizes
    largest = sizes.max() or 1  # dividing by it keeps a high power from overflowing
    return (sizes / largest) ** options.norm


def too_few_periods(periods: int, length: int, alpha: float) -> list[ScdesignWarning]:
    """A warning, if the test cannot reject."""
    sets = math.comb(periods, length)
    if sets >= 1 / alpha:
        return []
    message = (
        f"With so few periods the p-value cannot fall below 1/{sets}, so the test cannot reject at "
        f"alpha={alpha:g}. Use more blank or experiment periods."
    )
    return [CannotRejectWarning(message)]


# --- Counting the sets of periods ---


def countable(periods: int, length: int, most_sums: int = MOST_SUMS) -> bool:
    """Whether all the sets of `length` periods can be counted."""
    half = (periods + 1) // 2
    depth = min(length, periods - length)
    if 2**depth > most_sums:  # spares working out numbers of thousands of digits
        return False
    return sum(math.comb(half, size) for size in range(depth + 1)) <= most_sums


def count_reaching(score: np.ndarray, size: int, threshold: float) -> int:
    """How many sets of `size` scores sum to the threshold or more, by meeting in the middle.

    A set is a part of the first half of the scores and a part of the second. With each half's sums
    sorted, a binary search finds how many second parts complete a given first part.
    """
    # Large sets are listed by what they leave out, but summed as they are: subtracting from the
    # total would lose small scores beside a large one.
    leave_out = 2 * size > len(score)
    depth = len(score) - size if leave_out else size
    first_half, second_half = np.array_split(score, 2)
    firsts = _sums_by_size(first_half, depth, leave_out)
    seconds = _sums_by_size(second_half, depth, leave_out)
    reaching = 0
    for first, second in zip(firsts, reversed(seconds), strict=True):
        lacking = threshold - first[::-1]  # in rising order, which the search is quicker on
        falling_short = int(np.searchsorted(second, lacking).sum())
        reaching += len(first) * len(second) - falling_short
    return reaching


def _sums_by_size(score: np.ndarray, depth: int, leave_out: bool) -> list[np.ndarray]:
    """For each k up to `depth`, the sorted sums of the sets that take, or omit, k scores."""
    sums = [np.zeros(1)] + [np.empty(0)] * depth
    for value in score:
        if_picked = 0.0 if leave_out else value
        if_passed = value if leave_out else 0.0
        for k in range(depth, 0, -1):
            sums[k] = np.concatenate([sums[k] + if_passed, sums[k - 1] + if_picked])
        sums[0] = sums[0] + if_passed
    return [np.sort(part) for part in sums]


def sample_reaching(score: np.ndarray, size: int, threshold: float, draws: int, seed: int) -> int:
    """How many of `draws` random sets of `size` scores sum to the threshold or more."""
    random = np.random.default_rng(seed)
    batch = 1 + BATCH_CELLS // len(score)
    reaching = 0
    for done in range(0, draws, batch):
        copies = np.tile(score, (min(batch, draws - done), 1))
        sums = random.permuted(copies, axis=1)[:, :size].sum(axis=1)
        reaching += int((sums >= threshold).sum())
    return reaching
