"""The paper's bounds on the bias of a synthetic control design, under its linear factor model.

Untreated outcomes are δ_t + θ_t′Z_j + λ_t′μ_j + ε_jt, and treated ones υ_t + γ_t′Z_j + η_t′μ_j +
ξ_jt, with observed covariates Z and unobserved μ. The bounds need the model's coefficients, so
they serve to understand and to simulate, and cannot be computed from data.
"""

import math
from typing import Any

import numpy as np

from scdesign.basics.checks import count, number

__all__ = ["average_effect", "effect_on_treated"]


def average_effect(
    *,
    factors: Any,
    treated_factors: Any,
    fit: int,
    units: int,
    noise: float,
    misfit: float = 0.0,
    slopes: Any = None,
    treated_slopes: Any = None,
) -> float:
    """A bound on the bias for the population's average effect (the paper's Section 3, Theorem 1).

    With L = λ̄ (η̄ + λ̄) F / ζ, it is

        ((γ̄ + θ̄) R + L (1 + θ̄ R)) d + L σ̄ √(2 log(2J) / T_ℰ).

    A bar marks a coefficient's largest absolute value. R and F count the observed and unobserved
    covariates, and ζ is the smallest eigenvalue of λ′λ / T_ℰ over the T_ℰ fitting periods.

    Parameters
    ----------
    factors, treated_factors : array
        λ for all periods, and η for the experiment periods. Each has a row for each period.
    fit : int
        The number of fitting periods T_ℰ, which are the first rows of `factors`.
    units : int
        The number of units J.
    noise : float
        The sub-Gaussian scale σ̄ of the shocks. For normal shocks it is their standard deviation.
    misfit : float, optional
        The paper's d: a bound on the root mean square distance of each side from the population,
        over the fitting periods and over the covariates. Zero is a perfect fit.
    slopes, treated_slopes : array, optional
        θ and γ, with a row for each period, if there are covariates.

    Returns
    -------
    float
        The bound on the absolute bias in an experiment period, in the outcome's units.

    Raises
    ------
    ValueError
        If the factors are collinear over the fitting periods, so that no bound exists.

    Examples
    --------
    >>> ones = [[1.0]] * 30
    >>> round(average_effect(factors=ones, treated_factors=ones, fit=25, units=15, noise=1), 3)
    1.043
    """
    reach = _largest(factors, "factors") + _largest(treated_factors, "treated_factors")
    leverage = reach * _sensitivity(factors, fit)
    direct = _total(slopes, "slopes") + _total(treated_slopes, "treated_slopes")
    approximation = direct + leverage * (1 + _total(slopes, "slopes"))
    return approximation * number(misfit, "misfit") + leverage * _overfit(fit, units, noise)


def effect_on_treated(
    *, factors: Any, fit: int, units: int, noise: float, misfit: float = 0.0, slopes: Any = None
) -> float:
    """A bound on the bias for the effect on the treated (the paper's Online Appendix OA.3).

    With L = λ̄² F / ζ, it is (θ̄ R + L (1 + θ̄ R)) d + 2 L σ̄ √(2 log(2J) / T_ℰ).

    Parameters
    ----------
    factors : array
        λ, as in `average_effect`.
    fit, units : int
        The numbers of fitting periods T_ℰ and of units J.
    noise : float
        σ̄, as in `average_effect`.
    misfit : float, optional
        The paper's d, which here bounds the distance between the two sides.
    slopes : array, optional
        θ, as in `average_effect`.

    Returns
    -------
    float
        The bound on the absolute bias in an experiment period, in the outcome's units.

    Examples
    --------
    >>> round(effect_on_treated(factors=[[1.0]] * 30, fit=25, units=15, noise=1, misfit=0.5), 3)
    1.543
    """
    leverage = _largest(factors, "factors") * _sensitivity(factors, fit)
    approximation = _total(slopes, "slopes") + leverage * (1 + _total(slopes, "slopes"))
    return approximation * number(misfit, "misfit") + 2 * leverage * _overfit(fit, units, noise)


def _sensitivity(factors: Any, fit: int) -> float:
    """λ̄ F / ζ: how far a gap in the fitting outcomes can move the unobserved covariates."""
    table = np.asarray(factors, dtype=float)
    if count(fit, "fit") > len(table):
        raise ValueError(f"fit is {fit}, but factors has {len(table)} rows. Give all periods.")
    if np.linalg.matrix_rank(table[:fit]) < table.shape[1]:
        raise ValueError(
            f"The {table.shape[1]} factors are collinear over the {fit} fitting periods, so no "
            "bound exists. Use more fitting periods or fewer factors."
        )
    smallest = np.linalg.svd(table[:fit], compute_uv=False)[-1] ** 2 / fit
    return float(_largest(table, "factors") * table.shape[1] / smallest)


def _overfit(fit: int, units: int, noise: float) -> float:
    """σ̄ √(2 log(2J) / T_ℰ): the most that the shocks can pass for a good fit, on average."""
    noise = number(noise, "noise")
    units = count(units, "units", 2)
    return noise * math.sqrt(2 * math.log(2 * units) / fit)


def _largest(coefficients: Any, argument: str) -> float:
    table = np.asarray(coefficients, dtype=float)
    if table.ndim != 2 or not np.isfinite(table).all():
        raise ValueError(
            f"{argument} must be a table of finite numbers, with a row for each period."
        )
    return float(np.abs(table).max(initial=0))


def _total(slopes: Any, argument: str) -> float:
    """θ̄ R: the most that the covariates can add to an outcome, for each unit of fitting error."""
    return 0.0 if slopes is None else _largest(slopes, argument) * np.shape(slopes)[1]
