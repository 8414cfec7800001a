"""The one numerical kernel: a convex quadratic over one simplex, or over two.

With rows x₀ and x₁ of weights, a Gram matrix G and a 2 × 2 form F, it minimises

    Σ_gh F_gh x_g′ G x_h + Σ_g (ridge ‖x_g‖² + linear_g′ x_g) + 2 Σ_j overlap_j x₀ⱼ x₁ⱼ

where each row sums to one, is zero off its allowed units, and is at least `lower`.

The method is a primal active set. In each row one weight, the anchor, absorbs the steps of the
other free weights, so every iterate is feasible and the search can stop at any moment.
"""

from typing import NamedTuple

import numba
import numpy as np

from .compiler import kernel
from .meter import USED, expired

# Both are relative to a Gram matrix whose diagonal averages one.
TOLERANCE = 1e-14
DAMPING = 1e-13


class Quadratic(NamedTuple):
    """A problem, which the caller fills in, and the kernel's scratch space."""

    form: np.ndarray
    linear: np.ndarray
    overlap: np.ndarray
    allowed: np.ndarray
    lower: np.ndarray
    x: np.ndarray  # the warm start, and then the answer
    gradient: np.ndarray
    anchor: np.ndarray
    free: np.ndarray  # row and unit of each free weight
    factor: np.ndarray  # LDL′ of the free weights' Hessian: L, with 1 / D on the diagonal
    vectors: np.ndarray


