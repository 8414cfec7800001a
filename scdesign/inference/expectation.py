"""The gap estimator in a ranking: the paper's gap, less what the history predicts of it.

Registered designs are read this way at each analysis, so nothing here may change.
"""

import numpy as np

from scdesign.solvers import Rules, Solution

from .effects import speck
from .ranking import Reading
from .testing import LEAST_BLANKS, Stages


class Expectation:
    """What the history predicts of a gap: a slope on the market, and a recent level."""

    def __init__(
        self, outcomes: np.ndarray, raw: np.ndarray, market: np.ndarray, stages: Stages
    ) -> None:
        """Gaps come from `outcomes`. The market is the mean `raw` outcome of the units it masks."""
        if len(stages.blank) < LEAST_BLANKS:
            raise ValueError(
                "This test scales each design by its blank gaps, and there are "
                f"{len(stages.blank)}. Design with at least {LEAST_BLANKS} blank periods, and "
                "better 20."
            )
        self.outcomes = outcomes
        self.blank = stages.blank
        self.history = np.r_[stages.fit, stages.blank]
        self.speck = speck(raw[:, self.history])
        # In the slope, the fitting periods together count as much as the blank ones.
        halves = [np.full(len(part), 0.5 / len(part)) for part in (stages.fit, stages.blank)]
        self.weights = np.concatenate(halves)
        mean = raw[market].mean(axis=0)
        self.market = mean - self.weights @ mean[self.history]
        past = self.market[self.history]
        self.regression = self.weights * past / (self.weights @ past**2 + self.speck**2)

    def read(self, design: Solution, rules: Rules) -> Reading:
        """Each period's gap less its prediction, scaled by their spread in the blank periods.

        The design's own controls already obey the `rules`.
        """
        contrast = design.treated - design.control
        gaps = contrast @ self.outcomes
        past = gaps[self.history]
        slope = self.regression @ (past - self.weights @ past)
        rest = gaps - slope * self.market
        rest -= recent_level(rest[self.blank])
        surprises = np.where(np.abs(rest) < self.speck, 0.0, rest)
        scale = max(surprises[self.blank].std(ddof=1), self.speck)
        return Reading(contrast, surprises, scale)


def recent_level(blank_gaps: np.ndarray) -> np.ndarray:
    """The mean over the last axis, with weights 1, 2, 3 …, as a drifting gap stays near its end."""
    return np.average(blank_gaps, axis=-1, weights=np.arange(1, blank_gaps.shape[-1] + 1))
