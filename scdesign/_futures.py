"""What an experiment with no effect is likely to show, judged from the history alone."""

from dataclasses import replace

import numpy as np

from . import _placebo
from ._plan import Plan
from .solvers import Solution

REPLAYS = 5


class Rehearsal:
    """The placebo test as it stands now, and as it would have stood at a few earlier dates.

    The blank gaps alone understate the surprises ahead: they hold no season or shock that they have
    not met. A replay from an earlier date has a future that is already known.
    """

    def __init__(
        self, plan: Plan, solution: Solution, outcomes: np.ndarray, fitted: np.ndarray
    ) -> None:
        fit, self.blank = np.flatnonzero(fitted), np.flatnonzero(~fitted)
        self.comparison = _placebo.compare(plan, solution, outcomes, outcomes, fit, self.blank)
        self.reach = len(fit) // 4
        shifts = np.unique(np.linspace(self.reach, 2 * self.reach, REPLAYS).astype(int))
        replays = [np.empty((0, self.reach))]
        for shift in shifts[shifts > 0]:
            ends = np.cumsum([len(fit) - shift, len(self.blank), self.reach])
            earlier, blank, future, _ = np.split(np.arange(len(fitted)), ends)
            unweighted = replace(plan, predictor_weights=None)  # those name other periods
            then = _placebo.compare(unweighted, solution, outcomes, outcomes, earlier, blank)
            # The real design's weights have seen that future, so only the placebos count.
            replays.append(then.scores[1:, future])
        self.replays = np.vstack(replays)

    def null_statistics(self, length: int, random: np.random.Generator) -> np.ndarray:
        """A sample of one design's statistic after `length` periods."""
        if not self.replays.size:
            return self._modelled(length, random)
        seen = self.replays[:, :length].mean(axis=1)
        if length > self.reach:  # beyond the replays, the model says how the spread changes
            far, near = (np.abs(self._modelled(n, random)).mean() for n in (length, self.reach))
            seen = seen * far / near
        return np.r_[seen, -seen]

    def _modelled(self, length: int, random: np.random.Generator) -> np.ndarray:
        past, future = simulate(self.comparison.scores[:, self.blank], length, 20_000, random)
        return (future.mean(axis=1) - _placebo.recent_level(past)) / past.std(axis=1, ddof=1)


def simulate(
    examples: np.ndarray, length: int, draws: int, random: np.random.Generator
) -> list[np.ndarray]:
    """Gaussian blank and experiment gaps, as persistent as the examples; with none, independent.

    Half the mean squared change over h periods is a + b (1 − ρʰ) for noise plus an AR(1). Unlike
    an autocorrelation, it needs no estimate of the mean, which a short drifting series lacks.
    """
    from scipy.optimize import nnls

    blanks = examples.shape[1]
    distance = np.abs(np.subtract.outer(*[np.arange(blanks + length)] * 2))
    covariance, lags = np.eye(blanks + length), np.arange(1, 1 + 2 * blanks // 3)
    if len(examples) and examples.std(axis=1).any():
        changes = np.array([np.mean((examples[:, h:] - examples[:, :-h]) ** 2) / 2 for h in lags])
        weight, fits = np.sqrt((blanks - lags) / lags), {}
        for rho in (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99):
            shapes = np.column_stack([np.ones(len(lags)), 1 - rho**lags])
            fits[rho] = nnls(shapes * weight[:, None], weight * changes / changes.max())
        rho = min(fits, key=lambda rho: fits[rho][1])
        noise, persistent = fits[rho][0]
        covariance = (noise + 1e-9) * covariance + persistent * rho**distance
    paths = random.standard_normal((draws, blanks + length)) @ np.linalg.cholesky(covariance).T
    return np.hsplit(paths, [blanks])
