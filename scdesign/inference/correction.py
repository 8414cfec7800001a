"""The bias correction: outcomes less what a regression on the predictors expects of them."""

from dataclasses import dataclass

import numpy as np

from scdesign.basics.checks import number
from scdesign.plan.plan import Plan
from scdesign.solvers import Solution, standardize

# From next to no shrinkage to next to no regression, at four steps to a power of ten.
PENALTIES = np.logspace(-4, 3, 29)
LEAST_DONORS = 3  # with one left out, two remain to give a slope
# The penalty is tried on the last quarter of the fitting periods. Ten are enough to judge it by.
PERIODS_PER_TRIAL = 4
MOST_TRIAL_PERIODS = 10


@dataclass(frozen=True)
class Correction:
    """Whether to correct the outcomes, and with which ridge penalty. None has it chosen."""

    wanted: bool
    ridge: float | None

    def __post_init__(self) -> None:
        if self.ridge is None:
            return
        if not self.wanted:
            raise ValueError(
                "correction_ridge is set, but there is no correction. Add bias_correction=True."
            )
        number(self.ridge, "correction_ridge", zero=False)


def corrected(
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
