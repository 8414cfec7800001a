"""The Monte Carlo of the simulation tables: what each design estimates in each replication."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .designs import VERSIONS, design_weights, predictors, rows
from .models import BLANK, FIT, LENGTH, UNITS, simulate
from .montecarlo import replicate

PERIODS = range(FIT + BLANK + 1, FIT + BLANK + LENGTH + 1)
EFFECTS = [f"effect_{t}" for t in PERIODS]
ESTIMATES = [f"estimate_{t}" for t in PERIODS]
POPULATION = ("Population", "")
LEVELS = ["version", "design", "parameter", "seed"]
ALPHA = 0.05


def run_designs(
    model: str, seeds: Sequence[int], *, units: int = 15, noise: float = 1.0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each design's results against the average effect, and against the effect on the treated.

    Both tables have a row for each version of the weights, design, parameter and seed. The first
    has the true average effect as one more design, "Population".
    """
    worlds = [simulate(model, seed, units=units, noise=noise) for seed in seeds]
    # The null model differs from the linear one only after the designs are chosen.
    family = "linear" if model == "null" else model
    weights = replicate(design_weights, seeds, model=family, units=units, noise=float(noise))
    treated, control = weights.transpose(3, 1, 2, 0, 4)  # each by version, row, seed and unit

    average_effects = np.array([world.effects for world in worlds])
    treated_effects = _weighted(treated, [world.unit_effects for world in worlds])
    gaps = _weighted(treated - control, [world.untreated[:, FIT:] for world in worlds])
    gaps[..., BLANK:] += treated_effects
    estimates = gaps[..., BLANK:]
    p_values = np.array([[_p_values(row) for row in version] for version in gaps])

    keys = [(version, *row, seed) for version in VERSIONS for row in rows(units) for seed in seeds]
    index = pd.MultiIndex.from_tuples(keys, names=LEVELS)
    average = _error_table(estimates, average_effects, index)
    average["p_value"] = p_values.ravel()
    # The paper's tables reject below the level, and not at it.
    average["rejection_rate"] = (average["p_value"] < ALPHA).astype(float)
    truth = pd.DataFrame(average_effects, pd.Index(seeds), EFFECTS)
    population = pd.concat({(version, *POPULATION): truth for version in VERSIONS}, names=LEVELS)

    own_truth = pd.DataFrame(treated_effects.reshape(-1, LENGTH), index, EFFECTS)
    on_treated = _error_table(estimates, treated_effects, index)
    return pd.concat([population, average]), pd.concat([own_truth, on_treated], axis="columns")


def _weighted(weights: np.ndarray, tables: list[np.ndarray]) -> np.ndarray:
    """Σⱼ wⱼ Yⱼₜ for each seed's weights and its own table of units by periods."""
    return np.einsum("...sj,sjt->...st", weights, np.array(tables))


def _error_table(estimates: np.ndarray, truth: np.ndarray, index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(estimates.reshape(-1, LENGTH), index, ESTIMATES)
    table["MAE"] = mean_absolute_error(estimates - truth).ravel()
    table["RMSE"] = root_mean_square_error(estimates - truth).ravel()
    return table


def _p_values(gaps: np.ndarray) -> np.ndarray:
    """The permutation test for many rows of gaps at once, over all 252 sets of periods."""
    sets = list(itertools.combinations(range(BLANK + LENGTH), LENGTH))  # the experiment is last
    sums = np.abs(gaps)[:, sets].sum(axis=-1)
    return np.mean(sums >= sums[:, -1:], axis=1)


def mean_absolute_error(misses: np.ndarray) -> np.ndarray:
    """The mean of |τ̂ₜ − τₜ| over the periods, which are the last axis (the paper's Section 5)."""
    return np.abs(misses).mean(axis=-1)


def root_mean_square_error(misses: np.ndarray) -> np.ndarray:
    """The root of the mean of (τ̂ₜ − τₜ)² over the periods (the paper's Section 5)."""
    return np.sqrt((misses**2).mean(axis=-1))


def summarize(results: pd.DataFrame, version: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One version's means over the replications, and their Monte Carlo standard errors."""
    groups = results.xs(version).groupby(["design", "parameter"], sort=False)
    return groups.mean(), groups.sem()


def mirror_images(seeds: Sequence[int]) -> pd.DataFrame:
    """What swapping its two sides does to each weakly-targeted optimum of the linear model.

    By parameter and seed: the relative `rise` in the objective, and the mean squared `change` in
    the estimates.
    """
    stored = replicate(design_weights, seeds, model="linear", units=UNITS, noise=1.0)
    results = {}
    for seed, weights in zip(seeds, stored[:, VERSIONS.index("exact")], strict=True):
        world = simulate("linear", seed)
        points = predictors(world)
        # An estimate less its mirror image's is the gap in the sum of both potential outcomes.
        both = world.treated + world.untreated[:, -LENGTH:]
        for (design, beta), (treated, control) in zip(rows(UNITS), weights, strict=True):
            if design == "Weakly-targeted":
                rise = _rise_on_swapping(treated, control, points, float(beta))
                change = np.mean(((treated - control) @ both) ** 2)
                results[beta, seed] = (rise, change)
    index = pd.MultiIndex.from_tuples(results, names=["parameter", "seed"])
    return pd.DataFrame(results.values(), index, ["rise", "change"])


def _rise_on_swapping(
    treated: np.ndarray, control: np.ndarray, points: np.ndarray, beta: float
) -> float:
    def misfit(weights: np.ndarray) -> float:
        return np.sum((weights @ points) ** 2)

    objective = misfit(treated) + beta * misfit(treated - control)
    return (misfit(control) - misfit(treated)) / objective
