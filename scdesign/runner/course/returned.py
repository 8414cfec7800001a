"""The notebooks that students return: finding them, and telling whose and which lesson each is."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from .. import RunError, notebook
from ..runs import Run

NEW_CELL = {"code": new_code_cell, "markdown": new_markdown_cell}
WRITTEN_ANSWER = re.compile(r"exercise-(\d+)-answer")


@dataclass(frozen=True)
class Returned:
    """One file. Without a `lesson` it cannot be marked, and `problem` says why."""

    file: Path  # below the folder that is graded
    lesson: Run | None = None
    cells: list[NotebookNode] = field(default_factory=list)
    written: dict[int, str] = field(default_factory=dict)  # by exercise
    problem: str = ""

    @property
    def student(self) -> str:
        """The name of the folder that holds the file, or else its own name less the lesson's."""
        if self.file.parent.name:
            return self.file.parent.as_posix()
        lesson = self.lesson.name if self.lesson else ""
        return self.file.stem.replace(lesson, "").strip(" _-.") or self.file.stem


def returned_files(folder: Path, results: Path) -> list[Path]:
    """Every file that students put in `folder`, at any depth. `results` holds earlier marks."""
    if not folder.is_dir():
        raise RunError(
            f"{folder} is not a folder. Put the returned notebooks in one, unpacked, and name it."
        )
    files = [file for file in folder.rglob("*") if file.is_file() and results not in file.parents]
    places = sorted(file.relative_to(folder) for file in files)
    return [place for place in places if not any(map(_is_litter, place.parts))]


def read_returned(folder: Path, files: list[Path], lessons: list[Run]) -> list[Returned]:
    """Each file of `folder`, with the lesson that it answers."""
    titles = [(lesson, _title(lesson)) for lesson in lessons]
    return [_read(folder, file, titles) for file in files]


def _read(folder: Path, file: Path, titles: list[tuple[Run, str]]) -> Returned:
    """A notebook's text alone: no saved output, tag or metadata has a say in its marks."""
    try:
        saved = json.loads((folder / file).read_bytes())["cells"]
        kept = [cell for cell in saved if cell["cell_type"] in NEW_CELL]
        cells = [NEW_CELL[cell["cell_type"]]("".join(cell["source"])) for cell in kept]
        written = _written_answers(kept)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Returned(file, problem="It is not a readable notebook. Ask for it again.")
    lines = _lines(cells)
    titled = [lesson for lesson, title in titles if title in lines]
    named = [lesson for lesson, _ in titles if lesson.name in file.name]
    for found in (titled, named):
        if len(found) == 1:
            return Returned(file, found[0], cells, written)
    example, _ = titles[0]
    advice = f"Put the lesson's name, such as {example.name}, in the file's name."
    return Returned(file, problem=f"Its title does not tell which lesson it is. {advice}")


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _title(lesson: Run) -> str:
    return _lines(notebook.read(lesson.source_path).cells)[0]


def _lines(cells: list[NotebookNode]) -> list[str]:
    prose = [cell.source for cell in cells if cell.cell_type == "markdown"]
    return [line.strip() for text in prose for line in text.splitlines()]


def _written_answers(cells: list[dict]) -> dict[int, str]:
    answers: dict[int, str] = {}
    for cell in cells:
        name = cell.get("metadata", {}).get("nbgrader", {}).get("grade_id", "")
        if found := WRITTEN_ANSWER.fullmatch(name):
            number = int(found[1])
            # A cell that a student has split or copied leaves two of one name.
            answers[number] = f"{answers.get(number, '')}\n\n{''.join(cell['source'])}".strip()
    return answers
