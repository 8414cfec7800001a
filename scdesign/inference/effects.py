"""The paper's estimator: the gap between the synthetic treated unit and its synthetic control."""

import math
from typing import Any

import numpy as np

from scdesign.solvers import Solution

# A gap below this share of the outcomes that it came from is an error of rounding.
ROUNDING = 1e-13
SPECK = 1e-12  # and so is a surprise below this share of the largest outcome
SMALLEST_SPECK = 1e-100  # stands in where every outcome is zero, and can still be squared


def gaps(solution: Solution, outcomes: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Each period's gap Σⱼ wⱼ Yⱼₜ − Σⱼ vⱼ Yⱼₜ (the paper's Section 2).

    In the experiment it is the estimate τ̂ₜ, and in a blank period the placebo effect ûₜ.
    `outcomes` are the `raw` ones, or those after the bias correction.
    """
    contrast = solution.treated - solution.control
    gap = contrast @ outcomes
    # Where the fit is perfect, a test must not find meaning in the last bits.
    rounding_error = ROUNDING * (np.abs(contrast) @ np.abs(raw))
    return np.where(np.abs(gap) > rounding_error, gap, 0.0)


def unit_gaps(solution: Solution, outcomes: np.ndarray) -> dict[int, np.ndarray]:
    """In a unit-level design, each treated unit's gaps Yⱼₜ − Σᵢ vᵢⱼ Yᵢₜ (the paper's Section 2)."""
    own_controls = sorted(solution.unit_controls.items())
    return {unit: outcomes[unit] - control @ outcomes for unit, control in own_controls}


def speck(outcomes: np.ndarray) -> float:
    """The size below which a surprise in these outcomes means nothing."""
    return float(SPECK * np.abs(outcomes).max() or SMALLEST_SPECK)


def sizes(outcomes: np.ndarray) -> np.ndarray:
    """Each unit's mean outcome, for effects that are in proportion to it."""
    means = outcomes.mean(axis=1)
    if means.min() < 0 or not means.any():
        raise ValueError(
            "An effect in proportion to size needs outcomes with a positive mean, such as sales. "
            "Leave proportional=True out."
        )
    return means


def percent(amount: Any, level: float) -> Any:
    """An amount as a percentage of a level, which must be positive for that to mean anything."""
    return 100 * amount / level if level > 0 else amount * np.nan


def root_mean_square(values: np.ndarray) -> float:
    """The usual size of values that should be zero."""
    return math.sqrt(values @ values / len(values))
