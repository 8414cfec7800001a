"""A backtest's imaginary experiments: a random part of the panel, and a design within it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import is_count
from scdesign.basics.labels import by_unit, locate
from scdesign.panel.panel import Panel
from scdesign.plan.constraints import ROLES, Constraints, read_constraints
from scdesign.plan.objectives import Objective

from .design import Design
from .find import find_design

SHARE_OF_UNITS = 0.8  # leaving some out makes the trials choose different designs


def sample_size(units: int, most: int) -> int:
    """How many units each trial keeps: never fewer than a treated one and a control."""
    return max(2, min(most, int(SHARE_OF_UNITS * units)))


def random_part(panel: Panel, size: int, window: int, random: np.random.Generator) -> Panel:
    """`size` of the units, over `window` periods in a row."""
    rows = np.sort(random.choice(len(panel.units), size, replace=False))
    first = random.integers(len(panel.periods) - window + 1)
    outcomes = panel.outcomes.iloc[rows, first : first + window]
    return Panel(outcomes, panel.covariates.iloc[rows], panel.weights.iloc[rows])


def design_within(
    part: Panel, units: pd.Index, objective: Objective, options: dict[str, Any]
) -> Design:
    """The design of one trial, from options that were written for all the `units`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There are more units|The design's two sides")
        return find_design(part, objective, **_narrowed(options, units, part.units))


def _narrowed(options: dict[str, Any], units: pd.Index, kept: pd.Index) -> dict[str, Any]:
    """The options, cut down to the units that a trial keeps. Bad ones stay, to be refused."""
    narrow = dict(options)
    cap: Any = options.get("max_treated")
    if is_count(cap) and cap < len(units):
        narrow["max_treated"] = min(cap, len(kept) - 1)
    if options.get("clusters") is not None:
        narrow["clusters"] = by_unit(options["clusters"], units, "clusters").loc[kept]
    if isinstance(options.get("constraints"), Constraints):
        narrow["constraints"] = _narrowed_constraints(options["constraints"], units, kept)
    return narrow


def _narrowed_constraints(given: Constraints, units: pd.Index, kept: pd.Index) -> Constraints:
    limits = read_constraints(given, units)

    def all_kept(labels: Any, argument: str) -> bool:
        return units[locate(units, labels, argument, "unit")].isin(kept).all()

    changes: dict[str, Any] = {}
    for role in ROLES:
        changes[role] = [unit for unit in getattr(limits, role) if all_kept([unit], role)]
    changes["neighbors"] = [pair for pair in limits.neighbors if all_kept(pair, "neighbors")]
    if limits.costs is not None:
        changes["costs"] = by_unit(limits.costs, units, "costs").loc[kept]
    return replace(limits, **changes)
