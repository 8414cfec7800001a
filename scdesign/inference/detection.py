"""Each test's chance of finding an effect, by adding the effect to likely futures."""

from collections.abc import Callable

import numpy as np

from . import futures, permutation, subsets
from .dependence import dependence
from .ranking import rejecting_ranks
from .rehearsal import Rehearsal
from .testing import Test

# A power near 80% then has a standard error of about one point, or with the cheaper placebo
# futures of half that.
PERMUTATION_FUTURES = 1000
PLACEBO_FUTURES = 4000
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


def placebo_power(rehearsal: Rehearsal, length: int, test: Test) -> PowerAt:
    """The placebo test's power, as a function of a constant effect."""
    random = np.random.default_rng(test.seed)
    comparison = rehearsal.comparison
    null = rehearsal.null_statistics(length, random)
    statistics = random.choice(null, (PLACEBO_FUTURES, comparison.rivals + 1))
    rejecting = rejecting_ranks(comparison.rivals, test.alpha)

    def power_at(effect: float) -> float:
        sizes = test.extremeness(statistics + effect * comparison.exposure / comparison.scales)
        ranks = (sizes >= sizes[:, :1]).sum(axis=1)
        return float(np.mean(ranks <= rejecting))

    return power_at
