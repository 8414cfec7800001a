"""What the plots share: colours, the time axis with its shaded stages, and the legend."""

from datetime import datetime
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .text import for_plot

# From Okabe and Ito's palette for colour-blind readers. Line styles repeat what the colours say.
TREATED = "#D55E00"
CONTROL = "#0072B2"
FAINT = "#C4C4C4"
INK = "#222222"
SHADES = {"fitting": "none", "blank": "#F1F1F1", "experiment": "#FCEBD9"}
MOST_TEXT_TICKS = 7  # more labels of unknown length would run into each other
NARROW_STAGE = 0.1  # a share of the axis that is too small to centre the word "experiment" on
Stages = dict[str, pd.Index]


def prepare(ax: Axes | None, height: float = 4) -> Axes:
    """The given axes, or new ones, without their top and right edges."""
    if ax is None:
        _, ax = plt.subplots(figsize=(8, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def timeline(ax: Axes, periods: pd.Index, stages: Stages) -> np.ndarray:
    """Set up the time axis, shade and name the stages, and return each period's place on it."""
    places = _time_axis(ax, periods)
    edges = _edges(places)
    for name, members in stages.items():
        _mark_stage(ax, name, periods.isin(members), edges)
    ax.set_xlim(edges[0], edges[-1])
    return places


def finish(ax: Axes, label: str) -> Axes:
    """Label the vertical axis, and put the legend below the plot."""
    ax.set_ylabel(label)
    ax.yaxis.set_major_formatter(FuncFormatter(thousands))
    below = -0.16 if ax.get_xlabel() else -0.08
    ax.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, below))
    return ax


def thousands(value: float, _: Any) -> str:
    """A tick's label. It keeps every digit, so that close ticks stay distinct."""
    return f"{value:,.10g}".replace("-", "−")


class _Dates(mdates.ConciseDateFormatter):
    """Short dates, of which the first says its year."""

    def format_ticks(self, values: list[float]) -> list[str]:
        labels = super().format_ticks(values)
        if labels:
            labels[0] = _with_year(labels[0], mdates.num2date(values[0]))
        return labels


def _with_year(label: str, moment: datetime) -> str:
    if label == f"{moment:%Y}":
        return label
    if label == f"{moment:%b}":
        return f"{moment:%b %Y}"
    day = f"{moment.day} {moment:%b %Y}"
    return f"{label}\n{day}" if ":" in label else day


def _time_axis(ax: Axes, periods: pd.Index) -> np.ndarray:
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(minticks=3)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(_Dates(locator, show_offset=False))
        return mdates.date2num(periods.tz_localize(None))
    if pd.api.types.is_numeric_dtype(periods):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel(for_plot(periods.name or "period"))
        return periods.to_numpy(dtype=float)
    places = np.arange(len(periods), dtype=float)
    step = 1 + len(periods) // MOST_TEXT_TICKS
    ax.set_xticks(places[::step], [for_plot(label) for label in periods[::step]])
    return places


def _edges(places: np.ndarray) -> np.ndarray:
    """The boundaries between periods, and half a step beyond either end."""
    if len(places) == 1:
        return places + np.array([-0.5, 0.5])
    before = 2 * places[0] - places[1]
    after = 2 * places[-1] - places[-2]
    padded = np.r_[before, places, after]
    return (padded[1:] + padded[:-1]) / 2


def _mark_stage(ax: Axes, name: str, inside: np.ndarray, edges: np.ndarray) -> None:
    """Shade each run of a stage's periods, and write its name above the longest."""
    changes = np.flatnonzero(np.diff(np.r_[0, inside, 0]))
    runs = changes.reshape(-1, 2)
    if len(runs) == 0:
        return
    for run in runs:
        ax.axvspan(*edges[run], facecolor=SHADES[name], linewidth=0, zorder=0)
    left, right = edges[runs[np.diff(runs).argmax()]]
    narrow = name == "experiment" and right - left < NARROW_STAGE * (edges[-1] - edges[0])
    ax.annotate(
        name,
        (right if narrow else (left + right) / 2, 1.01),
        xycoords=("data", "axes fraction"),
        size="small",
        ha="right" if narrow else "center",
        va="bottom",
        color="#555555",
    )
