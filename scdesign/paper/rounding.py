"""The authors' rounding of weights. The library's own results never round."""

import numpy as np
import pandas as pd

from scdesign.inference import permutation
from scdesign.inference.testing import Test
from scdesign.panel.panel import Panel
from scdesign.solvers import Solution, size_and_first
from scdesign.workflow.design import Design

from .r_language import r_round

SIMULATION_DIGITS = 2
WALMART_DIGITS = 4
DROPPED_WEIGHT = 0.01  # where the authors used Gurobi, they took this much or less for zero


def round_as_authors(design: str, solution: Solution) -> np.ndarray:
    """Both sides to two decimals, not renormalised, with the side that is then smaller treated."""
    sides = r_round(np.array([solution.treated, solution.control]), SIMULATION_DIGITS)
    if design == "Unit-level":
        sides[1] = _aggregate_control(sides[0], solution.unit_controls)
        return sides
    if design != "Constrained":
        sides[sides <= DROPPED_WEIGHT] = 0
    symmetric = design != "Weakly-targeted"
    if symmetric and size_and_first(sides[1]) < size_and_first(sides[0]):
        return sides[::-1]
    return sides


def _aggregate_control(treated: np.ndarray, unit_controls: dict[int, np.ndarray]) -> np.ndarray:
    """vᵢ = Σⱼ wⱼ vᵢⱼ (the paper's Section 2), rounded both before and after the sum."""
    parts = [treated[j] * r_round(own, SIMULATION_DIGITS) for j, own in unit_controls.items()]
    return r_round(np.sum(parts, axis=0), SIMULATION_DIGITS)


def rounded_gaps(design: Design, panel: Panel, digits: int | None) -> pd.Series:
    """The gap in each period, with the weights rounded, if at all, and not renormalised."""
    weights = pd.concat([design.treated, -design.control])
    used = weights.to_numpy() if digits is None else r_round(weights.to_numpy(), digits)
    return used @ panel.outcomes.loc[weights.index]


def rounded_p_value(design: Design, panel: Panel, digits: int) -> float:
    """The permutation test's p-value from those gaps."""
    gaps = rounded_gaps(design, panel, digits)
    blank_gaps = gaps.loc[design.blank_periods].to_numpy()
    experiment_gaps = gaps.loc[design.blank_periods[-1] :].to_numpy()[1:]
    return permutation.p_value(blank_gaps, experiment_gaps, Test("permutation", alpha=0.05))
