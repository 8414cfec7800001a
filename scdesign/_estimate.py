"""Analysing an experiment: effects by period, a test, and intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import _correction, _permutation, _placebo
from ._checks import choice, count, number, warn
from ._history import SIDES, columns, sides
from ._panel import Panel
from ._periods import experiment_periods
from ._text import Summarized, Summary, figure, span
from .solvers import standardize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._design import Design

TESTS = ("permutation", "placebo")


@dataclass(frozen=True)
class Test:
    """Which test to run, and how."""

    name: str
    alpha: float
    alternative: str = "two-sided"
    norm: float = 1
    draws: int = 100_000
    seed: int = 0

    def __post_init__(self) -> None:
        choice(self.name, "test", TESTS)
        choice(self.alternative, "alternative", ("two-sided", "greater", "less"))
        number(self.alpha, "alpha", zero=False, below=1)
        number(self.norm, "norm", zero=False)
        count(self.draws, "draws")
        count(self.seed, "seed", least=0)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Summarized):
    """The result of `Design.estimate`.

    Attributes
    ----------
    effects
        For each experiment period the gap between the two sides, `estimate`, and the `lower` and
        `upper` ends of the paper's conformal interval.
    p_value
        Of the hypothesis that the treatment did nothing.
    totals
        The `average`, `cumulative` and `percent` effect. With the placebo test they are net of the
        gap that the history predicts, and their interval excludes zero exactly when `p_value` ≤
        alpha. The percentage is of the treated side's outcome without the effect.
    gaps, blank_gaps
        The gap in every period, and in the blank periods alone.
    unit_effects
        In a unit-level design, a column of effects for each treated unit. Else None.
    placebos
        With the placebo test, each period's gap less what the history predicts, in blank standard
        deviations: a column for the "design" and one for each placebo. Else None.
    """

    effects: pd.DataFrame
    p_value: float
    totals: pd.DataFrame
    gaps: pd.Series
    blank_gaps: pd.Series
    unit_effects: pd.DataFrame | None
    placebos: pd.DataFrame | None
    _test: Test
    _method: str
    _notes: tuple[str, ...]
    _stages: dict[str, pd.Index]
    _paths: pd.DataFrame
    _outcomes: np.ndarray

    def summary(self) -> Summary:
        """The test, the overall effects, the effects by period, and what to beware of."""
        alpha, level = self._test.alpha, f"{100 * (1 - self._test.alpha):g}%"
        verdict = "rejects" if self.p_value <= alpha else "does not reject"
        facts = {
            "test": self._method,
            "p-value": f"{figure(self.p_value)}, which {verdict} “no effect” at {100 * alpha:g}%",
            "blank periods": span(self.blank_gaps.index),
            "experiment periods": span(self.effects.index),
        }
        overall = "Overall effect"
        if self.placebos is not None:
            usual = self.effects["estimate"].mean() - self.totals["estimate"]["average"]
            overall += f", net of the gap of {figure(usual)} that the history predicts"
            overall += f", with {level} intervals"
        tables = {
            overall: self.totals.dropna(axis="columns", how="all"),
            f"Effect by period, with {level} conformal intervals": self.effects,
        }
        if self.unit_effects is not None:
            tables["Average effect by treated unit"] = self.unit_effects.mean().to_frame("estimate")
        return Summary.of("Estimate", facts, tables, self._notes)

    def plot(self, ax: Axes | None = None, *, kind: str = "gaps") -> Axes:
        """Draw the "gaps" with their intervals, both sides' "paths", or the "placebos"."""
        from . import _plots

        choice(kind, "kind", ("gaps", "paths", "placebos"))
        if kind == "paths":
            return _plots.paths(ax, self._paths, self._stages, self._outcomes)
        if kind == "gaps":
            return _plots.gaps(ax, self.gaps, self._stages, self.effects, self._test.alpha)
        if self.placebos is None:
            raise ValueError("There are no placebos to draw. Estimate with test='placebo'.")
        return _plots.placebos(ax, self.placebos, self._stages)


