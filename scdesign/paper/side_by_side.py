"""One of the paper's tables as HTML, with each published value below ours."""

import itertools

import pandas as pd

from .experiments import POPULATION
from .layout import HEADINGS, SYMBOLS
from .scorecard import published

# The tags say it without a style sheet or colours, since a code host drops both.
SAME = '{ours}<br><small style="opacity: 0.7">{theirs}</small>'
DIFFERENT = "<mark><b>{ours}</b></mark><br><small><b>≠{theirs}</b></small>"
GROUPS = {"effect": "true effect on the treated, in period", "estimate": "estimate, in period"}


def beside_published(number: str, scores: pd.DataFrame) -> str:
    """Table `number`, from its rows of the scorecard."""
    printed = published().xs(number)["published"]
    cells = pd.Series({cell: _cell(scores.loc[cell], text) for cell, text in printed.items()})
    header, rows = _comparison(cells) if number in ("1", "5") else _simulation(cells)
    body = [
        f"<tr><th>{name}</th>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>"
        for name, row in rows.items()
    ]
    lines = ['<table class="side-by-side">', f"<thead>{header}</thead>", "<tbody>", *body]
    return "\n".join([*lines, "</tbody>", "</table>"])


def _cell(score: pd.Series, theirs: str) -> str:
    digits = len(theirs.partition(".")[2])
    form = SAME if score["match"] else DIFFERENT
    ours = f"{score['replicated']:z.{digits}f}"
    return form.format(ours=ours.replace("-", "−"), theirs=theirs.replace("-", "−"))


def _comparison(cells: pd.Series) -> tuple[str, dict[str, list[str]]]:
    """A row for each cap, and a column for each method."""
    table = cells.droplevel(-1).unstack(0)[cells.index.unique(0)]
    names = table.rename(columns={"Constrained": "SC"}).columns
    header = "".join(f"<th>{name}</th>" for name in ["cap", *names])
    return f"<tr>{header}</tr>", {f"m = {cap}": list(row) for cap, row in table.iterrows()}


def _simulation(cells: pd.Series) -> tuple[str, dict[str, list[str]]]:
    """A row for each design. The true average effects stand above their estimates."""
    by_design: dict[str, dict[str, str]] = {}
    for (design, parameter, quantity), cell in cells.items():
        name = f"{design}, {SYMBOLS[design].text}&nbsp;=&nbsp;{parameter}" if parameter else design
        if (design, parameter) == POPULATION:
            name = "True effect"
            quantity = quantity.replace("effect", "estimate")
        by_design.setdefault(name, {})[quantity] = cell
    columns = list(by_design["Unconstrained"])
    rows = {name: [row.get(column, "") for column in columns] for name, row in by_design.items()}

    groups = itertools.groupby(GROUPS.get(column.partition("_")[0], "") for column in columns)
    top = [f'<th colspan="{len(list(members))}">{name}</th>' for name, members in groups]
    names = [HEADINGS[c].text if c in HEADINGS else c.rpartition("_")[2] for c in columns]
    bottom = [f"<th>{name.replace('<', '&lt;')}</th>" for name in ["design", *names]]
    return f"<tr><th></th>{''.join(top)}</tr><tr>{''.join(bottom)}</tr>", rows
