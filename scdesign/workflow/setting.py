"""From a user's panel and arguments to a plan, and from its solution to a `Design`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.panel.panel import Panel, require_panel, tables_of
from scdesign.plan.constraints import read_constraints
from scdesign.plan.history import History
from scdesign.plan.objectives import Objective
from scdesign.plan.periods import split
from scdesign.plan.plan import Plan, read_clusters, read_predictor_weights
from scdesign.solvers import Problem, Solution

from . import fit as fit_tables
from .design import Design


class Setting(NamedTuple):
    """A plan, the problem that it poses, and the history that it was posed on."""

    plan: Plan
    problem: Problem
    periods: pd.Index  # the fitting and the blank ones, in time order
    outcomes: np.ndarray

    def design(self, solution: Solution, search: dict[str, Any]) -> Design:
        """The finished design, with a warning if its two sides are far apart."""
        history = History.of(self.plan, solution, self.periods, self.outcomes)
        for doubt in fit_tables.doubts(self.plan, history):
            warn(doubt)
        return Design(self.plan, solution, history, search)


def read_setting(
    panel: Panel,
    objective: Objective,
    *,
    fit: Any,
    blank: Any,
    max_treated: int | None,
    constraints: Any,
    scale: bool,
    predictor_weights: Any,
    min_treated: int = 1,
    clusters: Any = None,
) -> Setting:
    """Check the arguments, which `find_design` explains."""
    require_panel(panel)
    if not isinstance(objective, Objective):
        raise ValueError(f"objective is {objective!r}. Give one such as Base() or UnitLevel(xi=1).")
    table, covariates, weights = tables_of(panel)
    periods = table.columns
    fitted, held = split(periods, fit, blank)
    fit_periods = periods[fitted]
    plan = Plan(
        weights=weights,
        covariates=covariates,
        fit=fit_periods,
        blank=periods[held],
        objective=objective,
        min_treated=min_treated,
        max_treated=max_treated,
        clusters=read_clusters(clusters, weights.index),
        constraints=read_constraints(constraints, weights.index),
        scale=bool(scale),
        predictor_weights=read_predictor_weights(
            predictor_weights, fit_periods, covariates.columns
        ),
    )
    outcomes = table.to_numpy()
    used = np.sort(np.concatenate([fitted, held]))
    past = periods if len(used) == len(periods) else periods[used]
    return Setting(plan, plan.problem(outcomes[:, fitted]), past, outcomes[:, used])
