"""The paper's estimator: the gap between the synthetic treated unit and its synthetic control.

Two refinements follow it: the paper's bias correction, and the adjusted gap of the rank tests.
"""

import numpy as np

from scdesign import method
from scdesign.plan.specification import Plan, Stages
from scdesign.solvers import Rules, Solution, standardize

from .options import LEAST_BLANKS
from .rank_test import Residuals, tolerance

ROUNDING = 1e-13  # a gap below this share of the outcomes that it came from is a rounding error
# Ridge penalties, from almost no shrinkage to almost no regression: four to a power of ten.
PENALTIES = np.logspace(-4, 3, 29)
LEAST_DONORS = 3  # with one left out, two remain to give a slope
# The penalty is tried on the last quarter of the fitting periods. Ten are enough to judge it by.
PERIODS_PER_TRIAL = 4
MOST_TRIAL_PERIODS = 10


def gaps(solution: Solution, outcomes: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Each period's gap Σⱼ wⱼ Yⱼₜ − Σⱼ vⱼ Yⱼₜ, with rounding errors set to zero.

    `outcomes` are the `raw` ones, or those after the bias correction.
    """
    gap = method.gaps(outcomes, solution.treated, solution.control)
    # Where the fit is perfect, a test must not find meaning in the last bits.
    rounding_error = ROUNDING * ((solution.treated + solution.control) @ np.abs(raw))
    return np.where(np.abs(gap) > rounding_error, gap, 0.0)


def unit_gaps(solution: Solution, outcomes: np.ndarray) -> dict[int, np.ndarray]:
    """In a unit-level design, each treated unit's gaps Yⱼₜ − Σᵢ vᵢⱼ Yᵢₜ (the paper's Section 2)."""
    own_controls = sorted(solution.unit_controls.items())
    return {unit: outcomes[unit] - control @ outcomes for unit, control in own_controls}


# --- The bias correction ---


def bias_corrected(
    plan: Plan, solution: Solution, outcomes: np.ndarray, fit: np.ndarray, ridge: float | None
) -> np.ndarray:
    """Yⱼₜ − μ̂₀ₜ(Xⱼ), whose gap is the bias-corrected estimator (the paper's Online Appendix OA.1).

    μ̂₀ₜ is a ridge regression of period t's outcomes on the predictors, among the units that may be
    controls.
    """
    donors = plan.rules().donors(solution.treated > 0)
    if donors.sum() < LEAST_DONORS:
        raise ValueError(
            f"bias_correction needs three units that may be controls, and there are {donors.sum()}."
            " Estimate without it."
        )
    predictors = standardize(plan.raw_predictors(outcomes[:, fit]))
    if ridge is None:
        ridge = _best_penalty(predictors, len(fit), donors)
    return _Ridge(predictors, donors).residuals(outcomes, ridge)


def _best_penalty(predictors: np.ndarray, fitted: int, donors: np.ndarray) -> float:
    """The penalty that best predicts the last of the `fitted` periods from the other predictors.

    The blank periods play no part, so they stay comparable with the experiment periods.
    """
    count = np.clip(fitted // PERIODS_PER_TRIAL, 1, MOST_TRIAL_PERIODS)
    held = np.arange(fitted - count, fitted)
    regression = _Ridge(np.delete(predictors, held, axis=1), donors)

    def error(penalty: float) -> float:
        return np.mean(regression.residuals(predictors[:, held], penalty)[donors] ** 2)

    return float(min(PENALTIES, key=error))


class _Ridge:
    """Ridge regressions among the donors, with an intercept, for any outcome and penalty.

    They are solved through the eigenvectors of the donors' inner products, which serve every
    penalty, and are few even where predictors are many.
    """

    def __init__(self, predictors: np.ndarray, donors: np.ndarray) -> None:
        centred = predictors - predictors[donors].mean(axis=0)
        self.donors = donors
        self.products = centred @ centred[donors].T
        spectrum, self.basis = np.linalg.eigh(self.products[donors])
        self.spectrum = np.maximum(spectrum, 0)

    def residuals(self, outcomes: np.ndarray, penalty: float) -> np.ndarray:
        """Every unit's residual in every period. A penalty of 1 is a donor's mean squared norm."""
        shrunk = self.spectrum + penalty * (self.spectrum.mean() or 1)
        deviations = outcomes - outcomes[self.donors].mean(axis=0)
        rotated = self.basis.T @ deviations[self.donors]
        coefficients = self.basis @ (rotated / shrunk[:, None])
        residuals = deviations - self.products @ coefficients
        # Cross-fitting: this turns a donor's residual into that of the regression without it.
        leverage = 1 / self.donors.sum() + self.basis**2 @ (self.spectrum / shrunk)
        residuals[self.donors] /= (1 - leverage)[:, None]
        return residuals


# --- The adjusted gap ---


class AdjustedGap:
    """The gap minus what the history predicts of it: a slope on the market, and a recent level."""

    def __init__(
        self, donors: np.ndarray, outcomes: np.ndarray, raw: np.ndarray, stages: Stages, test: str
    ) -> None:
        """Gaps come from `outcomes`. "The market" is the mean `raw` outcome of the `donors`."""
        if len(stages.blank) < LEAST_BLANKS:
            raise ValueError(
                "This test scales each design by its blank gaps, and there are "
                f"{len(stages.blank)}. Design with at least {LEAST_BLANKS} blank periods, and "
                "better 20."
            )
        self.outcomes = outcomes
        self.blank = stages.blank
        self.history = np.r_[stages.fit, stages.blank]
        self.tolerance = tolerance(raw[:, self.history])
        # In the slope, the fitting periods together count as much as the blank ones.
        halves = [np.full(len(part), 0.5 / len(part)) for part in (stages.fit, stages.blank)]
        self.weights = np.concatenate(halves)
        # The randomization test takes every unit, since its market must not depend on the draw.
        in_market = np.ones_like(donors) if test == "randomization" else donors
        mean = raw[in_market].mean(axis=0)
        self.market = mean - self.weights @ mean[self.history]
        past = self.market[self.history]
        self.regression = self.weights * past / (self.weights @ past**2 + self.tolerance**2)

    def residuals(self, design: Solution, rules: Rules) -> Residuals:
        """The adjusted gaps, whose scale is their standard deviation in the blank periods.

        The design's own controls already obey the `rules`.
        """
        contrast = design.treated - design.control
        gaps = contrast @ self.outcomes
        past = gaps[self.history]
        slope = self.regression @ (past - self.weights @ past)
        adjusted = gaps - slope * self.market
        adjusted -= recent_level(adjusted[self.blank])
        residuals = np.where(np.abs(adjusted) < self.tolerance, 0.0, adjusted)
        scale = max(residuals[self.blank].std(ddof=1), self.tolerance)
        return Residuals(contrast, residuals, scale)

    def doubt(self, residuals: Residuals) -> float:
        """None: the gap takes the design's fit on trust, as the paper does."""
        return 0.0


def recent_level(blank_gaps: np.ndarray) -> np.ndarray:
    """The mean over the last axis, with weights 1, 2, 3 …, as a drifting gap stays near its end."""
    return np.average(blank_gaps, axis=-1, weights=np.arange(1, blank_gaps.shape[-1] + 1))
