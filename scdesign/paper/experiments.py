"""The Monte Carlo of the simulation tables: what each design estimates in each replication."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .designs import VERSIONS, design_weights, predictors, rows
from .models import BLANK, FIT, LENGTH, simulate
from .montecarlo import replicate

PERIODS = range(FIT + BLANK + 1, FIT + BLANK + LENGTH + 1)
EFFECTS = [f"effect_{t}" for t in PERIODS]
ESTIMATES = [f"estimate_{t}" for t in PERIODS]
POPULATION = ("Population", "")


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
    w, v = weights.transpose(3, 1, 2, 0, 4)  # each by version, row, seed and unit

    def weighted(side: np.ndarray, tables: list[np.ndarray]) -> np.ndarray:
        return np.einsum("...sj,sjt->...st", side, np.array(tables))

    gaps = weighted(w - v, [world.untreated[:, FIT:] for world in worlds])
    on_treated = weighted(w, [world.unit_effects for world in worlds])
    gaps[..., BLANK:] += on_treated
    estimates, effects = gaps[..., BLANK:], np.array([world.effects for world in worlds])
    p_values = np.array([[_p_values(row) for row in part] for part in gaps])

    keys = [(version, *row, seed) for version in VERSIONS for row in rows(units) for seed in seeds]
    names = ["version", "design", "parameter", "seed"]
    index = pd.MultiIndex.from_tuples(keys, names=names)

    def table(columns: list[str], *parts: np.ndarray) -> pd.DataFrame:
        values = np.hstack([part.reshape(len(keys), -1) for part in parts])
        return pd.DataFrame(values, index, columns)

    # The paper's tables reject below 0.05, and not at it.
    tested = ["MAE", "RMSE", "p_value", "rejection_rate"]
    average = table(
        ESTIMATES + tested, estimates, *errors(estimates - effects), p_values, p_values < 0.05
    )
    truth = pd.DataFrame(effects, pd.Index(seeds), EFFECTS)
    population = pd.concat({(version, *POPULATION): truth for version in VERSIONS}, names=names)
    columns = EFFECTS + ESTIMATES + tested[:2]
    treated = table(columns, on_treated, estimates, *errors(estimates - on_treated))
    return pd.concat([population, average]), treated


def _p_values(gaps: np.ndarray) -> np.ndarray:
    """The permutation test for many rows of gaps at once, over all 252 sets of periods."""
    sets = list(itertools.combinations(range(BLANK + LENGTH), LENGTH))  # the experiment is last
    sums = np.abs(gaps)[:, sets].sum(axis=-1)
    return np.mean(sums >= sums[:, -1:], axis=1)


def errors(misses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean absolute error and the root mean square error, over the last axis."""
    return np.abs(misses).mean(axis=-1), np.sqrt((misses**2).mean(axis=-1))


def summarize(results: pd.DataFrame, version: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One version's means over the replications, and their Monte Carlo standard errors."""
    groups = results.xs(version).groupby(["design", "parameter"], sort=False)
    return groups.mean(), groups.sem()


def mirror_images(seeds: Sequence[int]) -> pd.DataFrame:
    """What swapping its two sides does to each weakly-targeted optimum of the linear model.

    By parameter and seed: the relative `rise` in the objective, and the mean squared `change` in
    the estimates.
    """
    stored = replicate(design_weights, seeds, model="linear", units=15, noise=1.0)
    results = {}
    for seed, weights in zip(seeds, stored[:, VERSIONS.index("exact")], strict=True):
        world = simulate("linear", seed)
        x, both = predictors(world), world.treated + world.untreated[:, -LENGTH:]
        for (design, beta), (w, v) in zip(rows(15), weights, strict=True):
            if design == "Weakly-targeted":
                ours, theirs, between = (np.sum((side @ x) ** 2) for side in (w, v, w - v))
                rise = (theirs - ours) / (ours + float(beta) * between)
                results[beta, seed] = (rise, np.mean(((w - v) @ both) ** 2))
    index = pd.MultiIndex.from_tuples(results, names=["parameter", "seed"])
    return pd.DataFrame(results.values(), index, ["rise", "change"])
