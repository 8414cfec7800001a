"""A design: who is treated, who is compared with them, and how well both fit."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import _estimate, _power, _storage
from ._checks import choice
from ._constraints import Constraints
from ._history import SIDES, History, sides
from ._labels import show
from ._objectives import Objective
from ._panel import Panel
from ._plan import Plan
from ._text import Summarized, Summary, figure, span
from .solvers import Solution, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Design(Summarized):
    """The result of `find_design` or `load_design`. It never changes."""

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
        own, units = self._solution.unit_controls, self._plan.units
        if not own:
            return None
        table = pd.DataFrame([own[j] for j in sorted(own)], units[sorted(own)], units)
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
        plan, history = self._plan, self._history
        fitted, covariates = history.periods.get_indexer(plan.fit), plan.covariates.to_numpy()
        outcomes = np.vstack([history.paths, history.spread])[:, fitted]
        others = np.vstack([sides(plan, self._solution) @ covariates, spread(covariates)])
        names = pd.Index([*plan.fit, *plan.covariates.columns], dtype=object, name="predictor")
        return pd.DataFrame(np.hstack([outcomes, others]).T, names, [*SIDES, "sd"])

    @property
    def fit_quality(self) -> pd.DataFrame:
        """The gap between the two sides, in the fitting and in the blank periods."""
        rows = {}
        for name, periods in (("fitting", self._plan.fit), ("blank", self._plan.blank)):
            if len(periods):
                paths = self._paths().loc[periods]
                gaps = paths["treated"] - paths["control"]
                rms = np.sqrt(np.mean(gaps**2))
                share = _estimate.percent(rms, paths["population"].mean())
                rows[name] = {"mean gap": gaps.mean(), "rms gap": rms, "% of outcome": share}
        return pd.DataFrame.from_dict(rows, orient="index")

    def summary(self) -> Summary:
        """The weights, the balance on the predictors, and the fit in and out of sample."""
        plan, treated, control = self._plan, self.treated, self.control
        proof = f"not proved optimal; no design is below {figure(self.lower_bound)}"
        facts = {
            "objective": f"{plan.objective} = {figure(self.objective_value)}, "
            + ("proved optimal" if self.optimal else proof),
            "fitting periods": span(plan.fit),
            "blank periods": span(plan.blank),
        }
        if plan.constraints.costs is not None:
            facts["cost"] = figure(plan.rules().costs[self._solution.treated > 0].sum())
        largest = control.sort_values(ascending=False, kind="stable").head(5)
        more = f": the largest 5 of {len(control)}" if len(control) > 5 else ""
        tables = {
            "Treated units": treated.to_frame("weight"),
            f"Control units{more}": largest.to_frame("weight"),
            "Balance on the predictors": self._brief_balance(),
            "Gap between the two sides": self.fit_quality,
        }
        title = (
            f"Design: {len(treated)} treated and {len(control)} control, of {len(plan.units)} units"
        )
        return Summary.of(title, facts, tables)

    def plot(self, ax: Axes | None = None, *, kind: str = "paths") -> Axes:
        """Draw both sides' "paths" among the units', their "gaps", or the "weights"."""
        from . import _plots

        choice(kind, "kind", ("paths", "gaps", "weights"))
        if kind == "weights":
            return _plots.weights(ax, self.treated, self.control)
        stages = {"fitting": self._plan.fit, "blank": self._plan.blank}
        if kind == "paths":
            return _plots.paths(ax, self._paths(), stages, self._history.outcomes)
        return _plots.gaps(ax, self._paths().eval("treated - control"), stages)

    def estimate(
        self,
        panel: Panel,
        *,
        start: Any = None,
        alpha: float = 0.05,
        test: str = "permutation",
        alternative: str = "two-sided",
        bias_correction: bool = False,
        correction_ridge: float | None = None,
        norm: float = 1,
        draws: int = 100_000,
        seed: int = 0,
    ) -> _estimate.Estimate:
        """Estimate the effect in each experiment period, and test whether there is any.

        Parameters
        ----------
        panel
            The design's units, in any order, from its history through the experiment.
        start
            The first experiment period. By default it follows the last fitting or blank one.
        test
            "permutation", the paper's test, compares the experiment with the blank periods, and
            assumes that the gaps neither drift nor persist. "placebo" compares it with other
            designs over the same periods, and holds up better on real data.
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
        test_options = _estimate.Test(test, alpha, alternative, norm, draws, seed)
        return _estimate.estimate(
            self, panel, start, test_options, bias_correction, correction_ridge
        )

    def power(
        self,
        lengths: int | Iterable[int] | None = None,
        *,
        effects: Iterable[float] | None = None,
        target: float = 0.8,
        alpha: float = 0.05,
        test: str = "permutation",
        alternative: str = "two-sided",
        panel: Panel | None = None,
        seed: int = 0,
    ) -> _power.Power:
        """How large a constant effect the experiment could detect, from its history alone.

        It assumes that the future will hold no larger surprises than the history did.

        Parameters
        ----------
        lengths
            Numbers of experiment periods. By default, several up to the number of blank periods.
        effects
            The effects at which to draw the power curve, in the outcome's units.
        target
            The power that makes an effect detectable.
        alpha, test, alternative
            As they will be in `estimate`.
        panel
            The history. Only the placebo test on a loaded design needs it.
        """
        test_options = _estimate.Test(test, alpha, alternative, seed=seed)
        return _power.power(self, lengths, effects, target, test_options, panel)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as JSON, for `load_design`. It holds summaries of the outcomes only."""
        _storage.write(path, self._plan, self._solution, self._history, self._search)

    def _positive(self, weights: np.ndarray, name: str) -> pd.Series:
        return pd.Series(weights[weights > 0], self._plan.units[weights > 0], name=name)

    def _paths(self) -> pd.DataFrame:
        return pd.DataFrame(self._history.paths.T, self._history.periods, SIDES)

    def _brief_balance(self) -> pd.DataFrame:
        """The balance, with the fitting periods cut down to their mean and their worst."""
        balance, fitted = self.balance, len(self._plan.fit)
        outcomes = balance.iloc[:fitted]
        misfit = (outcomes["treated"] - outcomes["control"]).abs() / outcomes["sd"]
        worst = int(misfit.fillna(0).round(9).to_numpy().argmax())
        names = ["outcome, mean", f"outcome, worst ({show(outcomes.index[worst])})"]
        brief = pd.DataFrame([outcomes.mean(), outcomes.iloc[worst]], index=names)
        return pd.concat([brief, balance.iloc[fitted:]])


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design that `Design.save` wrote. Its estimates are identical to the original's."""
    return Design(*_storage.read(path))
