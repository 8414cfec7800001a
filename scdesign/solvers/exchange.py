"""The exchange search: good designs, without proof, by adding, dropping and swapping units.

The sweep's bound scores every move at once, and only the best few moves are weighed.
"""

import numpy as np

from .compiler import entry, kernel
from .meter import STOP, USED
from .reference import by_reference
from .relaxation import evaluate
from .state import IN, OPEN, OUT, State, admissible, copy, cutoff

BREADTH = 3  # units tried in place of each treated unit
NOBODY = -1


@entry
def exchange(
    state: State,
    matrix: np.ndarray,
    offset: float,
    start: np.ndarray,
    whole: bool,
    patience: float,
    until: float,
) -> None:
    """Descend from `start`, shake, and descend again, while the best design keeps improving.

    With `whole` off, the treated term alone guides the moves, which is far quicker, and only the
    end of each descent is weighed in full. The search ends after `patience` work without gain, or
    when the meter reads `until`.
    """
    s = by_reference(state)
    np.random.seed(int(s.meter[USED]) % 2**31)
    units = len(start)
    home, status, trial = start.copy(), start.copy(), s.trial
    members, moves = np.zeros(units, np.int64), np.zeros((units * (BREADTH + 1), 2), np.int64)
    table, scores = np.empty((s.most + 2, units + s.most + 1)), np.empty(len(moves))
    home_value, improved = np.inf, s.meter[USED]
    _shake(s, status, 0, min(s.most, units // 2) if s.best_value[0] == np.inf else 0)
    while True:
        best = s.best_value[0]
        value, tries = evaluate(s, status, np.inf, whole), 0
        while s.meter[USED] < until and not s.meter[STOP]:
            if tries == 0:
                tries = _score_moves(s, matrix, status, members, table, moves, scores)
            if s.meter[STOP]:
                break
            move = 0
            for other in range(tries):
                move = other if scores[other] > scores[move] else move
            if scores[move] <= 0 or 1 / scores[move] + offset >= value:
                break
            scores[move] = 0.0
            copy(status, trial)
            for j, role in ((moves[move, 0], OUT), (moves[move, 1], IN)):
                if j != NOBODY:
                    trial[j] = role
            if admissible(s, trial):
                limit = value * (1 - 1e-9) - 1e-13
                outcome = evaluate(s, trial, limit, whole)
                if outcome < limit:
                    copy(trial, status)
                    value, tries = outcome, 0
        if not whole and not home_value * (1 - 1e-9) <= value <= home_value * (1 + 1e-9):
            copy(status, trial)
            evaluate(s, trial, cutoff(s), True)
        improved = s.meter[USED] if s.best_value[0] < best else improved
        if s.meter[USED] >= min(until, improved + patience) or s.meter[STOP] or cutoff(s) <= 0:
            return
        # Accepting a slightly worse home lets the walk leave a valley.
        if value <= home_value * (1 + 0.4 * np.random.random() ** 2):
            copy(status, home)
            home_value = value
        copy(home, status)
        _shake(s, status, 1 + int(4 * np.random.random()), 1 + int(3 * np.random.random()))


@kernel
def _shake(s: State, status: np.ndarray, drops: int, adds: int) -> None:
    """Drop and add units at random, by steps that each keep the design admissible."""
    units = len(status)
    for _ in range(20 * (drops + adds)):
        if drops + adds <= 0:
            return
        leaving, entering = int(units * np.random.random()), int(units * np.random.random())
        for _ in range(units):
            leaving = leaving if status[leaving] == IN else (leaving + 1) % units
        s.meter[USED] += 5 * units
        swap = drops > 0 and s.root[leaving] == OPEN
        if status[entering] == OUT:
            status[entering], status[leaving] = IN, OUT if swap else IN
            if admissible(s, status):
                drops, adds = (drops - 1, adds) if swap else (drops, adds - 1)
            else:
                status[entering], status[leaving] = OUT, IN
                adds -= drops == 0


@kernel
def _score_moves(
    s: State,
    matrix: np.ndarray,
    status: np.ndarray,
    members: np.ndarray,
    table: np.ndarray,
    moves: np.ndarray,
    scores: np.ndarray,
) -> int:
    """List the best moves, as who leaves and who enters, with the q that each would reach."""
    units, size, cost = len(status), 0, 0.0
    for j in range(units):
        if status[j] == IN:
            members[size], size, cost = j, size + 1, cost + s.costs[j]
    _eliminate(matrix, members[:size], table, s.meter)
    s.meter[USED] += 200 + (size + 1) * units * (2 + 0.2 * size)
    residual, diagonal, q, count = table[size], table[size + 1], 0.0, 0
    for a in range(size):
        q += table[a, units + size]
    for a in range(size + 1):  # the last turn drops nobody
        leaving = members[a] if a < size else NOBODY
        if s.root[leaving] == IN if a < size else size == s.most:
            continue
        inverse = 1 / table[a, units + a] if a < size else 0.0
        share = table[a, units + size] * inverse
        kept = q - table[a, units + size] * share
        funds = s.budget - cost + (s.costs[leaving] if a < size else 0.0)
        for slot in range(count, count + BREADTH + 1):
            moves[slot, 0], moves[slot, 1], scores[slot] = leaving, NOBODY, 0.0
        scores[count + BREADTH], weakest = kept if a < size else 0.0, count
        for j in range(units):
            pull = max(residual[j] + table[a, j] * share, 0.0)
            score = kept + pull * pull / (diagonal[j] + table[a, j] ** 2 * inverse)
            available = status[j] == OUT and s.root[j] == OPEN and s.costs[j] <= funds
            if score > scores[weakest] and available:
                moves[weakest, 1], scores[weakest] = j, score
                for slot in range(count, count + BREADTH):
                    weakest = slot if scores[slot] < scores[weakest] else weakest
        count += BREADTH + 1
    return count


@kernel
def _eliminate(
    matrix: np.ndarray, members: np.ndarray, table: np.ndarray, meter: np.ndarray
) -> None:
    """Fill `table` with K_S⁻¹ [K_S·, I, 1], the residuals and the Schur diagonal."""
    units, size = len(matrix), len(members)
    width = units + size + 1
    for a in range(size + 1):
        for j in range(units):
            table[a, j] = matrix[members[a], j] if a < size else 1.0
        for j in range(units, width):
            table[a, j] = j - units == a or j == width - 1
    for j in range(units):
        table[size + 1, j] = matrix[j, j]
    for a in range(size):
        if meter[STOP]:  # with a thousand members, this loop takes seconds
            return
        line, diagonal, inverse = table[a], table[size + 1], 1 / table[a, members[a]]
        for j in range(units):
            diagonal[j] -= line[j] * line[j] * inverse
        for j in range(width):
            line[j] *= inverse
        for b in range(size + 1):
            other, ratio = table[b], table[b, members[a]]
            for j in range(width if b != a else 0):
                other[j] -= ratio * line[j]
