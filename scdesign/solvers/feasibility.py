"""Finding any admissible treated set, or showing that there is none."""

import numpy as np

from .problem import SLACK, Rules


def admissible_set(rules: Rules) -> np.ndarray | None:
    """A cheap treated set that meets every rule, or None if no set does."""
    treated = _greedy(rules)
    if rules.admits(treated):
        return treated
    return cheapest_set(rules)


def cheapest_set(rules: Rules) -> np.ndarray | None:
    """The admissible set of least cost, by integer programming, or None."""
    from scipy import optimize, sparse

    units, eye = len(rules.costs), sparse.eye_array(len(rules.costs), format="csr")
    if (rules.must_treat & ~rules.can_treat).any():
        return None
    inside = sparse.csr_array((np.ones(units), (rules.cluster, np.arange(units))))
    room = np.floor(rules.shares * SLACK / rules.floor) if rules.floor else np.inf
    first, second = np.concatenate([rules.neighbors.T, [np.arange(units)] * 2], axis=1)
    # The unknowns are "is treated" for each unit, and then "is a control" for each.
    rows = [
        (sparse.hstack([eye[first], eye[second]]), 0, 1),
        (sparse.hstack([inside, 0 * inside]), 1, room),
        (sparse.hstack([0 * inside, inside]), 1, np.inf),
        (np.repeat([1.0, 0.0], units), rules.least, rules.most),
    ]
    if np.any(room < 1) or rules.least > rules.most:
        return None
    answer = optimize.milp(
        np.concatenate([1e4 * rules.costs / (rules.costs.max() or 1), np.zeros(units)]),
        integrality=1,
        bounds=optimize.Bounds(
            np.concatenate([rules.must_treat, np.zeros(units)]),
            np.concatenate([rules.can_treat, rules.can_control]),
        ),
        constraints=[optimize.LinearConstraint(*row) for row in rows],
        options={"mip_rel_gap": 0},
    )
    if answer.x is None or not rules.admits(answer.x[:units] > 0.5):
        return None
    return answer.x[:units] > 0.5


def _greedy(rules: Rules) -> np.ndarray:
    """Set one control aside in each cluster, and treat the cheapest of the other units."""
    treated, donors = rules.must_treat.copy(), rules.donors(rules.must_treat)
    price = np.where(rules.can_treat, rules.costs, np.inf)
    for members in rules.members():
        spared = members[np.where(donors, price, -1)[members].argmax()]
        price[spared] = np.inf
        price[rules.neighbors[rules.neighbors[:, 0] == spared, 1]] = np.inf
        if not treated[members].any():
            treated[members[price[members].argmin()]] = True
    price[treated] = np.inf
    treated[np.argsort(price, kind="stable")[: max(0, rules.least - treated.sum())]] = True
    return treated
