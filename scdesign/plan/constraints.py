"""What a design may not do, by the labels of its units and as the solvers' rules."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import number
from scdesign.basics.labels import as_tuple, locate
from scdesign.panel.values import non_negative
from scdesign.solvers import Rules

from .neighbors import Adjacency, read_neighbors

DEFAULT_FLOOR = 0.01  # the smallest weight that shows in a table of two decimals
ROLES = ("must_treat", "never_treat", "never_control")


@dataclass(frozen=True)
class Constraints:
    """Practical limits on a design. Units are named by their labels in the panel.

    Parameters
    ----------
    costs, budget
        Each unit's cost of treatment, and the most that may be spent. A treated unit costs its
        full price, whatever its weight.
    must_treat, never_treat, never_control
        Units whose role is settled.
    neighbors
        Pairs of units that may spill over: when one is treated, the other is no control.
        Or an adjacency DataFrame of zeros and ones, which may cover more units than the panel.
    min_weight
        The least weight of a treated unit. It is 0.01 by default if `min_treated` or `must_treat`
        forces units in, since a vanishing weight would meet those in name only, and else zero.
    """

    costs: Any = None
    budget: float | None = None
    must_treat: Any = ()
    never_treat: Any = ()
    never_control: Any = ()
    neighbors: Any = ()
    min_weight: float | None = None

    def __post_init__(self) -> None:
        tidy: dict[str, Any] = {name: as_tuple(getattr(self, name)) for name in ROLES}
        tidy["neighbors"] = read_neighbors(self.neighbors)
        tidy["costs"] = _copy_of_costs(self.costs)
        for name in ("budget", "min_weight"):
            if getattr(self, name) is not None:
                tidy[name] = number(getattr(self, name), name)
        if self.budget is not None and self.costs is None:
            raise ValueError("budget needs costs. Give costs= with a cost for each unit.")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)


def _copy_of_costs(costs: Any) -> Any:
    """The costs, out of reach of later changes to the caller's own."""
    if isinstance(costs, Mapping | pd.Series):
        return dict(costs.items())
    if isinstance(costs, list | np.ndarray):
        return tuple(np.ravel(costs).tolist())
    return costs


NO_CONSTRAINTS = Constraints()


def read_constraints(given: Any, units: pd.Index) -> Constraints:
    """The constraints for a panel of these units. An adjacency table becomes their pairs."""
    if given is None:
        return NO_CONSTRAINTS
    if not isinstance(given, Constraints):
        raise ValueError(f"constraints is {given!r}. Give Constraints(...) or None.")
    if isinstance(given.neighbors, Adjacency):
        return replace(given, neighbors=given.neighbors.among(units))
    return given


def constrain(rules: Rules, constraints: Constraints, units: pd.Index) -> Rules:
    """Add the constraints to rules that hold the counts and the clusters.

    The budget is the paper's c′d ≤ B (Section 2), where dⱼ is 1 if unit j is treated.
    """
    if constraints is NO_CONSTRAINTS and rules.least == 1:
        return rules

    def named_in(role: str) -> np.ndarray:
        named = np.zeros(len(units), dtype=bool)
        named[locate(units, getattr(constraints, role), role, "unit")] = True
        return named

    ends = [unit for pair in constraints.neighbors for unit in pair]
    pairs = locate(units, ends, "neighbors", "unit").reshape(-1, 2).astype(np.int64)
    if constraints.costs is not None:
        rules = replace(rules, costs=non_negative(constraints.costs, units, "costs"))
    if constraints.budget is not None:
        rules = replace(rules, budget=constraints.budget)
    return replace(
        rules,
        must_treat=named_in("must_treat"),
        can_treat=~named_in("never_treat"),
        can_control=~named_in("never_control"),
        neighbors=np.concatenate([pairs, pairs[:, ::-1]]),
        floor=_floor(constraints, rules.least),
    )


def _floor(constraints: Constraints, least: int) -> float:
    """The least weight of a treated unit."""
    forced = least > 1 or bool(constraints.must_treat)
    if constraints.min_weight is None:
        return DEFAULT_FLOOR if forced else 0.0
    if forced and constraints.min_weight == 0:
        raise ValueError(
            "min_weight is 0, so min_treated and must_treat could be met by weights too small to "
            "matter. Give a positive min_weight, or leave it out."
        )
    return constraints.min_weight
