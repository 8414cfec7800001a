"""A check for units that were chosen by hand: does the analysis find an effect in their history?

Such units may have a trend or a season of their own, which the forecast takes for an effect. So we
rehearse the experiment at earlier dates, when nothing was done. A trend shows in the stretches just
before the experiment, and a season on the same dates of earlier years. Each is a placebo test on
the average of several rehearsals, since one alone would miss most of them.
"""

import math

import numpy as np
import pandas as pd

from scdesign.basics.advice import unit_word
from scdesign.display.wording import Wording
from scdesign.plan.specification import Plan, Stages
from scdesign.solvers import Solution
from scdesign.warnings import FalseLiftWarning

from .forecast import LEAST_HISTORY, Forecast
from .rank_test import RankTest
from .reference_designs import reference_designs

MOST_STRETCHES = 6  # from the later half of the history
MOST_YEARS = 3
# The real design must rank first. With the usual 49 placebos, each test then has a level of 2%.
LEAST_REFERENCES = 9  # with fewer, ranking first is too common to mean anything
LEAST_SIZE = 0.5  # standard errors of the estimate: a smaller false lift changes no conclusion
CLEARLY_LARGER = 2
WEEK = 7

Rehearsal = tuple[np.ndarray, np.ndarray]  # the positions of its history, and of its experiment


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

    def rehearse(known: np.ndarray, during: np.ndarray) -> np.ndarray:
        """Each design's estimate and statistic, with this history and this experiment."""
        in_order = outcomes[:, np.concatenate([known, during])]
        then = Forecast(in_order, np.arange(len(known)), len(during), plan.forecast_version)
        test = RankTest.of(designs, rules, then)
        estimates = test.residuals[:, len(known) :].mean(axis=1)
        return np.array([estimates, estimates / test.scales])

    def finding(rehearsals: list[Rehearsal]) -> pd.DataFrame | None:
        """Each rehearsal's false effect and untreated outcome, if together they show one."""
        if not rehearsals:
            return None
        estimates, statistics = np.stack([rehearse(*each) for each in rehearsals], axis=1)
        ranks_first = np.abs(statistics.mean(axis=0)).argmax() == 0
        if not ranks_first or abs(estimates[:, 0].mean()) <= LEAST_SIZE * standard_error:
            return None
        actual = [solution.treated @ outcomes[:, during].mean(axis=1) for _, during in rehearsals]
        untreated = actual - estimates[:, 0] if forecast.proportional else 0
        return pd.DataFrame({"effect": estimates[:, 0], "untreated": untreated})

    words = Wording(table.columns, "outcome")
    cycle = WEEK if words.step == "day" else 1  # days keep their day of the week
    years = _years(table.columns, stages, cycle)
    trend = finding(_earlier(stages, _stretches(stages, cycle)))
    seasons = _earlier(stages, years)
    if not seasons and trend is None:
        seasons = _wrapped_around(stages, years)
    season = finding(seasons)
    # A trend shows in earlier years too, so a season is named only if it is much the larger.
    if trend is not None and (season is None or _size(season) < CLEARLY_LARGER * _size(trend)):
        return [_warning("trend", trend, words)]
    return [] if season is None else [_warning("season", season, words)]


def _size(found: pd.DataFrame) -> float:
    return abs(found["effect"].mean())


# --- When to rehearse. A lag says how many periods earlier everything happens ---


def _stretches(stages: Stages, cycle: int) -> list[int]:
    span = stages.experiment[-1] - stages.history[-1]
    stride = cycle * math.ceil(span / cycle)
    return list(range(stride, max(stride, len(stages.history) // 2) + 1, stride))[:MOST_STRETCHES]


def _years(periods: pd.Index, stages: Stages, cycle: int) -> list[int]:
    if not isinstance(periods, pd.DatetimeIndex):
        return []
    last = stages.history[-1]
    step = (periods[last] - periods[0]) / last
    lags = []
    for count in range(1, MOST_YEARS + 1):
        date = periods[last] - pd.DateOffset(years=count)
        (nearest,) = periods.get_indexer([date], method="nearest")
        place = nearest if date >= periods[0] else (date - periods[0]) / step
        lags.append(cycle * round((last - place) / cycle))
    return lags


def _earlier(stages: Stages, lags: list[int]) -> list[Rehearsal]:
    """The rehearsals that fit into the history, with enough periods before them."""
    history = stages.history
    shifted = [(history[history <= history[-1] - lag], stages.experiment - lag) for lag in lags]
    return [
        (known, during)
        for known, during in shifted
        if len(known) >= LEAST_HISTORY and during[-1] <= history[-1]
    ]


def _wrapped_around(stages: Stages, years: list[int]) -> list[Rehearsal]:
    """With just a year of history, last year's dates come first, and are forecast from the rest."""
    if not years:
        return []
    during = np.intersect1d(stages.experiment - years[0], stages.history)
    known = np.setdiff1d(stages.history, during)
    is_enough = 2 * len(during) >= len(stages.experiment) and len(known) >= LEAST_HISTORY
    return [(known, during)] if is_enough else []


def _warning(kind: str, found: pd.DataFrame, words: Wording) -> FalseLiftWarning:
    sizes = found["effect"]
    form = words.signed
    measure = f" a {words.step} in each"
    if (found["untreated"] > 0).all():
        sizes = 100 * sizes / found["untreated"]
        form = words.percent
        measure = ""
    size = f"{form(sizes.mean())}{measure}"
    if len(found) > 1:
        size += f" on average, and {form(max(sizes, key=abs))} at most"
    when = f"on the same dates of {words.counted(len(found), 'earlier year')}"
    if kind == "trend":
        when = f"in {words.counted(len(found), 'recent part')} of the history"
    return FalseLiftWarning(
        f"The chosen {unit_word()}s seem to have a {kind} of their own. When we run the same "
        f"analysis {when}, where nothing was done, the forecast finds a false lift of {size}. The "
        f"result may be off by as much, or by more. If you still can, choose other {unit_word()}s "
        "or draw them at random."
    )
