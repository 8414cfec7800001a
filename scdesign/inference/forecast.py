"""The forecast estimator: how far the treated units ran ahead of their own forecasts, minus what
the donors' forecast errors explain.

It is this project's own, and no part of the paper. Saved designs make their forecasts again at each
analysis, so a change to its results needs a new version:

1. The donors' weights minimise the variance of the estimate.
2. They do so subject to one constraint: a rise or fall of the whole market must cancel.
3. Refunds no longer keep an outcome from being an amount.
"""

import numpy as np

from scdesign.basics.advice import setting
from scdesign.plan.specification import FORECAST_VERSION
from scdesign.solvers import Rules, Solution

from .rank_test import Residuals, tolerance

SMOOTHINGS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0)  # from nearly the mean to the last value alone
# Errors at the experiment's horizon are the right ones, but they overlap, and so are few.
HORIZON_SHARE = 0.3
MOST_WARM_UP = 8  # the first forecasts rest on so few periods that their errors would mislead
ORIGINS_PER_WARM_UP = 4
LEAST_HISTORY = 6  # periods: fewer leave no errors to speak of
QUIET = 0.01  # a unit is no donor if its relative variance is under this share of the median
MOST_NEGATIVE = 0.01  # an outcome such as sales may have this share of negative values, as refunds
LEAST_OWN = 1e-9  # share of a unit's variance that counts as its own, even if it has a twin


def is_amount(outcomes: np.ndarray, version: int = FORECAST_VERSION) -> bool:
    """Whether changes are in proportion to size, as in sales. Else they add, as in profits.

    An amount is seldom negative. Refunds make it so more often, but mostly in small units or by
    small sums. So it is enough that negative values are rare when each unit, or each value, counts
    by its size.
    """
    is_negative = outcomes < 0
    is_rare = int(np.count_nonzero(is_negative)) <= MOST_NEGATIVE * outcomes.size
    if is_rare or version < 3:
        return is_rare
    sizes = np.abs(outcomes)
    by_unit = np.average(is_negative.mean(axis=1), weights=sizes.mean(axis=1))
    by_value = np.average(is_negative, weights=sizes)
    return bool(min(by_unit, by_value) <= MOST_NEGATIVE)


def least_history(length: int) -> int:
    """The periods needed to have seen how a forecast of `length` periods errs."""
    return length + max(length, LEAST_HISTORY)


def require_history(periods: int, length: int) -> None:
    """Raise unless the history is long enough to plan an experiment of `length` periods."""
    if periods < least_history(length):
        raise ValueError(
            f"The history is too short for a length of {length}: judging forecasts that far ahead "
            f"takes {least_history(length)} fitting and blank periods, and there are {periods}. "
            "Add history, or plan a shorter experiment."
        )


