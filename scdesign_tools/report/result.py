"""The first screen of `analyse`: what was found, and how sure it is."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd
from IPython.display import HTML

from scdesign import Design, Estimate, Panel, UnitLevel, WeaklyTargeted
from scdesign.basics.advice import setting
from scdesign.display.wording import Wording

from .markup import Caution, card, note_boxes, opening, row, screen, tag, warning_boxes
from .pictures import against_forecast, cumulative_picture, paths_picture

ROUNDING = 1e-9
TESTED_SIGN = {"greater": 1, "less": -1}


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
    saved: float | None = None,
    excluded_spend: float | None = None,
    alternative: str = "two-sided",
    adjustments: Iterable[str] = (),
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
    saved : float, optional
        In its place, what was saved by pausing advertising. A fall is then the expected result.
    excluded_spend : float, optional
        The part of either amount that belongs to test markets which were left out.
    alternative : str
        That of the test in `result`.
    adjustments : iterable of str
        What was done about the data, besides the result's own adjustments.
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
    >>> result = design.estimate(panel)
    >>> shown = result_screen(design, result, panel, Wording(panel.periods, "home sales"))
    >>> "No clear effect on home sales" in shown.data
    True
    """
    if result.total is not None:
        forecast = result
    in_percent = in_percent and pd.notna(result.totals.loc["percent", "estimate"])
    finding = _Finding(
        design,
        result,
        forecast,
        panel,
        words,
        alpha,
        alternative,
        in_percent,
        spend,
        saved,
        money_analysed(spend or saved, excluded_spend, design, result),
    )
    pictures = []
    if forecast is not None:
        paths = against_forecast(forecast.unit_gaps, panel)
        labels = {"shaded": "experiment", "expected": "expected without treatment"}
        pictures = [
            paths_picture(paths, forecast.effects.index, words, **labels),
            cumulative_picture(forecast, words),
        ]
    heading, certainty = finding.conclusion()
    small_print = " ".join([*finding.facts(), *finding.reconciliation()])
    return screen(
        [
            opening(heading, certainty),
            row(finding.cards()),
            *note_boxes([*adjustments, *result.adjustments, *finding.money_notes()]),
            *warning_boxes(cautions),
            row(pictures),
            tag("p", small_print, "font-size: 0.92rem"),
        ]
    )


def money_analysed(
    amount: float | None, excluded_spend: float | None, design: Design, result: Estimate
) -> float | None:
    """The part of the money that belongs to the markets and the periods that were analysed.

    Parameters
    ----------
    amount : float or None
        What the whole treatment cost or saved. It is taken to be spread evenly over time.
    excluded_spend : float or None
        The part of it that belongs to test markets which were left out.
    design : Design
        The design under which the experiment ran.
    result : Estimate
        Its analysis.

    Returns
    -------
    float or None
        None if there is no amount, or if a test market was left out whose part is unknown.

    Examples
    --------
    >>> import scdesign as sc
    >>> panel = sc.datasets.texas_housing()
    >>> design = sc.find_design(panel, fit=96, blank=31, max_treated=2)
    >>> round(money_analysed(1200, None, design, design.estimate(panel, exclude="2015-03")))
    1100
    """
    lost_a_market = design.treated.index.isin(result.excluded).any()
    if excluded_spend and not (lost_a_market and excluded_spend < (amount or 0)):
        raise ValueError(
            f"{setting('excluded_spend')} is the part of {setting('spend')} or {setting('saved')} "
            f"that belongs to test markets which {setting('exclude')} names. Give those too, and "
            "make it less than the whole."
        )
    if amount is None or (lost_a_market and excluded_spend is None):
        return None
    return (amount - (excluded_spend or 0)) * result.share_analysed


