"""Why a cell differs from the published one. The scorecard notebook gives the evidence."""

from .models import TABLES

TIES = "rounding ties"
LINEAR_NOISE = "solver noise in the linear designs"
NONLINEAR_NOISE = "solver noise in the nonlinear designs"
SIDES = "sides at a cap of 7"
LARGE_BETA = "unexplained: perhaps not the optimum"
SIGN = "misprinted sign"
FEW_STRATA = "too few strata"
WALMART_STRATA = "unexplained: the strata"
UNKNOWN = "unexplained"
OTHER_SETTINGS = "not the paper's settings"


def cause_of(table: str, design: str, parameter: str, quantity: str) -> str:
    """The cause of a difference in this cell, which goes by how the authors computed its row."""
    nonlinear = table in TABLES["nonlinear"]
    match design:
        case "Unit-level":
            return TIES
        case "Weakly-targeted" if float(parameter) >= 1:
            return LARGE_BETA
        case "Unconstrained" | "Weakly-targeted" | "Penalized":
            return NONLINEAR_NOISE if nonlinear else LINEAR_NOISE
        case "Constrained" if nonlinear and parameter == "7":
            return SIDES
        case "Population" if (table, quantity) == ("4", "effect_26"):
            return SIGN
        case "STR" if table == "1" and int(parameter) >= 4:
            return WALMART_STRATA
        case "STR" if int(parameter) >= 2:
            return FEW_STRATA
    return UNKNOWN
