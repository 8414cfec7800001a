"""Planning: the chance of detecting an effect, by adding it to likely futures and testing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import count, number, warn
from scdesign.display.summary import Summarized, Summary, summarize
from scdesign.panel.panel import Panel
from scdesign.plan.history import History, columns
from scdesign.plan.plan import Plan
from scdesign.solvers import Solution

from . import dependence, permutation, placebo
from .detection import PowerAt, permutation_power, placebo_power
from .effects import percent, root_mean_square
from .rehearsal import Rehearsal
from .testing import LEAST_BLANKS, Test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_LENGTHS = (1, 2, 4, 8, 16, 32, 64)
SMALLEST_STEP = 1e-12  # stands in for the usual gap where the fit is perfect
OVERWHELMING = 1e9  # a test that misses an effect of this many usual gaps can find none
BISECTIONS = 10  # they give the detectable effect to three digits, which the futures can support
CURVE_POINTS = 31
CURVE_REACH = 1.5  # in detectable effects: far enough to see each curve level off
FALLBACK_STEPS = 4  # usual gaps that stand in for the detectable effect where there is none


@dataclass(frozen=True, eq=False, repr=False)
class Power(Summarized):
    """The result of `Design.power`.

    Attributes
    ----------
    detectable
        By length of experiment, the smallest constant `effect` that reaches the target power, the
        same in `percent` of the treated side's mean blank outcome, and the `false alarms` to expect
        with no effect. The effect is infinite where the test cannot reject.
    curve
        The power, with a row for each effect and a column for each length.
    """

    detectable: pd.DataFrame
    curve: pd.DataFrame
    _test: Test
    _target: float

    def summary(self) -> Summary:
        """The smallest detectable effects."""
        facts = {
            "test": f"{self._test.alternative} {self._test.name}, at {100 * self._test.alpha:g}%",
            "target power": f"{100 * self._target:g}%",
        }
        caption = "Smallest detectable effect, by number of experiment periods"
        return summarize("Power", facts, {caption: self.detectable})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the power curves."""
        from scdesign.display import plots

        return plots.power(ax, self.curve, self._target)


def assess_power(
    plan: Plan,
    solution: Solution,
    history: History,
    panel: Panel | None,
    lengths: Any,
    effects: Any,
    target: float,
    test: Test,
) -> Power:
    """The work of `Design.power`."""
    number(target, "target", zero=False, below=1)
    blank = history.sides_by_period().loc[plan.blank]
    blank_gaps = (blank["treated"] - blank["control"]).to_numpy()
    if len(blank_gaps) < LEAST_BLANKS:
        raise ValueError(
            f"Power is judged from the blank gaps, and there are {len(blank_gaps)}. Design with at "
            f"least {LEAST_BLANKS} blank periods, and better 20."
        )
    lengths = _read_lengths(lengths, len(blank_gaps))

    if test.name == "placebo":
        curves = _placebo_curves(plan, solution, history, panel, lengths, test)
    else:
        curves = _permutation_curves(blank_gaps, lengths, test)

    step = test.direction * (root_mean_square(blank_gaps) or SMALLEST_STEP)
    smallest = np.array([_smallest_effect(power_at, step, target) for power_at in curves])
    detectable = {
        "effect": smallest,
        "percent": percent(smallest, blank["treated"].mean()),
        "false alarms": [power_at(0.0) for power_at in curves],
    }
    effects = _default_effects(smallest, step) if effects is None else _read_effects(effects)
    powers = [[power_at(effect) for power_at in curves] for effect in effects]
    curve = pd.DataFrame(powers, effects, lengths)
    return Power(pd.DataFrame(detectable, lengths), curve, test, target)


def _placebo_curves(
    plan: Plan,
    solution: Solution,
    history: History,
    panel: Panel | None,
    lengths: pd.Index,
    test: Test,
) -> list[PowerAt]:
    outcomes = _past_outcomes(plan, history, panel)
    rehearsal = Rehearsal(plan, solution, outcomes, fitted=history.periods.isin(plan.fit))
    for doubt in placebo.doubts(rehearsal.comparison.rivals, test.alpha):
        warn(doubt)
    return [placebo_power(rehearsal, length, test) for length in lengths]


def _permutation_curves(blank_gaps: np.ndarray, lengths: pd.Index, test: Test) -> list[PowerAt]:
    doubts = dependence.doubts(blank_gaps)
    for length in lengths:
        doubts += permutation.doubts(len(blank_gaps) + length, length, test.alpha)
    for doubt in doubts:
        warn(doubt)
    return [permutation_power(blank_gaps, length, test) for length in lengths]


def _past_outcomes(plan: Plan, history: History, panel: Panel | None) -> np.ndarray:
    """Every unit's outcomes in the fitting and blank periods."""
    if panel is not None:
        return columns(history.match(plan, panel, needs_fit=True), history.periods)
    if history.outcomes is None:
        raise ValueError(
            "A saved design holds no unit's outcomes, which the placebos need. Pass panel=."
        )
    return history.outcomes


def _smallest_effect(power_at: PowerAt, step: float, target: float) -> float:
    """The smallest effect, in the direction of `step`, whose power reaches the target."""
    if power_at(OVERWHELMING * step) < target:
        return math.copysign(math.inf, step)
    missed = 0.0
    found = step
    while power_at(found) < target:
        missed = found
        found *= 2
    for _ in range(BISECTIONS):
        middle = (missed + found) / 2
        if power_at(middle) < target:
            missed = middle
        else:
            found = middle
    return found


def _read_lengths(lengths: Any, blanks: int) -> pd.Index:
    if lengths is None:
        lengths = [length for length in DEFAULT_LENGTHS if length <= blanks]
    distinct = {count(length, "lengths") for length in _as_list(lengths)}
    if not distinct:
        raise ValueError("lengths is empty. Give at least one number of experiment periods.")
    return pd.Index(sorted(distinct), name="periods")


def _read_effects(effects: Any) -> pd.Index:
    numbers = np.array(_as_list(effects), dtype=float)
    if not np.isfinite(numbers).all():
        raise ValueError("effects holds a missing or infinite value. Give finite numbers.")
    return pd.Index(numbers, name="effect")


def _default_effects(smallest: np.ndarray, step: float) -> pd.Index:
    detectable = smallest[np.isfinite(smallest)]
    largest = max(detectable, key=abs, default=FALLBACK_STEPS * step)
    return pd.Index(np.linspace(0, CURVE_REACH * largest, CURVE_POINTS), name="effect")


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) else [given]
