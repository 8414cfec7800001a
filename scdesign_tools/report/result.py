"""The first screen of `analyse`: what was found, and how sure it is."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from IPython.display import HTML

from scdesign import Design, Estimate, Panel, UnitLevel, WeaklyTargeted
from scdesign.basics.advice import setting
from scdesign.display.wording import Wording

from .markup import Caution, card, opening, row, screen, tag, warning_boxes
from .pictures import against_forecast, cumulative_picture, paths_picture


def result_screen(
    design: Design,
    result: Estimate,
    panel: Panel,
    words: Wording,
    *,
    forecast: Estimate | None = None,
    alpha: float = 0.05,
    in_percent: bool = True,
    spend: float | None = None,
    left_out: Sequence[Any] = (),
    cautions: Iterable[Caution] = (),
) -> HTML:
    """Say what the experiment found, and how sure that is.

    Parameters
    ----------
    design : Design
        The design under which the experiment ran.
    result : Estimate
        Its planned analysis, with the placebo or the randomization test.
    panel : Panel
        The data of that analysis.
    words : Wording
        What the periods and the outcome are called.
    forecast : Estimate, optional
        An analysis with the forecast estimator, which gives the total and the pictures. It is
        needed only if `result` used the gap.
    alpha : float
        The level of the test in `result`.
    in_percent : bool
        Whether the outcome is an amount, so that the lift can be a percentage.
    spend : float, optional
        What the whole treatment cost.
    left_out : sequence
        The markets that the analysis excluded.
    cautions : iterable of Warning or str
        Warnings to show.

    Returns
    -------
    IPython.display.HTML
        The screen, with its pictures embedded.

    Examples
    --------
    >>> import scdesign as sc
    >>> panel = sc.datasets.texas_housing()
    >>> design = sc.find_design(panel, fit=96, blank=31, max_treated=2)
    >>> result = design.estimate(panel, estimator="forecast")
    >>> shown = result_screen(design, result, panel, Wording(panel.periods, "home sales"))
    >>> "No clear effect on home sales" in shown.data
    True
    """
    if result.total is not None:
        forecast = result
    in_percent = in_percent and pd.notna(result.totals.loc["percent", "estimate"])
    finding = _Finding(design, result, forecast, panel, words, alpha, in_percent, spend, left_out)
    pictures = []
    if forecast is not None:
        expected = "expected without treatment"
        pictures = [
            paths_picture(forecast, panel, words, shaded="experiment", expected=expected),
            cumulative_picture(forecast, words),
        ]
    small_print = " ".join([*finding.facts(), *finding.reconciliation()])
    return screen(
        [
            opening(*finding.conclusion()),
            row(finding.cards()),
            *warning_boxes(cautions),
            row(pictures),
            tag("p", small_print, "font-size: 0.92rem"),
        ]
    )


@dataclass(frozen=True)
class _Finding:
    """An analysis, with a method for each part of the text. The fields are `result_screen`'s."""

    design: Design
    result: Estimate
    forecast: Estimate | None
    panel: Panel
    words: Wording
    alpha: float
    in_percent: bool
    spend: float | None
    left_out: Sequence[Any]

    @property
    def lift(self) -> pd.Series:
        return self.result.totals.loc["percent" if self.in_percent else "average"]

    @property
    def lift_form(self) -> Callable[[float], str]:
        return self.words.percent if self.in_percent else self.words.signed

    @property
    def total(self) -> pd.Series | None:
        return None if self.forecast is None else self.forecast.total

    @property
    def is_confirmed(self) -> bool:
        return self.result.p_value <= self.alpha

    @property
    def markets(self) -> pd.Index:
        """The test markets that were analysed."""
        return self.design.treated.index.difference(self.left_out, sort=False)

    @property
    def lost_a_market(self) -> bool:
        return len(self.markets) < len(self.design.treated)

    @property
    def were_chosen(self) -> bool:
        return isinstance(self.design.objective, WeaklyTargeted | UnitLevel)

    @property
    def stands_for_all(self) -> bool:
        """Whether the test markets, as they were analysed, mirror all the markets."""
        return not self.were_chosen and not self.lost_a_market

    def conclusion(self) -> tuple[str, str]:
        """A heading, and how sure it is."""
        outcome = self.words.outcome
        assert self.result.placebos is not None, "the permutation test gives the lift no interval"
        smallest_p_value = 1 / self.result.placebos.shape[1]
        if smallest_p_value > self.alpha:
            heading = "The experiment was too small to tell"
            return heading, "Treat the figures below as rough guides."
        odds = _odds(self.result.p_value)
        chance = f"Luck alone gives a result this strong in about {odds} experiments"
        if not self.is_confirmed:
            return (
                f"No clear effect on {outcome}",
                f"The figures below are unconfirmed: the lift cannot be told from zero. {chance}, "
                f"and confirming an effect takes {_odds(self.alpha)} or rarer.",
            )
        if _holds_zero(self.lift):
            return (
                f"The treatment changed {outcome}",
                f"The test finds an effect, but cannot pin down its size or its sign. {chance}.",
            )
        verb = "raises" if self.lift["estimate"] > 0 else "lowers"
        size = self.lift_form(abs(self.lift["estimate"])).lstrip("+")
        if not self.in_percent:
            size += f" in each market and {self.words.step}"
        return (
            f"The treatment {verb} {outcome} by about {size}",
            f"That is unlikely to be luck, so the lift can be told from zero. {chance}.",
        )

    def cards(self) -> list[str]:
        """The lift, the total and the return, each with its interval."""
        words = self.words
        name = "Lift" if self.in_percent else f"Effect in one market and {words.step}"
        scope = "to expect in a roll-out" if self.stands_for_all else "in the test markets"
        cards = [self._card(f"{name} {scope}", self.lift, self.lift_form)]
        if self.total is None:
            return cards
        label = f"Extra {words.outcome} in the test markets"
        cards.append(self._card(label, self.total, words.signed))
        if self.spend is not None:
            label = f"Return, in {words.outcome} per 1 of the {words.amount(self.spend)} spent"
            returns = (self.total / self.spend).map(_to_three_digits)
            cards.append(self._card(label, returns, words.amount))
        return cards

    def _card(self, label: str, figures: pd.Series, form: Callable[[float], str]) -> str:
        lower, upper = figures[["lower", "upper"]]
        likely = f"Likely range ({100 * (1 - self.alpha):g}%)"
        if math.isinf(lower) and math.isinf(upper):
            interval = "The data give no likely range"
        elif math.isinf(upper):
            interval = f"{likely}: at least {form(lower)}"
        elif math.isinf(lower):
            interval = f"{likely}: at most {form(upper)}"
        else:
            interval = f"{likely}: {form(lower)} to {form(upper)}"
        return card(label, form(figures["estimate"]), interval)

    def facts(self) -> list[str]:
        """Sentences on what was analysed, and on what the extra outcome cost."""
        words = self.words
        during = self.result.effects.index
        sentences = [
            f"Test markets: {words.listed(self.markets)}, for "
            f"{words.counted(len(during), words.step)} from {words.when(during[0])}."
        ]
        extra = 0 if self.total is None else self.total["estimate"]
        if self.spend is not None and extra > 0 and self.is_confirmed:
            cost = words.amount(_to_three_digits(self.spend / extra))
            sentences.append(f"Each extra 1 of {words.outcome} cost {cost}.")
        if self.left_out:
            sentences.append(f"Left out: {words.listed(self.left_out)}.")
        return sentences

    def reconciliation(self) -> list[str]:
        """Sentences on the figures that measure different things."""
        if self.forecast is None or self.total is None:
            return []
        own_lift = ""
        paths = against_forecast(self.forecast, self.panel)
        untreated = paths.loc[self.result.effects.index, "expected"].sum()
        if self.in_percent and untreated > 0:
            share = self.words.percent(100 * self.total["estimate"] / untreated)
            own_lift = f", where it comes to {share}"

        sentences = []
        if self.stands_for_all:
            sentences.append(
                f"The lift is what to expect from a roll-out to all {len(self.result.weights):,} "
                f"markets, while the total counts only the test markets{own_lift}."
            )
        else:
            sentences.append("These markets may be unusual, so a roll-out may differ.")
            if not self.were_chosen and len(self.markets) > 1:
                sentences.append(
                    f"The lift weights them, and the total counts each in full{own_lift}."
                )
        if self.forecast is not self.result:
            sentences.append(
                "The lift comes from the gap, and the rest from the forecast. "
                f"{setting('estimator', 'forecast')} uses one method for all."
            )
        if self.is_confirmed and _holds_zero(self.total):
            sentences.append("The total is less certain than the lift, so its range includes zero.")
        if not self.is_confirmed and not _holds_zero(self.total):
            sentences.append(
                "The total's range leaves out zero, but the planned test is that of the lift, so "
                "count the result as borderline."
            )
        if self.lost_a_market and self.spend is not None:
            sentences.append("The spend should not include that of the markets left out.")
        return sentences


def _holds_zero(figures: pd.Series) -> bool:
    return figures["lower"] <= 0 <= figures["upper"]


def _odds(chance: float) -> str:
    return f"1 in {1 / chance:.0f}" if chance < 0.2 else f"{10 * chance:.0f} in 10"


def _to_three_digits(value: float) -> float:
    return float(f"{value:.3g}")