def estimate(
    design: Design, panel: Panel, start: Any, test: Test, correct: bool, ridge: float | None
) -> Estimate:
    """The work of `Design.estimate`."""
    plan, solution, history = design._plan, design._solution, design._history
    if ridge is not None and not correct:
        raise ValueError(
            "correction_ridge is set, but there is no correction. Add bias_correction=True."
        )
    outcomes = history.match(plan, panel, needs_fit=correct or test.name == "placebo")
    periods, raw = outcomes.columns, outcomes.to_numpy()
    experiment = experiment_periods(periods, history.periods[-1], start)
    blank, during = periods.get_indexer(plan.blank), periods.get_indexer(experiment)
    values = _corrected(design, outcomes, ridge) if correct else raw
    gaps = contrast(solution.treated - solution.control, values, raw)

    placebos, average, interval = None, gaps[during].mean(), [np.nan, np.nan]
    if test.name == "placebo":
        rivals = _placebo.compare(plan, solution, raw, values, periods.get_indexer(plan.fit), blank)
        p_value, average, *interval = rivals.test(during, test.alpha, test.alternative)
        placebos = pd.DataFrame(rivals.scores.T, periods).rename(columns={0: "design"})
        method = f"placebo, against {rivals.count} placebo designs"
        doubts = _placebo.doubts(rivals.count, test.alpha)
    else:
        p_value, method, doubts = _permute(gaps[blank], gaps[during], test)
    for doubt in doubts:
        warn(doubt)

    width = _permutation.half_width(gaps[blank], test.alpha) if len(blank) else np.nan
    ends, overall = ["estimate", "lower", "upper"], np.array([average, *interval])
    paths = pd.DataFrame((sides(plan, solution) @ raw).T, periods, SIDES)
    without_treatment = paths["treated"].iloc[during].mean() - average
    totals = [overall, overall * len(during), percent(overall, without_treatment)]
    own = {j: values[j] - v @ values for j, v in sorted(solution.unit_controls.items())}
    unit_effects = pd.DataFrame(own, periods).iloc[during].set_axis(plan.units[list(own)], axis=1)
    return Estimate(
        effects=pd.DataFrame(gaps[during, None] + [0, -width, width], experiment, ends),
        p_value=float(p_value),
        totals=pd.DataFrame(totals, ["average", "cumulative", "percent"], ends),
        gaps=pd.Series(gaps, periods, name="gap"),
        blank_gaps=pd.Series(gaps[blank], periods[blank], name="gap"),
        unit_effects=unit_effects if own else None,
        placebos=placebos,
        _test=test,
        _method=f"{test.alternative} {method}" + ", on bias-corrected gaps" * bool(correct),
        _notes=(*doubts, *_caveats(len(blank), test)),
        _stages={"fitting": plan.fit, "blank": plan.blank, "experiment": experiment},
        _paths=paths,
        _outcomes=raw,
    )


def contrast(weights: np.ndarray, values: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Gaps by period. One that is mere rounding error is zero, lest a test find meaning in it."""
    gaps = weights @ values
    return np.where(np.abs(gaps) > 1e-13 * (np.abs(weights) @ np.abs(raw)), gaps, 0.0)


def percent(amount: Any, level: float) -> Any:
    """An amount as a percentage of a level, which must be positive for that to mean anything."""
    return 100 * amount / level if level > 0 else amount * np.nan


def _corrected(design: Design, outcomes: pd.DataFrame, ridge: float | None) -> np.ndarray:
    plan = design._plan
    donors = plan.rules().donors(design._solution.treated > 0)
    if donors.sum() < 3:
        raise ValueError(
            f"bias_correction needs three units that may be controls, and there are {donors.sum()}."
            " Estimate without it."
        )
    predictors = standardize(plan.raw_predictors(columns(outcomes, plan.fit)))
    if ridge is None:
        ridge = _correction.choose_penalty(predictors, len(plan.fit), donors)
    penalty = np.array([number(ridge, "correction_ridge", zero=False)])
    return _correction.residuals(predictors, outcomes.to_numpy(), donors, penalty)[0]


def _permute(blank: np.ndarray, during: np.ndarray, test: Test) -> tuple[float, str, list[str]]:
    """The paper's p-value, how it was reached, and any reasons to doubt it."""
    if not len(blank):
        doubt = "The design has no blank periods, so there is no test. Design with blank= set."
        return np.nan, "permutation, not run", [doubt]
    score = _permutation.scores(np.r_[blank, during], test.alternative, test.norm)
    sets = math.comb(len(score), len(during))
    method = f"permutation, sampled from {test.draws:,} sets of periods"
    if _permutation.countable(len(score), len(during)):
        method = f"permutation, exact over {sets:,} sets of periods"
    doubts = _permutation.doubts(len(score), len(during), test.alpha)
    if signs := _permutation.dependence(blank):
        doubts.append(_permutation.DEPENDENCE.format(signs))
    return _permutation.p_value(score, len(during), test.draws, test.seed), method, doubts


def _caveats(blanks: int, test: Test) -> list[str]:
    notes = []
    if 0 < blanks < (1 - test.alpha) * (blanks + 1) - 1e-9:
        notes.append(
            f"With {blanks} blank period(s), a period's interval cannot cover more than "
            f"{blanks / (blanks + 1):.0%} of the time, whatever alpha is."
        )
    if test.name == "placebo":
        notes.append(
            "The placebo test is this project's, not the paper's, and its error rates are measured "
            "rather than proved. The intervals by period still assume that the gaps do not drift."
        )
    return notes
