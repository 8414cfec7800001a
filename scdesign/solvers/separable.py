"""A diagonal lower bound on the Gram matrix G.

Call d separable if G − diag(d) is positive semidefinite on steps that sum to zero. Moving weights
by such a step x then costs at least Σ dⱼ xⱼ². The manual's page on the algorithms proves the bounds
that follow from that.
"""

import numpy as np

from .problem import Terms

MOST_UNITS = 250  # beyond this the matrices here are slow to invert, and no proof is in reach
# Adding a constant to G changes nothing on steps that sum to zero, and rules the others out.
SHIFT = 10.0
JITTER = 1e-6  # makes a singular G invertible
# The jitter adds less than this to a bound, since two sets of weights differ by √2 at most.
JITTER_MARGIN = 4 * JITTER
SINGULAR = 1e-8  # a smaller eigenvalue leaves nothing to separate
MARGIN = 0.98  # stays clear of the edge of convexity, where the kernel would stall
# Each barrier is a share of the mean √dⱼ. The last leaves Σ √dⱼ about a percent short of its best.
BARRIERS = (0.3, 0.1, 0.03, 0.01)
STEPS_PER_BARRIER = 3  # enough to catch up with a barrier that shrinks this slowly


def precision(gram: np.ndarray) -> np.ndarray:
    """P, the inverse of G on steps that sum to zero. It is empty if there are too many units."""
    if len(gram) > MOST_UNITS:
        return np.empty((0, 0))
    return np.linalg.inv(gram + SHIFT + JITTER * np.eye(len(gram)))


def uniqueness(gram: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """1 / Pⱼⱼ: the part of each unit that the others cannot mimic. Without P, all of it."""
    return 1 / precision.diagonal() if precision.size else gram.diagonal() + JITTER


def quick_diagonal(gram: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The largest separable multiple of `shape`. It is zero where G is singular on such steps."""
    if len(gram) > MOST_UNITS:
        return np.zeros(len(gram))
    root = np.sqrt(shape)
    multiple = np.linalg.eigvalsh((gram + SHIFT) / np.outer(root, root))[0]
    if multiple * shape.min() < SINGULAR:
        return np.zeros(len(gram))
    return MARGIN * multiple * shape


def best_diagonal(gram: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The separable d with nearly the largest Σ √dⱼ, from a positive `start`.

    Newton's method climbs Σ √dⱼ + μ log det(G − diag(d)) while the barrier μ shrinks.
    """
    shifted = gram + SHIFT
    d = start / 2
    for barrier in np.repeat(BARRIERS, STEPS_PER_BARRIER):
        root = np.sqrt(d)
        mu = barrier * root.mean()
        inverse = np.linalg.inv(shifted - np.diag(d))
        gradient = 1 / (2 * root) - mu * inverse.diagonal()
        curvature = np.diag(1 / (4 * d * root)) + mu * inverse**2
        step = np.linalg.solve(curvature, gradient)
        while not _is_inside(shifted, d + step):
            step /= 2
        d = d + step
    return quick_diagonal(gram, d)


def _is_inside(shifted: np.ndarray, d: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(shifted - np.diag(d))
    except np.linalg.LinAlgError:
        return False
    return bool(d.min() > 0)


def overlap_penalty(d: np.ndarray, terms: Terms) -> np.ndarray:
    """The largest e for which the objective plus 2 Σ eⱼ wⱼ vⱼ is still convex.

    No valid design pays it, but it keeps a relaxation from using the same units on both sides.
    """
    (treated, cross), (_, control) = terms.form
    ridge = MARGIN * terms.ridge
    return np.sqrt((treated * d + ridge) * (control * d + ridge)) - cross * d
