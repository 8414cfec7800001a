"""What a ranking test is likely to see with no effect, judged by replaying the history.

The blank gaps alone understate the surprises ahead: they hold no season or shock that they have not
met. A replay from an earlier date has a future that is already known.
"""

from dataclasses import replace

import numpy as np

from scdesign.plan.plan import Plan
from scdesign.solvers import Solution

from . import contest, futures
from .expectation import recent_level
from .field import Field
from .forecast import LEAST_HISTORY, Forecast, require_history
from .ranking import Comparison
from .testing import Stages, Test

# A power near 80% then has a standard error of about half a point.
FUTURES = 4000
GAP_REPLAYS = 5  # each solves some fifty placebos, so more would be slow
FORECAST_REPLAYS = 12  # enough dates to meet every season
LEAST_KNOWN = 2 / 3  # of the history: a forecast that knew less would err more than the real one
# A replay's future is a quarter of the fitting periods. It steps back by one to two such futures,
# which leaves at least half of them to fit on.
PERIODS_PER_FUTURE = 4
MODEL_DRAWS = 20_000  # enough to know the model's spread to a percent


class GapRehearsal:
    """A test on the gaps as it stands now, and as it would have stood at a few earlier dates."""

    def __init__(
        self, plan: Plan, solution: Solution, outcomes: np.ndarray, now: Stages, test: Test
    ) -> None:
        def compare(plan: Plan, stages: Stages) -> Comparison:
            estimator = contest.expectation(plan, solution, outcomes, outcomes, stages, test)
            field = contest.field(plan, solution, outcomes[:, stages.fit], estimator, test)
            return field.compare(estimator)

        self.blank = now.blank
        self.comparison = compare(plan, now)
        self.reach = len(now.fit) // PERIODS_PER_FUTURE
        unweighted = replace(plan, predictor_weights=None)  # those name other periods
        replays = [np.empty((0, self.reach))]
        # Weights that have seen a replay's future do not count, and only placebos are made anew.
        if test.name == "placebo":
            for then in _earlier_stages(now, self.reach):
                replays.append(compare(unweighted, then).scores[1:, then.experiment])
        self.replays = np.vstack(replays)

    def futures(self, length: int, random: np.random.Generator) -> tuple[Comparison, np.ndarray]:
        """The designs, and a row of their statistics for each likely future of `length` periods."""
        null = self._null_statistics(length, random)
        return self.comparison, random.choice(null, (FUTURES, self.comparison.rivals + 1))

    def _null_statistics(self, length: int, random: np.random.Generator) -> np.ndarray:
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
        surprise = future.mean(axis=1) - recent_level(past)
        return surprise / past.std(axis=1, ddof=1)


def _earlier_stages(now: Stages, reach: int) -> list[Stages]:
    """The stages of each replay: a shorter fit, as many blank periods, and `reach` more."""
    shifts = np.unique(np.linspace(reach, 2 * reach, GAP_REPLAYS).astype(int))
    return [
        Stages.in_a_row(len(now.fit) - shift, len(now.blank), reach) for shift in shifts[shifts > 0]
    ]


class ForecastRehearsal:
    """A test on the forecast as it stands now, and as it would have at earlier dates."""

    def __init__(
        self, plan: Plan, solution: Solution, outcomes: np.ndarray, now: Stages, test: Test
    ) -> None:
        self.plan = plan
        self.solution = solution
        self.outcomes = outcomes
        self.now = now
        self.test = test

    def futures(self, length: int, random: np.random.Generator) -> tuple[Comparison, np.ndarray]:
        """The designs, and a row of their statistics for each likely future of `length` periods."""
        periods = self.outcomes.shape[1]
        require_history(periods, length)
        forecast = Forecast(self.outcomes, self.now.history, length)
        fitting = self.outcomes[:, self.now.fit]
        field = contest.field(self.plan, self.solution, fitting, forecast, self.test)
        last = periods - length
        first = min(last, max(int(LEAST_KNOWN * periods), LEAST_HISTORY))
        dates = np.unique(np.linspace(first, last, FORECAST_REPLAYS).astype(int))
        replays = np.array([self._replay(field, date, length) for date in dates])
        comparison = field.compare(forecast)
        return comparison, _dealt_out(replays, comparison.scores, random)

    def _replay(self, field: Field, date: int, length: int) -> np.ndarray:
        forecast = Forecast(self.outcomes, np.arange(date), length)
        return field.compare(forecast).scores[:, date : date + length].mean(axis=1)


def _dealt_out(replays: np.ndarray, scores: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Futures that each have the sizes of one replay's statistics, dealt out to the designs anew.

    Designs that share units err together, which makes an effect easier to see. So the order and
    the signs come from normal draws that are correlated as the designs' past `scores` are.
    """
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    directions = scores / np.where(lengths > 0, lengths, 1.0)
    normals = random.standard_normal((FUTURES, scores.shape[1])) @ directions.T
    ranks = np.abs(normals).argsort(axis=1).argsort(axis=1)
    sizes = np.sort(np.abs(random.choice(replays, FUTURES)), axis=1)
    return np.sign(normals) * np.take_along_axis(sizes, ranks, axis=1)
