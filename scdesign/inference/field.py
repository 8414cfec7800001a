"""The designs that a ranking compares: the real one, and its rivals."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from scdesign.solvers import Rules, Solution

from .ranking import Comparison, Reading


class Estimator(Protocol):
    """The gap net of its `Expectation`, or the `Forecast`."""

    def read(self, design: Solution, rules: Rules) -> Reading:
        """A design's contrast, its surprises and their scale."""


class Field(NamedTuple):
    """The designs, the rules that say which donors each has, and the place of the real one."""

    designs: list[Solution]
    rules: Rules
    real: int = 0

    @property
    def treated(self) -> np.ndarray:
        """Which units were really treated."""
        return self.designs[self.real].treated > 0

    def compare(self, estimator: Estimator) -> Comparison:
        """Read every design in the same way, and put the real one first."""
        readings = [estimator.read(design, self.rules) for design in self.designs]
        readings.insert(0, readings.pop(self.real))
        return Comparison.of(readings, self.treated)

    def unweighted(self) -> "Field":
        """The same sets of treated units, with equal weights."""
        designs = []
        for design in self.designs:
            chosen = design.treated > 0
            designs.append(replace(design, treated=chosen / chosen.sum()))
        return self._replace(designs=designs)
