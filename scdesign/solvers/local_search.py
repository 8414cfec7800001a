"""Local search: good designs, without proof, by adding, dropping and swapping units.

The bound of `subset_enumeration` scores every move at once, and the best few are evaluated.
"""

from typing import NamedTuple

import numpy as np

from ._numba import kernel
from .active_set_qp import NO_UNIT
from .meter import LOOP, PRODUCT, STEP, STOP, USED
from .problem import POPULATION
from .relaxation import evaluate
from .state import IN, OPEN, OUT, RELATIVE_GAIN, State, admissible, copy, count_in, cutoff, to_beat
from .subset_enumeration import Screen

MOVES_PER_MEMBER = 3  # units tried in place of each treated unit
# A perturbation is large enough to leave a local optimum, but keeps most of a good set.
MOST_SWAPS = 4
MOST_ADDITIONS = 3
TRIES = 20  # for each step of a perturbation, since the constraints may refuse most
ACCEPTED_LOSS = 0.4  # the most by which a new start may be worse than the old, as a share
# Park and Miller's random numbers, which need no memory but the last one.
MULTIPLIER = 48271
MODULUS = 2**31 - 1


class Moves(NamedTuple):
    """The local search's memory."""

    current: np.ndarray  # the status that is being improved
    start: np.ndarray  # the one that each perturbation starts from
    members: np.ndarray
    table: np.ndarray
    leaving: np.ndarray  # for each move, who leaves,
    entering: np.ndarray  # who enters,
    scores: np.ndarray  # and the q that it would reach
    seed: np.ndarray


def new_moves(s: State) -> Moves:
    """Room for the moves from any admissible set."""
    units = len(s.gram)
    moves = (s.max_treated + 1) * (MOVES_PER_MEMBER + 1)
    return Moves(
        current=np.zeros(units, dtype=np.int8),
        start=np.zeros(units, dtype=np.int8),
        members=np.zeros(units, dtype=np.int64),
        table=np.empty((s.max_treated + 2, units + s.max_treated + 1)),
        leaving=np.empty(moves, dtype=np.int64),
        entering=np.empty(moves, dtype=np.int64),
        scores=np.empty(moves),
        seed=np.array([MULTIPLIER], dtype=np.int64),
    )


