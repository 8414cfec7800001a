"""Analysing an experiment, step by step: the gaps, a test, and the intervals."""

from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.panel.panel import Panel
from scdesign.plan.history import SIDES, History, sides
from scdesign.plan.periods import experiment_periods
from scdesign.plan.plan import Plan
from scdesign.solvers import Solution

from . import conformal, effects, permutation, placebo
from .correction import Correction, corrected
from .estimate import Background, Estimate
from .testing import Stages, Test, Verdict

ENDS = ["estimate", "lower", "upper"]


def analyse(
    plan: Plan,
    solution: Solution,
    history: History,
    panel: Panel,
    start: Any,
    test: Test,
    correction: Correction,
) -> Estimate:
    """The work of `Design.estimate`."""
    # 1. Line the panel up with the design.
    table = history.match(plan, panel, needs_fit=correction.wanted or test.name == "placebo")
    periods = table.columns
    labels = {
        "fitting": plan.fit,
        "blank": plan.blank,
        "experiment": experiment_periods(periods, history.periods[-1], start),
    }
    stages = Stages(*map(periods.get_indexer, labels.values()))

    # 2. Estimate: in each period, the synthetic treated outcome less the synthetic control's.
    raw = table.to_numpy()
    outcomes = raw
    if correction.wanted:
        outcomes = corrected(plan, solution, raw, stages.fit, correction.ridge)
    gaps = effects.gaps(solution, outcomes, raw)

    # 3. Test whether the treatment did anything.
    if test.name == "placebo":
        comparison = placebo.compare(plan, solution, outcomes, raw, stages)
        verdict = placebo.run(comparison, stages.experiment, test)
    else:
        verdict = permutation.run(gaps[stages.blank], gaps[stages.experiment], test)
    for doubt in verdict.doubts:
        warn(doubt)

    # 4. Put the results in tables.
    labelled_gaps = pd.Series(gaps, periods, name="gap")
    paths = pd.DataFrame((sides(plan, solution) @ raw).T, periods, SIDES)
    method = _method(test, verdict, correction)
    return Estimate(
        effects=_effects_by_period(labelled_gaps, stages, test.alpha),
        p_value=float(verdict.p_value),
        totals=_totals(verdict, paths["treated"].iloc[stages.experiment]),
        gaps=labelled_gaps,
        blank_gaps=labelled_gaps.iloc[stages.blank],
        unit_effects=_unit_effects(plan, solution, outcomes, periods, stages),
        placebos=_placebos(verdict, periods),
        _background=Background(test, method, _notes(test, verdict, stages), labels, paths, raw),
    )


def _effects_by_period(gaps: pd.Series, stages: Stages, alpha: float) -> pd.DataFrame:
    """Each experiment period's gap, with the paper's conformal interval."""
    estimates = gaps.iloc[stages.experiment]
    width = conformal.half_width(gaps.to_numpy()[stages.blank], alpha)
    return pd.DataFrame(
        {"estimate": estimates, "lower": estimates - width, "upper": estimates + width}
    )


def _totals(verdict: Verdict, treated_outcomes: pd.Series) -> pd.DataFrame:
    """The average effect, its sum over the experiment, and its size beside the outcome."""
    average = np.array([verdict.effect, verdict.lower, verdict.upper])
    without_treatment = treated_outcomes.mean() - verdict.effect
    rows = {
        "average": average,
        "cumulative": average * len(treated_outcomes),
        "percent": effects.percent(average, without_treatment),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=ENDS)


def _unit_effects(
    plan: Plan, solution: Solution, outcomes: np.ndarray, periods: pd.Index, stages: Stages
) -> pd.DataFrame | None:
    gaps = effects.unit_gaps(solution, outcomes)
    if not gaps:
        return None
    table = pd.DataFrame(gaps, periods).iloc[stages.experiment]
    return table.set_axis(plan.units[list(gaps)], axis="columns")


def _placebos(verdict: Verdict, periods: pd.Index) -> pd.DataFrame | None:
    if verdict.rival_scores is None:
        return None
    return pd.DataFrame(verdict.rival_scores.T, periods).rename(columns={0: "design"})


def _method(test: Test, verdict: Verdict, correction: Correction) -> str:
    method = f"{test.alternative} {verdict.method}"
    return f"{method}, on bias-corrected gaps" if correction.wanted else method


def _notes(test: Test, verdict: Verdict, stages: Stages) -> list[str]:
    notes = [*verdict.doubts, *conformal.caveats(len(stages.blank), test.alpha)]
    if test.name == "placebo":
        notes.append(placebo.CAVEAT)
    return notes
