"""The bias correction: outcomes less what a regression on the predictors expects of them."""

import numpy as np

PENALTIES = np.logspace(-4, 3, 29)


def residuals(
    predictors: np.ndarray, outcomes: np.ndarray, donors: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """Every unit's residuals from ridge regressions among the donors, one for each period.

    A donor's residual is cross-fitted: it comes from the regression without that donor. The result
    has a table for each penalty, and a penalty of 1 equals a donor's mean squared norm.
    """
    centred = predictors - predictors[donors].mean(axis=0)
    deviations = outcomes - outcomes[donors].mean(axis=0)
    products = centred @ centred[donors].T
    spectrum, basis = np.linalg.eigh(products[donors])
    spectrum, rotated, tables = np.maximum(spectrum, 0), basis.T @ deviations[donors], []
    for penalty in penalties * (spectrum.mean() or 1):
        table = deviations - products @ (basis @ (rotated / (spectrum + penalty)[:, None]))
        leverage = 1 / donors.sum() + basis**2 @ (spectrum / (spectrum + penalty))
        table[donors] /= (1 - leverage)[:, None]
        tables.append(table)
    return np.array(tables)


def choose_penalty(predictors: np.ndarray, fitted: int, donors: np.ndarray) -> float:
    """The penalty that best predicts the last of the `fitted` periods from the other predictors.

    The blank periods play no part, so they stay comparable with the experiment periods.
    """
    held = np.arange(fitted - min(max(1, fitted // 4), 10), fitted)
    others = np.delete(predictors, held, axis=1)
    errors = residuals(others, predictors[:, held], donors, PENALTIES)[:, donors]
    return float(PENALTIES[np.mean(errors**2, axis=(1, 2)).argmin()])
