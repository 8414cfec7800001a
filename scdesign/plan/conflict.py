"""Why no design exists, when the constraints cannot hold together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scdesign.basics.labels import listing, quote
from scdesign.solvers import Rules, admissible_set, cheapest_set

PAIRS_SHOWN = 3


class Infeasible(ValueError):
    """No design meets all the constraints."""


def conflict(rules: Rules, units: pd.Index) -> Infeasible:
    """Name a set of constraints that cannot hold together, none of which is a bystander."""
    both = rules.must_treat & ~rules.can_treat
    if both.any():
        return Infeasible(
            f"must_treat and never_treat both name {listing(units[both])}. Remove it from one."
        )
    culprits = _culprits(rules, _describe(rules, units))
    clusters = len(rules.shares)
    where = f" in each of the {clusters} clusters" if clusters > 1 else ""
    message = (
        f"No design meets {' together with '.join(culprits.values())} and still has a treated unit "
        f"and a control{where}, with weights that sum to one."
    )
    if "budget" in culprits:
        message += _cheapest_design(rules, units)
    remedy = "Relax one of these." if len(culprits) > 1 else "Relax it."
    return Infeasible(f"{message} {remedy}")


def _describe(rules: Rules, units: pd.Index) -> dict[str, str]:
    """Each rule in the user's words, under its name in `Rules`."""
    given = rules.neighbors[: len(rules.neighbors) // 2]  # the second half repeats them, reversed
    pairs = [f"{quote(units[a])} with {quote(units[b])}" for a, b in given[:PAIRS_SHOWN]]
    if len(given) > PAIRS_SHOWN:
        pairs.append("…")
    return {
        "neighbors": f"neighbors ({', '.join(pairs)})",
        "can_control": f"never_control ({listing(units[~rules.can_control])})",
        "can_treat": f"never_treat ({listing(units[~rules.can_treat])})",
        "must_treat": f"must_treat ({listing(units[rules.must_treat])})",
        "floor": f"min_weight={rules.floor:g}",
        "least": f"min_treated={rules.least}",
        "most": f"max_treated={rules.most}",
        "budget": f"budget={rules.budget:,.12g}",
    }


def _culprits(rules: Rules, descriptions: dict[str, str]) -> dict[str, str]:
    """Lift the rules one at a time. One that the conflict survives was a bystander."""
    unconstrained = Rules.plain(len(rules.costs))
    culprits = {}
    for name, description in descriptions.items():
        lifted = replace(rules, **{name: getattr(unconstrained, name)})
        if admissible_set(lifted) is None:
            rules = lifted
        else:
            culprits[name] = description
    return culprits


def _cheapest_design(rules: Rules, units: pd.Index) -> str:
    cheapest = cheapest_set(replace(rules, budget=np.inf))
    if cheapest is None:
        return ""
    cost = rules.costs[cheapest].sum()
    return f" The cheapest possible design costs {cost:,.12g} ({listing(units[cheapest])})."
