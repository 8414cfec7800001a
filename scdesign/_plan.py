"""Everything that is settled before the search, and its translation into the solvers' arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ._checks import count, number
from ._constraints import Constraints, Infeasible, constrain
from ._labels import by_unit, listing, locate, quote
from ._objectives import Objective
from .solvers import Problem, Rules, centre, standardize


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

    @property
    def units(self) -> pd.Index:
        """The labels of the units, in the order of every array."""
        return self.weights.index

    def rules(self) -> Rules:
        """The constraints, by position."""
        units = len(self.units)
        most = units - 1 if self.max_treated is None else count(self.max_treated, "max_treated")
        least = count(self.min_treated, "min_treated")
        for name, value in (("max_treated", most), ("min_treated", least)):
            if value >= units:
                raise ValueError(
                    f"{name} is {value}, but of {units} units one must stay a control. "
                    f"Give {units - 1} or fewer."
                )
        rules = replace(Rules.plain(units, most), least=least)
        if self.clusters is not None:
            cluster, names = pd.factorize(self.clusters)
            shares = np.bincount(cluster, self.weights.to_numpy())
            poor = (np.bincount(cluster) < 2) | (shares == 0)
            if poor.any():
                raise Infeasible(
                    f"clusters gives cluster {listing(names[poor])} a single unit, or no "
                    "population weight. Merge it with another cluster."
                )
            rules = replace(rules, cluster=cluster.astype(np.int64), shares=shares)
        return constrain(rules, self.constraints, self.units)

    def raw_predictors(self, fitting: np.ndarray) -> np.ndarray:
        """The fitting periods' outcomes, with the covariates beside them."""
        return np.hstack([fitting, self.covariates.to_numpy()])

    def problem(self, fitting: np.ndarray) -> Problem:
        """The problem that these fitting-period outcomes pose."""
        rules, predictors = self.rules(), self.raw_predictors(fitting)
        if self.scale:
            predictors = standardize(predictors)
        if self.predictor_weights is not None:
            predictors *= np.sqrt(self.predictor_weights)
        predictors = centre(predictors, self.weights.to_numpy(), rules)
        return Problem(predictors, self.objective._terms(), rules)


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
    weights = np.ones(len(fit) + len(covariates))
    if isinstance(given, Mapping | pd.Series):
        names = pd.Index([*fit, *covariates], dtype=object)
        for label, weight in given.items():
            if label in fit and label in covariates:
                raise ValueError(
                    f"predictor_weights names {quote(label)}, which is both a period and a "
                    "covariate. Rename the covariate."
                )
            position = locate(
                fit if label in fit else names, [label], "predictor_weights", "predictor"
            )
            weights[position] = number(weight, f"predictor_weights for {quote(label)}")
    elif np.shape(given) == weights.shape:
        weights[:] = [number(weight, "An entry of predictor_weights") for weight in given]
    else:
        raise ValueError(
            f"predictor_weights has shape {np.shape(given)}. Give one weight for each of the "
            f"{len(fit)} fitting periods and {len(covariates)} covariates, or a dict by label."
        )
    if not weights.any():
        raise ValueError("predictor_weights are all zero. Give at least one a positive weight.")
    return weights
