"""Copies of the lessons without their worked solutions."""

import itertools
import re
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

from scdesign.basics.files import write_together

from . import notebook
from .runs import select

# The suffix keeps formulas such as f[x](y) from passing for links.
RELATIVE_LINK = re.compile(r"(!?)\[([^\]]*)\]\(([\w./-]+\.[a-z]{2,5}(?:#[^)\s]*)?)\)")


def write_student_copies(folder: Path) -> None:
    """Write each lesson to `folder`, with an empty cell in place of each solution."""
    copies = {}
    for lesson in select(["course"]):
        document = notebook.read(lesson.source_path)
        document.cells = _without_solutions(document.cells)
        for cell in document.cells:
            if cell.cell_type == "markdown":
                cell.source = RELATIVE_LINK.sub(_within_course, cell.source)
        copies[folder / lesson.path.name] = notebook.saved_form(document)
    write_together(copies)


def _without_solutions(cells: list[NotebookNode]) -> list[NotebookNode]:
    kept: list[NotebookNode] = []
    for solution, group in itertools.groupby(cells, lambda cell: notebook.tagged(cell, "solution")):
        kept += [new_code_cell()] if solution else group
    return kept


def _within_course(link: re.Match[str]) -> str:
    """The copies are handed out alone, so only links between lessons still lead somewhere."""
    return link[2] if "/" in link[3] else link[0]
