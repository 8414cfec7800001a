"""Signs in the blank gaps that periods are not exchangeable, as the paper's test assumes."""

import math

import numpy as np
from scipy.special import stdtr

LEAST_GAPS = 6  # fewer show no pattern
# Each sign is tested at 2%, both tails together, so that the two seldom warn without cause.
TAIL = 0.01
NORMAL_QUANTILE = 2.326  # leaves TAIL above it
CONSTANT = 1e-9  # gaps that vary by less than this share of their size differ by rounding alone
LEAST_UNEXPLAINED = 1e-12  # keeps a perfect trend from dividing by zero


def doubts(blank_gaps: np.ndarray) -> list[str]:
    """A warning, if the gaps drift or persist."""
    found = dependence(blank_gaps)
    if found is None:
        return []
    return [
        f"The blank gaps show {found}. The permutation test and the conformal intervals assume "
        "that periods are exchangeable, so they may raise false alarms. Consider test='placebo'."
    ]


def dependence(blank_gaps: np.ndarray) -> str | None:
    """Drift or serial correlation in the gaps, in words, if either is significant."""
    if len(blank_gaps) < LEAST_GAPS:
        return None
    centred = blank_gaps - blank_gaps.mean()
    if np.abs(centred).max() <= CONSTANT * np.abs(blank_gaps).max():
        return None
    signs = [sign for sign in (_drift(centred), _serial_correlation(centred)) if sign]
    return " and ".join(signs) or None


def _drift(centred: np.ndarray) -> str | None:
    """The t test of the correlation with time."""
    correlation = np.corrcoef(centred, np.arange(len(centred)))[0, 1]
    freedom = len(centred) - 2
    unexplained = max(1 - correlation**2, LEAST_UNEXPLAINED)
    t = abs(correlation) * math.sqrt(freedom / unexplained)
    if stdtr(freedom, -t) < TAIL:
        return f"drift (correlation with time {correlation:.2f})"
    return None


def _serial_correlation(centred: np.ndarray) -> str | None:
    """The lag-one correlation, against its mean and spread among independent gaps."""
    n = len(centred)
    correlation = centred[1:] @ centred[:-1] / (centred @ centred)
    expected = -1 / n
    standard_error = (n - 2) / (n * math.sqrt(n - 1))
    if abs(correlation - expected) > NORMAL_QUANTILE * standard_error:
        return f"serial correlation ({correlation:.2f} from one period to the next)"
    return None
