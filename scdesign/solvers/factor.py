"""The factors L D L′ of a symmetric matrix that gains and loses rows.

They are packed in one array, row after row. Row a has its a entries of L, and then 1 / Dₐ.
"""

import numpy as np

from .compiler import kernel


def new_factor(size: int) -> np.ndarray:
    """Room for a matrix of up to `size` rows."""
    return np.empty(size * (size + 1) // 2)


@kernel
def _start(a: int) -> int:
    return a * (a + 1) // 2


@kernel
def append(factor: np.ndarray, a: int, entries: np.ndarray, damping: float) -> None:
    """Add row `a`, whose `entries` run up to the diagonal and are overwritten.

    The pivot gets `damping` on top, so that it is positive even where the matrix is singular.
    """
    new = factor[_start(a) :]
    pivot = entries[a]
    for b in range(a):
        earlier = factor[_start(b) :]
        entry = entries[b]
        for c in range(b):
            entry -= earlier[c] * entries[c]
        entries[b] = entry
        new[b] = entry * earlier[b]
        pivot -= entry * new[b]
    new[a] = 1 / (max(pivot, 0.0) + damping)


@kernel
def remove(factor: np.ndarray, size: int, gone: int, carried: np.ndarray, gain: np.ndarray) -> None:
    """Take row and column `gone` out. `carried` and `gain` are scratch space.

    The later rows move up, and take back its share by a rank-one update.
    """
    weight = 1 / factor[_start(gone) + gone]
    for a in range(gone, size - 1):
        old = factor[_start(a + 1) :]
        new = factor[_start(a) :]
        for b in range(gone):
            new[b] = old[b]
        rest = old[gone]
        for b in range(gone, a):
            rest -= carried[b] * old[b + 1]
            new[b] = old[b + 1] + gain[b] * rest
        pivot = 1 / old[a + 1]
        new[a] = 1 / (pivot + weight * rest * rest)
        carried[a] = rest
        gain[a] = weight * rest * new[a]
        weight *= pivot * new[a]


@kernel
def solve(factor: np.ndarray, size: int, x: np.ndarray) -> None:
    """Replace `x` by (L D L′)⁻¹ x."""
    for a in range(size):
        row = factor[_start(a) :]
        total = x[a]
        for b in range(a):
            total -= row[b] * x[b]
        x[a] = total
    for a in range(size):
        x[a] *= factor[_start(a) + a]
    for a in range(size - 1, 0, -1):
        row = factor[_start(a) :]
        known = x[a]
        for b in range(a):
            x[b] -= row[b] * known
