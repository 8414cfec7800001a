"""A report's pictures, each as the address of an embedded PNG.

Their titles stand in the templates, since only a browser has a font for every script.
"""

import base64
import io
import math
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scdesign import Estimate
from scdesign.display.plots import CONTROL, INK, SHADES, TREATED
from scdesign.display.wording import Wording

LEAST_PERIODS = 26  # that the paths show, so that the reader sees how closely they usually agree
# It starts from the defaults, since a user's matplotlibrc may ask for LaTeX or for absent fonts.
STYLE: list[Any] = [
    "default",
    {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False},
]


@matplotlib.style.context(STYLE)
def paths_picture(
    outcomes: pd.DataFrame, gaps: pd.DataFrame, during: pd.Index, *, shaded: str, expected: str
) -> str:
    """The test markets' actual and expected total. The last two arguments label the legend.

    `gaps` has a column for each test market, with its outcomes minus their forecasts.
    """
    gaps = gaps.iloc[1:]  # nothing forecasts the first period
    gaps = gaps.tail(max(3 * len(during), LEAST_PERIODS))
    periods = gaps.index
    actual = outcomes.loc[gaps.columns, periods].sum()
    figure, ax = _small_figure()
    half = (periods[1:] - periods[:-1]).min() / 2
    ax.axvspan(during[0] - half, during[-1] + half, color=SHADES["experiment"], label=shaded)
    ax.plot(actual, color=TREATED, label="actual")
    ax.plot(actual - gaps.sum(axis="columns"), color=CONTROL, linestyle="--", label=expected)
    ticks = periods[[0, (len(periods) - len(during)) // 2, -len(during)]]
    words = Wording(periods, "")
    ax.set_xticks(ticks, [words.when(tick, month="%b") for tick in ticks], fontsize="small")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", columnspacing=1)
    return _embedded(figure)


@matplotlib.style.context(STYLE)
def cumulative_picture(forecast: Estimate) -> str:
    """The running total of the extra outcome, and the interval of its final value."""
    assert forecast.unit_effects is not None and forecast.total is not None
    running = [0, *forecast.unit_effects.sum(axis="columns").cumsum()]
    figure, ax = _small_figure()
    ax.set_xlabel(f"{Wording(forecast.gaps.index, '').step}s into the experiment", fontsize="small")
    ax.locator_params(axis="x", integer=True)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.plot(running, color=INK, marker=".", label="running total")
    ends = forecast.total[["lower", "upper"]]
    if ends.map(math.isfinite).all():
        label = "likely range of the total"
        ax.plot([len(running) - 1] * 2, ends, color="#777777", marker="_", label=label)
    figure.legend(loc="outside lower center", ncols=2, fontsize="small")
    return _embedded(figure)


@matplotlib.style.context(STYLE)
def placebos_picture(result: Estimate) -> str:
    """The test markets among the other sets of markets that the test ranks."""
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    ax = result.plot(figure.add_subplot(), kind="placebos")
    ax.set_ylabel("difference, relative to its usual size")
    return _embedded(figure)


def _small_figure() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.6, 2.6), layout="constrained")
    ax = figure.add_subplot()
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    return figure, ax


def _embedded(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=160, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
