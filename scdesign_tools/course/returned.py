"""A returned notebook: which lesson it answers, and what the student wrote in it."""

import functools
import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_raw_cell

from .. import RunError
from ..runs import select
from .exercises import Exercise, exercises_of, opened_by
from .handout import TEXT_STUB, assignment, is_handed_out
from .submissions import HandedIn, handed_in

NEW_CELL = {"code": new_code_cell, "markdown": new_markdown_cell, "raw": new_raw_cell}
MOST_CELLS = 2_000  # some thirty times a lesson's
CELL_OF_EXERCISE = re.compile(r"exercise-(\d+)-")
SHORT = 20  # characters: a shorter line, such as $$, may be the student's even if the lesson has it
INSTALLER = "# Run this cell first."
# The fingerprints of the cells and lines that earlier releases handed out, and this one does not.
EARLIER_TEXT = Path(__file__).with_name("earlier_text.txt")
ELSEWHERE = Exercise(0, 0)  # stands for all that comes before the first exercise


@dataclass(frozen=True)
class Lesson:
    """A lesson's name, its cells as they were handed out, and its exercises."""

    name: str = ""
    cells: list[NotebookNode] = field(default_factory=list)
    exercises: list[Exercise] = field(default_factory=list)

    @property
    def coded(self) -> list[Exercise]:
        """The exercises with points for code."""
        return [exercise for exercise in self.exercises if exercise.points]

    @functools.cached_property
    def _given(self) -> set[str]:
        texts = [text for cell in self.cells for text in (cell.source, *cell.source.splitlines())]
        return {*map(fingerprint, texts), *EARLIER_TEXT.read_text("utf-8").split()}

    def gave(self, text: str) -> bool:
        """Whether a cell or a line came with the lesson."""
        return fingerprint(text) in self._given


@dataclass(frozen=True)
class Returned:
    """One file. If it cannot be marked, `problem` says why."""

    file: HandedIn
    lesson: Lesson = field(default_factory=Lesson)
    cells: list[NotebookNode] = field(default_factory=list)
    parts: list[int | None] = field(default_factory=list)  # each cell's exercise, by its metadata
    saved: list[dict] = field(default_factory=list)  # the cells with their pictures and outputs
    problem: str = ""


@dataclass(frozen=True)
class Answer:
    """What a student wrote for one exercise, by the positions of its cells in the notebook."""

    exercise: Exercise
    words: dict[int, str] = field(default_factory=dict)
    code: dict[int, str] = field(default_factory=dict)
    strays: list[int] = field(default_factory=list)  # those of the words that lie outside it

    @property
    def text(self) -> str:
        """All the words."""
        return "\n\n".join(self.words.values())


def fingerprint(text: str) -> str:
    """A short digest of a cell or a line."""
    return hashlib.sha256(text.strip().encode()).hexdigest()[:10]


def read_returned(folder: Path, results: Path) -> list[Returned]:
    """Each file that was handed in, with the lesson that it answers."""
    lessons = [
        Lesson(run.name, assignment(run.source_path).cells, exercises_of(run.source_path))
        for run in select(["course"])
    ]
    files = [file for file in handed_in(folder, results) if not is_handed_out(file.place.name)]
    if not files:
        raise RunError(f"{folder} holds no .ipynb file. Put the returned notebooks into it.")
    return [_read(file, lessons) for file in files]


def _read(file: HandedIn, lessons: list[Lesson]) -> Returned:
    """A notebook's text alone: no saved output, tag or metadata has a say in its marks."""
    if file.damage:
        return Returned(file, problem=f"{file.damage} Download it again.")
    if file.place.suffix.lower() != ".ipynb":
        return Returned(file, problem="It is no notebook, or a .zip that will not open.")
    try:
        saved = [
            cell for cell in json.loads(file.content)["cells"] if cell["cell_type"] in NEW_CELL
        ]
        if len(saved) > MOST_CELLS:
            return Returned(file, problem=f"It has over {MOST_CELLS:,} cells. Ask for it again.")
        cells = [NEW_CELL[cell["cell_type"]](_text(cell)) for cell in saved]
        roles = [cell.get("metadata", {}).get("nbgrader", {}).get("grade_id", "") for cell in saved]
        parts = [int(found[1]) if (found := CELL_OF_EXERCISE.match(r)) else None for r in roles]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return Returned(file, problem="It is not a readable notebook. Ask for it again.")
    openings = _openings(cells)
    titled = [lesson for lesson in lessons if _openings(lesson.cells)[0] in openings]
    named = [lesson for lesson in lessons if lesson.name in file.place.name]
    for candidates in (titled, named):
        if len(candidates) == 1:
            return Returned(file, candidates[0], cells, parts, saved)
    advice = f"Put the lesson's name, such as {lessons[0].name}, in the file's name."
    return Returned(file, problem=f"Its title does not tell which lesson it is. {advice}")


def _text(cell: dict) -> str:
    """A saved cell's source. Half of an emoji is valid in JSON, but could not be written again."""
    return "".join(cell["source"]).encode(errors="replace").decode()


def _openings(cells: list[NotebookNode]) -> list[str]:
    """Each line of prose up to its colon, so that "# Lesson 7" is known under any subtitle."""
    prose = [cell.source for cell in cells if cell.cell_type == "markdown"]
    return [line.partition(":")[0].strip() for text in prose for line in text.splitlines()]


def answers_in(work: Returned) -> list[Answer]:
    """An answer for each exercise, and one more for any words that come before them all.

    An exercise runs from its heading to the next. The last runs to the notebook's end, and what it
    has below the lesson's next section counts as a stray.
    """
    answers = {each.number: Answer(each) for each in [ELSEWHERE, *work.lesson.exercises]}
    answer = answers[ELSEWHERE.number]
    is_outside = True
    for position, (cell, part) in enumerate(zip(work.cells, work.parts, strict=True)):
        heading = opened_by(cell)
        if (number := heading.number if heading else part) in answers and number:
            answer = answers[number]
            is_outside = False
        elif cell.source.startswith("## ") and work.lesson.gave(cell.source.partition("\n")[0]):
            is_outside = True
        if any(f"def {name}(" in cell.source for name in answer.exercise.functions):
            answer.code[position] = cell.source
        elif words := _own_words(cell, work.lesson, answer.exercise is ELSEWHERE):
            answer.words[position] = words
            answer.strays.extend([position] if is_outside else [])
    return [each for each in answers.values() if each.words or each.exercise is not ELSEWHERE]


def _own_words(cell: NotebookNode, lesson: Lesson, is_in_lesson: bool) -> str:
    """A cell without the lines that came with it. The lesson's own code is there to be changed."""
    if lesson.gave(cell.source) or cell.source.startswith(INSTALLER):
        return ""
    lines = cell.source.replace(TEXT_STUB, "").splitlines()
    if is_in_lesson and cell.cell_type == "code":
        is_comment = all(line.lstrip().startswith("#") or not line.strip() for line in lines)
        lines = lines if is_comment else []
    return "\n".join(line for line in lines if len(line) < SHORT or not lesson.gave(line)).strip()
