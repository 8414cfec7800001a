"""Notebooks as documents: their saved form and their cells."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from scdesign.basics.files import write_atomically

from . import RunError
from .runs import Run

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
FOLDED = ("hide-input", "interactive", "solution", "hidden-check", "answer", "remove-cell")
UNCOMPARED = "nbval-ignore-output"
WIDGET = "application/vnd.jupyter.widget-view+json"
UNSHOWN = ("hidden-check", "remove-cell")
LOCAL_LINK = re.compile(r"\]\((?!\w+:|#)")


def read(path: Path) -> NotebookNode:
    """The notebook at `path`."""
    try:
        return nbformat.read(path, as_version=4)
    except FileNotFoundError:
        raise RunError(f"The notebook {path} is missing. Restore it from the project.") from None
    except (ValueError, nbformat.ValidationError) as error:
        raise RunError(f"{path} is not a readable notebook: {error}") from None


def source_of(run: Run) -> NotebookNode:
    """The notebook to execute. One that is saved in `runs` gets its own title, and says so."""
    notebook = read(run.source_path)
    notebook.metadata = nbformat.from_dict(METADATA)
    if run.parameters:
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = LOCAL_LINK.sub("](../", cell.source)
        _, _, text = notebook.cells[0].source.partition("\n")
        notebook.cells[0].source = (
            f"# {run.title}\n\n*This is papermill's run of [{run.source}](../{run.source}.ipynb) "
            f"for {run.exhibits}. Edit that one, since each run replaces this file.*\n{text}"
        )
    return notebook


def write(notebook: NotebookNode, path: Path) -> None:
    """Save a notebook."""
    write_atomically(path, saved_form(notebook))


def saved_form(notebook: NotebookNode) -> str:
    """A notebook's text, with nothing in it that depends on the machine or the moment."""
    notebook.update(metadata=METADATA, nbformat_minor=5)
    for position, cell in enumerate(notebook.cells, start=1):
        cell.id = f"cell-{position}"
        for stamp in ("execution", "papermill"):
            cell.metadata.pop(stamp, None)
        if tagged(cell, "injected-parameters"):
            cell.source = cell.source.rstrip()
        if cell.metadata.get("tags") == []:
            del cell.metadata["tags"]
        # Prose folds itself, with <details>: running a collapsed Markdown cell would open it.
        if cell.cell_type == "code" and any(tagged(cell, tag) for tag in FOLDED):
            cell.metadata.jupyter = {"source_hidden": True}
            if tagged(cell, "solution") and cell.outputs:
                cell.metadata.jupyter.outputs_hidden = True
        if tagged(cell, "interactive") and not tagged(cell, UNCOMPARED):
            cell.metadata.tags.append(UNCOMPARED)
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if WIDGET not in out.get("data", {})]
    return nbformat.writes(notebook) + "\n"


def authored(path: Path) -> list[tuple[str, str, set[str]]]:
    """What an author can change in the notebook at `path`, and running it does not."""
    return [
        (cell.cell_type, cell.source, set(cell.metadata.get("tags", ())) - {UNCOMPARED})
        for cell in read(path).cells
    ]


def tagged(cell: NotebookNode, tag: str) -> bool:
    """Whether a cell carries a tag."""
    return tag in cell.metadata.get("tags", ())


# --- What the book, a report and the handout need to know about cells ---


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


def title(notebook: NotebookNode) -> str:
    """The first heading."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    heading = re.search(r"^#+ +(.+)", prose, re.MULTILINE)
    return heading[1] if heading else "Untitled"
