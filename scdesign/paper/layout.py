"""Tables in the paper's layout: for the eye in a notebook, and as LaTeX."""

import pandas as pd

from ..notebook import tabular
from .experiments import POPULATION

SYMBOLS = {
    "Constrained": ("m", r"\bar m"),
    "Weakly-targeted": ("β", r"\beta"),
    "Unit-level": ("ξ", r"\xi"),
    "Penalized": ("λ", r"\lambda"),
}
HEADINGS = {"p_value": ("p", r"$\hat p$"), "rejection_rate": ("p < 0.05", r"$\hat p < 0.05$")}


def printed(table: pd.DataFrame) -> pd.DataFrame:
    """A simulation table as text, to the paper's number of digits and with short labels."""
    cells, prefix = _cells(table), "estimate "
    if POPULATION in cells.index:  # the true effects stand above their estimates
        prefix = "t = "
        effects = cells.filter(like="effect")
        cells = cells.drop(columns=effects.columns)
        cells.iloc[0, : effects.shape[1]] = effects.iloc[0]
    names = [f"{name}, {SYMBOLS[name][0]} = {x}" if x else name for name, x in cells.index]
    columns = [
        HEADINGS[name][0]
        if name in HEADINGS
        else name.replace("estimate_", prefix).replace("_", " ")
        for name in cells.columns
    ]
    return pd.DataFrame(cells.to_numpy(), names, columns).rename({"Population": "True effect"})


def simulation_latex(table: pd.DataFrame) -> str:
    """Table 2, 3 or 4 if there is a row for the population, and otherwise OA.1 or OA.2."""
    cells, blocks, on_treated = _cells(table), [], POPULATION not in table.index
    effects, estimates = (list(cells.filter(like=kind)) for kind in ("effect", "estimate"))
    periods = [f"$t={name.partition('_')[2]}$" for name in estimates]

    def over(symbol: str) -> str:
        return rf"\multicolumn{{{len(periods)}}}{{c}}{{${symbol}$}}"

    if on_treated:
        heading = ["", "", over(r"\tau^T_t"), over(r"\hat\tau_t"), "MAE$^T$", "RMSE$^T$"]
        blocks.append([heading, ["", "", *periods, *periods]])
    else:
        truth = ["", "", *(f"${cell}$" for cell in cells[effects].iloc[0])]
        blocks.append([["", "", over(r"\tau_t")], ["", "", *periods], truth])
        cells = cells.iloc[1:].drop(columns=effects)
        others = [HEADINGS.get(name, (name, name))[1] for name in cells.columns[len(periods) :]]
        blocks.append([["", "", over(r"\hat\tau_t"), *others], ["", "", *periods]])
    body, previous = [], None
    for (name, x), row in zip(cells.index, cells.to_numpy(), strict=True):
        label = rf"\textit{{{name}}}" if name != previous else ""
        body.append([label, f"${SYMBOLS[name][1]} = {x}$" if x else "", *(f"${c}$" for c in row)])
        previous = name
    return tabular("ll" + "r" * cells.shape[1], [*blocks, body])


def comparison_latex(table: pd.DataFrame, digits: int) -> str:
    """Table 1 or 5: a row for each cap, and a column for each method."""
    body = [
        [rf"$\bar m = {cap}$", *(f"{x:.{digits}f}" for x in row)] for cap, row in table.iterrows()
    ]
    return tabular("l" + "c" * table.shape[1], [[["", *table.columns]], body])


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    def text(column: pd.Series) -> pd.Series:
        digits = 3 if column.name in HEADINGS else 2
        return column.map(lambda x: "" if pd.isna(x) else f"{round(x, digits) + 0.0:.{digits}f}")

    return table.apply(text)
