"""The shortlist of a drawn design: sets that fit well, forecast well, and can be told apart."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from scdesign import solvers
from scdesign.basics.labels import listing
from scdesign.inference.forecast import Forecast
from scdesign.plan.conflict import Infeasible, conflict
from scdesign.solvers import Problem, Rules, Solution

CANDIDATES = 40  # 5% is then a whole number of ranks, and every candidate can still be a good one
BEST_FITS = 600  # enough to choose among, and few enough that all mirror the population
BEST_SHARE = 0.25  # of all sets, where that is fewer: the others fit too poorly
FITS_PER_CANDIDATE = 2  # but always enough to leave a choice
MISFIT_SHARE = 0.25  # of a set's rank. The rest is its forecast error, which decides the power.
PERFECT = 1e-12  # stands in for a misfit of zero, which has no logarithm
TIE_DIGITS = 9  # ranks that agree this far are equal, so that rounding never sets their order
LATE = 0.9  # a set with this leak waits for the last limit that keeps intervals bounded
BOUNDED = 0.95  # at a leak of one, an interval would have no end
# The most that an effect on one candidate may move another's statistic, beside its own. Each
# looser limit only fills the places that are left.
LEAKS = (0.7, 0.8, LATE, BOUNDED, 1.5, np.inf)


def shortlist(problem: Problem, forecast: Forecast, wanted: int, units: pd.Index) -> list[Solution]:
    """The candidates with their best weights, best first. Nothing here is left to chance."""
    rules = sized_rules(problem.rules, units)
    gram = problem.predictors @ problem.predictors.T
    weights, misfits = _best_fits(gram, rules, wanted)
    if len(weights) < 2:
        raise Infeasible(
            f"Only one set of {rules.most} meets the constraints ({listing(units[weights[0] > 0])}"
            "), and a draw needs at least two. Relax the constraints or change max_treated. If "
            "these are the units to treat, use find_controls."
        )
    statistics, scales = _statistics(forecast, weights, rules)
    rank = MISFIT_SHARE * np.log(misfits + PERFECT) + (1 - MISFIT_SHARE) * np.log(scales**2)
    order = np.argsort(rank.round(TIE_DIGITS), kind="stable")

    sets = weights[order] > 0
    equal = _leaks(statistics[order], sets)
    by_size = _leaks(statistics[order], sets * np.abs(forecast.level))
    # The total has its own statistic. Sets that would leave its interval endless come late.
    totals, _ = _statistics(forecast, sets.astype(float), rules)
    endless = LATE * (_leaks(totals, sets) >= BOUNDED)
    kept = _told_apart(np.maximum.reduce([equal, by_size, endless]), wanted)
    return [_weighted(gram, problem, rules, chosen) for chosen in sets[kept]]


def sized_rules(rules: Rules, units: pd.Index) -> Rules:
    """The rules for sets of the largest size that they allow."""
    sized = solvers.fullest(rules)
    if sized is None:
        raise conflict(rules, units)
    return sized


def _best_fits(gram: np.ndarray, rules: Rules, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """The admissible sets that fit the population best, as rows of rough weights, and misfits."""
    sets = solvers.affordable_sets(rules)
    shares, misfits = solvers.rough_fits(gram, sets)

    def weights_of(place: int) -> np.ndarray:
        return np.bincount(sets[place], shares[place], minlength=len(gram))

    best_first = np.argsort(misfits, kind="stable")
    admitted = (place for place in best_first if rules.admits(weights_of(place) > 0))
    good = min(BEST_FITS, int(BEST_SHARE * len(sets)))
    places = list(islice(admitted, max(good, FITS_PER_CANDIDATE * wanted)))
    return np.array([weights_of(place) for place in places]), misfits[places]


def _statistics(
    forecast: Forecast, weights: np.ndarray, rules: Rules
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of treated weights, its contrast over its scale, and that scale."""
    readings = [forecast.contrast(row, rules.donors(row > 0)) for row in weights]
    contrasts, scales = map(np.array, zip(*readings, strict=True))
    return contrasts / scales[:, None], scales


def _leaks(statistics: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """For each two sets, how far an effect on one moves the other's statistic, beside its own."""
    moves = np.abs(statistics @ effects.T)
    own = moves.diagonal()
    leaks = moves / np.where(own > 0, own, np.inf)
    return np.maximum(leaks, leaks.T)


def _told_apart(leaks: np.ndarray, wanted: int) -> np.ndarray:
    """Going down the list, keep each set that leaks little into those already kept."""
    kept = np.zeros(len(leaks), dtype=bool)
    worst = np.zeros(len(leaks))  # each set's largest leak with a kept one
    for limit in LEAKS:
        while kept.sum() < wanted and (fresh := ~kept & (worst < limit)).any():
            first = fresh.argmax()
            kept[first] = True
            worst = np.maximum(worst, leaks[first])
    return kept


def _weighted(gram: np.ndarray, problem: Problem, rules: Rules, chosen: np.ndarray) -> Solution:
    """A set's best fit to the population, with the paper's control for it."""
    found = solvers.fit_set(gram, problem.terms, rules, chosen, solvers.new_meter())
    return replace(found, value=solvers.objective_value(problem, found))
