"""The solvers: arrays in, arrays out. They are internal, and their names may change."""

from .driver import SOLVERS, is_compiled, solve, warm_up
from .feasibility import admissible_set, cheapest_set
from .meter import quiet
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
    "quiet",
    "rivals",
    "solve",
    "spread",
    "standardize",
    "warm_up",
]
