"""A check for units that were chosen by hand: does the analysis find an effect in their history?

Such units may have a trend or a season of their own, which the forecast takes for an effect. So we
rehearse the experiment at earlier dates, when nothing was done. A trend shows in the stretches just
before the experiment, and a season on the same dates of earlier years. Each is a placebo test on
the average of several rehearsals, since one alone would miss most of them.
"""

import numpy as np
import pandas as pd

from scdesign.basics.advice import unit_word
from scdesign.display.wording import Wording
from scdesign.plan.specification import Plan, Stages
from scdesign.solvers import Solution
from scdesign.warnings import FalseLiftWarning

from .diagnostics import percent
from .forecast import LEAST_HISTORY, Forecast
from .rank_test import RankTest
from .reference_designs import reference_designs

MOST_STRETCHES = 6  # from the later half of the history
MOST_YEARS = 3
# The real design must rank first. With the usual 49 placebos, each test then has a level of 2%.
LEAST_REFERENCES = 9  # with fewer, ranking first is too common to mean anything
LEAST_SIZE = 0.5  # standard errors of the estimate: a smaller false lift changes no conclusion
TREND_PREFERENCE = 2
WEEK = 7


def false_lift_warnings(
    plan: Plan, solution: Solution, table: pd.DataFrame, stages: Stages
) -> list[FalseLiftWarning]:
    """A warning, if rehearsals find an effect. `table` need not reach as far as the experiment."""
    were_chosen = len(plan.constraints.must_treat) >= np.count_nonzero(solution.treated)
    if plan.draw or not were_chosen:
        return []
    if (stages.fit < 0).any() or len(stages.history) < LEAST_HISTORY:
        return []
    outcomes = table.to_numpy()
    length = len(stages.experiment)
    forecast = Forecast(outcomes, stages.history, length, plan.forecast_version)
    designs, rules = reference_designs(plan, solution, outcomes[:, stages.fit], forecast, "placebo")
    if len(designs) <= LEAST_REFERENCES:
        return []
    standard_error = forecast.residuals(solution, rules).scale

    def rehearse(lag: int) -> np.ndarray:
        """Each design's estimate and statistic, had it all happened `lag` periods earlier."""
        known = stages.history[stages.history <= stages.history[-1] - lag]
        then = Forecast(outcomes, known, length, plan.forecast_version)
        test = RankTest.of(designs, rules, then)
        estimates = test.residuals[:, stages.experiment - lag].mean(axis=1)
        return np.array([estimates, estimates / test.scales])

    words = Wording(table.columns, "outcome")
    found = {}
    for kind, lags in _lags(table.columns, stages, words.step).items():
        if not lags:
            continue
        estimates, statistics = np.mean([rehearse(lag) for lag in lags], axis=0)
        ranks_first = np.abs(statistics).argmax() == 0
        if not ranks_first or abs(estimates[0]) <= LEAST_SIZE * standard_error:
            continue
        rehearsed = np.concatenate([stages.experiment - lag for lag in lags])
        actual = solution.treated @ outcomes[:, rehearsed].mean(axis=1)
        untreated = actual - estimates[0] if forecast.proportional else 0
        # A trend shows in earlier years too, so a season is named only if it is much the larger.
        weight = abs(estimates[0]) * (TREND_PREFERENCE if kind == "trend" else 1)
        found[weight] = _warning(kind, len(lags), estimates[0], untreated, words)
    return [found[max(found)]] if found else []


def _lags(periods: pd.Index, stages: Stages, step: str) -> dict[str, list[int]]:
    """How many periods earlier each rehearsal lies. Days keep their day of the week."""
    last = stages.history[-1]
    span = stages.experiment[-1] - last
    cycle = WEEK if step == "day" else 1
    stride = cycle * int(np.ceil(span / cycle))
    stretches = range(stride, max(stride, len(stages.history) // 2) + 1, stride)
    years = []
    if isinstance(periods, pd.DatetimeIndex):
        for count in range(1, MOST_YEARS + 1):
            date = periods[last] - pd.DateOffset(years=count)
            (place,) = periods.get_indexer([date], method="nearest")
            years.append(cycle * round((last - place) / cycle))

    def possible(lags: list[int]) -> list[int]:
        return [lag for lag in lags if span <= lag <= last - stages.history[LEAST_HISTORY - 1]]

    return {"season": possible(years), "trend": possible(list(stretches[:MOST_STRETCHES]))}


def _warning(
    kind: str, rehearsals: int, effect: float, untreated: float, words: Wording
) -> FalseLiftWarning:
    lift = percent(effect, untreated)
    size = f"{words.signed(effect)} a {words.step} in each"
    if np.isfinite(lift):
        size = words.percent(lift)
    when = f"on the same dates of {words.counted(rehearsals, 'earlier year')}"
    if kind == "trend":
        when = f"in {words.counted(rehearsals, 'recent part')} of the history"
    return FalseLiftWarning(
        f"The chosen {unit_word()}s seem to have a {kind} of their own. When we run the same "
        f"analysis {when}, where nothing was done, the forecast finds a false lift of "
        f"{size}. The result may be off by as much. If you still can, choose other "
        f"{unit_word()}s or draw them at random."
    )
