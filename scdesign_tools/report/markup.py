"""The pieces of a first screen. All text is escaped here, since some of it is the user's.

A piece with the class `headline` is also printed in the terminal.
"""

import html
from collections.abc import Iterable

from IPython.display import HTML

from scdesign.basics.advice import setting
from scdesign.warnings import CannotRejectWarning, OverfittingWarning, PoorFitWarning

ROW = "display: flex; flex-wrap: wrap; gap: 0.5rem 0.8rem; margin: 0.7rem 0"
CARD = "flex: 1 1 10rem; padding: 0.4rem 0.7rem; border: 1px solid #bbb; border-radius: 6px"
FIGURE = "font-size: 1.5rem; font-weight: 600; line-height: 1.3"
SMALL = "font-size: 0.85rem; line-height: 1.3"
BOX = (
    "margin: 0.5rem 0; padding: 0.3rem 0.7rem; border-left: 4px solid {0}; "
    "background: {0}22; font-size: 0.92rem; line-height: 1.35; overflow-wrap: anywhere"
)
WARNING = BOX.format("#e69f00")
NOTE = BOX.format("#56b4e9")
Caution = Warning | str


def screen(parts: Iterable[str]) -> HTML:
    """The pieces, one below the other, as a notebook's output."""
    # The classes keep Jupyter from typesetting whatever stands between two dollar signs.
    return HTML(f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>')


def tag(name: str, text: str, style: str = "margin: 0.45rem 0", kind: str = "") -> str:
    """One element that holds plain text."""
    return f'<{name} class="{kind}" style="{style}">{html.escape(text)}</{name}>'


def opening(heading: str, sentence: str) -> str:
    """What the reader sees first."""
    return tag("h2", heading, kind="headline") + tag("p", sentence, kind="headline")


def row(parts: Iterable[str]) -> str:
    """Pieces side by side, as far as the screen is wide enough."""
    return f'<div style="{ROW}">{"".join(parts)}</div>'


def card(label: str, figure: str, remark: str) -> str:
    """A large figure, between what it is and a remark on it."""
    parts = [tag("div", f"{label}:", SMALL), tag("div", figure, FIGURE), tag("div", remark, SMALL)]
    return f'<div class="headline" style="{CARD}">{"".join(parts)}</div>'


def note_boxes(adjustments: Iterable[str]) -> list[str]:
    """A box for each thing that was done about the data."""
    return [tag("p", f"Note: {text}", NOTE, "headline") for text in dict.fromkeys(adjustments)]


def warning_boxes(cautions: Iterable[Caution]) -> list[str]:
    """A box for each distinct warning."""
    texts = dict.fromkeys(map(_without_statistics, cautions))
    return [tag("p", f"Warning: {text}", WARNING, "headline") for text in texts]


def _without_statistics(caution: Caution) -> str:
    """A warning's text, or a plainer one where the library's is written for a statistician."""
    if isinstance(caution, CannotRejectWarning):
        return (
            "There are too few markets for the test to confirm any effect, however large. That "
            "takes more markets in the file, or a higher rate of false alarms, such as "
            f"{setting('alpha', 0.1)}."
        )
    if isinstance(caution, OverfittingWarning):
        return (
            "There are more markets than periods to fit them on, so a close fit may be luck. Add "
            "history if you can."
        )
    if isinstance(caution, PoorFitWarning):
        return (
            "The test markets differed from their comparison before the experiment. Use "
            f"{setting('estimator', 'forecast')}, which allows for that."
        )
    return str(caution)
