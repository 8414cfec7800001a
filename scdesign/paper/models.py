"""The paper's simulated panels, drawn in the authors' order from R's random stream."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import choice, count, number
from .._design import Design
from .._panel import Panel
from .r_language import RStream

MODELS = ("linear", "nonlinear", "null")
COVARIATES = 7
FIT, BLANK, LENGTH = 20, 5, 5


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
    units: int = 15,
    noise: float = 1.0,
    history: int = FIT + BLANK,
    length: int = LENGTH,
    factors: int = 11,
    as_printed: bool = False,
) -> Simulation:
    """Draw from the "linear", "nonlinear" or "null" factor model of the paper's Section 5.

    `noise` is the shocks' standard deviation, and `history` and `length` count the periods before
    and during the experiment. `as_printed` follows the paper's text where its tables did otherwise.

    >>> round(float(simulate("linear", seed=1).untreated[0, 0]), 6)
    46.099946
    """
    choice(model, "model", MODELS)
    units, noise = count(units, "units", 2), number(noise, "noise")
    periods = count(history, "history") + count(length, "length")
    stream, curved = RStream(count(seed, "seed", 0)), model == "nonlinear"
    shifted = curved and not as_printed

    weights = stream.uniform(units) if shifted else np.ones(units)
    delta = np.sort(20 * stream.uniform(periods))
    upsilon = np.sort(20 * stream.uniform(periods if as_printed else length))[-length:]
    z, mu = (stream.uniform(units, size) - 0.5 * shifted for size in (COVARIATES, factors))
    theta, gamma, lambda_, eta = (
        (3 if curved else 10) * stream.uniform(rows, size)
        for size in (COVARIATES, factors)
        for rows in (periods, length)
    )
    epsilon, xi = (noise * stream.normal(rows, units).T for rows in (periods, length))
    if model == "null":
        upsilon, gamma, eta = delta[-length:], theta[-length:], lambda_[-length:]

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
