"""A Monte Carlo for any world and any method."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import count, warn
from scdesign.basics.labels import as_tuple, locate, refuse_repeats
from scdesign.panel.panel import Panel
from scdesign.warnings import ReplicationWarning

from .experiments import mean_absolute_error, root_mean_square_error
from .models import Simulation, observe
from .montecarlo import replicate

World = Callable[[int], Simulation]
Method = Callable[[Panel, Callable[[Any], Panel], np.random.Generator], Any]
ERRORS = ["MAE", "RMSE", "MAE on treated", "RMSE on treated"]


def monte_carlo(
    world: World, methods: Mapping[str, Method], *, replications: int = 1000
) -> pd.DataFrame:
    """Measure the errors of your own methods in simulated experiments.

    The work is shared among all cores, or sent to the Dask cluster in `SCDESIGN_SCHEDULER`. The
    results are the same either way, and they are not stored.

    Parameters
    ----------
    world : callable
        A function from a seed to a `Simulation`. It is called with 1, 2, … `replications`.
    methods : dict of callable
        Functions `method(history, treat, rng)`, by name. `history` is a `Panel`, and `rng` a numpy
        generator that depends only on the seed. The method calls `treat` once, with units or a
        Series of their weights, and gets the observed `Panel` through the experiment. It returns
        an estimate for each experiment period.
    replications : int, optional
        The number of seeds.

    Returns
    -------
    DataFrame
        A row for each method and seed. `MAE` and `RMSE` are errors against the population's average
        effect. `MAE on treated` and `RMSE on treated` are against the average effect on the units
        that the method treated.

    Warns
    -----
    ReplicationWarning
        If a method warned in any replication.

    Examples
    --------
    >>> import scdesign as sc
    >>> from scdesign import paper
    >>> def synthetic(history, treat, rng):
    ...     design = sc.find_design(history, fit=20, max_treated=3)
    ...     return design.estimate(treat(design.treated)).effects["estimate"]
    >>> world = lambda seed: paper.simulate("null", seed)
    >>> paper.monte_carlo(world, {"cap 3": synthetic}, replications=1).shape
    (1, 4)
    """
    seeds = range(1, count(replications, "replications") + 1)
    if not callable(world):
        raise ValueError("world is no function. Give one from a seed to a Simulation.")
    if not (isinstance(methods, Mapping) and methods and all(map(callable, methods.values()))):
        raise ValueError("methods must name at least one function, as in {'mine': my_method}.")
    results = replicate(_replication, seeds, world=world, methods=dict(methods)).swapaxes(0, 1)

    for name, messages in zip(methods, results[..., -1], strict=True):
        if len(warned := np.flatnonzero(messages)):
            warn(
                f"The method {name!r} warned in {len(warned)} of {len(seeds)} replications. With "
                f"seed {seeds[warned[0]]}: {messages[warned[0]]}",
                ReplicationWarning,
            )
    index = pd.MultiIndex.from_product([list(methods), seeds], names=["method", "seed"])
    return pd.DataFrame(results[..., :-1].reshape(len(index), -1), index, ERRORS, float)


def _replication(seed: int, world: World, methods: dict[str, Method]) -> np.ndarray:
    """A row for each method: its ERRORS, and its first warning, which a worker could not show."""
    try:
        simulation = world(seed)
        if not isinstance(simulation, Simulation):
            raise TypeError(f"It returned a {type(simulation).__name__}. Return a Simulation.")
    except Exception as error:
        raise _failure("The world", seed, error) from error
    rows = []
    for name, method in methods.items():
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            try:
                errors = _errors(simulation, method, seed)
            except Exception as error:
                raise _failure(f"The method {name!r}", seed, error) from error
        rows.append([*errors, str(caught[0].message) if caught else ""])
    return np.array(rows, dtype=object)


def _failure(subject: str, seed: int, error: Exception) -> ValueError:
    return ValueError(f"{subject} failed with seed {seed}. {type(error).__name__}: {error}")


def _errors(simulation: Simulation, method: Method, seed: int) -> list[float]:
    untreated = simulation.panel()
    length = len(simulation.effects)
    history = Panel(untreated.outcomes.iloc[:, :-length], untreated.covariates, untreated.weights)
    assignments = []

    def treat(units: Any) -> Panel:
        assignments.append(_treated_weights(units, history.units))
        return observe(simulation, assignments[-1] > 0)

    # A stream of its own, so that it is independent of a world's `default_rng(seed)`.
    rng = np.random.default_rng([seed, 1])
    returned = method(history, treat, rng)
    if len(assignments) != 1:
        raise ValueError(f"It called treat {len(assignments)} times. Call it once.")
    estimates = np.asarray(returned, dtype=float)
    if estimates.shape != (length,):
        raise ValueError(
            f"It returned the shape {estimates.shape}. Return one estimate for each of the "
            f"{length} experiment periods."
        )
    if not np.isfinite(estimates).all():
        raise ValueError("It returned a missing or infinite estimate. Return finite numbers.")
    errors = []
    for truth in (simulation.effects, assignments[0] @ simulation.unit_effects):
        misses = estimates - truth
        errors += [float(mean_absolute_error(misses)), float(root_mean_square_error(misses))]
    return errors


def _treated_weights(chosen: Any, units: pd.Index) -> np.ndarray:
    """A weight for every unit, from a Series of weights or from units that count equally."""
    if not isinstance(chosen, pd.Series | Mapping):
        chosen = pd.Series(1.0, list(as_tuple(chosen)))
    given = pd.Series(chosen, dtype=float)
    refuse_repeats(given.index, "treat", "unit")
    if not (np.isfinite(given).all() and (given >= 0).all() and given.any()):
        raise ValueError("treat needs at least one unit, and finite weights of zero or more.")
    weights = np.zeros(len(units))
    weights[locate(units, given.index, "treat", "unit")] = given / given.sum()
    return weights
