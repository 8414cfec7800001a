"""The forecast estimator: how far the treated units ran ahead of their own forecasts, minus what
the donors' forecast errors explain.

It is this project's own, and no part of the paper. With eⱼₜ for unit j's outcome minus its
forecast, the estimate is Σⱼ cⱼ eⱼₜ. A treated unit's cⱼ is its weight in the design.
"""

import numpy as np

from scdesign.plan.specification import Stages
from scdesign.solvers import Rules, Solution

from .patterns import Patterns, last_moves
from .rank_test import Residuals, tolerance

# From nearly the mean to the last value alone.
SMOOTHINGS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0])
# A smoothing's weight in a unit's level falls by a factor of e for this much more loss.
LOSS_PER_FOLD = 0.3
LEANING = 0.5  # towards a unit's own smoothings. Going all the way erred more on real panels.
# Errors at the experiment's horizon are the right ones, but they overlap, and so are few.
HORIZON_SHARE = 0.3
FADING = 1.5  # the oldest error counts e to this power less than the latest
EXTRA_OWN = 2  # times that a unit's own variance is added to its variance
MOST_WARM_UP = 8  # the first forecasts rest on so few periods that their errors would mislead
ORIGINS_PER_WARM_UP = 4
LEAST_HISTORY = 6  # periods: fewer leave no errors to speak of
QUIET = 0.01  # a unit is no donor if its relative variance is under this share of the median
MOST_NEGATIVE = 0.01  # an outcome such as sales may have this share of negative values, as refunds
LEAST_OWN = 1e-9  # share of a unit's variance that counts as its own, even if it has a twin

# The doubt: what the history suggests that a design's forecast may still get wrong.
LEAST_BIAS = 0.7  # standard errors: the rank test allows for a smaller bias by itself
MARGIN = 1.5  # a bias may come back larger than it was
MOST_YEARS = 3
TREND_SHARE = 0.1  # of a trend's rise since the middle of the history, since few are straight
MOVES = (1, 2, 3, 4, 8, 12)  # the numbers of periods for which a late move may have lasted
CLEAR_MOVE = 4  # times the usual move of a design's gap


