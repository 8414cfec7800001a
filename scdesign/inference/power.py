"""Planning: the chance of detecting an effect, by adding it to likely futures and testing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from scdesign.basics.checks import count, number, warn
from scdesign.display.summary import Summarized, Summary, summarize
from scdesign.panel.panel import Panel
from scdesign.plan.history import History, columns
from scdesign.plan.plan import Plan
from scdesign.solvers import Solution

from . import contest, dependence, permutation
from .detection import PowerAt, either_sign, permutation_power, ranking_power
from .effects import percent, root_mean_square, sizes
from .forecast import least_history
from .rehearsal import ForecastRehearsal, GapRehearsal
from .testing import LEAST_BLANKS, Stages, Test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_LENGTHS = (1, 2, 4, 8, 16, 32, 64)
SMALLEST_STEP = 1e-12  # stands in for the usual gap where the fit is perfect
OVERWHELMING = 1e9  # a test that misses an effect of this many usual gaps can find none
BISECTIONS = 10  # they give the detectable effect to three digits, which the futures can support
CURVE_POINTS = 31
CURVE_REACH = 1.5  # in detectable effects: far enough to see each curve level off
FALLBACK_STEPS = 4  # usual gaps that stand in for the detectable effect where there is none


class Question(NamedTuple):
    """What the user wants to know. `Design.power` explains the settings."""

    lengths: Any
    effects: Any
    target: float
    proportional: bool
    both_signs: bool


@dataclass(frozen=True, eq=False, repr=False)
class Power(Summarized):
    """The result of `Design.power`.

    Attributes
    ----------
    detectable
        By length of experiment, the smallest `effect` that reaches the target power, for one
        average treated unit in one period. Then the same in `percent` of that unit's mean blank
        outcome, and the `false alarms` to expect with no effect. The effect is infinite where the
        test cannot reject.
    curve
        The power, with a row for each effect and a column for each length.
    """

    detectable: pd.DataFrame
    curve: pd.DataFrame
    _test: Test
    _target: float
    _kind: str = "the same in every treated unit"

    def summary(self) -> Summary:
        """The smallest detectable effects."""
        test = self._test
        facts = {
            "test": f"{test.alternative} {test.name}, on the {test.estimator}, at "
            f"{100 * test.alpha:g}%",
            "target power": f"{100 * self._target:g}%",
            "effect": self._kind,
        }
        caption = (
            "Smallest detectable effect on one average treated unit in one period, and in percent "
            "of its outcome, by number of experiment periods"
        )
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
    question: Question,
    test: Test,
) -> Power:
    """The work of `Design.power`."""
    target = number(question.target, "target", zero=False, below=1)
    if test.estimator == "gap" and len(plan.blank) < LEAST_BLANKS:
        raise ValueError(
            f"Power is judged from the blank gaps, and there are {len(plan.blank)}. Design with at "
            f"least {LEAST_BLANKS} blank periods, and better 20."
        )
    recent = history.sides_by_period().loc[plan.blank if len(plan.blank) else plan.fit]
    gaps = (recent["treated"] - recent["control"]).to_numpy()
    lengths = _read_lengths(question.lengths, plan, test)

    usual_error = root_mean_square(gaps)
    if test.name == "permutation":  # it sees only the average unit, whatever the effect's shape
        curves = _permutation_curves(gaps, lengths, test)
    else:
        outcomes = _past_outcomes(plan, history, panel)
        shape = _shape(solution, outcomes[:, history.periods.isin(recent.index)], question)
        curves, scale = _ranking_curves(plan, solution, outcomes, history, lengths, shape, test)
        if test.estimator == "forecast":  # it may err far less than the gap does
            usual_error = scale
    if question.both_signs:
        curves = [either_sign(power_at) for power_at in curves]

    step = test.direction * (usual_error or SMALLEST_STEP)
    smallest = np.array([_smallest_effect(power_at, step, target) for power_at in curves])
    detectable = {
        "effect": smallest,
        "percent": percent(smallest, recent["treated"].mean()),
        "false alarms": [power_at(0.0) for power_at in curves],
    }
    if question.effects is None:
        effects = _default_effects(smallest, step)
    else:
        effects = _read_effects(question.effects)
    powers = [[power_at(effect) for power_at in curves] for effect in effects]
    curve = pd.DataFrame(powers, effects, lengths)
    return Power(pd.DataFrame(detectable, lengths), curve, test, target, _kind(question))


def _shape(solution: Solution, recent: np.ndarray, question: Question) -> np.ndarray:
    """Each treated unit's effect, where the average treated unit's is 1."""
    treated = solution.treated > 0
    if not question.proportional:
        return np.ones(treated.sum())
    own = sizes(recent[treated])
    return own / (solution.treated[treated] @ own)


def _kind(question: Question) -> str:
    kind = "the same in every treated unit"
    if question.proportional:
        kind = "in proportion to each treated unit's size"
    return f"{kind}, and as likely down as up" if question.both_signs else kind


def _ranking_curves(
    plan: Plan,
    solution: Solution,
    outcomes: np.ndarray,
    history: History,
    lengths: pd.Index,
    shape: np.ndarray,
    test: Test,
) -> tuple[list[PowerAt], float]:
    """A curve for each length, and the design's usual surprise."""
    fitted = history.periods.isin(plan.fit)
    now = Stages(np.flatnonzero(fitted), np.flatnonzero(~fitted), np.empty(0, dtype=int))
    kind = ForecastRehearsal if test.estimator == "forecast" else GapRehearsal
    rehearsal = kind(plan, solution, outcomes, now, test)
    curves = []
    rivals = []
    for length in lengths:
        comparison, statistics = rehearsal.futures(length, np.random.default_rng(test.seed))
        curves.append(ranking_power(comparison, statistics, shape, test))
        rivals.append(comparison.rivals)
    for doubt in contest.doubts(min(rivals), test):
        warn(doubt)
    return curves, float(comparison.scales[0])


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
            "A saved design holds no unit's outcomes, which this test needs. Pass panel=."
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


def _default_lengths(plan: Plan, test: Test) -> list[int]:
    """Those that the history can speak of, and the one that a drawn design was made for."""
    planned = [plan.draw.length] if plan.draw else []
    if test.estimator == "gap":
        return [*planned, *(n for n in DEFAULT_LENGTHS if n <= len(plan.blank))]
    periods = len(plan.fit) + len(plan.blank)
    return [*planned, *(n for n in DEFAULT_LENGTHS if n == 1 or least_history(2 * n) <= periods)]


def _read_lengths(lengths: Any, plan: Plan, test: Test) -> pd.Index:
    if lengths is None:
        lengths = _default_lengths(plan, test)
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
