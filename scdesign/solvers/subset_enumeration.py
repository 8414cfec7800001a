"""Subset enumeration: visit every way to fill a node's last slots, and evaluate the best.

Let K be a Gram matrix plus 11′. The squared distance from the target to the affine hull of a set
S is 1 / q − 1, with q = 1′ K_S⁻¹ 1, and it bounds the treated term from below. Adding unit j to S
raises q by r_j² / M_jj, where M is the Schur complement of K_S and r what is left of the vector 1.
"""

from typing import NamedTuple

import numpy as np

from ._numba import kernel
from .meter import LOOP, PRODUCT, STEP, USED, expired
from .problem import EACH_UNIT, POPULATION, TREATED
from .relaxation import evaluate
from .separable import JITTER_MARGIN
from .state import IN, OPEN, OUT, STACK_BYTES, State, admissible, cutoff

JITTER = 1e-12  # keeps K positive definite, as a share of its largest entry
WORST_FIT = 1e6  # stands in for the infinite term of a unit that has no donors
MOST_SLOTS = 8  # with more, the tree always does better
UNREACHABLE = 1e100  # a q that no set reaches, and that can still be multiplied
PAIR = 1.5 * PRODUCT  # the work of testing one pair of units


class Screen(NamedTuple):
    """K, and an offset. No design on S is below 1 / q + offset + a bound on its control term."""

    matrix: np.ndarray
    offset: float
    precision: np.ndarray  # P, for a second bound in the weakly-targeted design


NO_SCREEN = Screen(np.empty((0, 0)), 0.0, np.empty((0, 0)))  # for work that compares no sets


class Walk(NamedTuple):
    """The enumeration's memory. At each level one more unit has joined the set."""

    by_cost: np.ndarray
    order: np.ndarray  # the node's OPEN units, and then those that are IN
    members: np.ndarray  # of the set that is being evaluated
    schur: np.ndarray  # level: the lower triangle of M
    diagonal: np.ndarray  # level: its diagonal
    residual: np.ndarray  # level: r
    slack: np.ndarray  # the diagonal of the matrix that tests pairs
    q: np.ndarray
    spent: np.ndarray  # level: the cost of the set
    left: np.ndarray  # level: how many units may still join. The one after them has just joined.
    evaluating: np.ndarray  # the work that all enumerations have spent on evaluating sets


def new_screen(s: State, precision: np.ndarray) -> Screen:
    """The bound on a set, with all that the objective's other terms are sure to add."""
    linear = s.terms.lambda1 * s.gram.diagonal()
    if s.terms.aim == EACH_UNIT:
        linear = linear + s.terms.xi * np.minimum(s.minima[1:], WORST_FIT)
    certain = linear[s.root != OUT].min()
    # On the simplex c′w ≥ (√c′w)², so a linear term can join K as one more predictor.
    root = np.sqrt(np.maximum(linear - certain, 0))
    matrix = root[:, None] * root
    matrix += s.gram
    matrix += 1
    jitter = JITTER * matrix.diagonal().max()
    matrix.flat[:: len(matrix) + 1] += s.terms.ridge + jitter
    # The jitter adds at most itself to the bound. Twice that covers the rounding too.
    return Screen(matrix, float(certain - 1 - 2 * jitter), precision)


def new_walk(s: State) -> Walk:
    """Room for as many slots as are worth enumerating, and as fit in memory."""
    units = len(s.gram)
    slots = min(s.max_treated, MOST_SLOTS, max(1, int(2 * STACK_BYTES / (8 * units**2))))
    return Walk(
        by_cost=s.costs.argsort(kind="stable"),
        order=np.empty(units, dtype=np.int64),
        members=np.empty(units, dtype=np.int64),
        schur=np.empty((slots, units, units)),
        diagonal=np.empty((slots, units)),
        residual=np.empty((slots, units)),
        slack=np.empty(units),
        q=np.empty(slots),
        spent=np.empty(slots),
        left=np.empty(slots, dtype=np.int64),
        evaluating=np.zeros(1),
    )


@kernel
def enumeration_work(chosen: int, undecided: int, slots: int) -> float:
    """Roughly the work of an enumeration in which no set has to be evaluated."""
    work = (chosen + 1) * _triangle_work(chosen + undecided, PRODUCT)
    sets = 1.0
    for size in range(1, slots + 1):
        sets *= (undecided - size + 1) / size
        # A full set is one test of a pair. Each smaller one starts a loop or two.
        work += sets * (PAIR if size == slots else 1.5 * LOOP)
    return work


@kernel
def enumerate_subsets(
    s: State, screen: Screen, walk: Walk, node: int, slots: int, work_limit: float
) -> bool:
    """Search every set below a node, depth first. Say whether it ended within `work_limit`."""
    meter = s.meter
    until = meter[USED] + work_limit
    status = s.status[node]
    offset = screen.offset + (s.values[node, 1] if s.terms.aim == POPULATION else 0.0)
    needed = _needed(s, offset)
    _begin(s, screen, walk, status)
    level = 0
    size = 0  # how many units have joined the set
    reached = walk.q[0]
    while size >= 0 and meter[USED] < until and not expired(meter):
        before = meter[USED]
        if reached > needed:
            bound = 1 / reached + offset + _choose(s, screen, walk, status, size)
            if bound < cutoff(s) and admissible(s, s.trial):
                evaluate(s, s.trial, cutoff(s), True)
                needed = _needed(s, offset)
        walk.evaluating[0] += meter[USED] - before
        level, size, reached = _next(s, walk, level, slots, needed)
    return size < 0 and not expired(meter)