def is_amount(outcomes: np.ndarray) -> bool:
    """Whether changes are in proportion to size, as in sales. Else they add, as in profits.

    An amount is seldom negative. Refunds make it so more often, but mostly in small units or by
    small sums. So it is enough that negative values are rare when each unit, or each value, counts
    by its size.
    """
    is_negative = outcomes < 0
    if np.count_nonzero(is_negative) <= MOST_NEGATIVE * outcomes.size:
        return True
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
    """Each unit's own patterns plus its recent level, and how those have erred together."""

    def __init__(self, outcomes: np.ndarray, stages: Stages) -> None:
        """Forecast the experiment, which `outcomes` need not reach, from the history."""
        history = stages.history
        if len(history) < LEAST_HISTORY:
            raise ValueError(
                f"The forecast needs {LEAST_HISTORY} periods of history, and there are "
                f"{len(history)}. Design with more, or use the paper's analysis, with "
                "test='permutation'."
            )
        self.stages = stages
        self.proportional = is_amount(outcomes[:, history])
        self.patterns = Patterns(outcomes, stages, self.proportional)
        plain = outcomes - self.patterns.total
        self.past = past = plain[:, history]
        horizon = min(len(stages.experiment), len(history) // 2)
        negligible = tolerance(past)
        self.levels = _best_levels(past, self.patterns.market[history], horizon, self.proportional)
        self.level = self.levels[:, -1]

        # Each period is set against the last forecast before it. The first is its own forecast.
        origins = np.maximum(history.searchsorted(np.arange(outcomes.shape[1])) - 1, 0)
        errors = plain + self.patterns.passed + self.patterns.sudden - self.levels[:, origins]
        self.errors = np.where(np.abs(errors) < negligible, 0.0, errors)
        covariance = _covariance(past, self.levels, horizon)
        self.precision = _invert(covariance, negligible)

        # ℓ: how far each unit moves when the whole market does.
        self.market_move = self.level if self.proportional else np.ones(len(past))
        # A nearly constant unit would meet the constraint cheaply, with a huge weight. And nobody
        # can tell whether a unit that has just moved will stay there.
        relative_variances = covariance.diagonal() / (self.market_move**2 + negligible**2)
        is_quiet = relative_variances <= QUIET * np.median(relative_variances)
        self.unfit = is_quiet | self.patterns.sudden.any(axis=1)

    def contrast(self, weights: np.ndarray, donors: np.ndarray) -> tuple[np.ndarray, float]:
        """The units' weights c in the estimate c′e, and its standard error √(c′Σc).

        Let D be the donors and N the other units. Then c_N = w_N and c_D = −Σ_DD⁻¹ Σ_DN w_N, from
        regressing the treated forecast error on the donors' errors. With Q = Σ⁻¹ that is
        c = Q_·N Q_NN⁻¹ w_N, which is a small system. The constraint c′ℓ = 0 then makes a rise
        or fall of the whole market cancel.
        """
        if (donors & ~self.unfit).any():
            donors = donors & ~self.unfit
        others = ~donors
        columns = self.precision[:, others]
        multipliers = np.linalg.solve(columns[others], weights[others])
        contrast = np.where(donors, columns @ multipliers, weights)
        variance = weights[others] @ multipliers

        if self.market_move[donors].any():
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

    def doubt(self, residuals: Residuals) -> float:
        """The bias that the history leaves open for a design, by which its interval is widened.

        It may come from a season that was seen too seldom to be removed in full, from a drift that
        the level has not caught up with, from a bend in a trend, or from a late move that may or
        may not last. Most designs have none.
        """
        contrast = residuals.contrast
        history = self.stages.history
        gaps = contrast @ self.past
        levels = contrast @ self.levels
        ahead = self.stages.times[self.stages.experiment].mean() - self.stages.times[history].mean()
        _, _, (late_move,) = last_moves(
            (gaps + contrast @ self.patterns.sudden[:, history])[None], MOVES, CLEAR_MOVE
        )
        biases = [
            _error_in_earlier_years(gaps, levels, self.stages),
            (gaps[1:] - levels[:-1])[-max(len(history) // 4, len(self.stages.experiment)) :].mean(),
            TREND_SHARE * ahead * (contrast @ self.patterns.slopes),
            late_move,
        ]
        bias = float(np.abs(biases).max())
        return MARGIN * bias if bias > LEAST_BIAS * residuals.scale else 0.0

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


def _error_in_earlier_years(gaps: np.ndarray, levels: np.ndarray, stages: Stages) -> float:
    """How far a design's gap lay from its forecast, on the experiment's dates in earlier years."""
    times = stages.times[stages.history]
    dates = stages.times[stages.experiment]
    errors = []
    for year in stages.cycles[-1:]:
        first = -(-(dates[-1] - times[-1]) // year)  # the latest year that the history covers
        for lag in year * np.arange(first, first + MOST_YEARS):
            then = np.flatnonzero(np.isin(times, dates - lag))
            if 2 * len(then) >= len(dates):
                # Where those dates open the history, the rest of it must stand in for a forecast.
                forecast = levels[then[0] - 1] if then[0] >= LEAST_HISTORY else np.median(gaps)
                errors.append(gaps[then].mean() - forecast)
    return float(np.mean(errors)) if errors else 0.0


def _best_levels(
    past: np.ndarray, market: np.ndarray, horizon: int, proportional: bool
) -> np.ndarray:
    """Each unit's level after each period, as an exponentially weighted mean.

    One smoothing serves the movements that the units share, so that those can cancel. For what is
    left, each unit leans towards the smoothings that have suited it.
    """
    negligible = tolerance(past) ** 2
    levels = _levels(past)
    variances = [_own_variances(errors) for errors in _past_errors(past, levels, horizon)]
    best = np.log(np.add(variances, negligible)).mean(axis=1).argmin()

    market = np.where(market > 0, market, np.nan) if proportional else market
    own = past / market if proportional else past - np.median(past.T - past.mean(axis=1), axis=1)
    own = np.where(np.isnan(own), past.mean(axis=1, keepdims=True), own)
    own_levels = _levels(own)
    losses = np.log(np.mean(_past_errors(own, own_levels, horizon) ** 2, axis=2) + negligible)
    losses += losses.mean(axis=1, keepdims=True)  # one unit's record alone is too short
    weights = np.exp((losses.min(axis=0) - losses) / LOSS_PER_FOLD)
    preferred = np.einsum("sj,sjt->jt", weights / weights.sum(axis=0), own_levels)
    market_level = _levels(np.nan_to_num(market)[None])[best]
    return levels[best] + LEANING * (preferred - own_levels[best]) * market_level


def _levels(past: np.ndarray) -> np.ndarray:
    """By smoothing, unit and period: the mean so far, with weights that shrink by 1 − smoothing."""
    levels = np.empty((past.shape[1], len(SMOOTHINGS), len(past)))
    level = past[:, 0]
    weights = np.zeros((len(SMOOTHINGS), 1))
    for period, outcomes in enumerate(past.T):
        weights = 1 + (1 - SMOOTHINGS[:, None]) * weights
        level = level + (outcomes - level) / weights
        levels[period] = level
    return np.moveaxis(levels, 0, -1)


def _past_errors(past: np.ndarray, levels: np.ndarray, horizon: int) -> np.ndarray:
    """For each unit and date, the mean of the next `horizon` periods minus the forecast."""
    ahead = np.lib.stride_tricks.sliding_window_view(past[:, 1:], horizon, axis=1).mean(axis=2)
    origins = ahead.shape[1]
    warm_up = min(MOST_WARM_UP, origins // ORIGINS_PER_WARM_UP)
    return (ahead - levels[..., :origins])[..., warm_up:]


def _own_variances(errors: np.ndarray) -> np.ndarray:
    """Each unit's mean squared error, net of its slope on the market: the mean of all units."""
    market = errors.mean(axis=0)
    slopes = errors @ market / (market @ market or 1.0)
    return np.mean((errors - np.outer(slopes, market)) ** 2, axis=1)


def _covariance(past: np.ndarray, levels: np.ndarray, horizon: int) -> np.ndarray:
    """Σ: the errors' second moments, the recent ones above all, with more of each unit's own.

    The extra variance keeps a contrast from relying on a few donors that matched by luck.
    """
    far = _past_errors(past, levels, horizon)
    near = _past_errors(past, levels, 1)
    size = np.mean(far**2) * len(past)
    # Side by side and weighted, the two kinds' second moments are their weighted average.
    parts = []
    for errors, share in ((far, HORIZON_SHARE), (near, 1 - HORIZON_SHARE)):
        faded = errors * np.exp(np.linspace(-FADING, 0, errors.shape[1]) / 2)
        parts.append(faded * np.sqrt(share * size / (np.sum(faded**2) or 1.0)))
    both = np.hstack(parts)
    own = both.shape[1] * _own_variances(both)
    return both @ both.T + EXTRA_OWN * np.diag(own)


def _invert(covariance: np.ndarray, negligible: float) -> np.ndarray:
    """Σ⁻¹, by way of the correlations, since units may differ in size by many powers of ten."""
    variances = covariance.diagonal()
    floored = covariance + np.diag(LEAST_OWN * variances + negligible**2)
    deviations = np.sqrt(floored.diagonal())
    sizes = np.outer(deviations, deviations)
    return np.linalg.inv(floored / sizes) / sizes
