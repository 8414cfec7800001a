"""Drawing a design by lot from a shortlist of good ones."""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from scdesign import solvers
from scdesign.basics.checks import count, number, warn
from scdesign.basics.labels import listing
from scdesign.inference import randomization
from scdesign.inference.effects import root_mean_square
from scdesign.inference.forecast import Forecast, require_history
from scdesign.panel.panel import Panel
from scdesign.plan.constraints import Constraints
from scdesign.plan.draw import Draw
from scdesign.solvers import Solution

from .design import Design
from .find import BASE
from .setting import Setting, read_setting
from .shortlist import CANDIDATES, shortlist

SEED_BITS = 32  # few enough for a spreadsheet, or any reader of JSON, to keep whole
COMPARISON_SECONDS = 0.25  # of work, for the optimal design that the summary compares with


def draw_design(
    panel: Panel,
    *,
    length: int,
    max_treated: int,
    candidates: int = CANDIDATES,
    seed: int | None = None,
    fit: Any = None,
    blank: Any = None,
    constraints: Constraints | None = None,
    scale: bool = True,
    predictor_weights: Any = None,
    alpha: float = 0.05,
) -> Design:
    """Draw the treated units by lot from a shortlist of good designs, so that the test is exact.

    This is restricted randomization, and no part of the paper. The shortlist holds sets of units
    that mirror the population, that the other units forecast well, and whose effects could be told
    apart. It does not depend on the seed. `estimate` then ranks the drawn set among them.

    Draw once, and save the design. Drawing again until the result pleases voids the guarantee, and
    so does choosing the seed.

    Parameters
    ----------
    length
        The planned number of experiment periods. The history must be at least twice as long.
    max_treated
        The number of units in every candidate, or fewer if the constraints allow no more.
    candidates
        The length of the shortlist. The p-value is a multiple of 1 / candidates.
    seed
        By default it comes from the system. Either way the design records it.
    fit, blank, constraints, scale, predictor_weights
        As in `find_design`. The weights come from the fitting periods, and the forecast from both.
    alpha
        The level that the test will have. It only decides whether a short list gets a warning.

    Examples
    --------
    >>> import scdesign as sc
    >>> design = sc.draw_design(sc.datasets.texas_housing(), length=6, max_treated=3, seed=1)
    >>> len(design.treated), len(design.shortlist)
    (3, 40)
    """
    length = count(length, "length")
    wanted = count(candidates, "candidates", least=2)
    number(alpha, "alpha", zero=False, below=1)
    seed = secrets.randbits(SEED_BITS) if seed is None else count(seed, "seed", least=0)
    setting = read_setting(
        panel,
        BASE,
        fit=fit,
        blank=blank,
        max_treated=count(max_treated, "max_treated"),
        constraints=constraints,
        scale=scale,
        predictor_weights=predictor_weights,
    )
    require_history(len(setting.periods), length)
    solvers.warm_up()

    forecast = Forecast(setting.outcomes, np.arange(len(setting.periods)), length)
    listed = shortlist(setting.problem, forecast, wanted, setting.plan.units)
    for doubt in _doubts(setting, listed, alpha):
        warn(doubt)
    drawn = int(np.random.default_rng(seed).integers(len(listed)))

    optimum = _optimum(setting, listed)
    distances, errors = _describe(setting, forecast, [*listed, optimum])
    draw = Draw(length, seed, drawn, listed, optimum, distances, errors)
    setting = setting._replace(plan=replace(setting.plan, draw=draw))
    solution = replace(listed[drawn], bound=min(optimum.bound, listed[drawn].value))
    return setting.design(solution, {"solver": "draw", "time_limit": None})


def _doubts(setting: Setting, listed: list[Solution], alpha: float) -> list[str]:
    doubts = randomization.doubts(len(listed) - 1, alpha)
    if np.count_nonzero(listed[0].treated) == 1:
        doubts.append(
            "With one treated unit the shortlist takes in much of the panel, so the draw is little "
            "or no better than a plain random one. Treat two or more, or use find_design."
        )
    forced = setting.problem.rules.must_treat
    if forced.any():
        doubts.append(
            f"must_treat puts {listing(setting.plan.units[forced])} in every candidate, so the "
            "randomization test cannot tell an effect there from chance, and loses power. If the "
            "effect there is the question, use find_controls."
        )
    return doubts


def _optimum(setting: Setting, listed: list[Solution]) -> Solution:
    """The optimal design or, where that is hard to find, the best that a moment's search knows."""
    found = solvers.solve_briefly(setting.problem, COMPARISON_SECONDS)
    best_listed = min(listed, key=lambda candidate: candidate.value)
    if found.optimal or found.value <= best_listed.value:
        return found
    return replace(best_listed, bound=min(found.bound, best_listed.value))


def _describe(
    setting: Setting, forecast: Forecast, designs: list[Solution]
) -> tuple[np.ndarray, np.ndarray]:
    """Each treated side's usual distance from the population, and its usual forecast error."""
    population = setting.plan.weights.to_numpy()
    gaps = [(design.treated - population) @ setting.outcomes for design in designs]
    errors = [forecast.read(design, setting.problem.rules).scale for design in designs]
    return np.array([root_mean_square(gap) for gap in gaps]), np.array(errors)
