"""Everything that is settled before the search, and its translation into the solvers' arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import count, number
from scdesign.basics.labels import by_unit, listing, locate, quote
from scdesign.solvers import Problem, Rules, centre, standardize

from .conflict import Infeasible
from .constraints import Constraints, constrain
from .draw import Draw
from .objectives import Objective, WeaklyTargeted, terms_of


@dataclass(frozen=True, eq=False)
class Plan:
    """The units, periods and settings of a design: all that defines it but the outcomes."""

    weights: pd.Series
    covariates: pd.DataFrame
    fit: pd.Index
    blank: pd.Index
    objective: Objective
    min_treated: int
    max_treated: int | None
    clusters: pd.Series | None
    constraints: Constraints
    scale: bool
    predictor_weights: np.ndarray | None
    draw: Draw | None = None

    @property
    def units(self) -> pd.Index:
        """The labels of the units, in the order of every array."""
        return self.weights.index

    @property
    def aims_at_chosen_units(self) -> bool:
        """Whether the treated units were settled beforehand, and the controls aim at them."""
        settled = len(self.constraints.must_treat) == self.max_treated
        return settled and isinstance(self.objective, WeaklyTargeted)

    def problem(self, fitting: np.ndarray) -> Problem:
        """The problem that these fitting-period outcomes pose (the paper's Section 2).

        Unit j's predictors Xⱼ are measured from the population's, X̄ = Σⱼ fⱼ Xⱼ, so that a side
        fits well when its weighted predictors are near zero.
        """
        rules = self.rules()
        predictors = self.raw_predictors(fitting)
        if self.scale:
            predictors = standardize(predictors)
        if self.predictor_weights is not None:
            predictors *= np.sqrt(self.predictor_weights)
        predictors = centre(predictors, self.weights.to_numpy(), rules)
        return Problem(predictors, terms_of(self.objective), rules)

    def raw_predictors(self, fitting: np.ndarray) -> np.ndarray:
        """The fitting periods' outcomes, with the covariates beside them."""
        return np.hstack([fitting, self.covariates.to_numpy()])

    def rules(self) -> Rules:
        """The constraints, by position. The counts are the paper's m̲ ≤ ‖w‖₀ ≤ m̄ (Section 2)."""
        most = self.max_treated
        if most is not None:
            most = self._group_size(most, "max_treated")
        rules = Rules.plain(
            len(self.units), most, self._group_size(self.min_treated, "min_treated")
        )
        if self.clusters is not None:
            rules = self._with_clusters(rules)
        return constrain(rules, self.constraints, self.units)

    def _group_size(self, value: Any, argument: str) -> int:
        size = count(value, argument)
        units = len(self.units)
        if size >= units:
            raise ValueError(
                f"{argument} is {size}, but of {units} units one must stay a control. "
                f"Give {units - 1} or fewer."
            )
        return size

    def _with_clusters(self, rules: Rules) -> Rules:
        """Add each unit's cluster, and each cluster's share Σⱼ fⱼ of the population."""
        cluster, names = pd.factorize(self.clusters)
        sizes = np.bincount(cluster)
        shares = np.bincount(cluster, self.weights.to_numpy())
        poor = (sizes < 2) | (shares == 0)
        if poor.any():
            raise Infeasible(
                f"clusters gives cluster {listing(names[poor])} a single unit, or no "
                "population weight. Merge it with another cluster."
            )
        return replace(rules, cluster=cluster.astype(np.int64), shares=shares)


def read_clusters(clusters: Any, units: pd.Index) -> pd.Series | None:
    """Each unit's cluster."""
    if clusters is None:
        return None
    labels = by_unit(clusters, units, "clusters")
    if labels.ndim != 1:
        raise ValueError("clusters must give one label to each unit. Pass a dict or a Series.")
    if labels.isna().any():
        lost = listing(units[labels.isna()])
        raise ValueError(f"clusters has a missing value for unit {lost}. Give each a cluster.")
    return labels.astype(object)


def read_predictor_weights(given: Any, fit: pd.Index, covariates: pd.Index) -> np.ndarray | None:
    """A weight for each fitting period and then each covariate."""
    if given is None:
        return None
    predictors = len(fit) + len(covariates)
    if isinstance(given, Mapping | pd.Series):
        weights = np.ones(predictors)
        for label, weight in given.items():
            position = _predictor_position(label, fit, covariates)
            weights[position] = number(weight, f"predictor_weights for {quote(label)}")
    elif np.shape(given) == (predictors,):
        weights = np.array([number(weight, "An entry of predictor_weights") for weight in given])
    else:
        raise ValueError(
            f"predictor_weights has shape {np.shape(given)}. Give one weight for each of the "
            f"{len(fit)} fitting periods and {len(covariates)} covariates, or a dict by label."
        )
    if not weights.any():
        raise ValueError("predictor_weights are all zero. Give at least one a positive weight.")
    return weights


def _predictor_position(label: Any, fit: pd.Index, covariates: pd.Index) -> int:
    if label in fit and label in covariates:
        raise ValueError(
            f"predictor_weights names {quote(label)}, which is both a period and a "
            "covariate. Rename the covariate."
        )
    # Only an index of dates alone finds a date that is written as text.
    names = fit if label in fit else pd.Index([*fit, *covariates], dtype=object)
    return locate(names, [label], "predictor_weights", "predictor")[0]
