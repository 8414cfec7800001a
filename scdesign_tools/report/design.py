"""The first screen of `design`: whom to treat and for how long, and how small a lift would show."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd
from IPython.display import HTML

from scdesign import Constraints, Design, Panel, find_controls
from scdesign.basics.advice import setting
from scdesign.display.wording import Wording
from scdesign.inference.forecast import LEAST_HISTORY
from scdesign.warnings import ScdesignWarning

from .markup import Caution, card, opening, row, screen, tag, warning_boxes
from .pictures import paths_picture


def design_screen(
    design: Design,
    history: Panel,
    words: Wording,
    *,
    length: int,
    detectable: pd.DataFrame | None = None,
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
    detectable : DataFrame, optional
        The smallest effects that would show. It has a row for each number of treated markets, of
        which the design's is the first, and a column for each length.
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
    parts = [_instruction(design, history, words, length, start)]
    if detectable is not None and length in detectable:
        smallest = detectable[length].iloc[0]
        cards = _power_cards(design, history, words, length, smallest, in_percent, expected_return)
        parts.append(row(cards))
    parts += warning_boxes(cautions)

    exhibits = []
    notes = []
    if len(history.periods) >= length + LEAST_HISTORY:
        exhibits.append(_dry_run(design, history, words, length))
        notes.append(
            "Closer lines mean a more sensitive test. Nothing was treated in the shaded dry run, "
            "so any gap there is an error of the prediction."
        )
    if detectable is not None and detectable.iloc[0].map(math.isfinite).any():
        exhibits.append(_alternatives(detectable, words, in_percent))
        notes.append(
            "In the table, lower is better, and the first row has your markets. More time does not "
            "always help, since longer predictions can miss by more."
        )
    parts += [row(exhibits), tag("p", " ".join(notes), "margin: 0; font-size: 0.9rem")]
    return screen(parts)


def _instruction(design: Design, history: Panel, words: Wording, length: int, start: Any) -> str:
    markets = design.treated.index
    noun = ""
    if markets.dtype.kind == "i":  # bare numbers would not read as names
        noun = "markets " if len(markets) > 1 else "market "
    heading = f"Treat {noun}{words.listed(markets)} for {words.counted(length, words.step)}"
    beginning = f"right after {words.when(history.periods[-1])}, where the history ends"
    if start is not None:
        beginning = f"with {start}"
    free = [label for label in design.constraints.never_control if label not in markets]
    others = words.counted(len(history.units) - len(markets) - len(free), "market")
    instruction = f"Start {beginning}. Leave the other {others} alone: they are the comparison."
    if free:
        instruction += f" That does not apply to {words.listed(free, 5)}."
    return opening(heading, instruction)


def _power_cards(
    design: Design,
    history: Panel,
    words: Wording,
    length: int,
    smallest: float,
    in_percent: bool,
    expected_return: float | None,
) -> list[str]:
    label = "Smallest lift that would show"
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

    spend = "total ÷ return"
    remark = f"Give {setting('expected_return')} to have this worked out"
    if expected_return is not None:
        spend = words.amount(abs(total) / expected_return)
        remark = f"At the return that you expect: {words.amount(expected_return)} for each 1 spent"
    scope = f"Extra {words.outcome} in the test markets, over {words.counted(length, words.step)}"
    return [
        card(label, size, "Detected 4 times in 5. A smaller lift is missed more often"),
        card("That lift as a total", words.signed(total), scope),
        card("Spend that the test needs", spend, remark),
    ]


def _dry_run(design: Design, history: Panel, words: Wording, length: int) -> str:
    """A picture of the analysis, as if the history's last periods had been the experiment."""
    earlier = Panel(history.outcomes.iloc[:, :-length], history.covariates, history.weights)
    donors = Constraints(never_control=design.constraints.never_control)
    with warnings.catch_warnings(action="ignore", category=ScdesignWarning):
        rehearsal = find_controls(earlier, design.treated.index, constraints=donors)
        forecast = rehearsal.estimate(history, estimator="forecast")
    expected = "predicted from the others"
    return paths_picture(forecast, history, words, shaded="dry run", expected=expected)


def _alternatives(detectable: pd.DataFrame, words: Wording, in_percent: bool) -> str:
    form = words.percent if in_percent else words.signed
    table = detectable.map(lambda effect: form(effect) if math.isfinite(effect) else "none")
    table.index = [words.counted(markets, "market") for markets in table.index]
    table.columns = [words.counted(periods, words.step) for periods in table.columns]
    caption = tag("div", "Smallest lift, with more markets or more time", "font-weight: 600")
    cells = f'<div style="white-space: nowrap">{table.to_html(border=0)}</div>'
    return f'<div style="flex: 1 1 19rem">{caption}{cells}</div>'
