"""Adding orders or days up into days, weeks or months."""

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import as_given, listing, quote
from scdesign.basics.runs import run_lengths
from scdesign.warnings import ReadingWarning

from .labels import check_size
from .pivot import DROPS, combine, complete, of_parts
from .steps import odd_steps

PERIODS = {"day": "D", "week": "W-SUN", "month": "M"}  # their names in pandas
REGULAR = 0.6  # of units and times have the same number of rows. Random orders reach 0.37 at most.
RARE = 0.01  # the expected number of so long a run of empty days, in the whole file
TWO_WEEKS = pd.Timedelta(days=14)  # a weekday with no row in so long is one on which all are shut
LONGEST_PAUSE = pd.Timedelta(days=3660)  # a longer one follows a stand-in date, such as 1900-01-01


class DroppedPeriodWarning(ReadingWarning):
    """Unfilled periods were dropped. `periods` has their first days."""

    periods: pd.DatetimeIndex


def first_days(moments: pd.Series, every: str) -> pd.Series:
    """The first day of the day, week or month that each moment falls in."""
    if moments.dtype.kind != "M":
        raise ValueError(
            f"every={every!r} needs dates, but the periods are numbers such as {moments.iloc[0]}. "
            "Leave it out, or describe the dates in date_format=."
        )
    return moments.dt.to_period(PERIODS[every]).dt.start_time.astype(moments.dtype)


def days_to_add(moments: pd.Series, every: str, units: int) -> pd.Series:
    """Each day that should have rows, with its period. A period with only some is dropped."""
    days = pd.DatetimeIndex(moments.dt.normalize().unique()).sort_values()
    pauses = days[1:] - days[:-1]
    if (pauses > LONGEST_PAUSE).any():
        cut = pauses.argmax() + 1
        span = tuple(map(as_given, max(days[:cut], days[cut:], key=len)[[0, -1]]))
        raise ValueError(
            f"The dates jump from {quote(days[cut - 1])} to {quote(days[cut])}. Correct them, or "
            f"set periods={span}."
        )
    first, last = days[[0, -1]].to_period(PERIODS[every])
    check_size(units, (last - first).n + 1)
    expected = pd.date_range(first.start_time, last.end_time.normalize(), unit=days.unit)
    starts = first_days(expected.to_series(), every)
    if len(days) > 1 and days.isin(starts).all():  # the rows are such periods already
        return starts[starts.unique()]
    if len(days) > 2 and not odd_steps(days) and pauses.min().days > 1:
        raise ValueError(
            f"The rows stand for periods longer than a day ({listing(days, 3)}), which "
            f"every={every!r} would have to split. Leave it out, or export days."
        )
    if days[-1] - days[0] >= TWO_WEEKS:
        starts = starts[expected.day_of_week.isin(days.day_of_week)]
    partial = pd.DatetimeIndex(
        starts[(starts.index < days[0]) | (starts.index > days[-1])].unique()
    )
    found = f"The file runs from {quote(days[0])} to {quote(days[-1])}"
    if starts.isin(partial).all():
        raise ValueError(f"{found}, and fills no whole {every}. Export more, or add up by day.")
    if len(partial):
        dropped = DroppedPeriodWarning(
            f"{found}. Dropped the {every} that begins on {' and on '.join(map(quote, partial))}, "
            "which those days do not fill."
        )
        dropped.periods = partial
        warn(dropped)
    return starts[~starts.isin(partial)]


def add_up(
    rows: pd.DataFrame, starts: pd.Series, repeated: str, missing: str, advice: str
) -> tuple[pd.DataFrame, str]:
    """The sums by unit and period, and a sentence on the first day that is missing from one.

    `starts` has the period of each day. A file is regular if most units have the same number of
    rows at most times. Then every absent day is missing, and a doubled one is repeated.
    """
    counts = rows.groupby(["unit", "time"], observed=True).size()
    usual = counts.mode().iloc[0]
    is_regular = (counts == usual).sum() > REGULAR * rows["unit"].nunique() * rows["time"].nunique()
    # Two orders may share a time. If all that do are equal, two exports probably overlap.
    are_copies = len(rows.drop_duplicates(["unit", "time", "value"])) == len(counts)
    is_doubled = is_regular and counts.max() >= 2 * usual
    if repeated in ("drop", "mean") or (repeated == "error" and (is_doubled or are_copies)):
        doubled = counts.index[counts == counts.max()] if repeated == "error" else counts.index
        is_among = pd.MultiIndex.from_frame(rows[["unit", "time"]]).isin(doubled)
        rows = combine(rows[is_among], repeated, missing, advice).reset_index().assign(cell="")
    rows = rows.assign(day=rows["time"].dt.normalize())
    daily = of_parts(rows, ["unit", "day"], "sum", missing).unstack().reindex(columns=starts.index)

    is_empty = daily.isna()
    holes = is_empty if is_regular else is_empty & _are_unlikely(is_empty.to_numpy())
    daily = daily.where(holes | ~is_empty, 0.0)
    has_no_row = is_empty.T.groupby(starts).all().T
    holes = holes & ~has_no_row[starts].to_numpy()
    cause = ""
    if holes.any(axis=None):
        unit, day = np.unravel_index(holes.to_numpy().argmax(), holes.shape)
        cause = f" {quote(daily.index[unit])} has none on {quote(daily.columns[day])}."
        if missing not in ("error", *DROPS):
            daily = complete(daily, missing, "")
    sums = daily.T.groupby(starts).sum().T
    return sums.mask(has_no_row | daily.isna().T.groupby(starts).any().T), cause


def _are_unlikely(is_empty: np.ndarray) -> np.ndarray:
    """Among orders, the days on which no unit has one, or one unit has none for too long."""
    runs = run_lengths(is_empty)
    longest = runs.max(axis=1, keepdims=True)
    rate = (is_empty.sum(axis=1, keepdims=True) - longest + 1) / (is_empty.shape[1] - longest + 2)
    lengths = runs + np.fliplr(run_lengths(np.fliplr(is_empty))) - 1
    return is_empty.all(axis=0) | (is_empty.size * rate ** np.maximum(lengths, 0) < RARE)
