"""The rank test: the real design against reference designs, over the same periods.

Every design gets a statistic: its mean residual in the experiment, over its standard error. The
p-value is the share of designs whose statistic is at least as extreme as the real design's. The
placebo and randomization tests are both this test, with different `reference_designs`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from scdesign.solvers import Rules, Solution
from scdesign.warnings import CannotRejectWarning, ScdesignWarning

from .options import Options, TestResult

Ranges = tuple[np.ndarray, np.ndarray]  # their low ends, and their high ends

TOLERANCE = 1e-12  # a residual below this share of the largest outcome is a rounding error
LEAST_TOLERANCE = 1e-100  # stands in where every outcome is zero, and can still be squared
REFERENCE_NAMES = {"placebo": "placebo designs", "randomization": "other candidates"}


class Residuals(NamedTuple):
    """One design's gaps, minus what an estimator predicts of them from the history."""

    contrast: np.ndarray  # by unit: its weight in the gap
    values: np.ndarray  # by period
    scale: float  # their standard error, which the history alone decides


class Estimator(Protocol):
    """The `AdjustedGap`, or the `Forecast`."""

    def residuals(self, design: Solution, rules: Rules) -> Residuals:
        """A design's residuals, with the donors that the rules allow it."""

    def doubt(self, residuals: Residuals) -> float:
        """How large a bias in these residuals the history leaves open."""


def tolerance(outcomes: np.ndarray) -> float:
    """The size below which a residual of these outcomes counts as zero."""
    return float(TOLERANCE * np.abs(outcomes).max() or LEAST_TOLERANCE)


@dataclass(frozen=True)
class RankTest:
    """The residuals of the real design, in row 0, and of its reference designs.

    A reference design may use treated units, so that the real design is one among equals. A true
    effect then moves that design's gap too, which is called contamination.
    """

    residuals: np.ndarray  # by design and period
    scales: np.ndarray  # by design
    loads: np.ndarray  # by design and treated unit: that unit's weight in that design's gap
    doubt: float = 0.0  # the real design's estimate may be biased by so much, either way

    @classmethod
    def of(cls, designs: Sequence[Solution], rules: Rules, estimator: Estimator) -> "RankTest":
        """The first design against the others, all through the same estimator."""
        residuals = [estimator.residuals(design, rules) for design in designs]
        return cls.of_residuals(residuals, designs[0].treated > 0, estimator.doubt(residuals[0]))

    @classmethod
    def of_residuals(
        cls, residuals: Sequence[Residuals], treated: np.ndarray, doubt: float
    ) -> "RankTest":
        """The first residuals against the others, where the units in the mask were treated."""
        contrasts, values, scales = map(np.array, zip(*residuals, strict=True))
        return cls(values, scales, contrasts[:, treated], doubt)

    @property
    def references(self) -> int:
        """The number of designs besides the real one."""
        return len(self.scales) - 1

    @property
    def standardized(self) -> np.ndarray:
        """The residuals over their scales. A design's statistic is their mean in the experiment."""
        return self.residuals / self.scales[:, None]

    def run(self, experiment: np.ndarray, options: Options, planted: Any = 0.0) -> TestResult:
        """The p-value, the average effect and its interval, after adding any `planted` effects.

        The interval spans the constant effects that the test would not reject, and the doubt at
        either end. The p-value is the largest that a bias within the doubt would give. No bias is
        among those, so the doubt can only make the test more cautious.
        """
        means = self.residuals[:, experiment].mean(axis=1) + self.exposure(planted)
        biases = [0, -self.doubt, self.doubt, np.clip(means[0], -self.doubt, self.doubt)]
        statistics = options.extremeness((means - np.outer(biases, self.exposure())) / self.scales)
        p_value = np.mean(statistics >= statistics[:, :1], axis=1).max()

        # An effect is not rejected while at least this many reference designs are as extreme.
        needed = rejecting_ranks(self.references, options.alpha)
        lower, upper = _span(self._as_extreme(means, options), needed)
        names = REFERENCE_NAMES[options.test]
        return TestResult(
            description=f"{options.test}, against {self.references} {names}",
            warnings=too_few_references(self.references, options),
            p_value=float(p_value),
            effect=float(means[0]),
            lower=-np.inf if options.alternative == "less" else lower - self.doubt,
            upper=np.inf if options.alternative == "greater" else upper + self.doubt,
        )

    def exposure(self, effects: Any = 1.0) -> np.ndarray:
        """How far each design's gap moves: for one effect on all treated units, or one on each."""
        return (self.loads * effects).sum(axis=1)

    def without_contaminated(self) -> "RankTest":
        """Drop the reference designs that an effect moves at least as far as the real design."""
        moves = np.abs(self.exposure()) / self.scales
        kept = moves < moves[0]
        kept[0] = True
        return RankTest(self.residuals[kept], self.scales[kept], self.loads[kept], self.doubt)

    def _as_extreme(self, means: np.ndarray, options: Options) -> Ranges:
        """The ranges of true effects under which a reference design is as extreme as the real one.

        If the effect were e, the real statistic would be x = (estimate − e) / scale, and a
        reference design's would be clean + contamination · x. A contamination of one or more makes
        that design's ranges unbounded.
        """
        estimate = means[0]
        scale = self.scales[0]
        exposure = self.exposure()
        clean = ((means - exposure * estimate) / self.scales)[1:]
        contamination = (exposure * scale / self.scales)[1:]

        def beyond(side: int, mirror: int) -> Ranges:
            """The x at which a reference design is on the `side` of mirror·x."""
            return _half_lines(side * clean, side * (contamination - mirror))

        if options.alternative == "two-sided":  # above both x and −x, or below both
            above = _common(beyond(1, 1), beyond(1, -1))
            below = _common(beyond(-1, 1), beyond(-1, -1))
            lows, highs = np.hstack([above, below])
        else:
            lows, highs = beyond(options.direction, 1)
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


def rejecting_ranks(references: int, alpha: float) -> int:
    """How many of the top ranks give a p-value of alpha or less."""
    designs = references + 1
    p_values = np.arange(1, designs + 1) / designs
    return int(np.sum(p_values <= alpha))


def too_few_references(references: int, options: Options) -> list[ScdesignWarning]:
    """A warning, if there are too few reference designs for the test to reject."""
    alpha = options.alpha
    if rejecting_ranks(references, alpha):
        return []
    if options.test == "randomization":
        problem = f"The shortlist has only {references + 1} candidates, too few for alpha={alpha:g}"
        remedy = (
            "Raise alpha or, before the experiment, draw among more candidates: add units or "
            "relax the constraints."
        )
    else:
        problem = (
            f"The panel is too small for a placebo test at alpha={alpha:g}, since it yields "
            f"{references} placebo designs"
        )
        remedy = "Raise alpha or add units; with one treated unit, treat two."
    message = (
        f"{problem}: the p-value cannot fall below {1 / (references + 1):.3g}, and the interval is "
        f"unbounded. {remedy}"
    )
    return [CannotRejectWarning(message)]
