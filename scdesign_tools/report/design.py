"""The first screen of `design`: whom to treat and for how long, and how small a lift would show."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from IPython.display import HTML

from scdesign import Design, Panel
from scdesign.display.wording import Wording
from scdesign.inference.forecast import LEAST_HISTORY, Forecast
from scdesign.plan.calendar import DAY, Calendar
from scdesign.plan.specification import Stages
from scdesign.workflow.design import record_of

from .alternatives import alternatives_to
from .data import first_periods
from .markup import Caution, card, note_boxes, opening, row, screen, tag, warning_boxes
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
    adjustments: Iterable[str] = (),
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
        The planned number of experiment periods. If the first is only partly treated, the analysis
        will have one fewer.
    detectable : Series, optional
        The smallest effects that would show, by the length of the experiment.
    testing : dict, optional
        The `test`, `estimator`, `alpha` and `alternative` behind those figures. With them, the
        screen also shows what more markets would detect.
    in_percent : bool
        Whether those effects are percentages, and not amounts for one market in one period.
    start : period, optional
        The first treated day or period, if it does not follow the history at once.
    expected_return : float, optional
        The extra outcome for each 1 spent, from which the spend that the test needs follows.
    adjustments : iterable of str
        What was done about the data, besides the design's own adjustments.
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
    calendar, first, whole = first_periods(design, start)
    dates = _dates(calendar, words, start, first, whole, length)
    parts = [_instruction(design, history, words, length, dates)]
    treated_time = length - calendar.untreated(start, first, None, first)
    length -= whole - first
    if detectable is not None and length in detectable:
        smallest = detectable[length]
        cards, total = _power_cards(design, history, words, length, smallest, in_percent)
        if expected_return is not None and math.isfinite(total):
            # A partly treated period is not analysed, but it must be paid for.
            cards.append(_spend_card(words, total * treated_time / length, expected_return))
        parts.append(row(cards))
    parts += note_boxes([*design.adjustments, *adjustments])
    parts += warning_boxes(cautions)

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


def _dates(
    calendar: Calendar, words: Wording, start: Any, first: int, whole: int, length: int
) -> str:
    """A sentence or two on the first and the last day to treat."""
    last = first + length - 1
    if not calendar.has_days:
        ends = [words.when(calendar.label(time)) for time in (first, last)]
        return f"Start with {ends[0]}, and stop after {ends[1]}."
    first_day = calendar.first(first) if first == whole else pd.Timestamp(str(start))
    dates = f"The first day is {_day(first_day)}, and the last is {_day(calendar.last(last))}."
    if first < whole:
        dates += f" Only whole {words.step}s are analysed, from {_day(calendar.first(whole))} on."
    elif calendar.may_be_by_ends:
        early = calendar.label(first - 1) + DAY
        dates += (
            " If the file's dates are the last days of their weeks, treat from "
            f"{_day(early)} to {_day(calendar.label(last))} instead."
        )
    return dates


def _day(day: pd.Timestamp) -> str:
    """A day such as "Monday 6 January 2025"."""
    return f"{day:%A} {day.day} {day:%B %Y}"


def _power_cards(
    design: Design,
    history: Panel,
    words: Wording,
    length: int,
    smallest: float,
    in_percent: bool,
) -> tuple[list[str], float]:
    """The smallest effect as a lift and as a total, and that total."""
    change = "fall" if smallest < 0 else "lift"
    label = f"Smallest {change} that would show"
    if math.isinf(smallest):
        return [card(label, "none", "No effect could be confirmed")], smallest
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
    return cards, total


def _spend_card(words: Wording, total: float, expected_return: float) -> str:
    label = f"Spend {'to pause' if total < 0 else 'that the test needs'}"
    remark = f"At the return that you expect: {words.amount(expected_return)} for each 1 spent"
    return card(label, words.amount(abs(total) / expected_return), remark)


def _dry_run(design: Design, history: Panel, words: Wording, length: int) -> str:
    """A picture of the analysis, as if the history's last periods had been the experiment."""
    plan, solution, _, _ = record_of(design)
    outcomes = history.outcomes.loc[plan.units].to_numpy()
    stages = Stages.planned(plan, history.periods, 0)
    forecast = Forecast(outcomes, stages.in_a_row(len(history.periods) - length, 0, length))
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