class Forecast:
    """Each unit's exponentially weighted mean, and how such forecasts have erred together."""

    def __init__(
        self, outcomes: np.ndarray, history: np.ndarray, length: int, version: int
    ) -> None:
        """Forecast the mean of `length` periods, from the columns at the positions `history`."""
        if len(history) < LEAST_HISTORY:
            raise ValueError(
                f"The forecast needs {LEAST_HISTORY} periods of history, and the design has "
                f"{len(history)}. Design with more, or use {setting('estimator', 'gap')}."
            )
        past = outcomes[:, history]
        horizon = min(length, len(history) // 2)
        negligible = tolerance(past)

        def loss(levels: np.ndarray) -> float:
            errors = _past_errors(past, levels, horizon)
            return np.log(_own_variances(errors) + negligible**2).mean()

        levels = min((_levels(past, smoothing) for smoothing in SMOOTHINGS), key=loss)
        self.level = levels[:, -1]
        # Each period is set against the last forecast before it. The first is its own forecast.
        origins = np.maximum(history.searchsorted(np.arange(outcomes.shape[1])) - 1, 0)
        errors = outcomes - levels[:, origins]
        self.errors = np.where(np.abs(errors) < negligible, 0.0, errors)
        covariance = _covariance(past, levels, horizon)
        self.precision = _invert(covariance, negligible)

        self.version = version
        self.proportional = is_amount(past, version)
        # ℓ: how far each unit moves when the whole market does.
        self.market_move = self.level if self.proportional else np.ones(len(past))
        # A nearly constant unit would meet the constraint cheaply, with a huge weight.
        relative_variances = covariance.diagonal() / (self.market_move**2 + negligible**2)
        self.quiet = relative_variances <= QUIET * np.median(relative_variances)

    def contrast(self, weights: np.ndarray, donors: np.ndarray) -> tuple[np.ndarray, float]:
        """The units' weights c in the estimate c′e, and its standard error √(c′Σc).

        Let D be the donors and N the other units. Then c_N = w_N and c_D = −Σ_DD⁻¹ Σ_DN w_N, from
        regressing the treated forecast error on the donors' errors. With Q = Σ⁻¹ that is
        c = Q_·N Q_NN⁻¹ w_N, which is a small system. Version 2 then adds the constraint c′ℓ = 0.
        """
        if self.version > 1 and (donors & ~self.quiet).any():
            donors = donors & ~self.quiet
        others = ~donors
        columns = self.precision[:, others]
        multipliers = np.linalg.solve(columns[others], weights[others])
        contrast = np.where(donors, columns @ multipliers, weights)
        variance = weights[others] @ multipliers

        if self.version > 1 and self.market_move[donors].any():
            # Reach c′ℓ = 0 along h = Σ_DD⁻¹ ℓ_D, the direction that adds the least variance.
            q = self.precision @ (donors * self.market_move)
            h = donors * (q - columns @ np.linalg.solve(columns[others], q[others]))
            imbalance = contrast @ self.market_move
            step = imbalance / (h @ self.market_move)
            contrast = contrast - step * h
            variance += step * imbalance
        return contrast, float(np.sqrt(variance))

    def residuals(self, design: Solution, rules: Rules) -> Residuals:
        """c′e in each period, for a design's treated weights and the donors that they leave."""
        contrast, scale = self.contrast(design.treated, rules.donors(design.treated > 0))
        return Residuals(contrast, contrast @ self.errors, scale)

    def unit_residuals(self, treated: np.ndarray, rules: Rules) -> dict[int, np.ndarray]:
        """Each treated unit's own c′e, on the design's donors. They add up to the total."""
        donors = rules.donors(treated)
        residuals = {}
        for unit in np.flatnonzero(treated).tolist():
            alone = np.zeros(len(donors))
            alone[unit] = 1.0
            contrast, _ = self.contrast(alone, donors)
            residuals[unit] = contrast @ self.errors
        return residuals


def _levels(past: np.ndarray, smoothing: float) -> np.ndarray:
    """After each period, the mean so far, with weights that shrink by 1 − smoothing a period."""
    levels = np.empty(past.shape)
    level = past[:, 0]
    weight = 0.0
    for period, outcomes in enumerate(past.T):
        weight = 1 + (1 - smoothing) * weight
        level = level + (outcomes - level) / weight
        levels[:, period] = level
    return levels


def _past_errors(past: np.ndarray, levels: np.ndarray, horizon: int) -> np.ndarray:
    """For each unit and date, the mean of the next `horizon` periods minus the forecast."""
    ahead = np.lib.stride_tricks.sliding_window_view(past[:, 1:], horizon, axis=1).mean(axis=2)
    origins = ahead.shape[1]
    warm_up = min(MOST_WARM_UP, origins // ORIGINS_PER_WARM_UP)
    return (ahead - levels[:, :origins])[:, warm_up:]


def _own_variances(errors: np.ndarray) -> np.ndarray:
    """Each unit's mean squared error, net of its slope on the market: the mean of all units."""
    market = errors.mean(axis=0)
    slopes = errors @ market / (market @ market or 1.0)
    return np.mean((errors - np.outer(slopes, market)) ** 2, axis=1)


def _covariance(past: np.ndarray, levels: np.ndarray, horizon: int) -> np.ndarray:
    """Σ: the errors' second moments, with each unit's own variance counted twice.

    Counting it twice keeps a contrast from relying on a few donors that matched by luck.
    """
    far = _past_errors(past, levels, horizon)
    near = _past_errors(past, levels, 1)
    near *= np.sqrt(np.mean(far**2) / (np.mean(near**2) or 1.0))
    # Side by side and weighted, the two kinds' second moments are their weighted average.
    far *= np.sqrt(HORIZON_SHARE / far.shape[1])
    near *= np.sqrt((1 - HORIZON_SHARE) / near.shape[1])
    both = np.hstack([far, near])
    own = both.shape[1] * _own_variances(both)
    return both @ both.T + np.diag(own)


def _invert(covariance: np.ndarray, negligible: float) -> np.ndarray:
    """Σ⁻¹, by way of the correlations, since units may differ in size by many powers of ten."""
    variances = covariance.diagonal()
    floored = covariance + np.diag(LEAST_OWN * variances + negligible**2)
    deviations = np.sqrt(floored.diagonal())
    sizes = np.outer(deviations, deviations)
    return np.linalg.inv(floored / sizes) / sizes
