"""The synthetic control design against the paper's randomized designs: Tables 1 and 5."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from scdesign.panel.panel import Panel
from scdesign.solvers import standardize
from scdesign.workflow.find import find_design

from .designs import caps
from .experiments import root_mean_square_error, run_designs
from .models import BLANK, FIT, simulate
from .montecarlo import replicate
from .randomized import METHODS, randomized_designs
from .rounding import WALMART_DIGITS, rounded_gaps
from .strata import optimal_strata


def compare_on_simulations(
    seeds: Sequence[int], *, units: int = 15, noise: float = 1.0
) -> pd.DataFrame:
    """Each method's RMSE in the linear model, with a row for each cap and seed."""
    synthetic, _ = run_designs("linear", seeds, units=units, noise=noise)
    randomized = replicate(_simulated_errors, seeds, units=units, noise=float(noise))
    table = _frame(randomized, seeds, caps(units))

    def constrained(version: str) -> pd.Series:
        errors = synthetic["RMSE"].xs(version).xs("Constrained")
        return errors.rename(int, level="parameter").rename_axis(table.index.names)

    table.insert(0, "SC", constrained("replicated"))
    table.insert(1, "SC exact", constrained("exact"))
    return table


def compare_on_panel(
    panel: Panel, *, fit: int, blank: int, sizes: Sequence[int], seeds: Sequence[int]
) -> pd.DataFrame:
    """The same on a panel with no covariates and no effect, as a share of its mean outcome."""
    before, after = np.hsplit(panel.outcomes.to_numpy(), [fit + blank])
    no_covariates = np.empty((len(before), 0))
    no_effects = np.zeros_like(after)
    apart = distances(before, no_covariates)
    stratified = [optimal_strata(apart, size) for size in sizes]
    randomized = [
        [_errors(seed, strata, apart, no_covariates, after, no_effects) for strata in stratified]
        for seed in seeds
    ]
    table = _frame(np.array(randomized), seeds, sizes).drop(columns="REG")
    designs = [find_design(panel, fit=fit, blank=blank, max_treated=size) for size in sizes]

    def synthetic(digits: int | None) -> np.ndarray:
        gaps = np.array([rounded_gaps(design, panel, digits) for design in designs])
        return root_mean_square_error(gaps[:, fit + blank :]).repeat(len(seeds))

    table.insert(0, "SC", synthetic(WALMART_DIGITS))
    table.insert(1, "SC exact", synthetic(None))
    return table / after.mean()


def distances(history: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Euclidean distances between units, on standardised outcomes and covariates."""
    points = standardize(np.hstack([history, covariates]))
    return cdist(points, points)


def _simulated_errors(seed: int, units: int, noise: float) -> np.ndarray:
    """One replication's RMSE, by cap and method."""
    world = simulate("linear", seed, units=units, noise=noise)
    before, after = np.hsplit(world.untreated, [FIT + BLANK])
    apart = distances(before, world.covariates)
    errors = []
    for cap in caps(units):
        strata = optimal_strata(apart, cap)
        errors.append(_errors(seed, strata, apart, world.covariates, after, world.unit_effects))
    return np.array(errors)


def _errors(
    seed: int,
    strata: list[list[int]],
    apart: np.ndarray,
    covariates: np.ndarray,
    untreated: np.ndarray,
    effects: np.ndarray,
) -> np.ndarray:
    """The five methods' RMSE for one draw, against the average effect."""
    weights, treated = randomized_designs(seed, strata, apart, covariates)
    estimates = weights @ untreated + (weights * treated) @ effects
    return root_mean_square_error(estimates - effects.mean(axis=0))


def _frame(results: np.ndarray, seeds: Sequence[int], sizes: Sequence[int]) -> pd.DataFrame:
    """From an array by seed, size and method to a table with a column for each method."""
    index = pd.MultiIndex.from_product([sizes, seeds], names=["cap", "seed"])
    return pd.DataFrame(results.swapaxes(0, 1).reshape(len(index), -1), index, METHODS)
