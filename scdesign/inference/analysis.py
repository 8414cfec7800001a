"""Analysing an experiment, step by step: the gaps, a test, and the intervals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.panel.panel import Panel
from scdesign.plan.history import SIDES, History, sides
from scdesign.plan.periods import experiment_periods
from scdesign.plan.plan import Plan
from scdesign.solvers import Solution

from . import effects, placebo, randomization
from .correction import Correction
from .estimate import Background, Estimate
from .findings import Findings, by_forecast, by_gap
from .testing import Stages, Test, Verdict

ENDS = ["estimate", "lower", "upper"]
CAVEATS = {"placebo": [placebo.CAVEAT], "randomization": [randomization.CAVEAT]}


class Experiment(NamedTuple):
    """The data to analyse. `Design.estimate` explains the settings."""

    panel: Panel
    start: Any
    end: Any
    other_outcome: bool


def analyse(
    plan: Plan,
    solution: Solution,
    history: History,
    experiment: Experiment,
    test: Test,
    correction: Correction,
) -> Estimate:
    """The work of `Design.estimate`."""
    _refuse_correction(test, correction)

    # 1. Line the panel up with the design.
    needs_fit = correction.wanted or test.name != "permutation"
    table = history.match(plan, experiment.panel, needs_fit, experiment.other_outcome)
    during = experiment_periods(
        table.columns, history.periods[-1], experiment.start, experiment.end
    )
    periods = table.columns[: table.columns.get_loc(during[-1]) + 1]
    raw = table.to_numpy()[:, : len(periods)]
    labels = {"fitting": plan.fit, "blank": plan.blank, "experiment": during}
    stages = Stages(*map(periods.get_indexer, labels.values()))

    # 2. Estimate the effect in each period, and test whether there is any.
    paths = pd.DataFrame((sides(plan, solution) @ raw).T, periods, SIDES)
    if test.estimator == "forecast":
        found = by_forecast(plan, solution, raw, stages, test)
        paths["control"] = paths["treated"] - found.gaps
    else:
        found = by_gap(plan, solution, raw, stages, test, correction)
    verdict = found.verdict
    for doubt in verdict.doubts:
        warn(doubt)

    # 3. Put the results in tables.
    gaps = pd.Series(found.gaps, periods, name="gap")
    by_period = {
        "estimate": gaps.iloc[stages.experiment],
        "lower": found.lower,
        "upper": found.upper,
    }
    method = _method(test, verdict, correction)
    notes = [*verdict.doubts, *CAVEATS.get(test.name, []), *found.notes]
    treated = int(np.count_nonzero(solution.treated))
    return Estimate(
        effects=pd.DataFrame(by_period),
        p_value=float(verdict.p_value),
        totals=_totals(verdict, paths["treated"].iloc[stages.experiment]),
        gaps=gaps,
        blank_gaps=gaps.iloc[stages.blank],
        unit_effects=_unit_effects(found, plan.units, periods, stages),
        placebos=_placebos(verdict, periods),
        total=None if found.total is None else pd.Series(found.total, ENDS, name="total"),
        _background=Background(test, method, notes, labels, paths, raw, treated),
    )


def _refuse_correction(test: Test, correction: Correction) -> None:
    if correction.wanted and test.name == "randomization":
        raise ValueError(
            "bias_correction depends on which units were drawn, so the randomization test would "
            "no longer be exact. Leave it out, or use test='permutation'."
        )
    if correction.wanted and test.estimator == "forecast":
        raise ValueError(
            "bias_correction corrects the gap estimator, and the forecast needs none. Leave it "
            "out, or use estimator='gap'."
        )


def _totals(verdict: Verdict, treated_outcomes: pd.Series) -> pd.DataFrame:
    """For one average treated unit: the effect, its sum over time, and its share of the outcome."""
    average = np.array([verdict.effect, verdict.lower, verdict.upper])
    without_treatment = treated_outcomes.mean() - verdict.effect
    rows = {
        "average": average,
        "cumulative": average * len(treated_outcomes),
        "percent": effects.percent(average, without_treatment),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=ENDS)


def _unit_effects(
    found: Findings, units: pd.Index, periods: pd.Index, stages: Stages
) -> pd.DataFrame | None:
    if not found.unit_gaps:
        return None
    table = pd.DataFrame(found.unit_gaps, periods).iloc[stages.experiment]
    return table.set_axis(units[list(found.unit_gaps)], axis="columns")


def _placebos(verdict: Verdict, periods: pd.Index) -> pd.DataFrame | None:
    if verdict.rival_scores is None:
        return None
    return pd.DataFrame(verdict.rival_scores.T, periods).rename(columns={0: "design"})


def _method(test: Test, verdict: Verdict, correction: Correction) -> str:
    method = f"{test.alternative} {verdict.method}"
    if test.estimator == "forecast":
        return f"{method}, on the forecast"
    return f"{method}, on bias-corrected gaps" if correction.wanted else method
