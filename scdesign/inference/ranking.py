"""Ranking the real design among rivals over the same periods: a p-value and its interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .testing import Test, Verdict

Ranges = tuple[np.ndarray, np.ndarray]  # their low ends, and their high ends


class Reading(NamedTuple):
    """What an estimator makes of one design.

    A surprise is the design's gap less what the history predicts of it. The history alone decides
    the rest.
    """

    contrast: np.ndarray  # unit: its weight in the gap
    surprises: np.ndarray  # period
    scale: float  # the usual surprise


@dataclass(frozen=True)
class Comparison:
    """The real design, in row 0, and its rivals.

    A rival may use treated units, so that the real design is one among equals. A true effect then
    reaches the rival's gap too.
    """

    surprises: np.ndarray  # design, period
    scales: np.ndarray
    loads: np.ndarray  # design, treated unit: that unit's weight in that design's gap

    @classmethod
    def of(cls, readings: Sequence[Reading], treated: np.ndarray) -> "Comparison":
        """The first reading against the others, where the units in the mask were treated."""
        contrasts, surprises, scales = map(np.array, zip(*readings, strict=True))
        return cls(surprises, scales, contrasts[:, treated])

    @property
    def rivals(self) -> int:
        """The number of designs besides the real one."""
        return len(self.scales) - 1

    @property
    def scores(self) -> np.ndarray:
        """The surprises over their scales. A design's statistic is their mean in the experiment."""
        return self.surprises / self.scales[:, None]

    def exposure(self, effects: Any = 1.0) -> np.ndarray:
        """How far each design's gap moves: for one effect on all treated units, or one on each."""
        return (self.loads * effects).sum(axis=1)

    def without_leaks(self, limit: float) -> "Comparison":
        """The real design, and the rivals that an effect moves less than `limit` times as far."""
        moves = np.abs(self.exposure()) / self.scales
        kept = moves < limit * moves[0]
        kept[0] = True
        return Comparison(self.surprises[kept], self.scales[kept], self.loads[kept])

    def test(self, experiment: np.ndarray, test: Test, planted: Any = 0.0) -> Verdict:
        """The p-value, the average effect and its interval, after adding any `planted` effects.

        The p-value is the real design's rank from the most extreme, over the number of designs.
        The interval spans the constant effects that the test would not reject.
        """
        means = self.surprises[:, experiment].mean(axis=1) + self.exposure(planted)
        sizes = test.extremeness(means / self.scales)
        p_value = np.mean(sizes >= sizes[0])
        # An effect escapes rejection while at least this many rivals are as extreme.
        needed = rejecting_ranks(self.rivals, test.alpha)
        lower, upper = _span(self._as_extreme(means, test), needed)
        if test.alternative == "greater":
            upper = np.inf
        if test.alternative == "less":
            lower = -np.inf
        return Verdict(float(p_value), float(means[0]), lower, upper)

    def _as_extreme(self, means: np.ndarray, test: Test) -> Ranges:
        """The ranges of true effects under which some rival is as extreme as the design.

        Were the effect e, the real statistic would be x = (estimate − e) / scale, and a rival's
        would be clean + leak·x. A leak of one or more makes a rival's ranges endless.
        """
        estimate = means[0]
        scale = self.scales[0]
        exposure = self.exposure()
        clean = ((means - exposure * estimate) / self.scales)[1:]
        leak = (exposure * scale / self.scales)[1:]

        def beyond(side: int, mirror: int) -> Ranges:
            """The x at which a rival is on the `side` of mirror·x."""
            return _half_lines(side * clean, side * (leak - mirror))

        if test.alternative == "two-sided":  # above both x and −x, or below both
            above = _common(beyond(1, 1), beyond(1, -1))
            below = _common(beyond(-1, 1), beyond(-1, -1))
            lows, highs = np.hstack([above, below])
        else:
            lows, highs = beyond(test.direction, 1)
        return estimate - scale * highs, estimate - scale * lows


def _half_lines(level: np.ndarray, slope: np.ndarray) -> Ranges:
    """The x at which level + slope·x ≥ 0. A range whose ends are the wrong way round is empty."""
    root = -level / np.where(slope == 0, 1, slope)
    lows = np.where(slope > 0, root, -np.inf)
    highs = np.where(slope < 0, root, np.inf)
    never = (slope == 0) & (level < 0)
    return np.where(never, np.inf, lows), np.where(never, -np.inf, highs)


def _common(first: Ranges, second: Ranges) -> Ranges:
    return np.maximum(first[0], second[0]), np.minimum(first[1], second[1])


def _span(ranges: Ranges, needed: int) -> tuple[float, float]:
    """From the least to the greatest point that lies in at least `needed` of the ranges."""
    lows, highs = ranges
    ends = np.concatenate(ranges)[:, None]
    counts = ((lows <= ends) & (ends <= highs)).sum(axis=1)
    kept = ends[counts >= needed]
    if not needed or not len(kept):
        return -np.inf, np.inf
    return float(kept.min()), float(kept.max())


def rejecting_ranks(rivals: int, alpha: float) -> int:
    """How many of the top ranks give a p-value of alpha or less."""
    designs = rivals + 1
    p_values = np.arange(1, designs + 1) / designs
    return int(np.sum(p_values <= alpha))
