"""What the book, a report and the handout need to know about a notebook's cells."""

from collections.abc import Mapping
from typing import Any

from nbformat import NotebookNode

from .notebook import tagged

UNSHOWN = ("hidden-check", "remove-cell")


def shown(notebook: NotebookNode) -> list[NotebookNode]:
    """The cells that belong on a page, or in the handout."""
    return [cell for cell in notebook.cells if not any(tagged(cell, tag) for tag in UNSHOWN)]


def figures(cell: NotebookNode) -> list[NotebookNode]:
    """The outputs of a cell that are pictures."""
    return [output for output in cell.get("outputs", ()) if "image/png" in output.get("data", {})]


def alt_texts(metadata: Mapping[str, Any]) -> list[str]:
    """The descriptions of a cell's figures, in order. Its `alt` is one text, or a list of them."""
    alt = metadata.get("alt")
    texts = alt if isinstance(alt, list) else [alt]
    return [text.strip() if isinstance(text, str) else "" for text in texts]
