"""The tables and figures that several of the replication's notebooks publish alike."""

import math
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from scdesign.notebook import CONTROL, FAINT, INK, TREATED, save_table

from .experiments import ALPHA, summarize
from .layout import SYMBOLS, comparison_latex, named, printed, simulation_latex
from .models import TABLES
from .scorecard import record_scores, tally

# Each comparison's table, its measure of error, and the digits that the paper prints.
COMPARISONS = {"walmart": ("1", "NRMSE", 3), "simulation": ("5", "RMSE", 2)}
# The columns made without the authors' rounding or their search, and the ones that they stand for.
EXACT = {"SC exact": "SC", "STR exact": "STR"}
WEIGHTS = {
    "replicated": ("rounded weights", TREATED, "o-"),
    "exact": ("exact weights", CONTROL, "s--"),
}
TESTED = {
    ("Unconstrained", ""): ("Unconstrained", TREATED, "-"),
    ("Constrained", "1"): ("Constrained, $m$ = 1", CONTROL, "--"),
    ("Penalized", "100"): (r"Penalized, $\lambda$ = 100", INK, ":"),
}


def describe_run(model: str, replications: int, as_published: bool, **settings: Any) -> str:
    """A heading and a caption for a simulation's main table, as Markdown."""
    if as_published:
        return (
            f"### Table {TABLES[model][0]}\n\nEach design's mean estimates, errors and p-values in "
            f"the {model} model, over a thousand replications. To be comparable digit by digit, "
            "the table follows the authors in rounding each weight to two decimals."
        )
    version = ", as the paper's text states it" if settings["as_printed"] else ""
    return (
        "These are {replications:,} replications of the **{model} model**{version}, with exact "
        "weights. It has {units} units, {factors} factors and shocks of size {noise:g}. There are "
        "{fit} fitting, {blank} blank and {length} experiment periods."
    ).format(replications=replications, model=model, version=version, **settings)


def describe_rejections(model: str, means: pd.DataFrame, blank: int, length: int) -> str:
    """How often the test rejects, and whether that is power or false alarms."""
    sets = math.comb(blank + length, length)
    if 1 / sets >= ALPHA:
        return (
            f"With {blank} blank and {length} experiment periods there are only {sets} sets of "
            f"periods, so no p-value can be below 1/{sets}. **The test can never reject at "
            "p < 0.05,** whatever the design. Give it more periods."
        )
    rates = named(means)["rejection_rate"].dropna()
    reach = (
        f"The test rejects in {rates.min():.1%} to {rates.max():.1%} of the replications, "
        "depending on the design."
    )
    if model == "null":
        return f"{reach} The treatment does nothing, so these are *false alarms*."
    return (
        f"{reach} The treatment has an effect, so that is the test's *power*. It is highest for "
        f"“{rates.idxmax()}”, and lowest for “{rates.idxmin()}”."
    )


def save_simulation(results: pd.DataFrame, name: str, version: str = "replicated") -> pd.DataFrame:
    """Write the means of one version of the weights, and return them as printed."""
    means, _ = summarize(results, version)
    save_table(means, name, latex=simulation_latex(means))
    return printed(means)


def publish_simulation(
    model: str, results: tuple[pd.DataFrame, pd.DataFrame], as_published: bool
) -> pd.DataFrame:
    """Write and score a model's tables, and count the cells that come how close to the paper's.

    The tables have the authors' rounding only if they were made `as_published`.
    """
    if model not in TABLES:
        raise ValueError(f"The paper has no table for {model!r}. Choose from: {', '.join(TABLES)}.")
    counts = {}
    for number, table in zip(TABLES[model], results, strict=False):
        name = f"table_{number.lower().replace('.', '')}"
        save_simulation(table, name, "replicated" if as_published else "exact")
        replicated, errors = summarize(table, "replicated")
        exact, _ = summarize(table, "exact")
        scores = record_scores(number, (replicated, exact, errors), as_published=as_published)
        counts[f"Table {number}"] = tally(scores)
    return pd.DataFrame(counts).T


