"""The search for the best design: arrays in, arrays out.

`problem` states what is asked, and `driver.solve` answers it. The manual's page on the algorithms
explains the rest. This folder knows no labels or tables.
"""

from .candidate_sets import affordable_sets, placebo_designs, rough_fits, rules_for_largest_size
from .driver import SOLVERS, is_compiled, solve, solve_briefly, warm_up
from .feasibility import admissible_set, cheapest_set
from .meter import new_meter
from .problem import (
    EACH_UNIT,
    POPULATION,
    TREATED,
    Problem,
    Rules,
    Solution,
    Terms,
    centre,
    objective_value,
    spread,
    standardize,
)
from .search import Goal, fit_set
