"""Each test's chance of finding an effect, by adding the effect to likely futures."""

from collections.abc import Callable

import numpy as np

from . import futures, permutation, subsets
from .dependence import dependence
from .ranking import Comparison, rejecting_ranks
from .testing import Test

PERMUTATION_FUTURES = 1000  # a power near 80% then has a standard error of about one point
MOST_SETS = 2000  # of periods, for each future's p-value: it is then good to half a point near 5%
PowerAt = Callable[[float], float]


def permutation_power(blank_gaps: np.ndarray, length: int, test: Test) -> PowerAt:
    """The permutation test's power, as a function of a constant effect."""
    random = np.random.default_rng(test.seed)
    future_gaps = _future_gaps(blank_gaps, length, random)
    sets = subsets.listed(len(blank_gaps) + length, length, MOST_SETS, random)
    blanks_taken, experiment_kept = np.hsplit(sets, [len(blank_gaps)])
    # A set is as extreme as the experiment if the blank scores it gains make up for those it loses.
    gained = blanks_taken @ permutation.scores(blank_gaps, test)
    dropped = 1 - experiment_kept.T

    def power_at(effect: float) -> float:
        lost = permutation.scores(future_gaps + effect, test) @ dropped
        as_extreme = lost <= gained * (1 + permutation.TIE)
        p_values = as_extreme.sum(axis=1, dtype=np.int16) / len(sets)
        return float(np.mean(p_values <= test.alpha))

    return power_at


def _future_gaps(blank_gaps: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """Experiments with no effect, whose gaps persist only if the blank gaps clearly do."""
    examples = blank_gaps[None] if dependence(blank_gaps) else np.empty((0, len(blank_gaps)))
    past, future = futures.simulate(examples, length, PERMUTATION_FUTURES, random)
    # Each future is put on the real blank gaps' level and scale, by way of its own simulated past.
    standardized = (future - past.mean(axis=1, keepdims=True)) / past.std(axis=1, keepdims=True)
    return blank_gaps.mean() + blank_gaps.std() * standardized


def ranking_power(
    comparison: Comparison, statistics: np.ndarray, shape: np.ndarray, test: Test
) -> PowerAt:
    """A ranking's power, from a row of `statistics` for each future in which nothing is done.

    An effect of 1 moves each treated unit by its entry in `shape`.
    """
    rejecting = rejecting_ranks(comparison.rivals, test.alpha)
    exposure = comparison.exposure(shape)

    def power_at(effect: float) -> float:
        sizes = test.extremeness(statistics + effect * exposure / comparison.scales)
        ranks = (sizes >= sizes[:, :1]).sum(axis=1)
        return float(np.mean(ranks <= rejecting))

    return power_at


def either_sign(power_at: PowerAt) -> PowerAt:
    """The power against an effect that is as likely to go down as up."""
    return lambda effect: (power_at(effect) + power_at(-effect)) / 2
