"""Finding any admissible treated set, or showing that there is none."""

import numpy as np

from .problem import SLACK, Rules

LARGEST_COST = 1e4  # costs are scaled to this, far above the integer solver's absolute tolerances


def admissible_set(rules: Rules) -> np.ndarray | None:
    """A cheap treated set that meets every rule, or None if no set does."""
    if len(rules.shares) == 1 and not len(rules.neighbors) and rules.treat_sides_alike():
        return np.arange(len(rules.costs)) == rules.costs.argmin()  # any one unit will do
    treated = _greedy(rules)
    if rules.admits(treated):
        return treated
    return cheapest_set(rules)


def cheapest_set(rules: Rules) -> np.ndarray | None:
    """The admissible set of least cost, by integer programming, or None."""
    from scipy import optimize, sparse

    room = np.floor(rules.shares * SLACK / rules.min_weight) if rules.min_weight else np.inf
    contradictory = (rules.must_treat & ~rules.can_treat).any()
    if contradictory or rules.min_treated > rules.max_treated or np.any(room < 1):
        return None

    # The unknowns are "is treated" for each unit, and then "is a control" for each.
    units = len(rules.costs)
    pick = sparse.eye_array(units, format="csr")
    with_itself = np.repeat(np.arange(units), 2).reshape(-1, 2)
    exclusive = np.concatenate([rules.neighbors, with_itself])
    clashes = sparse.hstack([pick[exclusive[:, 0]], pick[exclusive[:, 1]]])
    by_cluster = sparse.csr_array((np.ones(units), (rules.cluster, np.arange(units))))
    constraints = [
        optimize.LinearConstraint(clashes, 0, 1),
        optimize.LinearConstraint(sparse.hstack([by_cluster, 0 * by_cluster]), 1, room),
        optimize.LinearConstraint(sparse.hstack([0 * by_cluster, by_cluster]), 1, np.inf),
        optimize.LinearConstraint(
            np.repeat([1.0, 0.0], units), rules.min_treated, rules.max_treated
        ),
    ]
    prices = LARGEST_COST * rules.costs / (rules.costs.max() or 1)
    answer = optimize.milp(
        np.concatenate([prices, np.zeros(units)]),
        integrality=1,
        bounds=optimize.Bounds(
            np.concatenate([rules.must_treat, np.zeros(units)]),
            np.concatenate([rules.can_treat, rules.can_control]),
        ),
        constraints=constraints,
        options={"mip_rel_gap": 0},
    )
    if answer.x is None:
        return None
    treated = answer.x[:units] > 0.5
    return treated if rules.admits(treated) else None


def _greedy(rules: Rules) -> np.ndarray:
    """Set one control aside in each cluster, and treat the cheapest of the other units."""
    treated = rules.must_treat.copy()
    donors = rules.donors(treated)
    price = np.where(rules.can_treat, rules.costs, np.inf)
    unit, neighbor = rules.neighbors.T
    for members in rules.members():
        costliest_donor = members[np.where(donors, price, -1)[members].argmax()]
        price[costliest_donor] = np.inf
        price[neighbor[unit == costliest_donor]] = np.inf
        if not treated[members].any():
            treated[members[price[members].argmin()]] = True
    price[treated] = np.inf
    lacking = max(0, rules.min_treated - treated.sum())
    treated[np.argsort(price, kind="stable")[:lacking]] = True
    return treated
