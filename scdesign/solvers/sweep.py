"""The support sweep: visit every treated set within the cap, and weigh only the promising ones.

Let K be a Gram matrix plus 11′. The squared distance from the target to the affine hull of a set
S is 1 / q − 1, with q = 1′ K_S⁻¹ 1, and it bounds the treated term from below. Adding unit j to S
raises q by r_j² / M_jj, where M is the Schur complement of K_S and r what is left of the vector 1.
"""

import math

import numpy as np

from .compiler import entry, kernel
from .meter import PROVED, USED, expired, hopeless
from .problem import EACH_UNIT, POPULATION
from .reference import by_reference
from .relaxation import evaluate
from .state import IN, OUT, State, admissible, cutoff

NUDGE = 1e-12


def bounding_matrix(s: State) -> tuple[np.ndarray, float]:
    """K, and an offset such that 1 / q + offset is below the objective of every design on S."""
    linear = s.terms.lambda1 * s.gram.diagonal()
    if s.terms.aim == EACH_UNIT:
        linear = linear + s.terms.strength * np.minimum(s.minima[1:], 1e6)
    certain = linear[s.root != OUT].min()
    # On the simplex c′w ≥ (√c′w)², so a linear term can join K as one more predictor.
    root = np.sqrt(np.maximum(linear - certain, 0))
    matrix = np.outer(root, root)
    matrix += s.gram
    matrix += 1
    # The nudge keeps K positive definite. It adds at most itself, so the offset takes it back.
    nudge = NUDGE * matrix.diagonal().max()
    matrix.flat[:: len(matrix) + 1] += s.terms.ridge + nudge
    control = s.minima[1] if s.terms.aim == POPULATION else 0.0
    return matrix, certain + control - 1 - 2 * nudge


def sweep_work(s: State) -> float:
    """Roughly the work of a sweep in which no set has to be weighed."""
    forced = int((s.root == IN).sum())
    units, slots = int((s.root != OUT).sum()) - forced, s.most - forced
    if slots > 40:
        return np.inf
    prices = [0.2, 1.5] + [25.0] * slots  # for a set that is full, one short, or shorter
    return sum(prices[short] * math.comb(units, slots - short) for short in range(slots + 1))


def sweep(s: State) -> bool:
    """Search every admissible treated set, and say whether the search got to the end."""
    matrix, offset = bounding_matrix(s)
    # The walk starts from the last unit. Forced and costly ones go there, to cut it off early.
    order = np.lexsort((s.costs, s.root))[(s.root == OUT).sum() :]
    schur = np.empty((max(1, s.most - 1), len(order), len(order)))
    schur[0] = matrix[np.ix_(order, order)]
    return _walk(s, order, schur, float(offset), sweep_work(s))


@entry
def _walk(state: State, order: np.ndarray, schur: np.ndarray, offset: float, total: float) -> bool:
    """Depth first. At each level, `left[level]` counts the units that may still join the set."""
    s = by_reference(state)
    meter, costs, levels, units = s.meter, s.costs, len(schur), len(order)
    residual, diagonal = np.ones((levels, units)), np.ones((levels, units))
    q, spent, left = np.zeros(levels), np.zeros(levels), np.full(levels, units)
    for j in range(units):
        diagonal[0, j] = schur[0, j, j]
    began, level, needed, meter[PROVED] = meter[USED], 0, _needed(s, offset), 0.0
    while level >= 0 and not hopeless(meter, began):
        r, d, top, last = residual[level], diagonal[level], left[level], level + 1 == levels
        if last and top > 1 and not _any_pair(schur[level], r, d, top, needed - q[level]):
            work = 20 + top * (1.5 + 0.1 * top)
            meter[USED], meter[PROVED], top = meter[USED] + work, meter[PROVED] + work / total, 0
        # Forced units come last in the order, so one that is not on the path has been passed over.
        skipped_forced = top < units - level and s.root[order[units - level - 1]] == IN
        if top == 0 or skipped_forced:
            level -= 1
            continue
        for j in range(top - 1, -1 if last else top - 2, -1):
            left[level], column, cost = j, schur[level, j], spent[level] + costs[order[j]]
            if cost > s.budget:
                continue
            inverse = 1 / d[j]
            reached = q[level] + r[j] * r[j] * inverse
            for k in range(-1, j if last and s.most > 1 else 0):  # -1 stands for no further unit
                gain, price = 0.0, cost
                if k >= 0:
                    ratio, price = column[k] * inverse, cost + costs[order[k]]
                    gain = (r[k] - ratio * r[j]) ** 2 / (d[k] - ratio * column[k])
                if reached + gain > needed and price <= s.budget and not expired(meter):
                    _choose(s, order, left[: level + 1], k)
                    if admissible(s, s.trial):
                        evaluate(s, s.trial, cutoff(s), True)
                        needed = _needed(s, offset)
            work = 4 + j if last else 20.0
            meter[USED], meter[PROVED] = meter[USED] + work, meter[PROVED] + 0.2 * work / total
            if not last:
                for a in range(j):
                    above, below, ratio = schur[level, a], schur[level + 1, a], column[a] * inverse
                    for b in range(a):
                        below[b] = above[b] - ratio * column[b]
                    residual[level + 1, a] = r[a] - ratio * r[j]
                    diagonal[level + 1, a] = d[a] - ratio * column[a]
                level += 1
                q[level], spent[level], left[level] = reached, cost, j
        level -= last
    return level < 0 and not expired(meter)


@kernel
def _any_pair(schur: np.ndarray, r: np.ndarray, d: np.ndarray, top: int, lacking: float) -> bool:
    """Whether two more units could raise q by what it lacks. Nearly all the time is spent here."""
    hits = 0
    for j in range(top):
        row, excess, twice, own = schur[j], r[j] * r[j] - lacking * d[j], 2 * r[j], d[j]
        for k in range(j):
            hits += excess * d[k] + own * r[k] * r[k] >= row[k] * (twice * r[k] - lacking * row[k])
    return hits > 0


@kernel
def _needed(s: State, offset: float) -> float:
    """The q that a set must pass to have a chance against the best design so far."""
    return 1 / (cutoff(s) - offset) if cutoff(s) > max(offset, 0.0) else 1e100


@kernel
def _choose(s: State, order: np.ndarray, path: np.ndarray, extra: int) -> None:
    """Make the trial status treat the units on the path, and one more unless that is negative."""
    for j in range(len(s.trial)):
        s.trial[j] = OUT
    for j in path:
        s.trial[order[j]] = IN
    if extra >= 0:
        s.trial[order[extra]] = IN
    s.meter[USED] += 2 * len(s.trial)
