"""The first screen of `design`: whom to treat and for how long, and how small a lift would show."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import HTML

from scdesign import Design, Panel
from scdesign.display.wording import Wording
from scdesign.inference.forecast import LEAST_HISTORY, Forecast
from scdesign.inference.rehearsal import false_lift_warnings
from scdesign.plan.specification import Stages
from scdesign.workflow.design import record_of

from .alternatives import alternatives_to
from .days import DAY, Calendar, in_words
from .markup import Caution, card, opening, row, screen, tag, warning_boxes
from .pictures import against_forecast, paths_picture


def design_screen(
    design: Design,
    history: Panel,
    words: Wording,
    *,
    length: int,
    detectable: pd.Series | None = None,
    testing: dict[str, Any] | None = None,
    in_percent: bool = True,
    start: Any = None,
    expected_return: float | None = None,
    cautions: Iterable[Caution] = (),
) -> HTML:
    """Say whom to treat and for how long, and how small an effect would show.

    Parameters
    ----------
    design : Design
        The design that was saved.
    history : Panel
        Its fitting and blank periods.
    words : Wording
        What the periods and the outcome are called.
    length : int
        The planned number of experiment periods.
    detectable : Series, optional
        The smallest effects that would show, by the length of the experiment.
    testing : dict, optional
        The `test`, `estimator`, `alpha` and `alternative` behind those figures. With them, the
        screen also shows what more markets would detect.
    in_percent : bool
        Whether those effects are percentages, and not amounts for one market in one period.
    start : period, optional
        The first experiment period, if it does not follow the history at once.
    expected_return : float, optional
        The extra outcome for each 1 spent, from which the spend that the test needs follows.
    cautions : iterable of Warning or str
        Warnings to show.

    Returns
    -------
    IPython.display.HTML
        The screen, with its picture embedded.

    Examples
    --------
    >>> import scdesign as sc
    >>> history = sc.datasets.texas_housing()
    >>> design = sc.find_controls(history, ["Tyler", "Waco"])
    >>> shown = design_screen(design, history, Wording(history.periods, "home sales"), length=6)
    >>> "Treat Tyler and Waco for 6 months" in shown.data
    True
    """
    calendar = Calendar(history.periods)
    first, first_day = len(history.periods), None
    if start is not None:
        first, first_day = calendar.start(start)
    dates = _dates(calendar, words, first, first_day, length)
    parts = [_instruction(design, history, words, length, dates)]
    if detectable is not None and length in detectable:
        smallest = detectable[length]
        cards = _power_cards(design, history, words, length, smallest, in_percent, expected_return)
        parts.append(row(cards))
    parts += warning_boxes([*_false_lift(design, history, first, length), *cautions])

    exhibits = []
    notes = []
    if len(history.periods) >= length + LEAST_HISTORY:
        exhibits.append(_dry_run(design, history, words, length))
        notes.append(
            "Closer lines mean a more sensitive test. Nothing was treated in the shaded dry run, "
            "so any gap there is an error of the prediction."
        )
    if detectable is not None and detectable.map(math.isfinite).any():
        alternatives = {}
        if testing is not None:
            lengths = list(detectable.index)
            alternatives = alternatives_to(design, history, lengths, testing, in_percent)
        exhibits.append(_alternatives(design, detectable, alternatives, words, in_percent))
        notes.append(
            "In the table, nearer to zero is better. More time does not always help, since longer "
            "predictions can miss by more."
        )
        if alternatives and design.shortlist is not None:
            notes.append("A range runs from the luckiest draw of that size to the unluckiest.")
    parts += [row(exhibits), tag("p", " ".join(notes), "margin: 0; font-size: 0.9rem")]
    return screen(parts)


def _instruction(design: Design, history: Panel, words: Wording, length: int, dates: str) -> str:
    markets = design.treated.index
    noun = ""
    if markets.dtype.kind == "i":  # bare numbers would not read as names
        noun = "markets " if len(markets) > 1 else "market "
    heading = f"Treat {noun}{words.listed(markets)} for {words.counted(length, words.step)}"
    free = [label for label in design.constraints.never_control if label not in markets]
    others = words.counted(len(history.units) - len(markets) - len(free), "market")
    instruction = f"{dates} Leave the other {others} alone: they are the comparison."
    if free:
        instruction += f" That does not apply to {words.listed(free, 5)}."
    return opening(heading, instruction)


def _dates(calendar: Calendar, words: Wording, first: int, first_day: Any, length: int) -> str:
    """A sentence or two on the first and the last day to treat."""
    last = first + length - 1
    if not calendar.has_days:
        ends = [words.when(calendar.label(position)) for position in (first, last)]
        return f"Start with {ends[0]}, and stop after {ends[1]}."
    opening = first_day or calendar.first(first)
    dates = (
        f"The first day is {in_words(opening)}, and the last is {in_words(calendar.last(last))}."
    )
    if calendar.may_be_by_ends and first_day is None:
        early = calendar.label(first - 1) + DAY
        dates += (
            " If the file's dates are the last days of their weeks, treat from "
            f"{in_words(early)} to {in_words(calendar.label(last))} instead."
        )
    return dates


def _false_lift(design: Design, history: Panel, first: int, length: int) -> Iterable[Warning]:
    """The warning that the analysis would give, if chosen markets have a course of their own."""
    plan, solution, _, _ = record_of(design)
    places = history.periods.get_indexer
    stages = Stages(places(plan.fit), places(plan.blank), np.arange(first, first + length))
    return false_lift_warnings(plan, solution, history.outcomes.loc[plan.units], stages)


def _power_cards(
    design: Design,
    history: Panel,
    words: Wording,
    length: int,
    smallest: float,
    in_percent: bool,
    expected_return: float | None,
) -> list[str]:
    change = "fall" if smallest < 0 else "lift"
    label = f"Smallest {change} that would show"
    if math.isinf(smallest):
        return [card(label, "none", "No effect could be confirmed")]
    markets = design.treated.index
    if in_percent:
        usual = history.outcomes.loc[markets, design.blank_periods].sum().mean()
        total = smallest / 100 * usual * length
        size = words.percent(smallest)
    else:
        total = smallest * len(markets) * length
        size = f"{words.signed(smallest)} a {words.step} in each market"
    total = float(f"{total:.3g}")  # the simulations give no more digits

    scope = f"{words.outcome} in the test markets, over {words.counted(length, words.step)}"
    cards = [
        card(label, size, f"Detected 4 times in 5. A smaller {change} is missed more often"),
        card(f"That {change} as a total", words.signed(total), f"The change in {scope}"),
    ]
    if expected_return is not None:
        remark = f"At the return that you expect: {words.amount(expected_return)} for each 1 spent"
        spend = words.amount(abs(total) / expected_return)
        cards.append(
            card(f"Spend {'to pause' if smallest < 0 else 'that the test needs'}", spend, remark)
        )
    return cards


def _dry_run(design: Design, history: Panel, words: Wording, length: int) -> str:
    """A picture of the analysis, as if the history's last periods had been the experiment."""
    plan, solution, _, _ = record_of(design)
    outcomes = history.outcomes.loc[plan.units].to_numpy()
    earlier = np.arange(len(history.periods) - length)
    forecast = Forecast(outcomes, earlier, length, plan.forecast_version)
    by_position = forecast.unit_residuals(solution.treated > 0, plan.rules())
    gaps = pd.DataFrame(by_position, history.periods).set_axis(design.treated.index, axis="columns")
    paths = against_forecast(gaps, history)
    labels = {"shaded": "dry run", "expected": "predicted from the others"}
    return paths_picture(paths, history.periods[-length:], words, **labels)


