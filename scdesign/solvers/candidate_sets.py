"""Treated sets other than the optimal one: placebos, and the candidates for a draw."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .feasibility import admissible_set
from .meter import new_meter
from .problem import SLACK, Problem, Rules, Solution
from .search import fit_set
from .state import effective_cap

CANDIDATES = 4000  # sets to rank: some eighty for each one that is wanted
# Ranking a set takes time with the square of its size, so fewer large sets are drawn.
LARGE_SET = 20
FEWEST_CANDIDATES = 200
MIN_WEIGHT = 0.01  # gives every unit of a set some weight, as every treated unit has
LEAST_USES = 3  # times that a unit may be used, however large the pool
BATCH_CELLS = 2_000_000  # bounds the memory of the ranking
JITTER = 1e-9  # keeps a set of repeated units from being singular
TIE_DIGITS = 12  # errors that agree this far are equal, so that rounding never sets their order

SAMPLE = 20_000  # sets to choose among: its best few hundred are near the best of all
SAMPLE_CELLS = 30_000_000  # bounds the time and the memory where sets are large
SMALLEST_SAMPLE = 1000


# --- Placebos: other sets of a design's size that fit well and overlap little ---


def placebo_designs(problem: Problem, treated: np.ndarray, wanted: int) -> Iterator[Solution]:
    """Designs with as many units as `treated`, best fit first, from the treated and their donors.

    No unit is used more often than it takes to reach about `wanted` designs.
    """
    gram = problem.predictors @ problem.predictors.T
    size = int(treated.sum())
    pool = treated | problem.rules.donors(treated)
    sets = _candidates(np.flatnonzero(pool), size)
    sets = sets[~treated[sets].all(axis=1)]
    _, fit_errors = rough_fits(gram, sets)
    sets = sets[np.argsort(fit_errors, kind="stable")]
    min_weight = min(MIN_WEIGHT, 0.5 / size)  # these sum to a half at most
    rules = replace(
        Rules.plain(len(gram), size), can_control=pool, min_treated=size, min_weight=min_weight
    )
    most_uses = max(LEAST_USES, wanted * size // pool.sum())
    for chosen in _spread_out(sets, len(gram), most_uses):
        fixed = replace(rules, can_treat=chosen)
        yield fit_set(gram, problem.terms, fixed, chosen, new_meter())


def _spread_out(sets: np.ndarray, units: int, most_uses: int) -> Iterator[np.ndarray]:
    """The sets in order, as masks. Those with a much-used unit wait until no others are left."""
    uses = np.zeros(units)
    while len(sets):
        fresh = uses[sets].max(axis=1) < most_uses
        if not fresh.any():
            most_uses += 1
            continue
        first = fresh.argmax()
        chosen = np.isin(np.arange(units), sets[first])
        sets = np.delete(sets, first, axis=0)
        uses += chosen
        yield chosen


def _candidates(pool: np.ndarray, size: int) -> np.ndarray:
    """All sets of `size` units, or a fixed random sample where they are too many."""
    if math.comb(len(pool), size) <= CANDIDATES:
        return np.array(list(itertools.combinations(pool, size)))
    draws = CANDIDATES
    if size > LARGE_SET:
        affordable = CANDIDATES * LARGE_SET**2 // size**2
        draws = max(FEWEST_CANDIDATES, affordable)
    keys = np.random.default_rng(0).random((draws, len(pool)))
    picks = keys.argpartition(size)[:, :size]
    return np.unique(np.sort(pool[picks]), axis=0)


def rough_fits(gram: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each set's best affine weights, made positive, and its treated term at those weights."""
    scale = gram.trace() / len(gram) or 1.0
    size = sets.shape[1]
    batch = 1 + BATCH_CELLS // size**2
    shares = np.empty(sets.shape)
    values = np.empty(len(sets))
    for first in range(0, len(sets), batch):
        part = sets[first : first + batch]
        blocks = gram[part[:, :, None], part[:, None, :]] / scale
        weights = np.linalg.solve(blocks + 1 + JITTER * np.eye(size), np.ones(size))
        weights /= weights.sum(axis=1, keepdims=True)
        weights = np.maximum(weights, MIN_WEIGHT / size)
        weights /= weights.sum(axis=1, keepdims=True)
        shares[first : first + batch] = weights
        values[first : first + batch] = np.einsum("si,sij,sj->s", weights, blocks, weights)
    return shares, values.round(TIE_DIGITS)


# --- The sets that a design may be drawn from ---


def rules_for_largest_size(rules: Rules) -> Rules | None:
    """The rules for sets of one size, the largest that they allow. None if they allow no set."""
    for size in range(effective_cap(rules), 0, -1):
        min_weight = rules.min_weight or min(MIN_WEIGHT, 0.5 / size)
        sized = replace(rules, min_treated=size, max_treated=size, min_weight=min_weight)
        if admissible_set(sized) is not None:
            return sized
    return None


def affordable_sets(rules: Rules) -> np.ndarray:
    """A row of units for each set of `rules.max_treated`: all of them, or a fixed sample.

    They meet the roles and the budget. A set may still leave no donor, so ask `rules.admits`.
    """
    forced = np.flatnonzero(rules.must_treat)
    pool = np.flatnonzero(rules.can_treat & ~rules.must_treat)
    slots = rules.max_treated - len(forced)
    budget_left = rules.budget * SLACK - rules.costs[forced].sum()
    if math.comb(len(pool), slots) <= SAMPLE:
        picks = np.array(list(itertools.combinations(range(len(pool)), slots)), dtype=int)
    else:
        picks = _sample(rules.costs[pool], slots, budget_left)
    picks = picks[rules.costs[pool][picks].sum(axis=1) <= budget_left]
    sets = np.hstack([np.tile(forced, (len(picks), 1)), pool[picks]])
    known = admissible_set(rules)  # in case the rules are so tight that the sample has none
    if known is not None:
        sets = np.vstack([sets, np.flatnonzero(known)])
    return np.unique(np.sort(sets), axis=0)


def _sample(costs: np.ndarray, slots: int, budget_left: float) -> np.ndarray:
    """Fill each set at random, from the units that leave enough money for its remaining slots."""
    draws = int(np.clip(SAMPLE_CELLS / (len(costs) * slots), SMALLEST_SAMPLE, SAMPLE))
    keys = np.random.default_rng(0).random((draws, len(costs)))
    cheapest = np.sort(costs)
    left = np.full(draws, budget_left)
    picks = np.empty((draws, slots), dtype=int)
    for slot in range(slots):
        reserve = cheapest[: slots - slot - 1].sum()
        within_reach = costs <= (left - reserve)[:, None]
        picks[:, slot] = (keys + within_reach).argmax(axis=1)
        keys[np.arange(draws), picks[:, slot]] = -np.inf
        left -= costs[picks[:, slot]]
    return picks
