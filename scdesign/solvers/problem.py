"""What the solvers are asked, and what they answer, as plain arrays."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

POPULATION, TREATED, EACH_UNIT = range(3)  # what the controls aim at
SLACK = 1 + 1e-12  # a sum of costs or of minimum weights may pass its limit by a rounding error

ROUNDING = 1e-15  # a few of a float's last bits


class Terms(NamedTuple):
    """An objective: what the controls aim at, the weight of their term, and the penalties."""

    aim: int = POPULATION
    beta: float = 1.0  # in the weakly-targeted design, and 1 in the others
    xi: float = 1.0  # in the unit-level design, and 1 in the others
    lambda1: float = 0.0
    lambda2: float = 0.0
    ridge: float = 0.0

    @property
    def symmetric(self) -> bool:
        """Whether swapping the two sides leaves the value unchanged."""
        return self.aim == POPULATION and self.lambda1 == self.lambda2

    @property
    def form(self) -> np.ndarray:
        """F, where the quadratic part is Σ F_gh x_g′ G x_h over the treated and control sides."""
        if self.aim != TREATED:
            return np.eye(2)
        cross = self.beta * (1 + self.lambda2)
        return np.array([[1.0 + cross, -cross], [-cross, self.beta]])

    @property
    def convex(self) -> bool:
        """Whether the objective is convex in both sides' weights together."""
        if self.aim != TREATED:
            return True
        return self.beta * self.lambda2 * (1 + self.lambda2) <= SLACK


@dataclass(frozen=True)
class Rules:
    """The constraints, with units as positions.

    `shares` are the clusters' shares of the population.
    """

    can_treat: np.ndarray
    can_control: np.ndarray
    must_treat: np.ndarray
    costs: np.ndarray
    cluster: np.ndarray
    shares: np.ndarray
    neighbors: np.ndarray  # a row for each ordered pair
    max_treated: int
    min_treated: int = 1
    budget: float = np.inf
    min_weight: float = 0.0

    @classmethod
    def plain(cls, units: int, max_treated: int | None = None, min_treated: int = 1) -> "Rules":
        """One cluster, and no constraint but on the number treated."""
        return cls(
            can_treat=np.ones(units, dtype=bool),
            can_control=np.ones(units, dtype=bool),
            must_treat=np.zeros(units, dtype=bool),
            costs=np.zeros(units),
            cluster=np.zeros(units, dtype=np.int64),
            shares=np.ones(1),
            neighbors=np.empty((0, 2), dtype=np.int64),
            max_treated=units - 1 if max_treated is None else max_treated,
            min_treated=min_treated,
        )

    def members(self) -> list[np.ndarray]:
        """The units of each cluster."""
        return [(self.cluster == k).nonzero()[0] for k in range(len(self.shares))]

    def treat_sides_alike(self) -> bool:
        """Whether every design of one cluster stays admissible when its sides are swapped."""
        uncapped = self.max_treated >= len(self.costs) - 1 and self.budget == np.inf
        unforced = self.min_treated == 1 and not self.min_weight and not self.must_treat.any()
        return bool(uncapped and unforced and (self.can_treat & self.can_control).all())

    def count(self, chosen: np.ndarray) -> np.ndarray:
        """How many of the chosen units each cluster has."""
        return np.bincount(self.cluster[chosen], minlength=len(self.shares))

    def donors(self, treated: np.ndarray) -> np.ndarray:
        """Which units may carry control weight beside these treated ones."""
        allowed = self.can_control & ~treated
        unit, neighbor = self.neighbors.T
        allowed[neighbor[treated[unit]]] = False
        return allowed

    def admits(self, treated: np.ndarray) -> bool:
        """Whether some design treats exactly these units."""
        if not self.min_treated <= np.count_nonzero(treated) <= self.max_treated:
            return False
        if self.costs @ treated > self.budget * SLACK:
            return False
        wrong_role = np.where(treated, ~self.can_treat, self.must_treat)
        counts = self.count(treated)
        one_sided = counts * self.count(self.donors(treated)) == 0
        overfull = counts * self.min_weight > self.shares * SLACK
        return not (np.count_nonzero(wrong_role) or np.count_nonzero(one_sided | overfull))

    def within(self, k: int) -> "Rules":
        """The rules of cluster `k` as a problem of its own, with no ties to the others."""
        inside = self.cluster == k
        position = np.cumsum(inside) - 1
        pairs_inside = self.neighbors[inside[self.neighbors].all(axis=1)]
        return replace(
            Rules.plain(int(inside.sum())),
            can_treat=self.can_treat[inside],
            can_control=self.can_control[inside],
            must_treat=self.must_treat[inside],
            costs=self.costs[inside],
            neighbors=position[pairs_inside],
            min_weight=self.min_weight / self.shares[k],
        )


