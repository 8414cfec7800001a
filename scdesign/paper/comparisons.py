"""The synthetic control design against the paper's randomized designs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._find import find_design
from .._panel import Panel
from ..solvers import standardize
from .designs import caps
from .experiments import errors, run_designs
from .models import BLANK, FIT, simulate
from .montecarlo import replicate
from .r_language import RStream
from .rounding import rounded_gaps
from .strata import optimal_strata

METHODS = ("RND", "STR", "REG", "1-NN", "5-NN")


def compare_on_simulations(
    seeds: Sequence[int], *, units: int = 15, noise: float = 1.0
) -> pd.DataFrame:
    """Each method's RMSE in the linear model, with a row for each cap and seed."""
    designs = run_designs("linear", seeds, units=units, noise=noise)[0]["RMSE"]
    table = _frame(
        replicate(_simulated_errors, seeds, units=units, noise=float(noise)), seeds, caps(units)
    )
    for position, (name, version) in enumerate((("SC", "replicated"), ("SC exact", "exact"))):
        own = designs.xs(version).xs("Constrained").rename(int, level="parameter")
        table.insert(position, name, own.rename_axis(table.index.names))
    return table


def compare_on_panel(
    panel: Panel, *, fit: int, blank: int, sizes: Sequence[int], seeds: Sequence[int]
) -> pd.DataFrame:
    """The same on a panel with no covariates and no effect, as a share of its mean outcome."""
    before, after = np.hsplit(panel.outcomes.to_numpy(), [fit + blank])
    apart = distances(before, nothing := before[:, :0])
    strata = [optimal_strata(apart, size) for size in sizes]
    results = [
        [_errors(seed, s, apart, nothing, after, 0 * after) for s in strata] for seed in seeds
    ]
    table = _frame(np.array(results), seeds, sizes).drop(columns="REG")
    designs = [find_design(panel, fit=fit, blank=blank, max_treated=size) for size in sizes]
    for position, (name, digits) in enumerate((("SC", 4), ("SC exact", None))):
        gaps = np.array([rounded_gaps(design, panel, digits) for design in designs])
        table.insert(position, name, errors(gaps[:, fit + blank :])[1].repeat(len(seeds)))
    return table / after.mean()


def distances(history: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Euclidean distances between units, on standardised outcomes and covariates."""
    points = standardize(np.hstack([history, covariates]))
    return cdist(points, points)


def _simulated_errors(seed: int, units: int, noise: float) -> np.ndarray:
    world = simulate("linear", seed, units=units, noise=noise)
    before, after = np.hsplit(world.untreated, [FIT + BLANK])
    apart = distances(before, world.covariates)
    strata = [optimal_strata(apart, cap) for cap in caps(units)]
    return np.array(
        [_errors(seed, s, apart, world.covariates, after, world.unit_effects) for s in strata]
    )


def _errors(
    seed: int,
    strata: list[list[int]],
    apart: np.ndarray,
    covariates: np.ndarray,
    untreated: np.ndarray,
    effects: np.ndarray,
) -> np.ndarray:
    """The five methods' RMSE for one draw. Each estimate is a weighted sum of observed outcomes."""
    units, size = len(apart), len(strata)
    treated, picked = np.zeros((2, units), dtype=bool)
    treated[RStream(seed).sample(units, size)] = True
    stream, stratified = RStream(seed), np.zeros(units)
    for members in strata:
        one = members[stream.sample(len(members), 1)[0]]
        stratified[members] = -len(members) / units / (len(members) - 1)
        stratified[one], picked[one] = len(members) / units, True
    regression = np.linalg.pinv(np.column_stack([treated, np.ones(units), covariates]))[0]
    nearest = np.argsort(np.where(treated, np.inf, apart[treated]), kind="stable")[
        :, : units - size
    ]

    def matched(neighbors: int) -> np.ndarray:
        matches = nearest[:, :neighbors].ravel()
        return treated / size - np.bincount(matches, minlength=units) / len(matches)

    weights = np.array([matched(units), stratified, regression, matched(1), matched(5)])
    assigned = np.array([treated, picked, treated, treated, treated])
    return errors(weights @ untreated + (weights * assigned) @ effects - effects.mean(axis=0))[1]


def _frame(results: np.ndarray, seeds: Sequence[int], sizes: Sequence[int]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([sizes, seeds], names=["cap", "seed"])
    return pd.DataFrame(results.swapaxes(0, 1).reshape(len(index), -1), index, METHODS)
