"""Grading a folder of returned notebooks into spreadsheets."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import pandas as pd

from scdesign.basics.files import write_together
from scdesign.display.text import as_csv

from .. import RunError, kernel
from ..runs import select
from ..schedule import MOST_KERNELS
from .exercises import Exercise, marked_exercises
from .handout import TEXT_STUB
from .marking import Marks, mark
from .returned import Returned, read_returned, returned_files

CAUTION = "Grading runs the students' code on this computer, with your rights."
HANDED_OUT = (".whl", ".md", ".html")  # these may come back with the notebooks, and need no remark


def grade(folder: Path, results: Path, seconds: int) -> pd.DataFrame:
    """Mark each notebook below `folder`, write the spreadsheets to `results`, and return marks."""
    lessons = select(["course"])
    exercises = {lesson.name: marked_exercises(lesson.source_path) for lesson in lessons}
    works = read_returned(folder, _notebooks(folder, results), lessons)
    tasks = [exercises[work.lesson.name] if work.lesson else [] for work in works]
    print(CAUTION, flush=True)
    kernel.warm_up()
    marks = _mark_all(works, tasks, seconds)

    table = _marks_table(works, tasks, marks)
    files: dict[Path, str | bytes] = {
        results / "marks.csv": as_csv(table, digits=0),
        results / "written_answers.csv": as_csv(_answers_table(works), digits=0),
    }
    for work, given in zip(works, marks, strict=True):
        if given.marked:
            files[results / "marked" / work.file] = given.marked
    write_together(files)
    for work, given in zip(works, marks, strict=True):
        if not given.marked:  # a copy from an earlier grading would contradict the new marks
            (results / "marked" / work.file).unlink(missing_ok=True)
    if ungraded := [given for given in marks if not given.graded]:
        raise RunError(
            f"{len(ungraded)} of the {len(marks)} notebooks were left without marks in "
            f"{results / 'marks.csv'}. For the first, {ungraded[0].note}"
        )
    return table


def _notebooks(folder: Path, results: Path) -> list[Path]:
    files = returned_files(folder, results.parent)
    notebooks = [file for file in files if file.suffix.lower() == ".ipynb"]
    for file in files:
        if file not in notebooks and file.suffix not in HANDED_OUT:
            print(f"Not marked, since it is no .ipynb file: {file}")
    if not notebooks:
        raise RunError(f"{folder} holds no .ipynb file. Unpack the returned notebooks into it.")
    return notebooks


def _mark_all(works: list[Returned], tasks: list[list[Exercise]], seconds: int) -> list[Marks]:
    called_off = threading.Event()

    def mark_one(work: Returned, exercises: list[Exercise]) -> Marks:
        if not exercises:
            return Marks(note=work.problem or "This lesson has no exercise with points.")
        return mark(work.cells, exercises, seconds, called_off)

    cores = int(os.environ.get("SCDESIGN_WORKERS") or min(joblib.cpu_count(), MOST_KERNELS))
    marks: list[Marks] = []
    with ThreadPoolExecutor(cores) as pool:
        try:
            for work, given in zip(works, pool.map(mark_one, works, tasks), strict=True):
                marks.append(given)
                total = sum(given.points.values())
                outcome = f"{total:g} points" if given.points else given.note
                print(f"[{len(marks)}/{len(works)}] {work.file}: {outcome}", flush=True)
        finally:
            called_off.set()
            pool.shutdown(cancel_futures=True)
    return marks


def _marks_table(
    works: list[Returned], tasks: list[list[Exercise]], marks: list[Marks]
) -> pd.DataFrame:
    numbers = sorted({exercise.number for exercises in tasks for exercise in exercises})
    rows = []
    for work, exercises, given in zip(works, tasks, marks, strict=True):
        earned = {exercise.number: given.points.get(exercise.number, 0) for exercise in exercises}
        if not given.graded:
            earned = {}  # a blank, which no one will take for a zero
        rows.append(
            {
                **_names(work),
                "points": sum(earned.values()) if given.graded else None,
                "out of": sum(exercise.points for exercise in exercises),
                **{f"exercise {number}": earned.get(number) for number in numbers},
                "note": given.note,
                "file": work.file.as_posix(),
            }
        )
    return pd.DataFrame(rows)


def _answers_table(works: list[Returned]) -> pd.DataFrame:
    """The answers in words, with those to one question together."""
    rows = [
        {**_names(work), "exercise": number, "answer": text.replace(TEXT_STUB, "").strip()}
        for work in works
        for number, text in work.written.items()
    ]
    order = ["lesson", "exercise", "student"]
    return pd.DataFrame(rows, columns=[*order, "answer"]).sort_values(order)


def _names(work: Returned) -> dict[str, str]:
    return {"student": work.student, "lesson": work.lesson.name if work.lesson else ""}
