"""The package's plots. Each takes an Axes, or None for a new one, and returns it."""

from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from ._text import for_plot

# From Okabe and Ito's palette for colour-blind readers. Line styles repeat what the colours say.
TREATED, CONTROL, FAINT, INK = "#D55E00", "#0072B2", "#C4C4C4", "#222222"
SHADES = {"fitting": "none", "blank": "#F1F1F1", "experiment": "#FCEBD9"}
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]


def paths(
    ax: Axes | None, sides: pd.DataFrame, stages: dict[str, pd.Index], units: np.ndarray | None
) -> Axes:
    """The synthetic treated and control outcomes, in front of the units' own."""
    ax, x = _timeline(ax, sides.index, stages)
    both = sides[["treated", "control"]].to_numpy()
    if units is not None:
        shown = units[:: 1 + len(units) // 200]
        ax.plot(x, shown.T, color=FAINT, linewidth=0.5)[0].set_label("single units")
        # A few giant units must not flatten the two lines that matter.
        reach = 3 * np.ptp(both)
        if np.ptp(shown) > 3 * reach > 0:
            bottom, top = (
                max(shown.min(), both.min() - reach),
                min(shown.max(), both.max() + reach / 2),
            )
            ax.set_ylim(bottom - 0.02 * (top - bottom), top)
    ax.plot(x, both[:, 0], color=TREATED, linewidth=1.8, label="synthetic treated")
    ax.plot(x, both[:, 1], color=CONTROL, linewidth=1.5, linestyle="--", label="synthetic control")
    return _finish(ax, "outcome")


def gaps(
    ax: Axes | None,
    gap: pd.Series,
    stages: dict[str, pd.Index],
    effects: pd.DataFrame | None = None,
    alpha: float = 0.05,
) -> Axes:
    """The gap between the two sides, with the experiment's intervals."""
    ax, x = _timeline(ax, gap.index, stages)
    ax.axhline(0, color=INK, linewidth=0.6)
    if effects is not None:
        during, label = x[-len(effects) :], f"{100 * (1 - alpha):g}% interval"
        band = ax.fill_between if len(effects) > 1 else ax.vlines
        band(during, effects["lower"], effects["upper"], color=TREATED, alpha=0.3, label=label)
    ax.plot(x, gap.to_numpy(), color=INK, linewidth=1.3, label="treated − control")
    return _finish(ax, "gap")


def placebos(ax: Axes | None, scores: pd.DataFrame, stages: dict[str, pd.Index]) -> Axes:
    """The real design's standardised gap among its placebos', outside the fitting periods."""
    scores = scores[~scores.index.isin(stages["fitting"])]
    ax, x = _timeline(ax, scores.index, stages)
    for line in ax.plot(x, scores.to_numpy()[:, 1:], color=FAINT, linewidth=0.6)[:1]:
        line.set_label("placebo designs")
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.plot(x, scores["design"].to_numpy(), color=TREATED, linewidth=2, label="real design")
    return _finish(ax, "unexpected gap, in blank standard deviations")


def weights(ax: Axes | None, treated: pd.Series, control: pd.Series, most: int = 15) -> Axes:
    """The largest weights on each side, as bars."""
    bars = min(len(treated), most) + min(len(control), most)
    ax, names = _axes(ax, height=1.4 + 0.22 * bars), list[str]()
    for side, color, hatch in ((treated, TREATED, ""), (control, CONTROL, "//")):
        shown = side.sort_values(ascending=False, kind="stable").head(most)
        label = f"{side.name}" + f" (largest {most} of {len(side)})" * (len(side) > most)
        rows = len(names) + np.arange(len(shown))
        ax.barh(rows, shown, color=color, hatch=hatch, edgecolor="white", label=label)
        names += map(for_plot, shown.index)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="weight", ylim=(len(names) - 0.4, -0.6))
    ax.legend(frameon=False, loc="lower right")
    return ax


def power(ax: Axes | None, curve: pd.DataFrame, target: float) -> Axes:
    """Power against the effect, with a line for each length of experiment."""
    ax = _axes(ax)
    colors = plt.get_cmap("viridis")(np.linspace(0.8, 0, curve.shape[1]))
    for k, (length, color) in enumerate(zip(curve, colors, strict=True)):
        ax.plot(curve[length], color=color, linestyle=DASHES[k % len(DASHES)], label=length)
    ax.axhline(target, color=FAINT, linewidth=1, zorder=0)
    ax.set(xlabel="effect in each period", ylabel="power", ylim=(0, 1.02))
    ax.xaxis.set_major_formatter(FuncFormatter(_thousands))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(title="periods", frameon=False)
    return ax


def _axes(ax: Axes | None, height: float = 4) -> Axes:
    ax = ax or plt.subplots(figsize=(8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _timeline(
    ax: Axes | None, periods: pd.Index, stages: dict[str, pd.Index]
) -> tuple[Axes, np.ndarray]:
    """Set up the time axis, shade and name the stages, and give each period's place on it."""
    ax = _axes(ax)
    if isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex):
        dates = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
        x, locator = mdates.date2num(dates.tz_localize(None)), mdates.AutoDateLocator(minticks=3)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, show_offset=False))
    elif pd.api.types.is_numeric_dtype(periods):
        x = periods.to_numpy(dtype=float)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel(for_plot(periods.name or "period"))
    else:
        x, step = np.arange(len(periods), dtype=float), 1 + len(periods) // 7
        ax.set_xticks(x[::step], [for_plot(label) for label in periods[::step]])
    ends = np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]] if len(x) > 1 else x + np.arange(-1, 2)
    edges = (ends[1:] + ends[:-1]) / 2
    for name, members in stages.items():
        runs = np.flatnonzero(np.diff(np.r_[0, periods.isin(members), 0])).reshape(-1, 2)
        for run in runs:
            ax.axvspan(*edges[run], facecolor=SHADES[name], linewidth=0, zorder=0)
        if len(runs):
            left, right = edges[runs[np.diff(runs).argmax()]]
            narrow = name == "experiment" and right - left < 0.1 * (edges[-1] - edges[0])
            place = (right, 1.01) if narrow else ((left + right) / 2, 1.01)
            style = {"ha": "right" if narrow else "center", "va": "bottom", "color": "#555555"}
            ax.annotate(name, place, xycoords=("data", "axes fraction"), size="small", **style)  # type: ignore[arg-type]
    ax.set_xlim(edges[0], edges[-1])
    return ax, x


def _finish(ax: Axes, label: str) -> Axes:
    ax.set_ylabel(label)
    ax.yaxis.set_major_formatter(FuncFormatter(_thousands))
    below = -0.16 if ax.get_xlabel() else -0.08
    ax.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, below))
    return ax


def _thousands(value: float, _: Any) -> str:
    return f"{value:,.10g}".replace("-", "−")
