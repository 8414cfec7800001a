"""The randomized designs that the paper compares itself with (Sections 4 and 5).

Each treats units drawn by lot, and its estimate is a weighted sum of the observed outcomes. So each
function here returns a weight for every unit: positive where it is treated.
"""

import numpy as np

from .r_language import RStream

METHODS = ("RND", "STR", "REG", "1-NN", "5-NN", "unweighted")


def randomized_designs(
    seed: int,
    strata: list[list[int]],
    apart: np.ndarray,
    covariates: np.ndarray,
    population: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the METHODS, the weights of its estimate and the units that it treats.

    Only RND and STR heed the `population` weights. Where those are equal, RND is the last method:
    the plain difference in means.
    """
    units = len(apart)
    treated = np.zeros(units, dtype=bool)
    treated[RStream(seed).sample(units, len(strata))] = True
    by_strata = _stratified(strata, population, RStream(seed))
    nearest = _nearest_controls(treated, apart)
    weights = [
        _inverse_probability(treated, population),
        by_strata,
        _regression(treated, covariates),
        _matched(treated, nearest[:, :1]),
        _matched(treated, nearest[:, :5]),
        _matched(treated, nearest),  # matched with every control
    ]
    assigned = [by_strata > 0 if method == "STR" else treated for method in METHODS]
    return np.array(weights), np.array(assigned)


def _inverse_probability(treated: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Each unit's population weight, over the chance of the side that it fell on."""
    chance = np.count_nonzero(treated) / len(treated)
    return np.where(treated, population / chance, -population / (1 - chance))


def _stratified(strata: list[list[int]], population: np.ndarray, stream: RStream) -> np.ndarray:
    """The same within each stratum, in which one unit is drawn."""
    weights = np.zeros(len(population))
    for members in strata:
        (drawn,) = stream.sample(len(members), 1)
        treated = np.arange(len(members)) == drawn
        weights[members] = _inverse_probability(treated, population[members])
    return weights


def _regression(treated: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """The treatment's coefficient, in least squares with an intercept and the covariates."""
    regressors = np.column_stack([treated, np.ones(len(treated)), covariates])
    return np.linalg.pinv(regressors)[0]


def _nearest_controls(treated: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """For each treated unit, the untreated ones from the nearest to the farthest."""
    controls = np.flatnonzero(~treated)
    return controls[np.argsort(apart[treated][:, controls], kind="stable")]


def _matched(treated: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """The mean over the treated units of each one's outcome less the mean of its matches."""
    uses = np.bincount(matches.ravel(), minlength=len(treated))
    return treated / treated.sum() - uses / matches.size
