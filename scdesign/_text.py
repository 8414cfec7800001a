"""Showing results as text or HTML, and keeping users' own text inert wherever it is written."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ._labels import show

_LATEX = {
    **{char: rf"\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # at the start of a row, these belong to the \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
}


def for_latex(label: Any) -> str:
    """A label that LaTeX prints as it stands."""
    return show(label).translate(str.maketrans(_LATEX))


def for_plot(label: Any) -> str:
    """A label that matplotlib does not read as a formula."""
    return show(label).replace("$", r"\$")


def for_spreadsheet(cell: Any) -> Any:
    """A cell that a spreadsheet does not run as a formula: risky text gets a leading quote."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def figure(value: Any) -> str:
    """A number to about four digits, with thousands separators. Other values as they are."""
    if not isinstance(value, float):
        return show(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"


class Summary(str):
    """A report that is plain text in a terminal and a set of tables in Jupyter."""

    _html: str

    @classmethod
    def of(
        cls,
        title: str,
        facts: Mapping[str, str],
        tables: Mapping[str, pd.DataFrame],
        notes: Iterable[str] = (),
    ) -> "Summary":
        """A title, a list of facts, captioned tables and closing notes."""
        width = max(map(len, facts), default=0)
        text = [title, *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())]
        cell = '<td style="text-align: left">{}</td>'.format
        rows = (f"<tr>{cell(html.escape(k))}{cell(html.escape(v))}</tr>" for k, v in facts.items())
        page = [f"<p><b>{html.escape(title)}</b></p>", f"<table>{''.join(rows)}</table>"]
        for caption, table in tables.items():
            shown = table.map(figure).rename(index=show, columns=show)
            shown = shown.rename_axis(index=None, columns=None)
            text += ["", caption, textwrap.indent(shown.to_string(max_rows=30), "  ")]
            page += [f"<p><b>{html.escape(caption)}</b></p>", shown.to_html(max_rows=30, border=0)]
        for note in notes:
            text += ["", textwrap.fill(note, 88)]
            page += [f"<p>{html.escape(note)}</p>"]
        summary = cls("\n".join(text))
        # The classes keep Jupyter from typesetting whatever stands between two dollar signs.
        summary._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(page)}</div>'
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Summarized:
    """A result that shows itself as its summary."""

    def summary(self) -> Summary:
        """The result in words and tables."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def span(periods: pd.Index) -> str:
    """How many periods there are, and from when to when."""
    if len(periods) < 2:
        return f"1 ({show(periods[0])})" if len(periods) else "none"
    return f"{len(periods)} ({show(periods[0])} to {show(periods[-1])})"
