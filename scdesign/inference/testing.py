"""What every test is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scdesign.basics.checks import choice, count, number

TESTS = ("permutation", "placebo", "randomization")
ESTIMATORS = ("gap", "forecast")
ALTERNATIVES = ("two-sided", "greater", "less")
LEAST_BLANKS = 3  # fewer gaps say next to nothing about their own spread


@dataclass(frozen=True)
class Test:
    """Which test to run, and how. `Design.estimate` explains the settings."""

    name: str
    alpha: float
    alternative: str = "two-sided"
    norm: float = 1
    draws: int = 100_000
    seed: int = 0
    estimator: str = "gap"

    def __post_init__(self) -> None:
        choice(self.name, "test", TESTS)
        choice(self.estimator, "estimator", ESTIMATORS)
        if self.name == "permutation" and self.estimator == "forecast":
            raise ValueError(
                "The forecast has seen the blank periods, so the permutation test cannot compare "
                "the experiment with them. Leave out test, or estimator."
            )
        choice(self.alternative, "alternative", ALTERNATIVES)
        number(self.alpha, "alpha", zero=False, below=1)
        number(self.norm, "norm", zero=False)
        count(self.draws, "draws")
        count(self.seed, "seed", least=0)

    @property
    def direction(self) -> int:
        """The sign of the effects that the test looks for. A two-sided one counts as upward."""
        return -1 if self.alternative == "less" else 1

    def extremeness(self, statistics: np.ndarray) -> np.ndarray:
        """How far each statistic lies from zero, towards the alternative."""
        if self.alternative == "two-sided":
            return np.abs(statistics)
        return self.direction * statistics


def settle(test: str | None, estimator: str | None, drawn: bool) -> tuple[str, str]:
    """The test and the estimator for a design, where the user may have named neither."""
    if test == "randomization" and not drawn:
        raise ValueError(
            "The randomization test needs a design that was drawn by lot, and this one was not. "
            "Use test='placebo', or make the next design with draw_design."
        )
    if test is None and drawn:
        test = "randomization"
    elif test is None:
        test = "placebo" if estimator == "forecast" else "permutation"
    if estimator is None:
        estimator = "forecast" if drawn and test != "permutation" else "gap"
    return test, estimator


class Stages(NamedTuple):
    """The positions of the fitting, the blank and the experiment periods."""

    fit: np.ndarray
    blank: np.ndarray
    experiment: np.ndarray

    @property
    def history(self) -> np.ndarray:
        """The fitting and blank periods, in time order, but for any that the panel lacks."""
        both = np.sort(np.concatenate([self.fit, self.blank]))
        return both[both >= 0]

    @classmethod
    def in_a_row(cls, fit: int, blank: int, length: int) -> "Stages":
        """Stages of these lengths, one after another from the first period."""
        periods = np.arange(fit + blank + length)
        return cls(*np.split(periods, [fit, fit + blank]))


@dataclass(frozen=True)
class Verdict:
    """A test's p-value, and the average effect with its interval, where the test gives one."""

    p_value: float
    effect: float
    lower: float = np.nan
    upper: float = np.nan
    method: str = ""  # how the p-value was reached, in words
    doubts: tuple[str, ...] = ()  # reasons to distrust it, which become warnings
    rival_scores: np.ndarray | None = None  # design, period: the real design, then its rivals
