"""Trying the tests on a history in which nothing was done."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from scdesign.basics.checks import choice, count, number, warn
from scdesign.basics.labels import as_tuple
from scdesign.basics.switches import bars_hidden
from scdesign.inference.forecast import require_history
from scdesign.inference.testing import LEAST_BLANKS, Stages
from scdesign.panel.panel import Panel, require_panel
from scdesign.plan.conflict import Infeasible
from scdesign.plan.objectives import Objective

from .find import BASE
from .methods import BY_LOT, MEASURES, METHODS, Trial
from .trials import design_within, random_part, sample_size

TRIAL_SECONDS = 5  # hundreds of trials cannot each afford a long search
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
    methods: Iterable[str] = ("permutation", "placebo"),
    measures: Iterable[str] = ("false alarms", "coverage", "power"),
    proportional: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """How often each test finds an effect in your own history, where there is none.

    Each trial takes a random window of `fit` + `blank` + `length` periods and a random 80% of the
    units, `max_units` at most. It designs an experiment there, with the `options` of `find_design`,
    and analyses it. Pass only periods in which no unit was treated. The trials overlap, so a short
    history tells less than their number suggests.

    Each trial also plants an effect of twice the optimal design's usual blank gap, once up and once
    down. It is the same in every treated unit or, with `proportional`, in proportion to its size.

    Parameters
    ----------
    methods
        The rows. "permutation" and "placebo" test the optimal design's gap, and "forecast" is its
        placebo test on the forecast. "randomization" is `draw_design` with its own analysis, and
        "random draw" a plain draw with difference in differences. Those two need `max_treated`,
        and are averaged over every draw that a trial could make.
    measures
        The columns, each a mean over the trials.

        - "false alarms": the p-value was alpha or less, with no effect.
        - "coverage": the interval held zero. For the permutation test that is each period's
          conformal interval, and for the others the interval for the average effect.
        - "power": the test found the planted effect.
        - "error": how far the estimate was from the population's average planted effect.
        - "distance": the treated side's usual gap to the population during the experiment.

        The last two are in the outcome's units, for one average unit in one period.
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
    methods = _read_names(methods, "methods", list(METHODS))
    measures = _read_names(measures, "measures", MEASURES)
    if any(method in BY_LOT for method in methods):
        _require_drawable(options)
        require_history(fit + blank, length)
    options = {"time_limit": TRIAL_SECONDS, **options, "fit": fit, "blank": blank}

    results = []
    doubts: dict[str, str] = {}
    refusals = []
    turns = tqdm(range(trials), "Backtest", delay=QUIET_SECONDS, leave=False, disable=bars_hidden())
    for turn in turns:
        part = random_part(panel, size, window, np.random.default_rng([seed, turn]))
        try:
            design = design_within(part, panel.units, objective, options)
            trial = Trial(design, part.outcomes.to_numpy(), stages, alpha, proportional, turn)
            results.append([METHODS[method](trial) for method in methods])
        except Infeasible as error:
            refusals.append(error)
            continue
        doubts |= trial.doubts

    if not results:
        raise refusals[-1]
    if refusals:
        warn(f"Left out {len(refusals)} trials, whose units admit no design. {refusals[-1]}")
    for doubt in doubts.values():
        warn(f"In some trials, which keep {size} of the {len(panel.units)} units: {doubt}")
    return pd.DataFrame(np.mean(results, axis=0), pd.Index(methods, name="test"), MEASURES)[
        measures
    ]


def _read_names(given: Any, argument: str, known: list[str]) -> list[str]:
    names = list(as_tuple(given))
    for name in names or [given]:
        choice(name, argument, known)
    return names


def _require_drawable(options: dict[str, Any]) -> None:
    if options.get("max_treated") is None or options.get("clusters") is not None:
        raise ValueError(
            "A design that is drawn by lot needs max_treated, and takes no clusters. Change those, "
            f"or leave {' and '.join(map(repr, BY_LOT))} out of methods."
        )


def _require_room(window: int, periods: int) -> None:
    if window > periods:
        raise ValueError(
            f"fit + blank + length is {window}, but the panel has {periods} periods. Ask for "
            "fewer, and leave room for the window to move."
        )
