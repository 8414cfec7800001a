"""The result of an analysis, and how it shows itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from scdesign.basics.checks import choice
from scdesign.display.summary import Summarized, Summary, summarize
from scdesign.display.text import readable, span

from . import conformal
from .testing import Test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_TOTAL = (
    "These figures are for one average treated unit, so do not set them against what the whole "
    "experiment cost. For the sum over all treated units, use estimator='forecast' and read .total."
)


class Background(NamedTuple):
    """What the summary and the plots need besides the results."""

    test: Test
    method: str
    notes: list[str]
    stages: dict[str, pd.Index]
    paths: pd.DataFrame  # the outcomes of both sides and of the population
    outcomes: np.ndarray  # every unit's
    treated: int  # how many units were


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Summarized):
    """The result of `Design.estimate`.

    Attributes
    ----------
    effects
        For one average treated unit, the `estimate` in each experiment period, and the `lower` and
        `upper` ends of its interval. With the gap estimator that is the paper's conformal one.
    p_value
        Of the hypothesis that the treatment did nothing.
    totals
        For one average treated unit: the `average` effect in a period, its `cumulative` sum over
        the experiment, and its `percent` of that unit's outcome without the effect. With the
        placebo and randomization tests they are net of what the history predicts, and have an
        interval.
    total
        With the forecast, the extra outcome summed over all treated units and all experiment
        periods, as `estimate`, `lower` and `upper`. This is the figure to set against a cost. Else
        None.
    gaps, blank_gaps
        The estimator's gap in every period, and in the blank periods alone. With the forecast, a
        period of the history shows the error of the forecast made just before it.
    unit_effects
        With the forecast, or in a unit-level design, a column of effects for each treated unit.
        Else None.
    placebos
        With the placebo and randomization tests, each period's surprise over its usual size: a
        column for the "design" and one for each rival. Else None.
    """

    effects: pd.DataFrame
    p_value: float
    totals: pd.DataFrame
    gaps: pd.Series
    blank_gaps: pd.Series
    unit_effects: pd.DataFrame | None
    placebos: pd.DataFrame | None
    _background: Background
    total: pd.Series | None = None

    def summary(self) -> Summary:
        """The test, the overall effects, the effects by period, and what to beware of."""
        alpha = self._background.test.alpha
        level = f"{100 * (1 - alpha):g}%"
        verdict = "rejects" if self.p_value <= alpha else "does not reject"
        facts = {
            "test": self._background.method,
            "p-value": f"{readable(self.p_value)}, which {verdict} “no effect” at {100 * alpha:g}%",
            "blank periods": span(self.blank_gaps.index),
            "experiment periods": span(self.effects.index),
        }
        tables = {}
        periods = len(self.effects)
        if self.total is not None:
            caption = (
                f"Total extra outcome, summed over all {self._background.treated} treated unit(s) "
                f"and {periods} period(s), with a {level} interval"
            )
            tables[caption] = self.total.to_frame().T
        names = {
            "average": "average, in one period",
            "cumulative": f"cumulative, over {periods} period(s)",
            "percent": "percent of its untreated outcome",
        }
        totals = self.totals.dropna(axis="columns", how="all").rename(index=names)
        tables[self._totals_caption(level)] = totals
        caption = f"Effect on one average treated unit, by period, with {level} intervals"
        tables[caption] = self.effects
        if self.unit_effects is not None:
            caption = "Effect on each treated unit, in an average period"
            tables[caption] = self.unit_effects.mean().to_frame("estimate")
        notes = self._background.notes
        if self.total is None and self._background.treated > 1:
            notes = [*notes, NO_TOTAL]
        return summarize("Estimate", facts, tables, notes)

    def _totals_caption(self, level: str) -> str:
        caption = "Effect on one average treated unit"
        if self.placebos is None:
            return caption
        if self.total is None:
            predicted = self.effects["estimate"].mean() - self.totals["estimate"]["average"]
            caption += f", net of the gap of {readable(predicted)} that the history predicts"
        return f"{caption}, with {level} intervals"

    def _interval_label(self) -> str:
        """The level that was asked for, unless the blank periods cannot give it."""
        test = self._background.test
        blanks = len(self._background.stages["blank"])
        if test.name == "permutation" and conformal.too_few(blanks, test.alpha):
            return f"{blanks / (blanks + 1):.0%} interval ({blanks} blank periods)"
        return f"{100 * (1 - test.alpha):g}% interval"

    def plot(self, ax: Axes | None = None, *, kind: str = "gaps") -> Axes:
        """Draw the "gaps" with their intervals, both sides' "paths", or the "placebos"."""
        from scdesign.display import plots

        choice(kind, "kind", ("gaps", "paths", "placebos"))
        background = self._background
        test = background.test
        forecast = test.estimator == "forecast"
        if kind == "paths":
            other = "its forecast without treatment" if forecast else "synthetic control"
            return plots.paths(ax, background.paths, background.stages, background.outcomes, other)
        if kind == "gaps":
            label = "treated − forecast" if forecast else "treated − control"
            interval = self._interval_label()
            return plots.gaps(ax, self.gaps, background.stages, self.effects, interval, label)
        if self.placebos is None:
            raise ValueError("There are no placebos to draw. Estimate with test='placebo'.")
        rivals = "other candidates" if test.name == "randomization" else "placebo designs"
        unit = "usual forecast errors" if forecast else "blank standard deviations"
        return plots.placebos(ax, self.placebos, background.stages, rivals, unit)
