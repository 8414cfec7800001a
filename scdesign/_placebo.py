"""The placebo test: the real design against other designs, over the same periods.

Drift that misleads the permutation test moves the other designs' gaps too, so ranking the real one
among them cancels it. The test is this project's own, and has no theorem behind it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ._plan import Plan
from .solvers import Solution, rivals

PLACEBOS = 49
MOST_EXPOSURE = 0.6


@dataclass(frozen=True)
class Comparison:
    """The real design, in row 0, and its placebos. The history alone decides all but `surprises`.

    A surprise is a gap less what the history predicts: a recent level, and a slope on the mean
    outcome of the donors. A placebo may use treated units, so that the real design is one among
    equals; its `exposure` is the share of a true effect that would reach its gap.
    """

    surprises: np.ndarray  # design, period
    scales: np.ndarray  # the surprises' standard deviation in the blank periods
    exposure: np.ndarray

    @property
    def count(self) -> int:
        """The number of placebos."""
        return len(self.scales) - 1

    @property
    def scores(self) -> np.ndarray:
        """The surprises in blank standard deviations. The statistic is their experiment mean."""
        return self.surprises / self.scales[:, None]

    @property
    def leak(self) -> np.ndarray:
        """How far each design's statistic moves when an effect moves the real one's by 1."""
        return self.exposure * self.scales[0] / self.scales

    def test(
        self, during: np.ndarray, alpha: float, alternative: str, planted: float = 0.0
    ) -> tuple[float, float, float, float]:
        """The p-value, the average effect and its interval, after adding any `planted` effect."""
        means = self.surprises[:, during].mean(axis=1) + planted * self.exposure
        effect, leak = means[0], self.leak[1:]
        clean = ((means - self.exposure * effect) / self.scales)[1:]
        # Were the effect e, the real statistic would be x = (effect − e) / scale, and a placebo's
        # clean + leak·x. So each placebo is at least as extreme for one interval of effects.
        meets = effect - self.scales[0] * clean / (1 - leak)
        mirrors = effect + self.scales[0] * clean / (1 + leak)
        lows, highs = {
            "two-sided": (np.minimum(meets, mirrors), np.maximum(meets, mirrors)),
            "greater": (meets, np.full(self.count, np.inf)),
            "less": (np.full(self.count, -np.inf), meets),
        }[alternative]
        p_value = (1 + np.sum((lows <= 0) & (highs >= 0))) / (self.count + 1)
        rank = rejecting_ranks(self.count, alpha)
        lower, upper = np.r_[-np.inf, np.sort(lows)][rank], np.r_[np.inf, -np.sort(-highs)][rank]
        return float(p_value), float(effect), float(lower), float(upper)


def compare(
    plan: Plan,
    solution: Solution,
    raw: np.ndarray,
    values: np.ndarray,
    fit: np.ndarray,
    blank: np.ndarray,
) -> Comparison:
    """Find the placebos on the `raw` outcomes, and take all gaps from `values`."""
    if len(blank) < 3:
        raise ValueError(
            f"The placebo test scales each design by its blank gaps, and there are {len(blank)}. "
            "Design with at least 3 blank periods, and better 20."
        )
    problem, treated = replace(plan, clusters=None).problem(raw[:, fit]), solution.treated > 0
    market = raw[problem.rules.donors(treated)].mean(axis=0)
    history = np.r_[fit, blank]
    speck = 1e-12 * np.abs(raw[:, history]).max() or 1e-100
    halves = np.r_[np.full(len(fit), 0.5 / len(fit)), np.full(len(blank), 0.5 / len(blank))]
    market -= halves @ market[history]
    slope = halves * market[history] / (halves @ market[history] ** 2 + speck**2)

    def describe(design: Solution) -> tuple[np.ndarray, float, float]:
        contrast = design.treated - design.control
        surprises = contrast @ values
        surprises -= slope @ (surprises[history] - halves @ surprises[history]) * market
        surprises -= recent_level(surprises[blank])
        surprises[np.abs(surprises) < speck] = 0
        return surprises, max(surprises[blank].std(ddof=1), speck), contrast[treated].sum()

    rows = [describe(solution)]
    for _, design in zip(range(3 * PLACEBOS), rivals(problem, treated, PLACEBOS), strict=False):
        _, scale, exposure = row = describe(design)
        # A placebo that feels an effect almost as the real design does would hide it.
        if abs(exposure) / scale < MOST_EXPOSURE / rows[0][1]:
            rows.append(row)
        if len(rows) > PLACEBOS:
            break
    return Comparison(*map(np.array, zip(*rows, strict=True)))


def recent_level(blank_gaps: np.ndarray) -> np.ndarray:
    """The mean over the last axis, with weights 1, 2, 3 …, as a drifting gap stays near its end."""
    return np.average(blank_gaps, axis=-1, weights=np.arange(1, blank_gaps.shape[-1] + 1))


def rejecting_ranks(placebos: int, alpha: float) -> int:
    """How many of the top ranks give a p-value of alpha or less."""
    return int(np.sum(np.arange(1, placebos + 2) / (placebos + 1) <= alpha))


def doubts(placebos: int, alpha: float) -> list[str]:
    """A warning, if the test cannot reject."""
    if rejecting_ranks(placebos, alpha):
        return []
    return [
        f"The panel is too small for a placebo test at alpha={alpha:g}: it yields {placebos} "
        f"placebo designs, so the p-value cannot fall below {1 / (placebos + 1):.3g} and the "
        "interval is unbounded. Raise alpha or add units; with one treated unit, treat two."
    ]
