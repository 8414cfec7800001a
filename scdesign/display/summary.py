"""Results that print as plain text in a terminal, and as tables in Jupyter."""

import html
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from scdesign.basics.labels import show

from .text import readable

MOST_ROWS = 40  # about a screen, and a whole shortlist
LINE_WIDTH = 88
Facts = Mapping[str, str]
Tables = Mapping[str, pd.DataFrame]


class Summary(str):
    """A report's text, which also carries its form as a web page."""

    page: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.page


class Summarized:
    """A result that shows itself as its summary."""

    def summary(self) -> Summary:
        """The result in words and tables."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().page


def summarize(title: str, facts: Facts, tables: Tables, notes: Sequence[str] = ()) -> Summary:
    """A title, a list of facts, captioned tables and closing notes."""
    shown = {caption: _as_text_cells(table) for caption, table in tables.items()}
    summary = Summary(_text(title, facts, shown, notes))
    summary.page = _page(title, facts, shown, notes)
    return summary


def _as_text_cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.map(readable).rename(index=show, columns=show)
    return cells.rename_axis(index=None, columns=None)


def _text(title: str, facts: Facts, tables: Tables, notes: Sequence[str]) -> str:
    width = max(map(len, facts), default=0)
    lines = [title]
    for name, fact in facts.items():
        lines.append(f"  {name:<{width}}  {fact}")
    for caption, table in tables.items():
        lines += [
            "",
            textwrap.fill(caption, LINE_WIDTH),
            textwrap.indent(table.to_string(max_rows=MOST_ROWS), "  "),
        ]
    for note in notes:
        lines += ["", textwrap.fill(note, LINE_WIDTH)]
    return "\n".join(lines)


def _page(title: str, facts: Facts, tables: Tables, notes: Sequence[str]) -> str:
    def heading(text: str) -> str:
        return f"<p><b>{html.escape(text)}</b></p>"

    def cell(text: str) -> str:
        return f'<td style="text-align: left">{html.escape(text)}</td>'

    rows = [f"<tr>{cell(name)}{cell(fact)}</tr>" for name, fact in facts.items()]
    parts = [heading(title), f"<table>{''.join(rows)}</table>"]
    for caption, table in tables.items():
        parts += [heading(caption), table.to_html(max_rows=MOST_ROWS, border=0)]
    parts += [f"<p>{html.escape(note)}</p>" for note in notes]
    # The classes keep Jupyter from typesetting whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
