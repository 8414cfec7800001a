"""A model of gaps with no effect: Gaussian noise, plus a part that persists as an AR(1)."""

import numpy as np

# Correlations from one period to the next, from weak to all but a random walk.
CORRELATIONS = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
LEAST_NOISE = 1e-9  # keeps the covariance positive definite


def simulate(
    examples: np.ndarray, length: int, draws: int, random: np.random.Generator
) -> list[np.ndarray]:
    """Blank and experiment gaps, as persistent as the `examples`; with none, independent."""
    blanks = examples.shape[1]
    periods = np.arange(blanks + length)
    covariance = np.eye(len(periods))
    if len(examples) and examples.std(axis=1).any():
        noise, persistent, correlation = _fit(examples)
        apart = np.abs(periods[:, None] - periods)
        covariance = (noise + LEAST_NOISE) * covariance + persistent * correlation**apart
    paths = random.standard_normal((draws, len(periods))) @ np.linalg.cholesky(covariance).T
    return np.hsplit(paths, [blanks])


def _fit(examples: np.ndarray) -> tuple[float, float, float]:
    """The variances a and b of the two parts, up to a common scale, and the correlation ρ.

    Half the mean squared change over h periods is a + b (1 − ρʰ). Unlike an autocorrelation, that
    needs no estimate of the mean, which a short drifting series lacks.
    """
    from scipy.optimize import nnls

    blanks = examples.shape[1]
    longest_lag = 2 * blanks // 3  # longer ones rest on too few pairs of periods
    lags = np.arange(1, longest_lag + 1)
    changes = np.array([np.mean((examples[:, h:] - examples[:, :-h]) ** 2) / 2 for h in lags])
    # A short lag has more pairs, and they overlap less.
    precision = np.sqrt((blanks - lags) / lags)
    variances = {}
    misfit = {}
    for rho in CORRELATIONS:
        shapes = np.column_stack([np.ones(len(lags)), 1 - rho**lags])
        variances[rho], misfit[rho] = nnls(
            shapes * precision[:, None], precision * changes / changes.max()
        )
    best = min(CORRELATIONS, key=lambda rho: misfit[rho])
    noise, persistent = variances[best]
    return noise, persistent, best
