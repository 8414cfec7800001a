"""Outcomes that should not be trusted: a unit that closes or jumps, and an unfinished period."""

from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.advice import either, setting, unit_word
from scdesign.basics.checks import warn
from scdesign.basics.labels import as_given, quote
from scdesign.basics.runs import run_lengths
from scdesign.display.wording import Wording
from scdesign.plan.specification import Stages
from scdesign.warnings import UnfinishedPeriodWarning, UnusualOutcomeWarning

from .forecast import is_amount
from .rank_test import tolerance

LEAST_UNITS = 3  # with fewer, the median cannot tell which unit moved
LEAST_REFERENCE = 6  # periods: fewer do not show a unit's range
FACTOR = 3  # a value is unusual at this multiple of a unit's highest, or this part of its lowest
# A long history holds many ordinary extremes, so a jump in it must be larger to be unusual.
HISTORY_FACTOR = 5
MOST_JUMPS = 3  # in one unit's history: any more are part of its usual range
EVENTS_SHOWN = 3

# The last period is compared with the one before it, and with the same one a cycle earlier.
CYCLES = {"day": 7, "month": 12, "quarter": 4}
LONGEST_CYCLE = max(CYCLES.values())
RECENT = 60  # such changes show what is usual: with weeks, that includes last year's holidays
LEAST_CHANGES = 8
# A drop is unusual if it is deeper than any of the n before it by a factor of 1 + DEEPER / n, since
# few changes say little about the extremes, and by a further tenth.
DEEPER = 15
MARGIN = 0.9


def warn_of_unfinished_period(table: pd.DataFrame, stage: str) -> None:
    """Warn if the last period of the "history" or the "experiment" is low in most units."""
    outcomes = table.to_numpy()[:, -(RECENT + LONGEST_CYCLE) :]
    totals = outcomes[:, -1 - LONGEST_CYCLE :].sum(axis=0)
    if totals[-1] >= MARGIN * totals.max() or not is_amount(outcomes):
        return  # the usual case, in which the rest would slow down a small search
    words = Wording(table.columns, "outcome")
    share = _share_of_usual(outcomes, CYCLES.get(words.step, 1))
    if share is None:
        return
    last = table.columns[-1]
    harm = "understates the total effect"
    remedy = f"set {setting('end', as_given(table.columns[-2]))}"
    if stage == "history":
        harm = "distorts the forecasts"
        without = setting("exclude", as_given(last))
        again = f"add {without}. Either way, delete this design first, and do not use it"
        remedy = either("leave it out", on_command_line=again)
    warn(
        f"The last {words.step} of the {stage} ({words.when(last)}) may not be over: the typical "
        f"{unit_word()} has only {share:.0%} of its usual outcome there. An incomplete "
        f"{words.step} {harm}. Export the data again when it is over, or {remedy}.",
        UnfinishedPeriodWarning,
    )


def _share_of_usual(outcomes: np.ndarray, cycle: int) -> float | None:
    """The market's last outcome as a share of an earlier one, if it never dropped so far before."""
    means = outcomes.mean(axis=1)
    if outcomes.shape[1] <= LEAST_CHANGES or not (means > 0).any():
        return None
    market = np.median(outcomes[means > 0] / means[means > 0, None], axis=0)
    if market[-1] >= np.median(market[-1 - LEAST_CHANGES : -1]):
        return None
    if market[-1] <= 0 and (market[:-1] <= 0).any():  # all are shut, as they have been before
        return None
    market = np.append(np.where(market[:-1] > 0, market[:-1], np.nan), max(market[-1], 0))
    for lag in (1, cycle):
        changes = market[lag:] / market[:-lag]
        earlier = changes[:-1][np.isfinite(changes[:-1])]
        if len(earlier) < LEAST_CHANGES:
            continue
        if changes[-1] < MARGIN * min(earlier.min(), 1) ** (1 + DEEPER / len(earlier)):
            return float(changes[-1])
    return None


def warn_of_unusual_experiment(table: pd.DataFrame, stages: Stages) -> None:
    """Name the units whose outcomes in the experiment lie far outside their history."""
    outcomes = table.to_numpy()
    if len(stages.history) < LEAST_REFERENCE or outcomes.any(axis=1).sum() < LEAST_UNITS:
        return
    amounts = is_amount(outcomes[:, stages.history])
    relative = _relative_to_market(outcomes, amounts)
    past = relative[:, stages.history]
    during = relative[:, stages.experiment]
    lowest = past.min(axis=1, keepdims=True)
    highest = past.max(axis=1, keepdims=True)
    jumps, falls = _far_outside(during, lowest, highest, FACTOR, amounts)
    # A unit that is sometimes zero, as on Sundays, has closed if it stays so for much longer.
    longest = run_lengths(past == 0).max(axis=1, keepdims=True)
    falls |= run_lengths(during == 0) > FACTOR * longest + 1
    if (jumps | falls).any():
        found, names = _describe(table.iloc[:, stages.experiment], jumps, falls)
        warn(
            f"Unusual outcomes in the experiment: {found}. A closure or an error in the data can "
            f"distort the estimate. Correct the data, or analyse with {setting('exclude', names)}. "
            f"But keep a {unit_word()} if the treatment may have caused its change.",
            UnusualOutcomeWarning,
        )


