"""Trying the tests on a history in which nothing was done."""

from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from scdesign.basics.checks import count, number, warn
from scdesign.basics.switches import quiet
from scdesign.inference import conformal, effects, permutation, placebo
from scdesign.inference.ranking import Comparison
from scdesign.inference.testing import LEAST_BLANKS, TESTS, Stages, Test
from scdesign.panel.panel import Panel, require_panel
from scdesign.plan.conflict import Infeasible
from scdesign.plan.objectives import Objective

from .design import record_of
from .find import BASE
from .trials import design_within, random_part, sample_size

MEASURES = ["false alarms", "coverage", "power"]
PLANTED_GAPS = 2  # the planted effect, in usual blank gaps: neither sure to show nor hopeless
# Hundreds of trials cannot each afford a long search or an exact count of millions of sets.
TRIAL_SECONDS = 5
MOST_SUMS = 2**15
DRAWS = 1999  # with the experiment's own set that makes 2,000, so 5% is a whole number of them
QUIET_SECONDS = 2  # a quicker backtest shows no progress bar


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
    stages = Stages.in_a_row(
        count(fit, "fit"), count(blank, "blank", LEAST_BLANKS), count(length, "length")
    )
    window = fit + blank + length
    _require_room(window, len(panel.periods))
    size = sample_size(len(panel.units), count(max_units, "max_units", 2))
    count(trials, "trials")
    count(seed, "seed", least=0)
    options = {"time_limit": TRIAL_SECONDS, **options, "fit": fit, "blank": blank}

    results = []
    placebo_counts = []
    refusals = []
    for trial in tqdm(range(trials), "Backtest", delay=QUIET_SECONDS, leave=False, disable=quiet()):
        part = random_part(panel, size, window, np.random.default_rng([seed, trial]))
        try:
            design = design_within(part, panel.units, objective, options)
        except Infeasible as error:
            refusals.append(error)
            continue
        plan, solution, _, _ = record_of(design)
        outcomes = part.outcomes.to_numpy()
        gaps = effects.gaps(solution, outcomes, outcomes)
        planted = PLANTED_GAPS * effects.root_mean_square(gaps[stages.blank])
        comparison = placebo.compare(plan, solution, outcomes, outcomes, stages)
        placebo_counts.append(comparison.rivals)
        results.append(
            [
                _permutation_trial(gaps, stages, planted, alpha, trial),
                _placebo_trial(comparison, stages, planted, alpha),
            ]
        )

    if not results:
        raise refusals[-1]
    if refusals:
        warn(f"Left out {len(refusals)} trials, whose units admit no design. {refusals[-1]}")
    for doubt in placebo.doubts(min(placebo_counts), alpha):
        warn(f"In some trials, which keep {size} of the {len(panel.units)} units: {doubt}")
    return pd.DataFrame(np.mean(results, axis=0), pd.Index(TESTS, name="test"), MEASURES)


def _require_room(window: int, periods: int) -> None:
    if window > periods:
        raise ValueError(
            f"fit + blank + length is {window}, but the panel has {periods} periods. Ask for "
            "fewer, and leave room for the window to move."
        )


def _permutation_trial(
    gaps: np.ndarray, stages: Stages, planted: float, alpha: float, seed: int
) -> list[float]:
    """One trial's MEASURES for the permutation test."""
    test = Test("permutation", alpha, draws=DRAWS, seed=seed)
    blank_gaps = gaps[stages.blank]
    experiment_gaps = gaps[stages.experiment]
    false_alarm = permutation.p_value(blank_gaps, experiment_gaps, test, MOST_SUMS) <= alpha
    covered = np.abs(experiment_gaps) <= conformal.half_width(blank_gaps, alpha)
    found = permutation.p_value(blank_gaps, experiment_gaps + planted, test, MOST_SUMS) <= alpha
    return [false_alarm, covered.mean(), found]


def _placebo_trial(
    comparison: Comparison, stages: Stages, planted: float, alpha: float
) -> list[float]:
    """One trial's MEASURES for the placebo test."""
    test = Test("placebo", alpha)
    untouched = comparison.test(stages.experiment, test)
    lifted = comparison.test(stages.experiment, test, planted)
    covered = untouched.lower <= 0 <= untouched.upper
    return [untouched.p_value <= alpha, covered, lifted.p_value <= alpha]
