"""The search for the best design: arrays in, arrays out.

`problem` states what is asked, and `driver.solve` answers it. The manual's page on the algorithms
explains the rest. This folder knows no labels or tables, and may use only `basics`.
"""

from .driver import SOLVERS, is_compiled, size_and_first, solve, solve_briefly, warm_up
from .feasibility import admissible_set, cheapest_set
from .meter import new_meter
from .predictors import centre, spread, standardize
from .problem import (
    EACH_UNIT,
    POPULATION,
    TREATED,
    Problem,
    Rules,
    Solution,
    Terms,
    objective_value,
)
from .rivals import rivals, rough_fits
from .search import fit_set
from .sets import affordable_sets, fullest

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
    "affordable_sets",
    "centre",
    "cheapest_set",
    "fit_set",
    "fullest",
    "is_compiled",
    "new_meter",
    "objective_value",
    "rivals",
    "rough_fits",
    "size_and_first",
    "solve",
    "solve_briefly",
    "spread",
    "standardize",
    "warm_up",
]
