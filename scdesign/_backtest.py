"""Trying the tests on a history in which nothing was done."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from . import _permutation, _placebo
from ._checks import count, is_count, number, warn
from ._constraints import ROLES, Constraints, Infeasible
from ._design import Design
from ._estimate import TESTS, contrast
from ._find import BASE, find_design
from ._labels import by_unit, locate
from ._objectives import Objective
from ._panel import Panel, require_panel
from .solvers import quiet

SHARE_OF_UNITS = 0.8
DRAWS = 1999


def backtest(
    panel: Panel,
    objective: Objective = BASE,
    *,
    fit: int,
    blank: int,
    length: int,
    trials: int = 200,
    alpha: float = 0.05,
    max_units: int = 40,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """How often each test finds an effect in your own history, where there is none.

    Each trial takes a random window of `fit` + `blank` + `length` periods and a random 80% of the
    units, `max_units` at most. It designs an experiment there, with the `options` of `find_design`,
    and analyses it. Pass only periods in which no unit was treated. The trials overlap, so a short
    history tells less than their number suggests.

    The result has a row for each test, with these shares of the trials:

    - `false alarms`: the p-value was alpha or less.
    - `coverage`: the interval held zero. For the permutation test that is each period's conformal
      interval, and for the placebo test the interval for the average effect.
    - `power`: the test found a planted effect of twice the blank gaps' root mean square.
    """
    require_panel(panel)
    number(alpha, "alpha", zero=False, below=1)
    window = count(fit, "fit") + count(blank, "blank", 3) + count(length, "length")
    outcomes, covariates, weights = panel.outcomes, panel.covariates, panel.weights
    units, periods = outcomes.shape
    if window > periods:
        raise ValueError(
            f"fit + blank + length is {window}, but the panel has {periods} periods. Ask for "
            "fewer, and leave room for the window to move."
        )
    size = max(2, min(count(max_units, "max_units", 2), int(SHARE_OF_UNITS * units)))
    options = {"time_limit": 5, **options, "fit": fit, "blank": blank}
    results, fewest, refusal = [], _placebo.PLACEBOS, None
    for trial in tqdm(
        range(count(trials, "trials")), "Backtest", delay=2, leave=False, disable=quiet()
    ):
        random = np.random.default_rng([count(seed, "seed", 0), trial])
        rows = np.sort(random.choice(units, size, replace=False))
        first = random.integers(periods - window + 1)
        part = Panel(
            outcomes.iloc[rows, first : first + window], covariates.iloc[rows], weights.iloc[rows]
        )
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "There are more units")
                design = find_design(part, objective, **_narrowed(options, panel.units, part.units))
        except Infeasible as error:
            refusal = error
            continue
        result, placebos = _trial(design, part.outcomes.to_numpy(), alpha, trial)
        results.append(result)
        fewest = min(fewest, placebos)
    if refusal is not None and not results:
        raise refusal
    if refusal is not None:
        warn(f"Left out {trials - len(results)} trials, whose units admit no design. {refusal}")
    for doubt in _placebo.doubts(fewest, alpha):
        warn(f"In some trials, which keep {size} of the {units} units: {doubt}")
    index = pd.Index(TESTS, name="test")
    return pd.DataFrame(np.mean(results, axis=0), index, ["false alarms", "coverage", "power"])


def _trial(design: Design, outcomes: np.ndarray, alpha: float, seed: int) -> tuple[Any, int]:
    """Both tests' false alarm, coverage and detection, and the number of placebos."""
    ends = np.cumsum([len(design.fit_periods), len(design.blank_periods)])
    fit, blank, during = np.split(np.arange(outcomes.shape[1]), ends)
    gaps = contrast(design._solution.treated - design._solution.control, outcomes, outcomes)
    effect = 2 * np.sqrt(np.mean(gaps[blank] ** 2))

    def permute(planted: float) -> bool:
        score = _permutation.scores(np.r_[gaps[blank], gaps[during] + planted])
        return _permutation.p_value(score, len(during), DRAWS, seed, most_sums=2**15) <= alpha

    covered = np.abs(gaps[during]) <= _permutation.half_width(gaps[blank], alpha)
    comparison = _placebo.compare(design._plan, design._solution, outcomes, outcomes, fit, blank)
    p_value, _, lower, upper = comparison.test(during, alpha, "two-sided")
    found = comparison.test(during, alpha, "two-sided", effect)[0] <= alpha
    rows = [
        [permute(0), covered.mean(), permute(effect)],
        [p_value <= alpha, lower <= 0 <= upper, found],
    ]
    return rows, comparison.count


def _narrowed(options: dict[str, Any], units: pd.Index, kept: pd.Index) -> dict[str, Any]:
    """The options, cut down to the units that a trial keeps."""
    narrow, limits = dict(options), options.get("constraints")

    def present(labels: Any, argument: str) -> np.ndarray:
        return units[locate(units, labels, argument, "unit")].isin(kept)

    if is_count(options.get("max_treated")) and options["max_treated"] < len(units):
        narrow["max_treated"] = min(options["max_treated"], len(kept) - 1)
    if options.get("clusters") is not None:
        narrow["clusters"] = by_unit(options["clusters"], units, "clusters").loc[kept]
    if isinstance(limits, Constraints):
        changes: dict[str, Any] = {
            name: [unit for unit in getattr(limits, name) if present([unit], name).all()]
            for name in ROLES
        }
        changes["neighbors"] = [
            pair for pair in limits.neighbors if present(pair, "neighbors").all()
        ]
        if limits.costs is not None:
            changes["costs"] = by_unit(limits.costs, units, "costs").loc[kept]
        narrow["constraints"] = replace(limits, **changes)
    return narrow
