"""A design: who is treated, who is compared with them, and how well both fit."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import choice
from scdesign.display.summary import Summarized, Summary, summarize
from scdesign.display.text import readable, span
from scdesign.inference.analysis import Experiment, analyse
from scdesign.inference.correction import Correction
from scdesign.inference.estimate import Estimate
from scdesign.inference.power import Power, Question, assess_power
from scdesign.inference.testing import Test, settle
from scdesign.panel.panel import Panel
from scdesign.plan import storage
from scdesign.plan.constraints import Constraints
from scdesign.plan.history import History
from scdesign.plan.objectives import Objective
from scdesign.plan.plan import Plan
from scdesign.plan.schema import Record
from scdesign.solvers import Solution

from . import fit, lottery

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CONTROLS_SHOWN = 5  # in the summary: a design may have hundreds


@dataclass(frozen=True, eq=False, repr=False)
class Design(Summarized):
    """Whom to treat and to compare, as found, drawn or loaded. It never changes."""

    _plan: Plan
    _solution: Solution
    _history: History
    _search: dict[str, Any]

    @property
    def treated(self) -> pd.Series:
        """The treated units' weights, which are positive and sum to one."""
        return self._positive(self._solution.treated, "treated")

    @property
    def control(self) -> pd.Series:
        """The control units' weights, which are positive and sum to one."""
        return self._positive(self._solution.control, "control")

    @property
    def unit_controls(self) -> pd.DataFrame | None:
        """In a unit-level design, a row of control weights for each treated unit. Else None."""
        own = self._solution.unit_controls
        if not own:
            return None
        units = self._plan.units
        treated = sorted(own)
        table = pd.DataFrame([own[j] for j in treated], units[treated], units)
        return table.loc[:, table.any()]

    @property
    def objective(self) -> Objective:
        """What was minimised."""
        return self._plan.objective

    @property
    def constraints(self) -> Constraints:
        """The constraints that the design meets."""
        return self._plan.constraints

    @property
    def objective_value(self) -> float:
        """The objective at these weights, on the scale of the scaled predictors."""
        return self._solution.value

    @property
    def lower_bound(self) -> float:
        """A value that no design under the same constraints can beat."""
        return self._solution.bound

    @property
    def optimal(self) -> bool:
        """Whether the search proved that no design is better."""
        return self._solution.optimal

    @property
    def fit_periods(self) -> pd.Index:
        """The periods whose outcomes chose the weights."""
        return self._plan.fit

    @property
    def blank_periods(self) -> pd.Index:
        """The periods that were held out for the test."""
        return self._plan.blank

    @property
    def balance(self) -> pd.DataFrame:
        """Each predictor's mean on both sides and in the population, and its spread over units."""
        return fit.balance(self._plan, self._solution, self._history)

    @property
    def fit_quality(self) -> pd.DataFrame:
        """The gap between the two sides, in the fitting and in the blank periods."""
        return fit.fit_quality(self._plan, self._history)

    @property
    def shortlist(self) -> pd.DataFrame | None:
        """For a drawn design, a row for each candidate that it was drawn from. Else None.

        A row has the `treated` units and their `weights`, the `objective`, the treated side's usual
        `distance` from the population, and the usual `forecast error` of the estimated effect.
        """
        draw = self._plan.draw
        return None if draw is None else lottery.shortlist(draw, self._plan.units)

    @property
    def seed(self) -> int | None:
        """The seed that a drawn design was drawn with. Else None."""
        return None if self._plan.draw is None else self._plan.draw.seed

    def summary(self) -> Summary:
        """The weights, the balance on the predictors, and the fit in and out of sample."""
        treated = self.treated
        control = self.control
        units = len(self._plan.units)
        title = f"Design: {len(treated)} treated and {len(control)} control, of {units} units"
        largest = control.sort_values(ascending=False, kind="stable").head(CONTROLS_SHOWN)
        caption = "Control units"
        if len(largest) < len(control):
            caption += f": the largest {len(largest)} of {len(control)}"
        tables = {
            "Treated units": treated.to_frame("weight"),
            caption: largest.to_frame("weight"),
            "Balance on the predictors": fit.brief_balance(self.balance, len(self.fit_periods)),
            "Gap between the two sides, for one average unit in one period": self.fit_quality,
        }
        notes = fit.doubts(self._plan, self._history)
        if self._plan.draw is not None:
            tables |= lottery.summary_tables(self._plan.draw, self._plan.units)
            notes.append(lottery.NOTE)
        return summarize(title, self._facts(), tables, notes)

    def plot(self, ax: Axes | None = None, *, kind: str = "paths") -> Axes:
        """Draw both sides' "paths" among the units', their "gaps", or the "weights"."""
        from scdesign.display import plots

        choice(kind, "kind", ("paths", "gaps", "weights"))
        if kind == "weights":
            return plots.weights(ax, self.treated, self.control)
        stages = {"fitting": self._plan.fit, "blank": self._plan.blank}
        paths = self._history.sides_by_period()
        if kind == "paths":
            return plots.paths(ax, paths, stages, self._history.outcomes)
        return plots.gaps(ax, paths["treated"] - paths["control"], stages)

    def estimate(
        self,
        panel: Panel,
        *,
        start: Any = None,
        end: Any = None,
        alpha: float = 0.05,
        test: str | None = None,
        estimator: str | None = None,
        alternative: str = "two-sided",
        other_outcome: bool = False,
        bias_correction: bool = False,
        correction_ridge: float | None = None,
        norm: float = 1,
        draws: int = 100_000,
        seed: int = 0,
    ) -> Estimate:
        """Estimate the effect in each experiment period, and test whether there is any.

        Parameters
        ----------
        panel
            The design's units, in any order, from its history through the experiment.
        start, end
            The first and the last experiment period. By default the experiment follows the last
            fitting or blank period, and runs to the panel's end.
        test
            "permutation", the paper's test, compares the experiment with the blank periods, and
            assumes that the gaps neither drift nor persist. "placebo" compares it with other
            designs over the same periods, and holds up better on real data. "randomization"
            compares a drawn design with the rest of its shortlist, and is exact. That is a drawn
            design's default. Any other's is "permutation" or, with the forecast, "placebo".
        estimator
            "gap", the paper's, is the synthetic treated outcome less the synthetic control's.
            "forecast" sets the treated units against their own forecasts and the other units'
            errors, and also gives `total`. It is a drawn design's default, but cannot go with the
            permutation test.
        other_outcome
            Whether the panel holds another outcome than the design was made on. Its history then
            differs without having been revised.
        alternative
            "two-sided", "greater" or "less".
        bias_correction, correction_ridge
            Whether to remove what a cross-fitted ridge regression on the predictors explains, and
            its penalty, which by default is chosen on the fitting periods.
        norm
            The p of the permutation test's Lp statistic. The default is the mean absolute gap.
        draws, seed
            For sampling permutations, where there are too many to count.
        """
        test, estimator = settle(test, estimator, drawn=self._plan.draw is not None)
        testing = Test(test, alpha, alternative, norm, draws, seed, estimator)
        correction = Correction(bool(bias_correction), correction_ridge)
        experiment = Experiment(panel, start, end, bool(other_outcome))
        return analyse(self._plan, self._solution, self._history, experiment, testing, correction)

    def power(
        self,
        lengths: int | Iterable[int] | None = None,
        *,
        effects: Iterable[float] | None = None,
        target: float = 0.8,
        alpha: float = 0.05,
        test: str | None = None,
        estimator: str | None = None,
        alternative: str = "two-sided",
        proportional: bool = False,
        both_signs: bool = False,
        panel: Panel | None = None,
        seed: int = 0,
    ) -> Power:
        """How large an effect the experiment could detect, from its history alone.

        It assumes that the future will hold no larger surprises than the history did.

        Parameters
        ----------
        lengths
            Numbers of experiment periods. By default, several that the history can speak of.
        effects
            Where to draw the power curve: effects on one average treated unit in one period.
        target
            The power that makes an effect detectable.
        alpha, test, estimator, alternative
            As they will be in `estimate`.
        proportional
            Whether each treated unit's effect is in proportion to its size, as a lift is. By
            default all have the same.
        both_signs
            Whether to average the power against a rise and a fall. They differ for the permutation
            test, where the two sides have drifted apart.
        panel
            The history. A loaded design needs it, but for the permutation test.
        """
        test, estimator = settle(test, estimator, drawn=self._plan.draw is not None)
        testing = Test(test, alpha, alternative, seed=seed, estimator=estimator)
        question = Question(lengths, effects, target, bool(proportional), bool(both_signs))
        return assess_power(self._plan, self._solution, self._history, panel, question, testing)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as JSON, for `load_design`. It holds summaries of the outcomes only."""
        storage.write(path, record_of(self))

    def _positive(self, weights: np.ndarray, name: str) -> pd.Series:
        return pd.Series(weights[weights > 0], self._plan.units[weights > 0], name=name)

    def _facts(self) -> dict[str, str]:
        proof = "proved optimal"
        if not self.optimal:
            proof = f"not proved optimal; no design is below {readable(self.lower_bound)}"
        facts = {
            "objective": f"{self.objective} = {readable(self.objective_value)}, {proof}",
            "fitting periods": span(self.fit_periods),
            "blank periods": span(self.blank_periods),
        }
        if (draw := self._plan.draw) is not None:
            facts["objective"] = f"{self.objective} = {readable(self.objective_value)}"
            facts["drawn"] = (
                f"by lot among {len(draw.candidates)} candidates, with seed {draw.seed}, for an "
                f"experiment of {draw.length} period(s)"
            )
        if self.constraints.costs is not None:
            costs = self._plan.rules().costs
            cost = costs[self._solution.treated > 0].sum()
            facts["cost"] = f"{readable(cost)}, for all treated units together"
        return facts


def record_of(design: Design) -> Record:
    """A design's parts, for the rest of the package. They are no part of its public face."""
    return Record(design._plan, design._solution, design._history, design._search)  # noqa: SLF001


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design that `Design.save` wrote. Its estimates are identical to the original's."""
    return Design(*storage.read(path))
