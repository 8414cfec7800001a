"""What a design may not do, and why none exists when the rules conflict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ._checks import number
from ._labels import listing, locate, quote
from ._panel import non_negative
from .solvers import Rules, admissible_set, cheapest_set

DEFAULT_FLOOR = 0.01
ROLES = ("must_treat", "never_treat", "never_control")


class Infeasible(ValueError):
    """No design meets all the constraints."""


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
        tidy: dict[str, Any] = {}
        for name in ROLES:
            tidy[name] = _labels(getattr(self, name))
        tidy["neighbors"] = tuple(_labels(pair) for pair in _labels(self.neighbors))
        for pair in tidy["neighbors"]:
            if len(pair) != 2 or pair[0] == pair[1]:
                raise ValueError(
                    f"neighbors holds ({listing(pair)}), which is no pair of two units. "
                    "Give a list of pairs, such as [('Dallas', 'Irving')]."
                )
        if isinstance(self.costs, Mapping | pd.Series):
            tidy["costs"] = dict(self.costs.items())
        elif isinstance(self.costs, list | np.ndarray):
            tidy["costs"] = tuple(np.ravel(self.costs).tolist())
        if self.budget is not None:
            tidy["budget"] = number(self.budget, "budget")
            if self.costs is None:
                raise ValueError("budget needs costs. Give costs= with a cost for each unit.")
        if self.min_weight is not None:
            tidy["min_weight"] = number(self.min_weight, "min_weight")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)


def _labels(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def constrain(rules: Rules, constraints: Constraints, units: pd.Index) -> Rules:
    """Add the constraints to rules that hold the counts and the clusters."""

    def mask(name: str) -> np.ndarray:
        chosen = np.zeros(len(units), dtype=bool)
        chosen[locate(units, getattr(constraints, name), name, "unit")] = True
        return chosen

    ends = (unit for pair in constraints.neighbors for unit in pair)
    pairs = locate(units, ends, "neighbors", "unit").reshape(-1, 2).astype(np.int64)
    forced, floor = rules.least > 1 or bool(constraints.must_treat), constraints.min_weight
    if forced and floor == 0:
        raise ValueError(
            "min_weight is 0, so min_treated and must_treat could be met by weights too small to "
            "matter. Give a positive min_weight, or leave it out."
        )
    if constraints.costs is not None:
        rules = replace(rules, costs=non_negative(constraints.costs, units, "costs"))
    return replace(
        rules,
        must_treat=mask("must_treat"),
        can_treat=~mask("never_treat"),
        can_control=~mask("never_control"),
        neighbors=np.concatenate([pairs, pairs[:, ::-1]]),
        budget=np.inf if constraints.budget is None else constraints.budget,
        floor=DEFAULT_FLOOR * forced if floor is None else floor,
    )


def conflict(rules: Rules, units: pd.Index) -> Infeasible:
    """Name a set of constraints that cannot hold together, none of which is a bystander."""
    both = rules.must_treat & ~rules.can_treat
    if both.any():
        return Infeasible(
            f"must_treat and never_treat both name {listing(units[both])}. Remove it from one."
        )
    pairs = rules.neighbors[: len(rules.neighbors) // 2]
    shown = ", ".join(f"{quote(units[a])} with {quote(units[b])}" for a, b in pairs[:3])
    descriptions = {
        "neighbors": f"neighbors ({shown}{', …' * (len(pairs) > 3)})",
        "can_control": f"never_control ({listing(units[~rules.can_control])})",
        "can_treat": f"never_treat ({listing(units[~rules.can_treat])})",
        "must_treat": f"must_treat ({listing(units[rules.must_treat])})",
        "floor": f"min_weight={rules.floor:g}",
        "least": f"min_treated={rules.least}",
        "most": f"max_treated={rules.most}",
        "budget": f"budget={rules.budget:,.12g}",
    }
    free, reduced, culprits = Rules.plain(len(units)), rules, []
    for name, description in descriptions.items():
        lifted = replace(reduced, **{name: getattr(free, name)})
        if admissible_set(lifted) is None:
            reduced = lifted
        else:
            culprits.append(description)
    clusters = len(rules.shares)
    where = f" in each of the {clusters} clusters" if clusters > 1 else ""
    message = (
        f"No design meets {' together with '.join(culprits)} and still has a treated unit and a "
        f"control{where}, with weights that sum to one."
    )
    cheapest = cheapest_set(replace(rules, budget=np.inf)) if reduced.budget < np.inf else None
    if cheapest is not None:
        cost = rules.costs[cheapest].sum()
        message += f" The cheapest possible design costs {cost:,.12g} ({listing(units[cheapest])})."
    return Infeasible(f"{message} Relax {'one of these' if len(culprits) > 1 else 'it'}.")
