"""The authors' rounding of weights. The library's own results never round."""

import numpy as np
import pandas as pd

from .. import _permutation
from .._design import Design
from .._panel import Panel
from ..solvers import Solution
from .r_language import r_round


def round_as_authors(design: str, solution: Solution) -> np.ndarray:
    """Both sides to two decimals, not renormalised, with the side that is then smaller treated."""
    sides = r_round(np.array([solution.treated, solution.control]), 2)
    if design == "Unit-level":
        own = [sides[0, j] * r_round(v, 2) for j, v in solution.unit_controls.items()]
        sides[1] = r_round(np.sum(own, axis=0), 2)
        return sides
    if design != "Constrained":
        sides[sides <= 0.01] = 0
    first, second = ((side.sum(), side.argmax()) for side in sides > 0)
    return sides[::-1] if design != "Weakly-targeted" and second < first else sides


def rounded_gaps(design: Design, panel: Panel, digits: int | None) -> pd.Series:
    """The gap in each period, with the weights rounded, if at all, and not renormalised."""
    weights = pd.concat([design.treated, -design.control])
    used = weights.to_numpy() if digits is None else r_round(weights.to_numpy(), digits)
    return used @ panel.outcomes.loc[weights.index]


def rounded_p_value(design: Design, panel: Panel, digits: int) -> float:
    """The permutation test's p-value from those gaps."""
    gaps = rounded_gaps(design, panel, digits)
    during = gaps.loc[design.blank_periods[-1] :].iloc[1:]
    score = _permutation.scores(np.r_[gaps.loc[design.blank_periods], during])
    return _permutation.p_value(score, len(during))