@dataclass(frozen=True)
class _Finding:
    """An analysis, with a method for each part of the text. The fields are `result_screen`'s."""

    design: Design
    result: Estimate
    forecast: Estimate | None
    panel: Panel
    words: Wording
    alpha: float
    alternative: str
    in_percent: bool
    spend: float | None
    saved: float | None
    money: float | None  # the part of either that belongs to what was analysed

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
        return self.design.treated.index.difference(self.result.excluded, sort=False)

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

    @property
    def goes_the_untested_way(self) -> bool:
        """Whether the test was one-sided, and the test of the other side would have rejected."""
        if TESTED_SIGN.get(self.alternative, 0) * self.lift["estimate"] >= 0:
            return False
        assert self.result.placebos is not None
        designs = self.result.placebos.shape[1]
        return 1 - self.result.p_value + 1 / designs <= max(self.alpha, 1 / designs) + ROUNDING

    @property
    def change(self) -> str:
        """The lift in words, such as "a fall of about 10% in sales"."""
        return f"a {_direction(self.lift['estimate'])} of about {self.size} in {self.words.outcome}"

    @property
    def size(self) -> str:
        size = self.lift_form(abs(self.lift["estimate"])).lstrip("+")
        return size if self.in_percent else f"{size} per market and {self.words.step}"

    def conclusion(self) -> tuple[str, str]:
        """A heading, and how sure it is."""
        assert self.result.placebos is not None, "the permutation test gives the lift no interval"
        smallest_p_value = 1 / self.result.placebos.shape[1]
        if smallest_p_value > self.alpha:
            heading = "The experiment was too small to tell"
            return heading, f"The estimate is {self.change}, but treat it as a rough guide."
        if self.goes_the_untested_way:
            tested = _direction(TESTED_SIGN[self.alternative])
            return (
                f"There seems to be {self.change}",
                f"Only a {tested} was tested, and there is no sign of one. The test cannot confirm "
                "a change the other way, but luck alone seldom gives one this large.",
            )
        odds = _odds(self.result.p_value)
        chance = f"Luck alone gives a result this strong in about {odds} experiments"
        return self._confirmed(chance) if self.is_confirmed else self._unconfirmed(chance)

    def _unconfirmed(self, chance: str) -> tuple[str, str]:
        chance += f", and confirming an effect takes {_odds(self.alpha)} or rarer."
        if self.total is not None and not _holds_zero(self.total):
            return (
                f"A borderline result: {self.change}",
                "The planned test, of the lift, does not confirm it. But the total weights the "
                f"markets differently, and its range leaves out zero. {chance}",
            )
        doubt = "The figures below are unconfirmed: the change cannot be told from zero."
        if self.alternative in TESTED_SIGN:
            tested = _direction(TESTED_SIGN[self.alternative])
            heading = f"No clear {tested} in {self.words.outcome}"
            found = f"Only a {tested} was tested. The estimate is {self.change}, which may be luck."
            return heading, found
        return f"No clear effect on {self.words.outcome}", f"{doubt} {chance}"

    def _confirmed(self, chance: str) -> tuple[str, str]:
        outcome = self.words.outcome
        cause = "The treatment" if self.saved is None else "Pausing the advertising"
        if _holds_zero(self.lift):
            return (
                f"{cause} changed {outcome}",
                f"The test finds an effect, but cannot pin down its size or its sign. {chance}.",
            )
        has_risen = self.lift["estimate"] > 0
        sentences = [f"That is unlikely to be luck, so the change can be told from zero. {chance}."]
        if self.saved is not None:
            expected = "A fall is the expected result, and shows that the advertising works."
            sentences.append("A fall was expected, so check the data." if has_risen else expected)
        elif self.spend is not None and not has_risen:
            sentences.append(
                f"If this test paused advertising, give {setting('saved')} in place of "
                f"{setting('spend')}."
            )
        if self.total is not None and _holds_zero(self.total):
            sentences.append("The total is less certain than that, so its range includes zero.")
        heading = f"{cause} {'raises' if has_risen else 'lowers'} {outcome} by about {self.size}"
        return heading, " ".join(sentences)

    def cards(self) -> list[str]:
        """The lift, the total and the return, each with its interval."""
        words = self.words
        name = "Lift" if self.saved is None else "Change"
        if not self.in_percent:
            name = f"Effect in one market and {words.step}"
        everywhere = "in a roll-out" if self.saved is None else "from a pause everywhere"
        scope = f"to expect {everywhere}" if self.stands_for_all else "in the test markets"
        cards = [self._card(f"{name} {scope}", self.lift, self.lift_form)]
        if self.total is None:
            return cards
        label = f"{'Extra' if self.saved is None else 'Change in'} {words.outcome}"
        cards.append(self._card(f"{label} in the test markets", self.total, words.signed))
        if self.money is None:
            return cards
        per = f"in {words.outcome} per 1 of the {words.amount(self.money)}"
        if self.saved is None:
            label = f"Return, {per} spent"
            returns = self.total / self.money
        else:
            label = f"Return of the paused advertising, {per} saved"
            # What the pause lost is what the advertising had brought in.
            returns = (-self.total / self.money).rename({"lower": "upper", "upper": "lower"})
        return [*cards, self._card(label, returns.map(_to_three_digits), words.amount)]

    def _card(self, label: str, figures: pd.Series, form: Callable[[float], str]) -> str:
        lower, upper = figures[["lower", "upper"]]
        likely = f"Likely range ({100 * (1 - self.alpha):g}%)"
        if self.goes_the_untested_way:
            interval = "The one-sided test gives no range for a change this way"
        elif math.isinf(lower) and math.isinf(upper):
            interval = "The data give no likely range"
        elif math.isinf(upper):
            bound = f"at least {form(lower)}" if lower >= 0 else f"{form(lower)} or higher"
            interval = f"{likely}: {bound}"
        elif math.isinf(lower):
            interval = f"{likely}: {form(upper)} or lower"
        else:
            interval = f"{likely}: {form(lower)} to {form(upper)}"
        return card(label, form(figures["estimate"]), interval)

    def money_notes(self) -> list[str]:
        """A sentence, if the return does not count all the money."""
        whole = self.spend or self.saved
        if whole is None or self.total is None:
            return []
        if self.money is None:
            return [
                "There is no return, since a test market is left out and its part of the money is "
                f"unknown. Give that part with {setting('excluded_spend')}."
            ]
        if math.isclose(self.money, whole):
            return []
        note = (
            f"The return counts {self.words.amount(self.money)} of the {self.words.amount(whole)}"
        )
        if self.result.share_analysed < 1:
            share = f"{self.result.share_analysed:.0%}"
            return [f"{note}, since {share} of the treated time is analysed."]
        return [f"{note}, since a test market is left out."]

    def facts(self) -> list[str]:
        """Sentences on what was analysed, and on what the extra outcome cost."""
        words = self.words
        during = self.result.effects.index
        sentences = [
            f"Test markets: {words.listed(self.markets)}, for "
            f"{words.counted(len(during), words.step)} from {words.when(during[0])}."
        ]
        extra = 0 if self.total is None else self.total["estimate"]
        money = (self.money or 0) * (1 if self.saved is None else -1)
        if money * extra > 0 and self.is_confirmed:
            cost = words.amount(_to_three_digits(money / extra))
            sentences.append(f"Each extra 1 of {words.outcome} cost {cost}.")
        if not self.in_percent:
            sentences.append(
                "The outcome is often zero or below, so effects are amounts and not percentages."
            )
        if self.result.excluded:
            sentences.append(
                f"Left out: {words.listed(self.result.excluded)}. If another market has taken over "
                f"their {words.outcome}, leave it out too."
            )
        return sentences

    def reconciliation(self) -> list[str]:
        """Sentences on the figures that measure different things."""
        if self.forecast is None or self.total is None:
            return []
        own_lift = ""
        paths = against_forecast(self.forecast.unit_gaps, self.panel)
        untreated = paths.loc[self.result.effects.index, "expected"].sum()
        if self.in_percent and untreated > 0:
            share = self.words.percent(100 * self.total["estimate"] / untreated)
            own_lift = f", where it comes to {share}"

        sentences = []
        if self.stands_for_all:
            sentences.append(
                f"The first figure is what to expect if all {len(self.result.weights):,} markets "
                f"were treated, while the total counts only the test markets{own_lift}."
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
        return sentences


def _direction(change: float) -> str:
    return "rise" if change > 0 else "fall"


def _holds_zero(figures: pd.Series) -> bool:
    return figures["lower"] <= 0 <= figures["upper"]


def _odds(chance: float) -> str:
    return f"1 in {1 / chance:.0f}" if chance < 0.2 else f"{10 * chance:.0f} in 10"


def _to_three_digits(value: float) -> float:
    return float(f"{value:.3g}")
