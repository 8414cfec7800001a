"""Whether the periods are evenly spaced, and which are absent if not."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote

from .common import check_size, more

UNEVEN = ("error", "keep", "insert")


def odd_steps(periods: pd.Index) -> int:
    """How many steps between the sorted `periods` differ from the commonest."""
    if len(periods) < 3:
        return 0
    steps = np.diff(_clock(periods)[0])
    return int((steps != _commonest(steps)).sum())


def even_periods(periods: pd.Index, units: int, uneven: str, better: Callable[[], str]) -> pd.Index:
    """The sorted `periods`, with the absent ones inserted if the user asks for that.

    `better` gives advice if the labels would be more even when read in another way.
    """
    if uneven == "keep" or not odd_steps(periods):
        return periods
    ticks, tick = _clock(periods)
    steps = np.diff(ticks)
    step = _commonest(steps)
    regular = not (steps % step).any()
    if uneven == "insert" and regular:
        count = int(ticks[-1] - ticks[0]) // step + 1
        check_size(units, count)
        full = pd.Index([periods[0] + i * step * tick for i in range(count)], dtype=periods.dtype)
        warn(f"Inserted the period {listing(full.difference(periods))}, which no unit has.")
        return full
    odd = np.flatnonzero(steps != step)
    before = periods[odd[0]]
    after = periods[odd[0] + 1]
    insert = ", or uneven='insert' to add the absent periods as missing values" if regular else ""
    remedy = better() or f"set uneven='keep' to take them as they are{insert}"
    raise ValueError(
        f"The time steps are uneven: {quote(before)} is followed by {quote(after)} instead of "
        f"{quote(before + step * tick)}{more(odd.size)}. Check the periods, or {remedy}."
    )


def _commonest(steps: np.ndarray) -> int:
    lengths, counts = np.unique(steps, return_counts=True)
    return int(lengths[counts.argmax()])


def _clock(periods: pd.Index) -> tuple[np.ndarray, int | pd.DateOffset | pd.Timedelta]:
    """The periods counted in their calendar's own ticks, and one such tick."""
    if not isinstance(periods, pd.DatetimeIndex):
        return periods.to_numpy(), 1
    if len(set(periods.time)) == 1:
        months = (12 * periods.year + periods.month).to_numpy()
        if periods.is_month_end.all():
            return months, pd.offsets.MonthEnd()
        if periods.day.nunique() == 1:
            return months, pd.DateOffset(months=1)
        days = periods.to_numpy().astype("datetime64[D]")
        if np.is_busday(days).all() and np.diff(days).min() == np.timedelta64(1, "D"):
            return np.busday_count(days[0], days), pd.offsets.BusinessDay()
    return periods.as_unit("us").asi8, pd.Timedelta(microseconds=1)