@dataclass(frozen=True)
class Problem:
    """A design problem. Each unit's predictors are measured from its cluster's mean."""

    predictors: np.ndarray
    terms: Terms
    rules: Rules


@dataclass(frozen=True)
class Solution:
    """Weights that sum to one on each side, their objective, and a bound on the optimum."""

    treated: np.ndarray
    control: np.ndarray
    value: float
    bound: float = 0.0
    optimal: bool = False
    unit_controls: dict[int, np.ndarray] = field(default_factory=dict)


def objective_value(problem: Problem, solution: Solution) -> float:
    """The objective from its definition, which keeps digits that a Gram matrix loses.

    With clusters it is the sum of their own objectives, each times the cluster's share of the
    population (the paper's Section 2).
    """
    total = 0.0
    for k, share in enumerate(problem.rules.shares):
        within = (problem.rules.cluster == k) / share
        treated = solution.treated * within
        control = solution.control * within
        total += share * _cluster_value(problem, treated, control, solution.unit_controls)
    return float(total)


def _cluster_value(
    problem: Problem, treated: np.ndarray, control: np.ndarray, own: dict[int, np.ndarray]
) -> float:
    aim, beta, xi, lambda1, lambda2, ridge = problem.terms
    predictors = problem.predictors
    population = 0.0  # the predictors are measured from it
    value = _fitting_error(predictors, population, treated, lambda1) + ridge * treated @ treated
    if aim == EACH_UNIT:
        for j in np.flatnonzero(treated).tolist():
            fit = (
                _fitting_error(predictors, predictors[j], own[j], lambda2) + ridge * own[j] @ own[j]
            )
            value += xi * treated[j] * fit
        return value
    target = treated @ predictors if aim == TREATED else population
    value += beta * _fitting_error(predictors, target, control, lambda2) + ridge * control @ control
    return value


def _fitting_error(
    predictors: np.ndarray, target: np.ndarray | float, weights: np.ndarray, penalty: float
) -> float:
    """‖target − Σⱼ wⱼ Xⱼ‖² + λ Σⱼ wⱼ ‖target − Xⱼ‖² (the paper's Online Appendix OA.1)."""
    used = weights.nonzero()[0]
    offsets = predictors[used] - target
    gap = weights[used] @ offsets
    if not penalty:
        return gap @ gap
    distances = np.einsum("jp,jp->j", offsets, offsets)
    return gap @ gap + penalty * weights[used] @ distances


# --- Scaling and centring the predictors ---


def spread(predictors: np.ndarray) -> np.ndarray:
    """Each predictor's standard deviation across units: zero where only rounding makes it vary."""
    deviation = (predictors - predictors[0]).std(axis=0, ddof=1)
    return np.where(deviation > ROUNDING * np.abs(predictors[0]), deviation, 0.0)


def standardize(predictors: np.ndarray) -> np.ndarray:
    """Predictors in standard deviations. One that is the same for all units becomes zero."""
    deviation = spread(predictors)
    return (predictors - predictors[0]) / np.where(deviation > 0, deviation, np.inf)


def centre(predictors: np.ndarray, weights: np.ndarray, rules: Rules) -> np.ndarray:
    """Xⱼ − X̄ₖ, where X̄ₖ = Σ fⱼ Xⱼ / Σ fⱼ over the unit's cluster (the paper's Section 2)."""
    centred = np.empty(predictors.shape)
    for members in rules.members():
        part = predictors[members] - predictors[members[0]]  # so that equal values cancel exactly
        part -= weights[members] @ part / weights[members].sum()
        centred[members] = part
    return centred
