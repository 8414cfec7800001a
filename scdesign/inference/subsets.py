"""Counting the sets of periods whose scores reach a threshold, exactly or by sampling."""

import itertools
import math

import numpy as np

MOST_SUMS = 2**22  # in either half of an exact count: enough for any 44 periods, in about 100 MB
BATCH_CELLS = 2**21  # scores shuffled at a time, which bounds the memory of a sample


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


def listed(periods: int, length: int, most: int, random: np.random.Generator) -> np.ndarray:
    """Sets of `length` periods as rows of 0 and 1, the experiment first: all, or `most` of them."""
    sets = math.comb(periods, length)
    table = np.zeros((min(sets, most), periods))
    if sets >= most:
        table[:, -length:] = 1
        table[1:] = random.permuted(table[1:], axis=1)
        return table
    latest_first = range(periods - 1, -1, -1)
    for row, chosen in enumerate(itertools.combinations(latest_first, length)):
        table[row, list(chosen)] = 1
    return table
