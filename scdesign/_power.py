"""Planning: the chance of detecting an effect, by adding it to likely futures and testing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import _futures, _permutation, _placebo
from ._checks import count, number, warn
from ._estimate import Test, percent
from ._history import columns
from ._panel import Panel
from ._text import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._design import Design

FUTURES = 1000
PowerAt = Callable[[float], float]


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
        return Summary.of("Power", facts, {caption: self.detectable})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the power curves."""
        from . import _plots

        return _plots.power(ax, self.curve, self._target)


def power(
    design: Design, lengths: Any, effects: Any, target: float, test: Test, panel: Panel | None
) -> Power:
    """The work of `Design.power`."""
    number(target, "target", zero=False, below=1)
    blank = design._paths().loc[design.blank_periods]
    gaps = (blank["treated"] - blank["control"]).to_numpy()
    if len(gaps) < 3:
        raise ValueError(
            f"Power is judged from the blank gaps, and there are {len(gaps)}. Design with at "
            "least 3 blank periods, and better 20."
        )
    if lengths is None:
        lengths = [n for n in (1, 2, 4, 8, 16, 32, 64) if n <= len(gaps)]
    given = lengths if isinstance(lengths, Iterable) else [lengths]
    lengths = sorted({count(length, "lengths") for length in given})
    if not lengths:
        raise ValueError("lengths is empty. Give at least one number of experiment periods.")

    if test.name == "placebo":
        fitted = design._history.periods.isin(design.fit_periods)
        outcomes = _outcomes(design, panel)
        rehearsal = _futures.Rehearsal(design._plan, design._solution, outcomes, fitted)
        for doubt in _placebo.doubts(rehearsal.comparison.count, test.alpha):
            warn(doubt)
        curves = [_placebo_power(rehearsal, length, test) for length in lengths]
    else:
        if signs := _permutation.dependence(gaps):
            warn(_permutation.DEPENDENCE.format(signs))
        curves = [_permutation_power(gaps, bool(signs), length, test) for length in lengths]

    step = _permutation.sign(test.alternative) * (np.sqrt(np.mean(gaps**2)) or 1e-12)
    smallest = np.array([_smallest(curve, step, target) for curve in curves])
    if effects is None:
        largest = max(smallest[np.isfinite(smallest)], key=abs, default=0.0) or 4 * step
        effects = np.linspace(0, 1.5 * largest, 31)
    effects = np.array(list(effects) if isinstance(effects, Iterable) else [effects], dtype=float)
    if not np.isfinite(effects).all():
        raise ValueError("effects holds a missing or infinite value. Give finite numbers.")
    index = pd.Index(lengths, name="periods")
    detectable = {
        "effect": smallest,
        "percent": percent(smallest, blank["treated"].mean()),
        "false alarms": [curve(0.0) for curve in curves],
    }
    table = [[curve(effect) for curve in curves] for effect in effects]
    curve = pd.DataFrame(table, pd.Index(effects, name="effect"), index)
    return Power(pd.DataFrame(detectable, index), curve, test, target)


def _outcomes(design: Design, panel: Panel | None) -> np.ndarray:
    """Every unit's outcomes in the fitting and blank periods."""
    plan, history = design._plan, design._history
    if panel is not None:
        return columns(history.match(plan, panel, needs_fit=True), history.periods)
    if history.outcomes is None:
        raise ValueError(
            "A saved design holds no unit's outcomes, which the placebos need. Pass panel=."
        )
    return history.outcomes


def _placebo_power(rehearsal: _futures.Rehearsal, length: int, test: Test) -> PowerAt:
    random, comparison = np.random.default_rng(test.seed), rehearsal.comparison
    null = rehearsal.null_statistics(length, random)
    statistics = random.choice(null, (4 * FUTURES, comparison.count + 1))
    ranks = _placebo.rejecting_ranks(comparison.count, test.alpha)

    def power_at(effect: float) -> float:
        shifted = statistics + effect * comparison.exposure / comparison.scales
        two_sided = test.alternative == "two-sided"
        sizes = np.abs(shifted) if two_sided else _permutation.sign(test.alternative) * shifted
        return float(np.mean((sizes >= sizes[:, :1]).sum(axis=1) <= ranks))

    return power_at


def _permutation_power(gaps: np.ndarray, persistent: bool, length: int, test: Test) -> PowerAt:
    random, periods = np.random.default_rng(test.seed), len(gaps) + length
    past, future = _futures.simulate(
        gaps[None] if persistent else np.empty((0, len(gaps))), length, FUTURES, random
    )
    # Each future is put on the real blank gaps' level and scale, by way of its own simulated past.
    future = (future - past.mean(axis=1, keepdims=True)) / past.std(axis=1, keepdims=True)
    future = gaps.mean() + gaps.std() * future
    subsets = _permutation.subsets(periods, length, 2000, random)
    for doubt in _permutation.doubts(periods, length, test.alpha):
        warn(doubt)

    # A set is as extreme as the experiment if the blank scores it gains make up for those it loses.
    taken, kept = np.hsplit(subsets, [len(gaps)])
    gained, dropped = taken @ _permutation.scores(gaps, test.alternative), 1 - kept.T

    def power_at(effect: float) -> float:
        lost = _permutation.scores(future + effect, test.alternative) @ dropped
        extreme = (lost <= gained * (1 + _permutation.TIE)).sum(axis=1, dtype=np.int16)
        return float(np.mean(extreme / len(subsets) <= test.alpha))

    return power_at


def _smallest(power_at: PowerAt, step: float, target: float) -> float:
    """The smallest effect, in the direction of `step`, whose power reaches the target."""
    if power_at(1e9 * step) < target:
        return math.copysign(math.inf, step)
    low, high = 0.0, step
    while power_at(high) < target:
        low, high = high, 2 * high
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if power_at(middle) < target else (low, middle)
    return high
