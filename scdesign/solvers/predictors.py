"""Putting predictors on the scale, and at the origin, that the solvers expect."""

import numpy as np

from .problem import Rules

ROUNDING = 1e-15  # a few of a float's last bits


def spread(predictors: np.ndarray) -> np.ndarray:
    """Each predictor's standard deviation across units: zero where only rounding makes it vary."""
    deviation = (predictors - predictors[0]).std(axis=0, ddof=1)
    return np.where(deviation > ROUNDING * np.abs(predictors[0]), deviation, 0.0)


def standardize(predictors: np.ndarray) -> np.ndarray:
    """Predictors in standard deviations. One that is the same for all units becomes zero."""
    deviation = spread(predictors)
    return (predictors - predictors[0]) / np.where(deviation > 0, deviation, np.inf)


def centre(predictors: np.ndarray, weights: np.ndarray, rules: Rules) -> np.ndarray:
    """Xⱼ − X̄ₖ, where X̄ₖ = Σ fⱼ Xⱼ / Σ fⱼ over the unit's cluster (the paper's Section 2)."""
    centred = np.empty(predictors.shape)
    for members in rules.members():
        part = predictors[members] - predictors[members[0]]  # so that equal values cancel exactly
        part -= weights[members] @ part / weights[members].sum()
        centred[members] = part
    return centred
