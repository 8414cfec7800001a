"""The synthetic control design against the paper's randomized designs: Tables 1 and 5."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from scdesign import datasets
from scdesign.basics.checks import choice
from scdesign.panel.panel import Panel
from scdesign.solvers import standardize
from scdesign.workflow.find import find_design

from .designs import caps
from .experiments import root_mean_square_error, run_designs
from .models import BLANK, FIT, simulate
from .montecarlo import replicate
from .randomized import METHODS, randomized_designs
from .rounding import rounded_gaps
from .strata import optimal_strata
from .walmart import authors_gaps, round_sales


class _World(NamedTuple):
    """What the randomized designs see, and the outcomes on which they are judged."""

    apart: np.ndarray
    covariates: np.ndarray
    population: np.ndarray
    untreated: np.ndarray  # unit, experiment period
    effects: np.ndarray  # the same


def compare(
    dataset: str, seeds: Sequence[int], *, units: int = 15, noise: float = 1.0
) -> pd.DataFrame:
    """The errors behind Table 5, for "simulation", or behind Table 1, for "walmart"."""
    choice(dataset, "dataset", ("simulation", "walmart"))
    if dataset == "simulation":
        return compare_on_simulations(seeds, units=units, noise=noise)
    stores = round_sales(datasets.walmart())
    return compare_on_panel(stores, fit=100, blank=28, sizes=range(1, 6), seeds=seeds)


def compare_on_simulations(
    seeds: Sequence[int], *, units: int = 15, noise: float = 1.0, model: str = "linear"
) -> pd.DataFrame:
    """Each method's RMSE in a simulated model, with a row for each cap and seed."""
    synthetic, _ = run_designs(model, seeds, units=units, noise=noise)
    randomized = replicate(_simulated_errors, seeds, model=model, units=units, noise=float(noise))
    table = _frame(randomized, seeds, caps(units))

    def constrained(version: str) -> pd.Series:
        errors = synthetic["RMSE"].xs(version).xs("Constrained")
        return errors.rename(int, level="parameter").rename_axis(table.index.names)

    table.insert(0, "SC", constrained("replicated"))
    table.insert(1, "SC exact", constrained("exact"))
    equal_weights = model in ("linear", "null")
    return table.drop(columns="unweighted") if equal_weights else table


def compare_on_panel(
    panel: Panel, *, fit: int, blank: int, sizes: Sequence[int], seeds: Sequence[int]
) -> pd.DataFrame:
    """The same on a panel with no covariates and no effect, as a share of its mean outcome."""
    before, after = np.hsplit(panel.outcomes.to_numpy(), [fit + blank])
    no_covariates = np.empty((len(before), 0))
    equal_weights = np.full(len(before), 1 / len(before))
    apart = distances(before, no_covariates)
    world = _World(apart, no_covariates, equal_weights, after, np.zeros_like(after))
    stratified = [optimal_strata(apart, size) for size in sizes]
    randomized = [[_errors(seed, strata, world) for strata in stratified] for seed in seeds]
    table = _frame(np.array(randomized), seeds, sizes).drop(columns=["REG", "unweighted"])

    def synthetic(gaps: list[pd.Series]) -> np.ndarray:
        return root_mean_square_error(np.array(gaps)[:, fit + blank :]).repeat(len(seeds))

    designs = [find_design(panel, fit=fit, blank=blank, max_treated=size) for size in sizes]
    table.insert(0, "SC", synthetic([authors_gaps(design, panel) for design in designs]))
    table.insert(1, "SC exact", synthetic([rounded_gaps(d, panel, None) for d in designs]))
    return table / after.mean()


def distances(history: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Euclidean distances between units, on standardised outcomes and covariates."""
    points = standardize(np.hstack([history, covariates]))
    return cdist(points, points)


def _simulated_errors(seed: int, model: str, units: int, noise: float) -> np.ndarray:
    """One replication's RMSE, by cap and method."""
    drawn = simulate(model, seed, units=units, noise=noise)
    before, after = np.hsplit(drawn.untreated, [FIT + BLANK])
    apart = distances(before, drawn.covariates)
    world = _World(apart, drawn.covariates, drawn.weights, after, drawn.unit_effects)
    return np.array([_errors(seed, optimal_strata(apart, cap), world) for cap in caps(units)])


def _errors(seed: int, strata: list[list[int]], world: _World) -> np.ndarray:
    """Each method's RMSE for one draw, against the average effect."""
    weights, treated = randomized_designs(
        seed, strata, world.apart, world.covariates, world.population
    )
    estimates = weights @ world.untreated + (weights * treated) @ world.effects
    return root_mean_square_error(estimates - world.population @ world.effects)


def _frame(results: np.ndarray, seeds: Sequence[int], sizes: Sequence[int]) -> pd.DataFrame:
    """From an array by seed, size and method to a table with a column for each method."""
    index = pd.MultiIndex.from_product([sizes, seeds], names=["cap", "seed"])
    return pd.DataFrame(results.swapaxes(0, 1).reshape(len(index), -1), index, METHODS)
