"""How each way of designing and analysing an experiment fares in one trial of a backtest."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from scdesign import solvers
from scdesign.inference import conformal, contest, effects, permutation, placebo
from scdesign.inference.field import Estimator
from scdesign.inference.forecast import Forecast
from scdesign.inference.ranking import Comparison, Reading
from scdesign.inference.testing import Stages, Test
from scdesign.plan.objectives import Base

from .design import Design, record_of
from .shortlist import CANDIDATES, shortlist, sized_rules

MEASURES = ["false alarms", "coverage", "power", "error", "distance"]
PLANTED_GAPS = 2  # the planted effect, in usual blank gaps: neither sure to show nor hopeless
SIGNS = (1, -1)  # drift helps an effect of one sign as much as it hides the other
# Hundreds of trials cannot each afford an exact count of millions of sets.
MOST_SUMS = 2**15
DRAWS = 1999  # with the experiment's own set that makes 2,000, so 5% is a whole number of them


class Trial:
    """One imaginary experiment. Each public method returns the MEASURES of one way to run it."""

    def __init__(
        self,
        optimal: Design,
        outcomes: np.ndarray,
        stages: Stages,
        alpha: float,
        proportional: bool,
        seed: int,
    ) -> None:
        self.plan, self.solution, _, _ = record_of(optimal)
        self.outcomes = outcomes
        self.stages = stages
        self.alpha = alpha
        self.seed = seed
        self.doubts: dict[str, str] = {}  # by test
        self.population = self.plan.weights.to_numpy()
        self.gaps = effects.gaps(self.solution, outcomes, outcomes)
        self.average = PLANTED_GAPS * effects.root_mean_square(self.gaps[stages.blank])
        shape = effects.sizes(outcomes[:, stages.blank]) if proportional else np.ones(len(outcomes))
        self.planted = self.average * shape / (self.population @ shape)  # for each unit, if treated

    def permutation(self) -> np.ndarray:
        """The paper's design, estimator and test."""
        test = Test("permutation", self.alpha, draws=DRAWS, seed=self.seed)
        blank = self.gaps[self.stages.blank]
        during = self.gaps[self.stages.experiment]
        lift = self.solution.treated @ self.planted

        def rejects(gaps: np.ndarray) -> bool:
            return permutation.p_value(blank, gaps, test, MOST_SUMS) <= self.alpha

        covered = np.abs(during) <= conformal.half_width(blank, self.alpha)
        found = [rejects(during + sign * lift) for sign in SIGNS]
        errors = [abs(during.mean() + sign * (lift - self.average)) for sign in SIGNS]
        distance = self._distance(self.solution.treated)
        return np.array(
            [rejects(during), covered.mean(), np.mean(found), np.mean(errors), distance]
        )

    def placebo(self) -> np.ndarray:
        """The optimal design's gap, among placebos."""
        test = Test("placebo", self.alpha)
        outcomes = self.outcomes
        gap = contest.expectation(self.plan, self.solution, outcomes, outcomes, self.stages, test)
        return self._among_placebos(gap)

    def forecast(self) -> np.ndarray:
        """The optimal design's forecast, among placebos."""
        return self._among_placebos(self._forecast)

    def randomization(self) -> np.ndarray:
        """A design drawn from the shortlist, with the forecast."""
        problem = replace(self.plan, objective=Base()).problem(self.outcomes[:, self.stages.fit])
        listed = shortlist(problem, self._forecast, CANDIDATES, self.plan.units)
        readings = [self._forecast.read(candidate, problem.rules) for candidate in listed]
        return self._over_all_draws(readings, [candidate.treated for candidate in listed])

    def random_draw(self) -> np.ndarray:
        """Any admissible set, against the mean of its donors, in difference in differences."""
        rules = sized_rules(self.plan.rules(), self.plan.units)
        shuffled = np.random.default_rng(self.seed).permutation(solvers.affordable_sets(rules))
        masks = (np.isin(np.arange(len(self.outcomes)), members) for members in shuffled)
        readings = []
        weights = []
        for chosen in islice(filter(rules.admits, masks), CANDIDATES):
            donors = rules.donors(chosen)
            weights.append(chosen / chosen.sum())
            contrast = weights[-1] - donors / donors.sum()
            gaps = contrast @ self.outcomes
            readings.append(Reading(contrast, gaps - gaps[self.stages.history].mean(), 1.0))
        return self._over_all_draws(readings, weights)

    @cached_property
    def _forecast(self) -> Forecast:
        return Forecast(self.outcomes, self.stages.history, len(self.stages.experiment))

    def _among_placebos(self, estimator: Estimator) -> np.ndarray:
        fitting = self.outcomes[:, self.stages.fit]
        field = placebo.field(self.plan, self.solution, fitting, estimator)
        return self._ranked(field.compare(estimator), self.solution.treated, "placebo")

    def _over_all_draws(self, readings: list[Reading], weights: list[np.ndarray]) -> np.ndarray:
        results = []
        for drawn, treated in enumerate(weights):
            drawn_first = readings[drawn:] + readings[:drawn]
            comparison = Comparison.of(drawn_first, treated > 0)
            results.append(self._ranked(comparison, treated, "randomization"))
        return np.mean(results, axis=0)

    def _ranked(self, comparison: Comparison, treated: np.ndarray, name: str) -> np.ndarray:
        test = Test(name, self.alpha)
        for doubt in contest.doubts(comparison.rivals, test):
            self.doubts[name] = doubt
        untouched = comparison.test(self.stages.experiment, test)
        found = []
        errors = []
        for sign in SIGNS:
            lifted = comparison.test(self.stages.experiment, test, sign * self.planted[treated > 0])
            found.append(lifted.p_value <= self.alpha)
            errors.append(abs(lifted.effect - sign * self.average))
        false_alarm = untouched.p_value <= self.alpha
        covered = untouched.lower <= 0 <= untouched.upper
        distance = self._distance(treated)
        return np.array([false_alarm, covered, np.mean(found), np.mean(errors), distance])

    def _distance(self, treated: np.ndarray) -> float:
        gaps = (treated - self.population) @ self.outcomes[:, self.stages.experiment]
        return effects.root_mean_square(gaps)


METHODS: dict[str, Callable[[Trial], np.ndarray]] = {
    "permutation": Trial.permutation,
    "placebo": Trial.placebo,
    "forecast": Trial.forecast,
    "randomization": Trial.randomization,
    "random draw": Trial.random_draw,
}
BY_LOT = ("randomization", "random draw")
