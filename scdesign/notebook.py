"""What the project's notebooks share: one style, plain warnings, and the writing of exhibits."""

import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._files import write_atomically
from ._labels import show
from ._plots import CONTROL, FAINT, INK, TREATED
from ._text import for_latex, for_spreadsheet

__all__ = [
    "CONTROL",
    "FAINT",
    "INK",
    "TREATED",
    "plain",
    "save_figure",
    "save_table",
    "say",
    "setup",
]

COLORS = [TREATED, CONTROL, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", INK]


def setup() -> None:
    """Set the style of figures and tables, and show each warning as a sentence without its path."""
    mpl.rcParams.update(
        {
            "figure.figsize": (8, 4),
            "figure.dpi": 100,
            "figure.constrained_layout.use": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=COLORS),
            "axes.titlesize": "medium",
            "axes.titlepad": 16,  # clear of the names of the stages
            "legend.frameon": False,
            "pdf.fonttype": 42,
        }
    )
    pd.set_option("display.html.use_mathjax", False, "display.precision", 3)
    pd.set_option("display.width", 120, "display.max_columns", 30, "display.max_colwidth", 100)
    warnings.showwarning = lambda message, *_, **__: say(f"> **Warning.** {plain(message)}")


def say(markdown: str) -> None:
    """Show prose whose numbers come from the run. Pass any user's text through `plain` first."""
    from IPython.display import Markdown, display

    display(Markdown(markdown))


def plain(text: Any) -> str:
    """Text that Markdown shows as it stands, with no links, tags or formulas."""
    flat = " ".join(show(text).split())
    inert = re.sub(r"[\\`*_\[\]<>&#|~!]|:(?=//)|(?<=www)\.|@", lambda m: f"&#{ord(m[0])};", flat)
    inert = re.sub(r"^([-+]|\d(?=\d*[.)] ))", lambda m: f"&#{ord(m[0])};", inert)  # not a list
    # Jupyter looks for a formula's two dollar signs, or its backslashes, within one element only.
    shield = '<span class="tex2jax_ignore">{}</span>'.format
    return inert.replace("$", shield("&#36;")).replace("&#92;", shield("&#92;"))


def project_folder() -> Path:
    """The folder that holds `notebooks`, seen from a running notebook."""
    here = Path.cwd()
    return next((up for up in (here, *here.parents) if (up / "notebooks").is_dir()), here)


def output_folder(variable: str, default: str) -> Path:
    """The folder that the runner names in a variable, or else one under `build`."""
    return Path(os.environ.get(variable) or project_folder() / "build" / default)


def figures_folder() -> Path:
    """Where exhibits go. Only the runner ever replaces the committed ones."""
    return output_folder("SCDESIGN_FIGURES", "figures")


def save_figure(drawing: Figure | Axes, name: str) -> None:
    """Write a figure as PNG and PDF, with no date or version, so reruns give the same bytes."""
    figure: Any = drawing.figure
    unsigned = {"png": ["Software"], "pdf": ["Creator", "Producer", "CreationDate"]}
    for kind, fields in unsigned.items():
        content = io.BytesIO()
        figure.savefig(content, format=kind, dpi=150, metadata=dict.fromkeys(fields))
        write_atomically(figures_folder() / f"{name}.{kind}", content.getvalue())


def save_table(
    table: pd.DataFrame, name: str, *, digits: int = 4, latex: str | None = None
) -> None:
    """Write a table, with its index, as CSV and as LaTeX: a plain one, unless `latex` is given."""
    flat = table.reset_index()
    floats = flat.select_dtypes("float").columns
    flat[floats] = flat[floats].round(digits) + 0.0
    safe = flat.map(for_spreadsheet).rename(columns=for_spreadsheet)
    csv = safe.to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}f")
    # Spreadsheets need the byte-order mark to read accents, and other programs are spared it.
    write_atomically(figures_folder() / f"{name}.csv", "\ufeff" * (not csv.isascii()) + csv)
    if latex is None:
        flat[floats] = flat[floats].map(
            lambda value: "" if pd.isna(value) else f"{value:.{digits}f}"
        )
        rows = [[for_latex(cell) for cell in row] for row in [flat.columns, *flat.to_numpy(object)]]
        latex = tabular("l" * table.index.nlevels + "r" * table.shape[1], [rows[:1], rows[1:]])
    write_atomically(figures_folder() / f"{name}.tex", latex)


def tabular(alignment: str, blocks: list[list[list[str]]]) -> str:
    """A LaTeX table that needs no package, with a rule after each block of rows."""
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline\hline"]
    for block in blocks:
        lines += [*(" & ".join(row) + r" \\" for row in block), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
