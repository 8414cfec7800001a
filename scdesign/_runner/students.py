"""Copies of the lessons without their worked solutions."""

import itertools
import re
from pathlib import Path

from nbformat.v4 import new_code_cell

from . import notebook
from .runs import select


def write_student_copies(folder: Path) -> None:
    """Write each lesson to `folder`, with an empty cell in place of each solution."""
    for lesson in select(["course"]):
        document = notebook.read(lesson.source_path)
        groups = itertools.groupby(document.cells, lambda cell: notebook.tagged(cell, "solution"))
        document.cells = [
            cell
            for solution, cells in groups
            for cell in ([new_code_cell()] if solution else cells)
        ]
        for cell in document.cells:
            if cell.cell_type == "markdown":
                cell.source = notebook.RELATIVE_LINK.sub(_within_course, cell.source)
        notebook.write(document, folder / lesson.path.name)


def _within_course(link: re.Match[str]) -> str:
    """The copies are handed out alone, so only links between lessons still lead somewhere."""
    return link[2] if "/" in link[3] else link[0]
