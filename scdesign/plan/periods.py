"""Dividing a panel's periods into fitting, blank and experiment periods."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.checks import count, is_count
from scdesign.basics.labels import listing, locate, quote, refuse_repeats

# By default a quarter of the history is blank: enough to test with, and most is left for the fit.
PERIODS_PER_BLANK = 4


def split(periods: pd.Index, fit: Any, blank: Any) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the fitting and the blank periods, each in time order.

    They are the paper's ℰ and ℬ (Section 3), which may not overlap.
    """
    if fit is None:
        fitted, held = _from_blank(periods, blank)
    else:
        fitted, held = _from_fit(periods, fit, blank)
    if not len(fitted):
        raise ValueError("fit and blank leave no fitting period. Give fit at least one.")
    shared = sorted(set(fitted.tolist()) & set(held.tolist()))
    if shared:
        raise ValueError(
            f"fit and blank overlap in period {listing(periods[shared])}. A blank period must "
            "stay out of the fit: give each period to one of them."
        )
    return fitted, held


def experiment_periods(periods: pd.Index, last: Any, start: Any, end: Any) -> pd.Index:
    """The periods from `start` to `end`: by default, all that follow the design's `last` one."""
    first = locate(periods, [last], "The design", "period")[0] + 1
    if start is not None:
        earliest = first
        first = locate(periods, [start], "start", "period")[0]
        if first < earliest:
            raise ValueError(
                f"start is {quote(start)}, but the design's fitting and blank periods run to "
                f"{quote(last)}. Start the experiment after them."
            )
    if first == len(periods):
        raise ValueError(
            f"There are no experiment periods to estimate: the panel ends at {quote(last)}, the "
            "design's last fitting or blank period. Pass a panel with later periods, or design "
            "with a smaller fit or blank."
        )
    if end is None:
        return periods[first:]
    final = locate(periods, [end], "end", "period")[0]
    if final < first:
        raise ValueError(
            f"end is {quote(end)}, but the experiment begins at {quote(periods[first])}. Give the "
            "last period of the experiment."
        )
    return periods[first : final + 1]


def _from_blank(periods: pd.Index, blank: Any) -> tuple[np.ndarray, np.ndarray]:
    """A count of blank periods is taken from the end, and the other periods before them fit."""
    total = len(periods)
    if blank is None:
        blank = max(1, total // PERIODS_PER_BLANK) if total > 1 else 0
    first = total - blank if is_count(blank) else 0
    held = _positions(periods, blank, "blank", first)
    end = held[-1] if len(held) else total
    return _others(end, held), held


def _from_fit(periods: pd.Index, fit: Any, blank: Any) -> tuple[np.ndarray, np.ndarray]:
    """A count of fitting periods is taken from the start, and the blank periods follow."""
    fitted = _positions(periods, fit, "fit", 0)
    if blank is None:
        return fitted, _others(len(periods), fitted)
    after_fit = fitted.max(initial=-1) + 1
    return fitted, _positions(periods, blank, "blank", after_fit)


def _others(end: int, taken: np.ndarray) -> np.ndarray:
    """The positions before `end` that are not taken."""
    uses = np.bincount(taken, minlength=end)
    return (uses[:end] == 0).nonzero()[0]


def _positions(periods: pd.Index, given: Any, argument: str, first: int) -> np.ndarray:
    """The positions of a list of periods, or of a count of them from `first` on."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        positions = np.sort(locate(periods, given, argument, "period"))
        refuse_repeats(periods[positions], argument, "period")
        return positions
    wanted = count(given, argument, least=0)
    if first < 0 or first + wanted > len(periods):
        after = f" after the first {first}" if first > 0 else ""
        raise ValueError(
            f"{argument} asks for {wanted} periods{after}, but the panel has only "
            f"{len(periods)}. Ask for fewer."
        )
    return np.arange(first, first + wanted)
