"""The two small pictures of a first screen."""

import base64
import html
import io
import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scdesign import Estimate, Panel
from scdesign.display.plots import CONTROL, INK, TREATED
from scdesign.display.wording import Wording

from .markup import tag

LEAST_PERIODS = 26  # that the paths show, so that the reader sees how closely they usually agree


def against_forecast(gaps: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """The test markets' total outcome in each period, and what was to be expected of it.

    `gaps` has a column for each test market, with its outcomes minus their forecasts.
    """
    actual = panel.outcomes.loc[gaps.columns, gaps.index].sum()
    return pd.DataFrame({"actual": actual, "expected": actual - gaps.sum(axis=1)})


def paths_picture(
    paths: pd.DataFrame, during: pd.Index, words: Wording, *, shaded: str, expected: str
) -> str:
    """The actual and the expected outcome. The last two arguments are labels of the legend."""
    paths = paths.iloc[1:]  # nothing forecasts the first period
    paths = paths.tail(max(3 * len(during), LEAST_PERIODS))
    figure, ax = _small_figure()
    half = (paths.index[1:] - paths.index[:-1]).min() / 2
    ax.axvspan(during[0] - half, during[-1] + half, color="#FCEBD9", linewidth=0, label=shaded)
    ax.plot(paths["actual"], color=TREATED, label="actual")
    ax.plot(paths["expected"], color=CONTROL, linestyle="--", label=expected)
    ticks = paths.index[[0, (len(paths) - len(during)) // 2, -len(during)]]
    ax.set_xticks(ticks, [words.when(tick, month="%b") for tick in ticks], fontsize="small")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", columnspacing=1)
    title = f"The test markets' {words.outcome}, by {words.step}"
    return _embedded(figure, title, f"{title}: actual, and {expected}.")


def cumulative_picture(forecast: Estimate, words: Wording) -> str:
    """The running total of the extra outcome, and the interval of its final value."""
    assert forecast.unit_effects is not None and forecast.total is not None
    running = [0, *forecast.unit_effects.sum(axis=1).cumsum()]
    figure, ax = _small_figure()
    ax.set_xlabel(f"{words.step}s into the experiment", fontsize="small")
    ax.locator_params(axis="x", integer=True)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.plot(running, color=INK, marker=".", label="running total")
    ends = forecast.total[["lower", "upper"]]
    if ends.map(math.isfinite).all():
        label = "likely range of the total"
        ax.plot([len(running) - 1] * 2, ends, color="#777777", marker="_", label=label)
    figure.legend(loc="outside lower center", ncols=2, fontsize="small")
    description = (
        f"The running total of the change in {words.outcome}, and the final total's interval."
    )
    return _embedded(figure, f"Change in {words.outcome}, added up", description)


def _small_figure() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.6, 2.6), layout="constrained")
    ax = figure.add_subplot()
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    return figure, ax


def _embedded(figure: Figure, title: str, description: str) -> str:
    """The title stands outside the picture, since only a browser has a font for any script."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=160, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{html.escape(description)}" style="width: 100%">'
    caption = tag("div", title, "font-weight: 600")
    return f'<div style="flex: 1 1 19rem; max-width: 30rem">{caption}{image}</div>'
