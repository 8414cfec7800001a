"""The paper's simulated panels, drawn in the authors' order from R's random stream."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scdesign.basics.checks import choice, count, number
from scdesign.panel.panel import Panel
from scdesign.workflow.design import Design

from .r_language import RStream

MODELS = ("linear", "nonlinear", "null", "unequal")
# Each model's table against the average effect, and its table against the effect on the treated.
TABLES = {"linear": ("2", "OA.1"), "nonlinear": ("3", "OA.2"), "null": ("4",)}
# The settings of the paper's Section 5.
UNITS = 15
COVARIATES = 7
FIT = 20
BLANK = 5
LENGTH = 5
TREND_RANGE = 20  # δ and υ are uniform up to this
LINEAR_RANGE = 10  # and so are θ, γ, λ and η up to this,
NONLINEAR_RANGE = 3  # or up to this in the nonlinear model


@dataclass(frozen=True, eq=False)
class Simulation:
    """A world in which both potential outcomes are known. Units and periods count from 1."""

    untreated: np.ndarray  # unit, period
    treated: np.ndarray  # unit, experiment period
    covariates: np.ndarray
    weights: np.ndarray
    coefficients: dict[str, np.ndarray]  # under the names that `scdesign.bounds` gives them

    @property
    def unit_effects(self) -> np.ndarray:
        """Each unit's true effect in each experiment period."""
        return self.treated - self.untreated[:, -self.treated.shape[1] :]

    @property
    def effects(self) -> np.ndarray:
        """The true average effect in each experiment period."""
        return self.weights @ self.unit_effects

    def panel(self, design: Design | None = None) -> Panel:
        """What is observed when the design's units are treated, or when none is."""
        outcomes = self.untreated.copy()
        units = pd.RangeIndex(1, len(outcomes) + 1, name="unit")
        if design is not None:
            rows = units.get_indexer(design.treated.index)
            outcomes[rows, -self.treated.shape[1] :] = self.treated[rows]
        periods = pd.RangeIndex(1, outcomes.shape[1] + 1, name="period")
        names = [f"Z{r + 1}" for r in range(self.covariates.shape[1])]
        covariates = pd.DataFrame(self.covariates, units, names)
        return Panel(pd.DataFrame(outcomes, units, periods), covariates, self.weights)


def simulate(
    model: str = "linear",
    seed: int = 1,
    *,
    units: int = UNITS,
    noise: float = 1.0,
    history: int = FIT + BLANK,
    length: int = LENGTH,
    factors: int = 11,
    as_printed: bool = False,
) -> Simulation:
    """Draw from the "linear", "nonlinear" or "null" factor model of the paper's Section 5.

    Without treatment Yⱼₜ = δₜ + θₜ′Zⱼ + λₜ′μⱼ + εⱼₜ, and with it Yⱼₜ = υₜ + γₜ′Zⱼ + ηₜ′μⱼ + ξⱼₜ.
    The nonlinear model takes the exponential of each inner product. In the null model, the two
    differ in their shocks alone. The authors' later programs add "unequal": the linear model, with
    population weights in proportion to 1/j.

    `noise` is the shocks' standard deviation, and `history` and `length` count the periods before
    and during the experiment. `as_printed` follows the paper's text where its tables did otherwise.

    >>> round(float(simulate("linear", seed=1).untreated[0, 0]), 6)
    46.099946
    """
    choice(model, "model", MODELS)
    units = count(units, "units", 2)
    noise = number(noise, "noise")
    periods = count(history, "history") + count(length, "length")
    stream = RStream(count(seed, "seed", 0))
    curved = model == "nonlinear"
    shifted = curved and not as_printed
    shift = 0.5 if shifted else 0.0
    reach = NONLINEAR_RANGE if curved else LINEAR_RANGE

    weights = stream.uniform(units) if shifted else np.ones(units)
    if model == "unequal":
        weights = 1 / np.arange(1, units + 1)
    delta = np.sort(TREND_RANGE * stream.uniform(periods))
    upsilon = np.sort(TREND_RANGE * stream.uniform(periods if as_printed else length))[-length:]
    z = stream.uniform(units, COVARIATES) - shift
    mu = stream.uniform(units, factors) - shift
    theta = reach * stream.uniform(periods, COVARIATES)
    gamma = reach * stream.uniform(length, COVARIATES)
    lambda_ = reach * stream.uniform(periods, factors)
    eta = reach * stream.uniform(length, factors)
    epsilon = noise * stream.normal(periods, units).T
    xi = noise * stream.normal(length, units).T
    if model == "null":
        upsilon = delta[-length:]
        gamma = theta[-length:]
        eta = lambda_[-length:]

    link = np.exp if curved else np.positive
    return Simulation(
        untreated=delta + link(z @ theta.T) + link(mu @ lambda_.T) + epsilon,
        treated=upsilon + link(z @ gamma.T) + link(mu @ eta.T) + xi,
        covariates=z,
        weights=weights / weights.sum(),
        coefficients={
            "factors": lambda_,
            "treated_factors": eta,
            "slopes": theta,
            "treated_slopes": gamma,
        },
    )