def exact_errors(errors: pd.DataFrame) -> pd.DataFrame:
    """A comparison's errors with exact weights and optimal strata, under the plain names."""
    exact = errors.copy()
    for column in errors.columns.intersection(list(EXACT)):
        exact[EXACT[column]] = exact.pop(column)
    return exact


def save_comparison(errors: pd.DataFrame, name: str, digits: int) -> pd.DataFrame:
    """Write each method's mean error at each cap, and return it."""
    means = errors.drop(columns=list(EXACT), errors="ignore").groupby("cap").mean()
    save_table(means, name, latex=comparison_latex(means, digits))
    return means.round(digits)


def publish_comparison(dataset: str, errors: pd.DataFrame, as_published: bool) -> pd.DataFrame:
    """Write and score Table 1 or 5, and return its scores by method and cap."""
    number, quantity, digits = COMPARISONS[dataset]
    exact = exact_errors(errors)
    save_comparison(errors if as_published else exact, f"table_{number}", digits)

    def cells(table: pd.DataFrame, statistic: str) -> pd.DataFrame:
        by_cap = table.groupby("cap").agg(statistic)
        return by_cap.rename(index=str, columns={"SC": "Constrained"}).unstack().to_frame(quantity)

    versions = (cells(errors, "mean"), cells(exact, "mean"), cells(errors, "sem"))
    scores = record_scores(number, versions, as_published=as_published)
    return scores.droplevel("quantity")


def plot_errors(results: pd.DataFrame, rounded: bool = True) -> Figure:
    """The RMSE against each family's parameter, with two standard errors each way."""
    figure, axes = plt.subplots(1, len(SYMBOLS), figsize=(9.5, 3.6), sharey=True)
    for version, (label, color, style) in WEIGHTS.items():
        if version == "replicated" and not rounded:
            continue
        means, errors = summarize(results[["RMSE"]], version)
        for ax, family in zip(axes, SYMBOLS, strict=True):
            line = means["RMSE"][family]
            reach = 2 * errors["RMSE"][family]
            ax.errorbar(line.index, line, reach, fmt=style, color=color, markersize=4, label=label)
    exact, _ = summarize(results[["RMSE"]], "exact")
    unconstrained = exact["RMSE"]["Unconstrained"].item()
    for ax, (family, symbol) in zip(axes, SYMBOLS.items(), strict=True):
        ax.axhline(unconstrained, color=FAINT, zorder=0, label="unconstrained, exact weights")
        ax.set(title=family, xlabel=f"${symbol.text}$", xmargin=0.12)
    axes[0].set(ylabel="RMSE", ylim=0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def plot_p_values(results: pd.DataFrame) -> Figure:
    """The distribution of the p-values of three designs, with exact weights."""
    p_values = results["p_value"].xs("exact").sort_index()
    figure, ax = plt.subplots(figsize=(5.5, 4))
    ax.plot([0, 1], [0, 1], color=FAINT, label="uniform")
    for row, (label, color, style) in TESTED.items():
        ax.ecdf(p_values[row], color=color, linestyle=style, label=label)
    ax.set(xlabel="p-value", ylabel="cumulative share of replications", xlim=(0, 1), ylim=(0, 1.02))
    ax.legend(loc="lower right")
    return figure


def plot_spread(errors: pd.DataFrame, label: str) -> Figure:
    """Box plots of each method's errors, at the lowest, the middle and the highest cap."""
    shown = exact_errors(errors)
    every = shown.index.unique("cap")
    caps = sorted({every[0], every[len(every) // 2], every[-1]})
    figure, (axes,) = plt.subplots(1, len(caps), figsize=(9, 3.6), sharey=True, squeeze=False)
    for ax, cap in zip(axes, caps, strict=True):
        table = shown.loc[cap].dropna(axis="columns")
        boxes = ax.boxplot(table, tick_labels=table.columns, whis=(5, 95), showfliers=False)
        for line, method in zip(boxes["medians"], table, strict=True):
            line.set(color=TREATED if method == "SC" else CONTROL, linewidth=2.5)
        ax.set(title=f"$m$ = {cap}", yscale="log")
        ax.tick_params(axis="x", labelsize="small")
    axes[0].set_ylabel(label)
    axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes[0].yaxis.set_major_formatter("{x:g}")
    axes[0].minorticks_off()
    return figure
