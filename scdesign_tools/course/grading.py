"""Grading the returned notebooks into spreadsheets."""

import hashlib
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import joblib
import pandas as pd
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_raw_cell

from scdesign.basics.environment import workers

from .. import RunError, kernel
from ..regenerate import MOST_KERNELS
from ..runs import select
from .exercises import Exercise, exercises_of, opened_by
from .handout import TEXT_STUB, assignment, is_handed_out
from .marking import Marks, mark
from .sheets import write_results
from .submissions import handed_in, students, writable

NEW_CELL = {"code": new_code_cell, "markdown": new_markdown_cell, "raw": new_raw_cell}
CELL_OF_EXERCISE = re.compile(r"exercise-(\d+)-")
SHORT = 20  # characters: a shorter line, such as $$, may be the student's even if the lesson has it
CAUTION = "Grading runs the students' code on this computer, with your rights."
ANSWER_COLUMNS = ["lesson", "exercise", "student", "answer", "mark", "out of", "comment"]
ANSWER_COLUMNS += ["rubric", "model answer", "code", "file", "id"]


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


@dataclass(frozen=True)
class Returned:
    """One file. If it cannot be marked, `problem` says why."""

    file: PurePosixPath  # below the folder that is graded
    student: str
    lesson: Lesson = Lesson()
    cells: list[NotebookNode] = field(default_factory=list)
    parts: list[int | None] = field(default_factory=list)  # each cell's exercise, by its metadata
    problem: str = ""


def grade(folder: Path, results: Path, seconds: int) -> pd.DataFrame:
    """Mark each notebook in `folder`, write the spreadsheets to `results`, and return the marks."""
    works = read_returned(folder, results.parent)
    print(CAUTION, flush=True)
    kernel.warm_up()
    marks = _mark_all(works, seconds)

    ids = [_digest(folder, work.file, work.lesson.name) for work in works]
    table = _marks_table(works, marks).assign(id=ids)
    answers = [row for work, id_ in zip(works, ids, strict=True) for row in _answer_rows(work, id_)]
    answers_table = pd.DataFrame(answers, columns=ANSWER_COLUMNS).sort_values(ANSWER_COLUMNS[:3])
    notebooks = {
        results / "marked" / writable(work.file): given.marked
        for work, given in zip(works, marks, strict=True)
    }
    write_results(results, {"marks.csv": table, "written_answers.csv": answers_table}, notebooks)
    if ungraded := [given for given in marks if not given.graded]:
        raise RunError(
            f"{len(ungraded)} of the {len(marks)} notebooks were left without marks in "
            f"{results / 'marks.csv'}. For the first, {ungraded[0].note}"
        )
    return table


def _digest(*parts: object) -> str:
    """A row's id. The letter in front keeps a spreadsheet from taking it for a number."""
    return "r" + hashlib.sha256(ascii(list(map(str, parts))).encode()).hexdigest()[:10]


# --- Reading the notebooks ---


def read_returned(folder: Path, results: Path) -> list[Returned]:
    """Each file that was handed in, with its student and the lesson that it answers."""
    lessons = [
        Lesson(run.name, assignment(run.source_path).cells, exercises_of(run.source_path))
        for run in select(["course"])
    ]
    files = handed_in(folder, results)
    places = [place for place in files if not is_handed_out(place.name)]
    if not places:
        raise RunError(f"{folder} holds no .ipynb file. Put the returned notebooks into it.")
    names = students(places, [lesson.name for lesson in lessons])
    return [
        _read(place, name, files[place], lessons) for place, name in zip(places, names, strict=True)
    ]


def _read(file: PurePosixPath, student: str, content: bytes, lessons: list[Lesson]) -> Returned:
    """A notebook's text alone: no saved output, tag or metadata has a say in its marks."""
    if file.suffix.lower() != ".ipynb":
        return Returned(file, student, problem="It is no notebook, or a .zip that will not open.")
    try:
        saved = [cell for cell in json.loads(content)["cells"] if cell["cell_type"] in NEW_CELL]
        cells = [NEW_CELL[cell["cell_type"]](_text(cell)) for cell in saved]
        roles = [cell.get("metadata", {}).get("nbgrader", {}).get("grade_id", "") for cell in saved]
        parts = [int(found[1]) if (found := CELL_OF_EXERCISE.match(r)) else None for r in roles]
    except (ValueError, KeyError, TypeError, AttributeError):
        return Returned(file, student, problem="It is not a readable notebook. Ask for it again.")
    openings = _openings(cells)
    titled = [lesson for lesson in lessons if _openings(lesson.cells)[0] in openings]
    named = [lesson for lesson in lessons if lesson.name in file.name]
    for candidates in (titled, named):
        if len(candidates) == 1:
            return Returned(file, student, candidates[0], cells, parts)
    advice = f"Put the lesson's name, such as {lessons[0].name}, in the file's name."
    return Returned(file, student, problem=f"Its title does not tell which lesson it is. {advice}")


