"""The search for the best design: arrays in, arrays out.

`problem` states what is asked, and `driver.solve` answers it. The manual's page on the algorithms
explains the rest. This folder knows no labels or tables, and may use only `basics`.
"""

from .driver import SOLVERS, is_compiled, size_and_first, solve, warm_up
from .feasibility import admissible_set, cheapest_set
from .predictors import centre, spread, standardize
from .problem import EACH_UNIT, POPULATION, TREATED, Problem, Rules, Solution, Terms
from .rivals import rivals

__all__ = [
    "EACH_UNIT",
    "POPULATION",
    "SOLVERS",
    "TREATED",
    "Problem",
    "Rules",
    "Solution",
    "Terms",
    "admissible_set",
    "centre",
    "cheapest_set",
    "is_compiled",
    "rivals",
    "size_and_first",
    "solve",
    "spread",
    "standardize",
    "warm_up",
]
