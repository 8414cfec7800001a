"""Dividing a panel's periods into fitting, blank and experiment periods."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ._checks import count, is_count
from ._labels import listing, locate, quote, refuse_repeats


def split(periods: pd.Index, fit: Any, blank: Any) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the fitting and the blank periods, each in time order."""
    total = len(periods)
    if fit is None and blank is None:
        blank = max(total // 4, min(1, total - 1))
    if fit is None:
        held = _positions(periods, blank, "blank", total - blank if is_count(blank) else 0)
        fitted = np.setdiff1d(np.arange(held[-1] if len(held) else total), held)
    else:
        fitted = _positions(periods, fit, "fit", 0)
        held = np.setdiff1d(np.arange(total), fitted)
        if blank is not None:
            held = _positions(periods, blank, "blank", fitted.max(initial=-1) + 1)
    if not len(fitted):
        raise ValueError("fit and blank leave no fitting period. Give fit at least one.")
    shared = np.intersect1d(fitted, held)
    if len(shared):
        raise ValueError(
            f"fit and blank overlap in period {listing(periods[shared])}. A blank period must "
            "stay out of the fit: give each period to one of them."
        )
    return fitted, held


def experiment_periods(periods: pd.Index, last: Any, start: Any) -> pd.Index:
    """The periods from `start`, or from just after the design's `last` period, to the end."""
    first = locate(periods, [last], "The design", "period")[0] + 1
    if start is not None:
        earliest, first = first, locate(periods, [start], "start", "period")[0]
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
    return periods[first:]


def _positions(periods: pd.Index, given: Any, argument: str, first: int) -> np.ndarray:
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
