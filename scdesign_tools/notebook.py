"""Notebooks as documents: their saved form, their parameters and their cells."""

import ast
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from scdesign.basics.files import write_atomically
from scdesign.display.text import plain
from scdesign.notebook import NOTICE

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


def read(path: Path) -> NotebookNode:
    """The notebook at `path`."""
    try:
        return nbformat.read(path, as_version=4)
    except FileNotFoundError:
        raise RunError(f"The notebook {path} is missing. Restore it from the project.") from None
    except (ValueError, nbformat.ValidationError) as error:
        raise RunError(f"{path} is not a readable notebook: {error}") from None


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


def defaults(run: Run) -> dict[str, Any]:
    """The parameters that a user can set for a run, with their values."""
    cells = [cell for cell in read(run.source_path).cells if tagged(cell, "parameters")]
    try:
        values = {
            name: ast.literal_eval(value)
            for cell in cells
            for name, value in _assignments(cell.source)
        }
    except (SyntaxError, ValueError):
        raise RunError(
            f"The parameters cell of {run.source_path} must hold only lines like `name = literal`."
        ) from None
    if lost := run.parameters.keys() - values.keys():
        raise RunError(f"{run.source_path} lacks the parameter {min(lost)!r} that {run.name} sets.")
    return {name: value for name, value in values.items() if name not in run.parameters}


def prepare(run: Run, changes: dict[str, Any]) -> NotebookNode:
    """The notebook to execute, with its parameters rewritten so that they stay editable."""
    notebook = read(run.source_path)
    for cell in notebook.cells:
        if tagged(cell, "parameters"):
            cell.source = _rewrite(cell.source, run.parameters | changes)
    return notebook


def add_notice(notebook: NotebookNode, text: str) -> None:
    """Put a note below an executed notebook's parameters, or else below its first cell."""
    places = (place for place, cell in enumerate(notebook.cells) if tagged(cell, "parameters"))
    note = new_markdown_cell(f"> **Note.** {plain(text)}", metadata={NOTICE: text})
    notebook.cells.insert(next(places, 0) + 1, note)


def notices(notebook: NotebookNode) -> list[str]:
    """The notes in an executed notebook that belong on the console too."""
    parts = [part for cell in notebook.cells for part in (cell, *cell.get("outputs", ()))]
    return [part.metadata[NOTICE] for part in parts if NOTICE in part.get("metadata", {})]


def _assignments(source: str) -> list[tuple[str, ast.expr]]:
    found = []
    for statement in ast.parse(source).body:
        match statement:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ):
                found.append((name, value))
            case _:
                raise ValueError(ast.unparse(statement))
    return found


def _rewrite(source: str, values: dict[str, Any]) -> str:
    # ast counts columns in bytes.
    lines = source.encode().splitlines(keepends=True)
    for name, old in reversed(_assignments(source)):
        if name in values:
            value = values[name]
            # Double quotes, as the formatter wants them.
            new = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
            first = old.lineno - 1
            last = (old.end_lineno or old.lineno) - 1
            before = lines[first][: old.col_offset]
            after = lines[last][old.end_col_offset :]
            lines[first : last + 1] = [before + new.encode() + after]
    return b"".join(lines).decode()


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