@kernel
def _begin(s: State, screen: Screen, walk: Walk, status: np.ndarray) -> None:
    """Fill level 0, whose set is the units that are IN."""
    order = walk.order
    count = 0
    for j in walk.by_cost:  # the walk starts from the end, so costly units cut it off early
        if status[j] == OPEN:
            order[count] = j
            count += 1
    undecided = count
    for j in range(len(status)):
        if status[j] == IN:
            order[count] = j
            count += 1
    for a in range(count):
        source = screen.matrix[order[a]]
        row = walk.schur[0, a]
        for b in range(a):
            row[b] = source[order[b]]
        walk.diagonal[0, a] = source[order[a]]
        walk.residual[0, a] = 1.0
    s.meter[USED] += _triangle_work(count, PRODUCT)
    walk.q[0] = 0.0
    walk.spent[0] = 0.0
    for j in range(count - 1, undecided - 1, -1):
        _join(s, walk, 0, 0, j)
        _reduce(s, walk, 0, 0, j)
    walk.left[0] = undecided


@kernel
def _next(s: State, walk: Walk, level: int, slots: int, needed: float) -> tuple[int, int, float]:
    """Walk on to a set that has the q `needed`. Return the level, and the set's size and q.

    The size is negative when no set is left.
    """
    while level >= 0 and not expired(s.meter):
        j = walk.left[level] - 1
        if j < 0:
            level -= 1
            continue
        walk.left[level] = j
        s.meter[USED] += STEP
        if walk.spent[level] + s.costs[walk.order[j]] > s.budget:
            continue
        r = walk.residual[level, j]
        reached = walk.q[level] + r * r / walk.diagonal[level, j]
        size = level + 1
        room = slots - size
        if room > 0 and j > 0:
            _join(s, walk, level, size, j)
            if room != 2 or _any_pair(s, walk, level, j, needed - reached):
                if room > 1:  # the last slot needs only r and the diagonal
                    _reduce(s, walk, level, size, j)
                level = size
        if reached > needed:
            return level, size, reached
    return level, -1, 0.0


@kernel
def _join(s: State, walk: Walk, source: int, target: int, j: int) -> None:
    """Add unit j to one level's set, to make another's: all of it but the matrix."""
    column = walk.schur[source, j]
    r = walk.residual[source]
    d = walk.diagonal[source]
    inverse = 1 / d[j]
    share = r[j] * inverse
    walk.q[target] = walk.q[source] + r[j] * share
    walk.spent[target] = walk.spent[source] + s.costs[walk.order[j]]
    walk.left[target] = j
    residual = walk.residual[target]
    diagonal = walk.diagonal[target]
    for a in range(j):
        residual[a] = r[a] - column[a] * share
        diagonal[a] = d[a] - column[a] * column[a] * inverse
    s.meter[USED] += LOOP + PRODUCT * j


@kernel
def _reduce(s: State, walk: Walk, source: int, target: int, j: int) -> None:
    """Make the matrix of the level that unit j has joined."""
    above = walk.schur[source]
    below = walk.schur[target]
    column = above[j]
    inverse = 1 / walk.diagonal[source, j]
    for a in range(j):
        old = above[a]
        new = below[a]
        ratio = column[a] * inverse
        for b in range(a):
            new[b] = old[b] - ratio * column[b]
    s.meter[USED] += _triangle_work(j, PRODUCT)


@kernel
def _any_pair(s: State, walk: Walk, level: int, j: int, lacking: float) -> bool:
    """Whether one or two more units, after j, could raise q by what it lacks.

    They cannot while M − r r′ / lacking is positive definite on them. Most of the time is spent
    here, so the next level's M is tested as it is computed, and is never stored.
    """
    if lacking <= 0:
        return True
    above = walk.schur[level]
    column = above[j]
    inverse = 1 / walk.diagonal[level, j]
    r = walk.residual[level + 1]
    slack = walk.slack
    hits = 0
    for a in range(j):
        slack[a] = walk.diagonal[level + 1, a] - r[a] * r[a] / lacking
        hits += slack[a] <= 0
    for a in range(j):
        row = above[a]
        ratio = column[a] * inverse
        share = r[a] / lacking
        own = slack[a]
        for b in range(a):
            entry = row[b] - ratio * column[b] - share * r[b]
            hits += entry * entry >= own * slack[b]
    s.meter[USED] += _triangle_work(j, PAIR)
    return hits > 0


@kernel
def _triangle_work(rows: int, each: float) -> float:
    return rows * (LOOP + each * rows / 2)


@kernel
def _needed(s: State, offset: float) -> float:
    """The q that a set must pass to have a chance against the best design so far."""
    return 1 / (cutoff(s) - offset) if cutoff(s) > max(offset, 0.0) else UNREACHABLE


@kernel
def _choose(s: State, screen: Screen, walk: Walk, status: np.ndarray, size: int) -> float:
    """Make the set that the walk has reached the trial status. Return what its controls must add.

    In the weakly-targeted design that is at least β / (1′ P_S 1). For the others it is zero here.
    """
    trial = s.trial
    members = walk.members
    for j in range(len(status)):
        trial[j] = IN if status[j] == IN else OUT
    for level in range(size):
        trial[walk.order[walk.left[level]]] = IN
    s.meter[USED] += 2 * (LOOP + STEP * len(status))
    if s.terms.aim != TREATED or screen.precision.size == 0:
        return 0.0
    count = 0
    for j in range(len(status)):
        members[count] = j
        count += trial[j] == IN
    total = 0.0
    for a in range(count):
        for b in range(count):
            total += screen.precision[members[a], members[b]]
    return s.terms.beta * max(0.0, 1 / total - JITTER_MARGIN)