def _alternatives(
    design: Design,
    detectable: pd.Series,
    alternatives: Mapping[int, pd.DataFrame],
    words: Wording,
    in_percent: bool,
) -> str:
    def form(effect: float) -> str:
        if not math.isfinite(effect):
            return "none"
        return (words.percent if in_percent else words.signed)(effect).lstrip("+")

    def span(effects: pd.Series) -> str:
        ordered = sorted(effects, key=abs)
        return " to ".join(dict.fromkeys(map(form, (ordered[0], ordered[-1]))))

    rows = {f"your {words.counted(len(design.treated), 'market')}": detectable.map(form)}
    for markets, effects in alternatives.items():
        if markets == len(design.treated) and design.shortlist is not None:
            effects = pd.concat([effects, detectable.to_frame().T])
        name = (
            words.counted(markets, "market")
            if design.shortlist is None
            else f"any draw of {markets}"
        )
        rows[name] = effects.apply(span)
    table = pd.DataFrame(rows).T
    table.columns = [words.counted(periods, words.step) for periods in table.columns]
    caption = tag("div", "Smallest effect, with more markets or more time", "font-weight: 600")
    cells = f'<div style="white-space: nowrap; overflow-x: auto">{table.to_html(border=0)}</div>'
    return f'<div style="flex: 1 1 19rem">{caption}{cells}</div>'
