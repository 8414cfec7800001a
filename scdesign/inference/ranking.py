"""Ranking the real design among rivals over the same periods: a p-value and its interval."""

from dataclasses import dataclass

import numpy as np

from .testing import Test, Verdict


@dataclass(frozen=True)
class Comparison:
    """The real design, in row 0, and its rivals. The history alone decides all but `surprises`.

    A surprise is a gap less what the history predicts of it. A rival may use treated units, so
    that the real design is one among equals. Its `exposure` is the share of a true effect that
    would reach its gap.
    """

    surprises: np.ndarray  # design, period
    scales: np.ndarray  # each design's usual surprise
    exposure: np.ndarray

    @property
    def rivals(self) -> int:
        """The number of designs besides the real one."""
        return len(self.scales) - 1

    @property
    def scores(self) -> np.ndarray:
        """The surprises over their scales. A design's statistic is their mean in the experiment."""
        return self.surprises / self.scales[:, None]

    def test(self, experiment: np.ndarray, test: Test, planted: float = 0.0) -> Verdict:
        """The p-value, the average effect and its interval, after adding any `planted` effect.

        The p-value is the real design's rank from the most extreme, over the number of designs.
        The interval holds the constant effects that the test would not reject.
        """
        means = self.surprises[:, experiment].mean(axis=1) + planted * self.exposure
        lows, highs = self._as_extreme(means, test.alternative)
        as_extreme_at_zero = np.sum((lows <= 0) & (highs >= 0))
        p_value = (1 + as_extreme_at_zero) / (self.rivals + 1)
        # An effect escapes rejection while at least this many rivals are as extreme.
        needed = rejecting_ranks(self.rivals, test.alpha)
        lower = np.sort(lows)[needed - 1] if needed else -np.inf
        upper = np.sort(highs)[-needed] if needed else np.inf
        return Verdict(float(p_value), float(means[0]), float(lower), float(upper))

    def _as_extreme(self, means: np.ndarray, alternative: str) -> tuple[np.ndarray, np.ndarray]:
        """For each rival, the range of true effects under which it is as extreme as the design.

        Were the effect e, the real statistic would be x = (estimate − e) / scale. A rival's would
        be clean + leak·x, so the two meet at one value of e, and mirror each other at another.
        """
        estimate = means[0]
        scale = self.scales[0]
        clean = ((means - self.exposure * estimate) / self.scales)[1:]
        leak = (self.exposure * scale / self.scales)[1:]
        meets = estimate - scale * clean / (1 - leak)
        mirrors = estimate + scale * clean / (1 + leak)
        endless = np.full(self.rivals, np.inf)
        if alternative == "greater":
            return meets, endless
        if alternative == "less":
            return -endless, meets
        return np.minimum(meets, mirrors), np.maximum(meets, mirrors)


def rejecting_ranks(rivals: int, alpha: float) -> int:
    """How many of the top ranks give a p-value of alpha or less."""
    designs = rivals + 1
    p_values = np.arange(1, designs + 1) / designs
    return int(np.sum(p_values <= alpha))