def warn_of_unusual_history(table: pd.DataFrame, in_use: np.ndarray) -> None:
    """Name the units `in_use` that have closed, or have jumped far above their other outcomes."""
    outcomes = table.to_numpy()
    if outcomes.shape[1] < 2 * LEAST_REFERENCE or outcomes.any(axis=1).sum() < LEAST_UNITS:
        return
    amounts = is_amount(outcomes)
    relative = _relative_to_market(outcomes, amounts)
    ranked = np.sort(relative, axis=1)
    if amounts and np.all(ranked[:, -1] < FACTOR * ranked[:, 0]):
        return  # the usual case, in which the rest would take as long as a small search
    lowest = ranked[:, [MOST_JUMPS]]
    highest = ranked[:, [-1 - MOST_JUMPS]]
    jumps, falls = _far_outside(relative, lowest, highest, HISTORY_FACTOR, amounts)
    if amounts:  # dips that pass are common in these, so only closures count
        falls = _falls_for_good(relative) | _shutdowns(relative)
    if (jumps | falls)[in_use].any():
        found, names = _describe(table[in_use], jumps[in_use], falls[in_use])
        rules = [setting("never_treat", names), setting("never_control", names)]
        remedy = either(f"Constraints({', '.join(rules)})", on_command_line=" ".join(rules))
        warn(
            f"Unusual outcomes in the history: {found}. A {unit_word()} that has closed, or has an "
            "error in its data, is unsafe on either side. Correct the data, or design with "
            f"{remedy}.",
            UnusualOutcomeWarning,
        )


def _relative_to_market(outcomes: np.ndarray, amounts: bool) -> np.ndarray:
    """Each outcome relative to its unit's mean, and then to its period's median over the units."""
    means = outcomes.mean(axis=1, keepdims=True)
    if not amounts:
        deviations = outcomes - means
        return deviations - np.median(deviations, axis=0)
    shares = outcomes / np.where(means > 0, means, np.inf)
    market = np.median(shares[outcomes.any(axis=1)], axis=0)
    if (market <= 0).any():  # when most units are shut, none stands out
        shares[:, market <= 0] = np.median(shares, axis=1, keepdims=True)
    return shares / np.where(market > 0, market, 1)


def _far_outside(
    values: np.ndarray, lowest: np.ndarray, highest: np.ndarray, factor: float, amounts: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the values far above a unit's usual range, and of those far below it."""
    width = highest - lowest
    if amounts:
        jumps = (values > factor * highest) & (highest > 0)
        return jumps, values < np.minimum(lowest / factor, lowest - width / 2)
    margin = factor * width + tolerance(values)
    return values > highest + margin, values < lowest - margin


def _falls_for_good(relative: np.ndarray) -> np.ndarray:
    """A mask of the periods from which a unit stays far below all its earlier outcomes."""
    # Column t of each compares the periods up to t with those after it.
    lowest_before = np.minimum.accumulate(relative, axis=1)[:, :-1]
    highest_before = np.maximum.accumulate(relative, axis=1)[:, :-1]
    highest_after = np.fliplr(np.maximum.accumulate(np.fliplr(relative), axis=1))[:, 1:]
    _, stays_below = _far_outside(highest_after, lowest_before, highest_before, FACTOR, True)

    falls = np.zeros(relative.shape, dtype=bool)
    falls[:, 1:] = stays_below
    falls[:, :LEAST_REFERENCE] = False  # too few periods came before to show a range
    falls[:, -1] &= relative[:, -1] == 0  # one low period at the end may be a dip
    return falls


def _shutdowns(relative: np.ndarray) -> np.ndarray:
    """A mask of the periods in which a unit began a run of zeros far longer than its others."""
    shutdowns = np.zeros(relative.shape, dtype=bool)
    is_zero = relative == 0
    zeros_ahead = np.fliplr(run_lengths(np.fliplr(is_zero)))
    for unit in np.flatnonzero(is_zero.any(axis=1) & ~is_zero.all(axis=1)):
        start = zeros_ahead[unit].argmax()
        length = zeros_ahead[unit, start]
        end = start + length
        next_longest = np.delete(zeros_ahead[unit], slice(start, end)).max()
        reopened_soon = length < LEAST_REFERENCE and end < relative.shape[1]
        shutdowns[unit, start] = length > FACTOR * next_longest + 2 and not reopened_soon
    return shutdowns


def _describe(table: pd.DataFrame, jumps: np.ndarray, falls: np.ndarray) -> tuple[str, list[Any]]:
    """What the first few unusual units did, and a list of them all for an argument."""
    unusual = jumps | falls
    rows = np.flatnonzero(unusual.any(axis=1))
    words = Wording(table.columns, "outcome")
    events = []
    for row in rows[:EVENTS_SHOWN]:
        column = np.flatnonzero(unusual[row])[0]
        change = "jumps far above" if jumps[row, column] else "falls far below"
        period = table.columns[column]
        when = either(f"in period {quote(period)}", on_command_line=f"({words.when(period)})")
        events.append(f"{unit_word()} {quote(table.index[row])} {change} its usual range {when}")
    if len(rows) > EVENTS_SHOWN:
        events.append(f"and {len(rows) - EVENTS_SHOWN} more")
    return "; ".join(events), list(map(as_given, table.index[rows]))
