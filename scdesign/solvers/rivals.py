"""Rivals of a design: other treated sets of its size that fit well and overlap little."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .meter import new_meter
from .problem import Problem, Rules, Solution
from .search import search

CANDIDATES = 4000


def rivals(problem: Problem, treated: np.ndarray, wanted: int) -> Iterator[Solution]:
    """Designs with as many units as `treated`, best fit first, from the treated and their donors.

    No unit is used more often than it takes to reach about `wanted` designs.
    """
    gram, size = problem.predictors @ problem.predictors.T, int(treated.sum())
    pool = treated | problem.rules.donors(treated)
    sets = _candidates(np.flatnonzero(pool), size)
    sets = sets[~treated[sets].all(axis=1)]
    sets = sets[np.argsort(_misfit(gram, sets), kind="stable")]
    # The floor keeps every unit of a set in its design, as every treated unit is in the real one.
    rules = replace(Rules.plain(len(gram), size), can_control=pool, least=size)
    rules = replace(rules, floor=min(0.01, 0.5 / size))
    uses, limit = np.zeros(len(gram)), max(3, wanted * size // pool.sum())
    while len(sets):
        fresh = uses[sets].max(axis=1) < limit
        if not fresh.any():
            limit += 1
            continue
        chosen, sets = (
            np.isin(np.arange(len(gram)), sets[fresh.argmax()]),
            np.delete(sets, fresh.argmax(), axis=0),
        )
        uses += chosen
        fixed = replace(rules, can_treat=chosen)
        yield search(gram, problem.terms, fixed, chosen, new_meter(), 0.0, prove=False)


def _candidates(pool: np.ndarray, size: int) -> np.ndarray:
    """All sets of `size` units, or a fixed random sample where they are too many."""
    if math.comb(len(pool), size) <= CANDIDATES:
        return np.array(list(itertools.combinations(pool, size)))
    draws = max(200, CANDIDATES * 20**2 // max(size, 20) ** 2)
    picks = np.random.default_rng(0).random((draws, len(pool))).argpartition(size)[:, :size]
    return np.unique(np.sort(pool[picks]), axis=0)


def _misfit(gram: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Roughly each set's treated term: the value at its best affine weights, made positive."""
    scale, size, values = gram.trace() / len(gram) or 1.0, sets.shape[1], [np.empty(0)]
    step = 1 + 2_000_000 // size**2
    for part in (sets[first : first + step] for first in range(0, len(sets), step)):
        blocks = gram[part[:, :, None], part[:, None, :]] / scale
        weights = np.linalg.solve(blocks + 1 + 1e-9 * np.eye(size), np.ones(size))
        weights = np.maximum(weights / weights.sum(axis=1, keepdims=True), 0.01 / size)
        weights /= weights.sum(axis=1, keepdims=True)
        values.append(np.einsum("si,sij,sj->s", weights, blocks, weights))
    return np.concatenate(values).round(12)
