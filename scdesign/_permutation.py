"""The paper's inference: a permutation test and conformal intervals, from the blank periods."""

import itertools
import math

import numpy as np
from scipy.special import stdtr

MOST_SUMS = 2**22  # in either half of an exact count: enough for any 44 periods
TIE = 1e-12
DEPENDENCE = (
    "The blank gaps show {}. The permutation test and the conformal intervals assume that periods "
    "are exchangeable, so they may raise false alarms. Consider test='placebo'."
)


def scores(gaps: np.ndarray, alternative: str = "two-sided", norm: float = 1) -> np.ndarray:
    """Each period's part in the statistic, which rises with the sum of these."""
    sizes = np.abs(gaps) if alternative == "two-sided" else np.maximum(sign(alternative) * gaps, 0)
    return sizes if norm == 1 else (sizes / (sizes.max() or 1)) ** norm


def sign(alternative: str) -> int:
    """The direction of the effects that an alternative looks for."""
    return -1 if alternative == "less" else 1


def countable(periods: int, length: int, most_sums: int = MOST_SUMS) -> bool:
    """Whether all the sets of `length` periods can be counted."""
    half, deepest = (periods + 1) // 2, min(length, periods - length)
    return deepest <= 22 and sum(math.comb(half, size) for size in range(deepest + 1)) <= most_sums


def p_value(
    score: np.ndarray, length: int, draws: int = 100_000, seed: int = 0, most_sums: int = MOST_SUMS
) -> float:
    """The share of sets of `length` periods whose scores sum to at least the last `length` do."""
    threshold = score[-length:].sum() * (1 - TIE)
    if countable(len(score), length, most_sums):
        return count_subsets(score, length, threshold) / math.comb(len(score), length)
    random, hits, batch = np.random.default_rng(seed), 0, 1 + 2**21 // len(score)
    for done in range(0, draws, batch):
        shuffled = random.permuted(np.tile(score, (min(batch, draws - done), 1)), axis=1)
        hits += int((shuffled[:, :length].sum(axis=1) >= threshold).sum())
    return (hits + 1) / (draws + 1)


def count_subsets(score: np.ndarray, size: int, threshold: float) -> int:
    """How many subsets of `size` scores reach the threshold, by meeting in the middle."""
    # Large subsets are listed by what they leave out, but summed as they are: subtracting from the
    # total would lose small scores beside a large one.
    depth, leave_out = min(size, len(score) - size), 2 * size > len(score)
    left, right = (_subset_sums(half, depth, leave_out) for half in np.array_split(score, 2))
    return sum(
        len(ours) * len(theirs) - int(np.searchsorted(theirs, threshold - ours[::-1]).sum())
        for ours, theirs in zip(left, reversed(right), strict=True)
    )


def _subset_sums(score: np.ndarray, depth: int, leave_out: bool) -> list[np.ndarray]:
    """For each k up to `depth`, the sorted sums of the subsets that take, or omit, k scores."""
    sums = [np.zeros(1)] + [np.empty(0)] * depth
    for value in score:
        passed, picked = (value, 0.0) if leave_out else (0.0, value)
        for k in range(depth, 0, -1):
            sums[k] = np.concatenate([sums[k] + passed, sums[k - 1] + picked])
        sums[0] = sums[0] + passed
    return [np.sort(part) for part in sums]


def subsets(periods: int, length: int, most: int, random: np.random.Generator) -> np.ndarray:
    """Sets of `length` periods as rows of 0 and 1, the experiment first: all, or a sample."""
    table = np.zeros((min(most, math.comb(periods, length)), periods))
    table[:, -length:] = 1
    if len(table) == most:
        table[1:] = random.permuted(table[1:], axis=1)
        return table
    for row, chosen in zip(
        table, itertools.combinations(range(periods)[::-1], length), strict=True
    ):
        row[:] = np.isin(np.arange(periods), chosen)
    return table


def conformal_rank(blanks: int, alpha: float) -> int:
    """Which of the absolute blank gaps, counting from the smallest, is the half-width."""
    return max(1, math.ceil((1 - alpha) * blanks - 1e-9))


def half_width(blank_gaps: np.ndarray, alpha: float) -> float:
    """The half-width of the interval around each period's estimate."""
    return float(np.sort(np.abs(blank_gaps))[conformal_rank(len(blank_gaps), alpha) - 1])


def doubts(periods: int, length: int, alpha: float) -> list[str]:
    """A warning, if the test cannot reject."""
    sets = math.comb(periods, length)
    if sets >= 1 / alpha:
        return []
    return [
        f"With so few periods the p-value cannot fall below 1/{sets}, so the test cannot reject at "
        f"alpha={alpha:g}. Use more blank or experiment periods."
    ]


def dependence(blank_gaps: np.ndarray) -> str | None:
    """Drift or serial correlation in the gaps, in words, if either is significant at 2%."""
    n, centred = len(blank_gaps), blank_gaps - blank_gaps.mean()
    if n < 6 or np.abs(centred).max() <= 1e-9 * np.abs(blank_gaps).max():
        return None
    trend = np.corrcoef(centred, np.arange(n))[0, 1]
    lagged = centred[1:] @ centred[:-1] / (centred @ centred)
    signs = []
    if stdtr(n - 2, -abs(trend) * math.sqrt((n - 2) / max(1 - trend**2, 1e-12))) < 0.01:
        signs.append(f"drift (correlation with time {trend:.2f})")
    if abs(lagged + 1 / n) > 2.326 * (n - 2) / (n * math.sqrt(n - 1)):
        signs.append(f"serial correlation ({lagged:.2f} from one period to the next)")
    return " and ".join(signs) or None