def new_quadratic(overlap: np.ndarray, rows: int) -> Quadratic:
    """Room for problems of up to `rows` simplices."""
    units = len(overlap)
    form, size = np.zeros((2, 2)), rows * units
    linear, lower, x, gradient = np.zeros((4, 2, units))
    allowed = np.zeros((2, units), dtype=bool)
    anchor, free = np.zeros(2, dtype=np.int64), np.zeros((2, size), dtype=np.int64)
    factor, vectors = np.empty(size * (size + 1) // 2), np.empty((4, size))
    scratch = (gradient, anchor, free, factor, vectors)
    return Quadratic(form, linear, overlap, allowed, lower, x, *scratch)


@kernel
def minimize(
    gram: np.ndarray, ridge: float, q: Quadratic, rows: int, cutoff: float, meter: np.ndarray
) -> float:
    """Improve `q.x` in place and return its value, early if the minimum is at least `cutoff`."""
    row, unit, slope, step = q.free[0], q.free[1], q.vectors[0], q.vectors[1]
    count = _start(gram, q, rows)
    factored, stalls, last, settled = 0, 0, np.inf, count == 0
    while True:
        value = _differentiate(gram, ridge, q, rows)
        meter[USED] += 40 + rows * len(gram) * (2 + 0.12 * count)
        gap, steepest, enter_row, enter_unit = _price(q, rows)
        if settled and value >= last:
            stalls, factored = stalls + 1, 0
        last = min(last, value) if settled else last
        # By convexity, value - gap is a lower bound on the minimum.
        if gap <= 10 * TOLERANCE or value - gap >= cutoff or stalls > 4 or expired(meter):
            return max(value, 0.0)
        if settled and steepest < -TOLERANCE:
            row[count], unit[count] = enter_row, enter_unit
            count += 1
        for a in range(count):
            slope[a] = q.gradient[row[a], unit[a]] - q.gradient[row[a], q.anchor[row[a]]]

        settled = False
        while not settled and not expired(meter):
            if factored < count:
                _extend(gram, ridge, q, factored)
                meter[USED] += 10 + factored * (4 + 0.12 * factored)
                factored += 1
                continue
            _newton(q, count)
            meter[USED] += 30 + count * (10 + 0.5 * count)
            length, blocker = _advance(q, count, step)
            if blocker == count:
                settled = True
            elif blocker < 0:  # an anchor ran out of weight, so the coordinates change
                count, factored = _list_free(q, rows), 0
                break
            else:
                for a in range(count):
                    slope[a] *= 1 - length
                _remove(q, count, blocker)
                count, factored = count - 1, factored - 1


@kernel
def _start(gram: np.ndarray, q: Quadratic, rows: int) -> int:
    """Make the warm start feasible. Without one, begin at the best single unit."""
    for g in range(rows):
        room, spare, best, least = 1.0, 0.0, 0, np.inf
        for j in range(len(gram)):
            q.x[g, j] = max(q.x[g, j] - q.lower[g, j], 0.0) if q.allowed[g, j] else 0.0
            room -= q.lower[g, j]
            spare += q.x[g, j]
            alone = q.form[g, g] * gram[j, j] + q.linear[g, j]
            if q.allowed[g, j] and alone < least:
                best, least = j, alone
        if spare < 1e-9:
            q.x[g, best] += 1.0
            spare += 1.0
        stretch = room / spare if room > 1e-13 else 0.0
        for j in range(len(gram)):
            q.x[g, j] = q.lower[g, j] + stretch * q.x[g, j]
    return _list_free(q, rows)


@kernel
def _list_free(q: Quadratic, rows: int) -> int:
    """Anchor each row at its largest weight, and list the others that are off their bound."""
    count = 0
    for g in range(rows):
        q.anchor[g], largest = -1, 0.0
        for j in range(q.x.shape[1]):
            if q.x[g, j] - q.lower[g, j] > largest:
                q.anchor[g], largest = j, q.x[g, j] - q.lower[g, j]
        for j in range(q.x.shape[1]):
            if q.x[g, j] > q.lower[g, j] and j != q.anchor[g]:
                q.free[0, count], q.free[1, count] = g, j
                count += 1
    return count


@kernel
def _differentiate(gram: np.ndarray, ridge: float, q: Quadratic, rows: int) -> float:
    """Fill in the gradient, and return the value."""
    x, gradient, form, linear, overlap = q.x, q.gradient, q.form, q.linear, q.overlap
    for g in range(2):
        total = gradient[g]
        for j in range(len(gram)):
            total[j] = 0.0
        for i in range(len(gram) if g < rows else 0):
            weight, column = x[g, i], gram[i]
            if weight != 0:
                for j in range(len(gram)):
                    total[j] += weight * column[j]
    value = 0.0
    for j in range(len(gram)):
        first, second = gradient[0, j], gradient[1, j]
        for g in range(rows):
            half = form[g, 0] * first + form[g, 1] * second + ridge * x[g, j]
            half += overlap[j] * x[1 - g, j] * (rows - 1)
            value += x[g, j] * (half + linear[g, j])
            gradient[g, j] = 2 * half + linear[g, j]
    return value


@kernel
def _price(q: Quadratic, rows: int) -> tuple[float, float, int, int]:
    """The duality gap, and the slope, row and unit of the bound weight most worth freeing."""
    gap, steepest, enter_row, enter_unit = 0.0, 0.0, 0, 0
    for g in range(rows):
        if q.anchor[g] < 0:
            continue
        level, least, room = q.gradient[g, q.anchor[g]], 0.0, 0.0
        for j in range(q.x.shape[1]):
            if q.allowed[g, j]:
                slope, spare = q.gradient[g, j] - level, q.x[g, j] - q.lower[g, j]
                gap, room, least = gap + spare * slope, room + spare, min(least, slope)
                if spare <= 0 and slope < steepest:
                    steepest, enter_row, enter_unit = slope, g, j
        gap -= room * least
    return gap, steepest, enter_row, enter_unit


@numba.njit(inline="always")
def _line(q: Quadratic, a: int) -> np.ndarray:
    """Row `a` of the packed triangular factor."""
    return q.factor[a * (a + 1) // 2 :]


@kernel
def _extend(gram: np.ndarray, ridge: float, q: Quadratic, a: int) -> None:
    """Add free weight `a` to the factor.

    Repeated units, or more units than predictors, make the Hessian singular. A trace of damping
    turns each flat direction into a very long step, which the first bound then cuts short.
    """
    g, i, line, scaled = q.free[0, a], q.free[1, a], _line(q, a), q.vectors[2]
    p = q.anchor[g]
    damping = DAMPING * (q.form[g, g] * (gram[i, i] + gram[p, p]) + ridge + 1e-6)
    pivot = q.form[g, g] * (gram[i, i] - 2 * gram[i, p] + gram[p, p]) + 2 * ridge
    for b in range(a):
        h, j, earlier = q.free[0, b], q.free[1, b], _line(q, b)
        r = q.anchor[h]
        entry = q.form[g, h] * (gram[i, j] - gram[i, r] - gram[p, j] + gram[p, r])
        if g == h:
            entry += ridge
        else:
            entry += q.overlap[i] * ((i == j) - (i == r)) - q.overlap[p] * ((p == j) - (p == r))
        for c in range(b):
            entry -= earlier[c] * scaled[c]
        scaled[b], line[b] = entry, entry * earlier[b]
        pivot -= entry * line[b]
    line[a] = 1 / (max(pivot, 0.0) + damping)


@kernel
def _remove(q: Quadratic, count: int, gone: int) -> None:
    """Take a free weight off the list and out of the factor, by a rank-one update."""
    slope, carried, gain = q.vectors[0], q.vectors[2], q.vectors[3]
    weight = 1 / _line(q, gone)[gone]
    for a in range(gone, count - 1):
        q.free[0, a], q.free[1, a], slope[a] = q.free[0, a + 1], q.free[1, a + 1], slope[a + 1]
        old, new = _line(q, a + 1), _line(q, a)
        for b in range(gone):
            new[b] = old[b]
        rest = old[gone]
        for b in range(gone, a):
            rest -= carried[b] * old[b + 1]
            new[b] = old[b + 1] + gain[b] * rest
        pivot = 1 / old[a + 1]
        new[a] = 1 / (pivot + weight * rest * rest)
        carried[a], gain[a] = rest, weight * rest * new[a]
        weight *= pivot * new[a]


@kernel
def _newton(q: Quadratic, count: int) -> None:
    """The step to the minimum over the free weights."""
    slope, step = q.vectors[0], q.vectors[1]
    for a in range(count):
        line, total = _line(q, a), -0.5 * slope[a]
        for b in range(a):
            total -= line[b] * step[b]
        step[a] = total
    for a in range(count):
        step[a] *= _line(q, a)[a]
    for a in range(count - 1, 0, -1):
        line, known = _line(q, a), step[a]
        for b in range(a):
            step[b] -= line[b] * known


@kernel
def _advance(q: Quadratic, count: int, step: np.ndarray) -> tuple[float, int]:
    """Step as far as the bounds allow. The blocker is `count` for none, negative for an anchor."""
    length, blocker, first, second = 1.0, count, 0.0, 0.0
    for a in range(count):
        g, j = q.free[0, a], q.free[1, a]
        first, second = (first + step[a], second) if g == 0 else (first, second + step[a])
        if q.x[g, j] - q.lower[g, j] + length * step[a] <= 0:
            length = (q.lower[g, j] - q.x[g, j]) / step[a] if step[a] < 0 else length
            blocker = a
    for g, drain in enumerate((first, second)):
        p = q.anchor[g]
        if drain > 0 and q.x[g, p] - q.lower[g, p] <= length * drain:
            length, blocker = (q.x[g, p] - q.lower[g, p]) / drain, -1 - g
    for a in range(count):
        g, j = q.free[0, a], q.free[1, a]
        # A weight that only rounding takes to its bound stays a hair above it, and so stays free.
        hair = max(q.x[g, j] + length * step[a], q.lower[g, j] * (1 + 1e-15) + 1e-30)
        q.x[g, j] = q.lower[g, j] if a == blocker else hair
    for g, drain in enumerate((first, second)):
        p = q.anchor[g]
        if drain != 0:
            hair = max(q.x[g, p] - length * drain, q.lower[g, p] * (1 + 1e-15) + 1e-30)
            q.x[g, p] = q.lower[g, p] if blocker == -1 - g else hair
    return length, blocker
