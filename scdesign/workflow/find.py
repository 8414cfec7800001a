"""Choosing the treated units and their controls."""

import math
import time
from typing import Any

import numpy as np

from scdesign import solvers
from scdesign.basics.checks import choice, number, warn
from scdesign.panel.panel import Panel
from scdesign.plan.conflict import conflict
from scdesign.plan.constraints import Constraints
from scdesign.plan.objectives import Base, Objective

from .design import Design
from .setting import read_setting

BASE = Base()
# Seconds that stand for no limit. A finite one keeps the thread that listens for Ctrl-C.
FOREVER = 1e9


def find_design(
    panel: Panel,
    objective: Objective = BASE,
    *,
    fit: Any = None,
    blank: Any = None,
    min_treated: int = 1,
    max_treated: int | None = None,
    clusters: Any = None,
    constraints: Constraints | None = None,
    time_limit: float | None = 60,
    solver: str = "auto",
    scale: bool = True,
    predictor_weights: Any = None,
) -> Design:
    """Choose which units to treat, and which to compare them with.

    Finds treated weights w and control weights v, each non-negative and summing to one, with no
    unit on both sides, that minimise the objective. The predictors are the outcomes in the fitting
    periods and the covariates. Where the objective cannot tell the two sides apart and the
    constraints allow it, the side with fewer units is treated.

    Parameters
    ----------
    objective
        `Base`, `WeaklyTargeted`, `UnitLevel` or `Penalized`.
    fit, blank
        The fitting periods, and the blank periods that are held out for the test: lists of labels,
        or counts for the first `fit` periods and the next `blank`. `fit` alone leaves the rest
        blank, and `blank=n` alone means the last n. By default the last quarter is blank.
    min_treated, max_treated
        Limits on the number of treated units, over all clusters.
    clusters
        A cluster for each unit. Each cluster then gets treated units and controls of its own.
    time_limit
        Seconds, not counting the first compilation, or None. The best design so far comes back in
        time, and `optimal` says whether it is proved to be the best.
    solver
        "auto" for the compiled search, "exchange" for its quick part, which does no branching, or
        "cvxpy" for the mixed-integer program in SCIP. That one can overrun `time_limit`, since
        building a large program cannot be interrupted.
    scale
        Whether to divide each predictor by its standard deviation across units.
    predictor_weights
        Multipliers of the predictors' squared gaps, by period or covariate. The default is 1.

    Examples
    --------
    >>> import scdesign as sc
    >>> design = sc.find_design(sc.datasets.texas_housing(), fit=96, blank=31, max_treated=2)
    >>> len(design.treated), design.optimal
    (2, True)
    """
    choice(solver, "solver", solvers.SOLVERS)
    seconds = _read_time_limit(time_limit)
    began = time.monotonic()
    setting = read_setting(
        panel,
        objective,
        fit=fit,
        blank=blank,
        min_treated=min_treated,
        max_treated=max_treated,
        clusters=clusters,
        constraints=constraints,
        scale=scale,
        predictor_weights=predictor_weights,
    )
    elapsed = time.monotonic() - began
    if solver != "cvxpy":
        solvers.warm_up()
    solution = solvers.solve(setting.problem, seconds or FOREVER, solver, elapsed)
    if solution is None:
        raise conflict(setting.problem.rules, setting.plan.units)
    _warn_of_overfitting(setting.problem)
    return setting.design(solution, {"solver": solver, "time_limit": seconds})


def _read_time_limit(time_limit: Any) -> float | None:
    if time_limit is None or time_limit == math.inf:
        return None
    return number(time_limit, "time_limit", zero=False)


def _warn_of_overfitting(problem: solvers.Problem) -> None:
    units = np.bincount(problem.rules.cluster).max()
    predictors = problem.predictors.any(axis=0).sum()
    terms = problem.terms
    penalized = terms.lambda1 or terms.lambda2 or terms.ridge
    if units > predictors and not penalized:
        warn(
            f"There are more units ({units}) than predictors that vary ({predictors}), so many "
            "designs may fit almost perfectly, and a good fit means little. Use more fitting "
            "periods, or add a penalty, as in Penalized(0.01, 0.01)."
        )
