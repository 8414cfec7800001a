"""The record of a design that was drawn by lot."""

from dataclasses import dataclass

import numpy as np

from scdesign.solvers import Solution


@dataclass(frozen=True, eq=False)
class Draw:
    """The shortlist, and which of its candidates the lot fell on."""

    length: int  # of the experiment that the shortlist was made for
    seed: int
    drawn: int
    candidates: list[Solution]
    # The rest only describes them. Each array ends with the optimal design's entry.
    optimum: Solution
    distances: np.ndarray  # the treated side's usual gap to the population, over the history
    errors: np.ndarray  # the usual error of the forecast estimator