@kernel
def local_search(
    s: State, screen: Screen, m: Moves, exact: bool, patience: float, end: float
) -> None:
    """Descend from `m.current`, perturb, and descend again, while the best design improves.

    With `exact` off, the treated term alone guides the moves, which is far quicker, and only the
    end of each descent is evaluated in full. The search ends after `patience` work without gain, or
    when the meter reads `end`.
    """
    meter = s.meter
    start_value = np.inf
    last_gain = meter[USED]
    if s.best_value[0] == np.inf:  # a small set grows slowly, one move at a time
        _perturb(s, m, 0, min(s.max_treated, len(s.gram) // 2))
    while True:
        best = s.best_value[0]
        value = _descend(s, screen, m, exact, end)
        back_at_start = (
            start_value * (1 - RELATIVE_GAIN) <= value <= start_value * (1 + RELATIVE_GAIN)
        )
        if not exact and not back_at_start:
            copy(m.current, s.trial)
            evaluate(s, s.trial, cutoff(s), True)
        if s.best_value[0] < best:
            last_gain = meter[USED]
        perfect = cutoff(s) <= 0
        if meter[USED] >= min(end, last_gain + patience) or meter[STOP] or perfect:
            break
        # Accepting a slightly worse start lets the search leave a local optimum.
        uniform = _random(m)
        if value <= start_value * (1 + ACCEPTED_LOSS * uniform * uniform):
            copy(m.current, m.start)
            start_value = value
        copy(m.start, m.current)
        swaps = 1 + int(MOST_SWAPS * _random(m))
        additions = 1 + int(MOST_ADDITIONS * _random(m))
        _perturb(s, m, swaps, additions)


@kernel
def _descend(s: State, screen: Screen, m: Moves, exact: bool, end: float) -> float:
    """Make the best-scored move that gains, until none does. Return the value reached."""
    offset = screen.offset + (s.minima[1] if s.terms.aim == POPULATION else 0.0)
    value = evaluate(s, m.current, np.inf, exact)
    listed = 0
    while s.meter[USED] < end and not s.meter[STOP]:
        if listed == 0:
            listed = _list_moves(s, screen, m)
        score = _take_best_move(s, m, listed)
        if score <= 0 or 1 / score + offset >= value:
            break
        if admissible(s, s.trial):
            outcome = evaluate(s, s.trial, to_beat(value), exact)
            if outcome < to_beat(value):
                copy(s.trial, m.current)
                value = outcome
                listed = 0
    return value


@kernel
def _take_best_move(s: State, m: Moves, listed: int) -> float:
    """Strike the best move off the list, make it on the trial status, and return its score."""
    best = 0
    score = 0.0
    for move in range(listed):
        if m.scores[move] > score:
            best = move
            score = m.scores[move]
    s.meter[USED] += STEP * (listed + 4 * len(s.trial))
    if score > 0:
        m.scores[best] = 0.0
        copy(m.current, s.trial)
        if m.leaving[best] != NO_UNIT:
            s.trial[m.leaving[best]] = OUT
        if m.entering[best] != NO_UNIT:
            s.trial[m.entering[best]] = IN
    return score


@kernel
def _random(m: Moves) -> float:
    m.seed[0] = m.seed[0] * MULTIPLIER % MODULUS
    return m.seed[0] / MODULUS


@kernel
def _perturb(s: State, m: Moves, swaps: int, additions: int) -> None:
    """Swap and then add units at random, by steps that each keep the design admissible."""
    status = m.current
    units = len(status)
    for _ in range(TRIES * (swaps + additions)):
        if swaps + additions <= 0:
            break
        s.meter[USED] += 4 * STEP * units
        entering = int(units * _random(m))
        leaving = int(units * _random(m))
        while status[leaving] != IN:
            leaving = (leaving + 1) % units
        if status[entering] == IN:
            continue
        swapping = swaps > 0 and s.root[leaving] == OPEN
        status[entering] = IN
        status[leaving] = OUT if swapping else IN
        allowed = admissible(s, status)
        if not allowed:
            status[entering] = OUT
            status[leaving] = IN
        if allowed and swapping:
            swaps -= 1
        elif allowed or swaps == 0:  # an addition that is refused is not tried again
            additions -= 1


@kernel
def _list_moves(s: State, screen: Screen, m: Moves) -> int:
    """List the best moves for each member that may leave, and for none. Return their number."""
    status = m.current
    units = len(status)
    size, cost = count_in(s, status)
    if not _eliminate(s, screen, m, size):
        return 0
    table = m.table
    ones = units + size  # the column of K_S⁻¹ 1
    q = 0.0
    for a in range(size):
        q += table[a, ones]

    listed = 0
    for a in range(size + 1):  # the last turn drops nobody
        dropping = a < size
        leaving = m.members[a] if dropping else NO_UNIT
        barred = s.root[leaving] == IN if dropping else size == s.max_treated
        if barred:
            continue
        inverse = 1 / table[a, units + a] if dropping else 0.0
        share = table[a, ones] * inverse
        kept = q - table[a, ones] * share  # q without the member that leaves
        budget_left = s.budget - cost + (s.costs[leaving] if dropping else 0.0)
        for move in range(listed, listed + MOVES_PER_MEMBER + 1):
            m.leaving[move] = leaving
            m.entering[move] = NO_UNIT
            m.scores[move] = 0.0
        if dropping:  # the last of these moves takes nobody in
            m.scores[listed + MOVES_PER_MEMBER] = kept

        row = table[a]
        residual = table[size]
        diagonal = table[size + 1]
        scores = m.scores
        weakest = listed
        for j in range(units):
            new_residual = max(residual[j] + row[j] * share, 0.0)
            score = kept + new_residual * new_residual / (diagonal[j] + row[j] * row[j] * inverse)
            if score <= scores[weakest]:
                continue
            if status[j] == OUT and s.root[j] == OPEN and s.costs[j] <= budget_left:
                m.entering[weakest] = j
                scores[weakest] = score
                for move in range(listed, listed + MOVES_PER_MEMBER):
                    if scores[move] < scores[weakest]:
                        weakest = move
        listed += MOVES_PER_MEMBER + 1
        s.meter[USED] += 8 * LOOP + STEP * units
    return listed


@kernel
def _eliminate(s: State, screen: Screen, m: Moves, size: int) -> bool:
    """Fill the table with K_S⁻¹ [K_S·, I, 1], and below it r and M's diagonal. False if stopped."""
    matrix = screen.matrix
    table = m.table
    units = len(matrix)
    width = units + size + 1
    residual = table[size]
    diagonal = table[size + 1]
    a = 0
    for j in range(units):
        residual[j] = 1.0
        diagonal[j] = matrix[j, j]
        if m.current[j] == IN:
            m.members[a] = j
            copy(matrix[j], table[a])
            a += 1
    for a in range(size + 1):
        for j in range(units, width):
            table[a, j] = j == units + a or j == width - 1

    for a in range(size):
        if s.meter[STOP]:  # with a thousand members, this loop takes seconds
            return False
        line = table[a]
        inverse = 1 / line[m.members[a]]
        for j in range(units):
            diagonal[j] -= line[j] * line[j] * inverse
        for j in range(width):
            line[j] *= inverse
        for b in range(size + 1):
            if b != a:
                other = table[b]
                ratio = other[m.members[a]]
                for j in range(width):
                    other[j] -= ratio * line[j]
        s.meter[USED] += (size + 3) * (LOOP + PRODUCT * width)
    return True
