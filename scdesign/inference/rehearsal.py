"""What the placebo test is likely to see with no effect, judged by replaying the history."""

from dataclasses import replace

import numpy as np

from scdesign.plan.plan import Plan
from scdesign.solvers import Solution

from . import futures, placebo
from .testing import Stages

REPLAYS = 5  # each solves some fifty placebos, so more would be slow
# A replay's future is a quarter of the fitting periods. It steps back by one to two such futures,
# which leaves at least half of them to fit on.
PERIODS_PER_FUTURE = 4
MODEL_DRAWS = 20_000  # enough to know the model's spread to a percent


class Rehearsal:
    """The placebo test as it stands now, and as it would have stood at a few earlier dates.

    The blank gaps alone understate the surprises ahead: they hold no season or shock that they have
    not met. A replay from an earlier date has a future that is already known.
    """

    def __init__(
        self, plan: Plan, solution: Solution, outcomes: np.ndarray, fitted: np.ndarray
    ) -> None:
        now = Stages(np.flatnonzero(fitted), np.flatnonzero(~fitted), np.empty(0, dtype=int))
        self.blank = now.blank
        self.comparison = placebo.compare(plan, solution, outcomes, outcomes, now)
        self.reach = len(now.fit) // PERIODS_PER_FUTURE
        unweighted = replace(plan, predictor_weights=None)  # those name other periods
        replays = [np.empty((0, self.reach))]
        for then in _earlier_stages(now, self.reach):
            comparison = placebo.compare(unweighted, solution, outcomes, outcomes, then)
            # The real design's weights have seen that future, so only the placebos count.
            replays.append(comparison.scores[1:, then.experiment])
        self.replays = np.vstack(replays)

    def null_statistics(self, length: int, random: np.random.Generator) -> np.ndarray:
        """A sample of one design's statistic after `length` periods."""
        if not self.replays.size:
            return self._modelled(length, random)
        seen = self.replays[:, :length].mean(axis=1)
        if length > self.reach:  # beyond the replays, the model says how the spread changes
            far = np.abs(self._modelled(length, random)).mean()
            near = np.abs(self._modelled(self.reach, random)).mean()
            seen = seen * far / near
        return np.r_[seen, -seen]

    def _modelled(self, length: int, random: np.random.Generator) -> np.ndarray:
        examples = self.comparison.scores[:, self.blank]
        past, future = futures.simulate(examples, length, MODEL_DRAWS, random)
        surprise = future.mean(axis=1) - placebo.recent_level(past)
        return surprise / past.std(axis=1, ddof=1)


def _earlier_stages(now: Stages, reach: int) -> list[Stages]:
    """The stages of each replay: a shorter fit, as many blank periods, and `reach` more."""
    shifts = np.unique(np.linspace(reach, 2 * reach, REPLAYS).astype(int))
    return [
        Stages.in_a_row(len(now.fit) - shift, len(now.blank), reach) for shift in shifts[shifts > 0]
    ]