def _text(cell: dict) -> str:
    """A saved cell's source. Half of an emoji is valid in JSON, but could not be written again."""
    return "".join(cell["source"]).encode(errors="replace").decode()


def _openings(cells: list[NotebookNode]) -> list[str]:
    """Each line of prose up to its colon, so that "# Lesson 7" is known under any subtitle."""
    prose = [cell.source for cell in cells if cell.cell_type == "markdown"]
    return [line.partition(":")[0].strip() for text in prose for line in text.splitlines()]


def _answer_rows(work: Returned, submission: str) -> list[dict]:
    """A row for each exercise, with all that the student wrote under it."""
    given_cells = {cell.source for cell in work.lesson.cells}
    given_lines = {line.strip() for source in given_cells for line in source.splitlines()}
    rows = []
    for exercise in work.lesson.exercises:
        words = []
        code = []
        for cell in _cells_under(exercise, work):
            if any(f"def {name}(" in cell.source for name in exercise.functions):
                code.append(cell.source)
            elif cell.source not in given_cells:
                lines = cell.source.replace(TEXT_STUB, "").splitlines()
                own = [
                    line for line in lines if line.strip() not in given_lines or len(line) < SHORT
                ]
                words.append("\n".join(own).strip())
        answer = "\n\n".join(filter(None, words))
        rows.append(
            {
                "lesson": work.lesson.name,
                "exercise": exercise.number,
                "student": work.student,
                "answer": answer,
                "out of": exercise.written_points,
                "rubric": "\n".join(exercise.rubric),
                "model answer": "\n".join(exercise.model_answer),
                "code": "\n\n".join(code),
                "file": str(work.file),
                "id": f"{submission}-{_digest(exercise.number, answer)}",
            }
        )
    return rows


def _cells_under(exercise: Exercise, work: Returned) -> list[NotebookNode]:
    """The cells from an exercise's heading up to the next. The last one's run to the end."""
    cells = []
    current = None
    for cell, part in zip(work.cells, work.parts, strict=True):
        heading = opened_by(cell)
        current = heading.number if heading else part or current
        if current == exercise.number:
            cells.append(cell)
    return cells


# --- Marking them ---


def _mark_all(works: list[Returned], seconds: int) -> list[Marks]:
    called_off = threading.Event()

    def mark_one(work: Returned) -> Marks:
        if not work.lesson.coded:
            return Marks(note=work.problem or "This lesson has no exercise with points for code.")
        return mark(work.cells, work.lesson.coded, seconds, called_off)

    cores = workers() or min(joblib.cpu_count(), MOST_KERNELS)
    marks: list[Marks] = []
    with ThreadPoolExecutor(cores) as pool:
        try:
            for work, given in zip(works, pool.map(mark_one, works), strict=True):
                marks.append(given)
                total = sum(given.points.values())
                outcome = f"{total:g} points" if given.points else given.note
                print(f"[{len(marks)}/{len(works)}] {work.file}: {outcome}", flush=True)
        finally:
            called_off.set()
            pool.shutdown(cancel_futures=True)
    return marks


def _marks_table(works: list[Returned], marks: list[Marks]) -> pd.DataFrame:
    numbers = sorted({exercise.number for work in works for exercise in work.lesson.coded})
    rows = []
    for work, given in zip(works, marks, strict=True):
        exercises = work.lesson.coded
        earned = {exercise.number: given.points.get(exercise.number, 0) for exercise in exercises}
        if not given.graded:
            earned = {}  # a blank, which no one will take for a zero
        rows.append(
            {
                "student": work.student,
                "lesson": work.lesson.name,
                "points": sum(earned.values()) if given.graded else None,
                "out of": sum(exercise.points for exercise in exercises),
                **{f"exercise {number}": earned.get(number) for number in numbers},
                "note": given.note,
                "file": str(work.file),
            }
        )
    return pd.DataFrame(rows)
