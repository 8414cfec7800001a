"""The package's plots. Each takes an Axes, or None for a new one, and returns it."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from .axes import CONTROL, FAINT, INK, TREATED, Stages, finish, prepare, thousands, timeline
from .text import for_plot

DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
MOST_LINES = 200  # more units than this are a grey wash, and slow to draw
MOST_BARS = 15  # on each side, so that every name stays legible
ZOOM = 3  # how many times its own range a pair of lines may have around it


def paths(
    ax: Axes | None,
    sides: pd.DataFrame,
    stages: Stages,
    units: np.ndarray | None,
    other: str = "synthetic control",
) -> Axes:
    """The synthetic treated and control outcomes, in front of the units' own."""
    ax = prepare(ax)
    x = timeline(ax, sides.index, stages)
    both = sides[["treated", "control"]].to_numpy()
    if units is not None:
        shown = units[:: 1 + len(units) // MOST_LINES]
        lines = ax.plot(x, shown.T, color=FAINT, linewidth=0.5)
        lines[0].set_label("single units")
        _keep_in_focus(ax, both, shown)
    ax.plot(x, both[:, 0], color=TREATED, linewidth=1.8, label="synthetic treated")
    ax.plot(x, both[:, 1], color=CONTROL, linewidth=1.5, linestyle="--", label=other)
    return finish(ax, "outcome")


def _keep_in_focus(ax: Axes, sides: np.ndarray, units: np.ndarray) -> None:
    """Crop the view where a few giant units would flatten the two lines that matter."""
    reach = ZOOM * np.ptp(sides)
    if reach > 0 and np.ptp(units) > ZOOM * reach:
        bottom = max(units.min(), sides.min() - reach)
        top = min(units.max(), sides.max() + reach / 2)
        margin = 0.02 * (top - bottom)
        ax.set_ylim(bottom - margin, top)


def gaps(
    ax: Axes | None,
    gap: pd.Series,
    stages: Stages,
    effects: pd.DataFrame | None = None,
    interval: str = "interval",
    name: str = "treated − control",
) -> Axes:
    """The gap between the two sides, with the experiment's intervals."""
    ax = prepare(ax)
    x = timeline(ax, gap.index, stages)
    ax.axhline(0, color=INK, linewidth=0.6)
    if effects is not None:
        during = x[gap.index.get_indexer(effects.index)]
        band = ax.fill_between if len(effects) > 1 else ax.vlines
        lower, upper = _in_view(effects[["lower", "upper"]].to_numpy(), gap.to_numpy()).T
        band(during, lower, upper, color=CONTROL, alpha=0.3, label=interval)
    ax.plot(x, gap.to_numpy(), color=INK, linewidth=1.3, label=name)
    return finish(ax, "gap")


def _in_view(ends: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The ends of intervals, with endless ones cut off a little beyond all else that is drawn."""
    drawn = np.r_[gaps, ends[np.isfinite(ends)]]
    margin = np.ptp(drawn) / 4
    return ends.clip(drawn.min() - margin, drawn.max() + margin)


def placebos(ax: Axes | None, scores: pd.DataFrame, stages: Stages, rivals: str, unit: str) -> Axes:
    """The real design's standardised gap among its rivals', outside the fitting periods."""
    ax = prepare(ax)
    scores = scores[~scores.index.isin(stages["fitting"])]
    x = timeline(ax, scores.index, stages)
    lines = ax.plot(x, scores.drop(columns="design").to_numpy(), color=FAINT, linewidth=0.6)
    if lines:
        lines[0].set_label(rivals)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.plot(x, scores["design"].to_numpy(), color=TREATED, linewidth=2, label="real design")
    return finish(ax, f"unexpected gap, in {unit}")


def weights(ax: Axes | None, treated: pd.Series, control: pd.Series) -> Axes:
    """The largest weights on each side, as bars."""
    bars = min(len(treated), MOST_BARS) + min(len(control), MOST_BARS)
    ax = prepare(ax, height=1.4 + 0.22 * bars)
    names: list[str] = []
    for side, color, hatch in ((treated, TREATED, ""), (control, CONTROL, "//")):
        shown = side.sort_values(ascending=False, kind="stable").head(MOST_BARS)
        label = str(side.name)
        if len(side) > MOST_BARS:
            label += f" (largest {MOST_BARS} of {len(side)})"
        rows = len(names) + np.arange(len(shown))
        ax.barh(rows, shown, color=color, hatch=hatch, edgecolor="white", label=label)
        names += map(for_plot, shown.index)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="weight", ylim=(len(names) - 0.4, -0.6))
    ax.legend(frameon=False, loc="lower right")
    return ax


def power(ax: Axes | None, curve: pd.DataFrame, target: float) -> Axes:
    """Power against the effect, with a line for each length of experiment."""
    ax = prepare(ax)
    colors = plt.get_cmap("viridis")(np.linspace(0.8, 0, curve.shape[1]))
    for k, length in enumerate(curve):
        ax.plot(curve[length], color=colors[k], linestyle=DASHES[k % len(DASHES)], label=length)
    ax.axhline(target, color=FAINT, linewidth=1, zorder=0)
    ax.set(
        xlabel="effect on an average treated unit, in each period", ylabel="power", ylim=(0, 1.02)
    )
    ax.xaxis.set_major_formatter(FuncFormatter(thousands))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(title="periods", frameon=False)
    return ax
