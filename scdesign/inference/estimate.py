"""The result of an analysis, and how it shows itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from scdesign.basics.checks import choice
from scdesign.display.summary import Summarized, Summary, summarize
from scdesign.display.text import readable, span

from .testing import Test

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Background(NamedTuple):
    """What the summary and the plots need besides the results."""

    test: Test
    method: str
    notes: list[str]
    stages: dict[str, pd.Index]
    paths: pd.DataFrame  # the outcomes of both sides and of the population
    outcomes: np.ndarray  # every unit's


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
    _background: Background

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
        overall = "Overall effect"
        if self.placebos is not None:
            predicted = self.effects["estimate"].mean() - self.totals["estimate"]["average"]
            overall += f", net of the gap of {readable(predicted)} that the history predicts"
            overall += f", with {level} intervals"
        tables = {
            overall: self.totals.dropna(axis="columns", how="all"),
            f"Effect by period, with {level} conformal intervals": self.effects,
        }
        if self.unit_effects is not None:
            tables["Average effect by treated unit"] = self.unit_effects.mean().to_frame("estimate")
        return summarize("Estimate", facts, tables, self._background.notes)

    def plot(self, ax: Axes | None = None, *, kind: str = "gaps") -> Axes:
        """Draw the "gaps" with their intervals, both sides' "paths", or the "placebos"."""
        from scdesign.display import plots

        choice(kind, "kind", ("gaps", "paths", "placebos"))
        background = self._background
        if kind == "paths":
            return plots.paths(ax, background.paths, background.stages, background.outcomes)
        if kind == "gaps":
            return plots.gaps(ax, self.gaps, background.stages, self.effects, background.test.alpha)
        if self.placebos is None:
            raise ValueError("There are no placebos to draw. Estimate with test='placebo'.")
        return plots.placebos(ax, self.placebos, background.stages)
