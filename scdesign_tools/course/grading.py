"""The command `grade`: from returned notebooks to the sheets, the gradebook and the feedback."""

import itertools
import threading
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path, PurePosixPath

import joblib
from filelock import FileLock, Timeout

from scdesign.basics.environment import workers

from .. import RunError, kernel
from ..regenerate import MOST_KERNELS, WAKE_SECONDS
from ..runs import select
from . import gradebook, pages
from .markbook import ANSWERS, MARKS, Markbook, digest
from .marking import Marks, Store, mark
from .returned import Answer, Returned, answers_in, read_returned
from .sheets import Row, as_cell
from .students import Owner, owners
from .submissions import writable
from .together import write_together

CAUTION = "Grading runs the students' code on this computer, with your rights."
STRAYS = "Some words were typed outside the exercises. The page of answers shows them."
DEEPEST = 6  # folders below `marked`, which keeps a path within Windows' limit as a rule


def grade(folder: Path, results: Path, seconds: int) -> list[Row]:
    """Mark each notebook in `folder`, write all to `results`, and return marks.csv's rows."""
    works = read_returned(folder, results.parent)
    results.mkdir(parents=True, exist_ok=True)
    book = Markbook(results)  # so that a damaged sheet is refused at once
    try:
        with FileLock(results.with_name(f".{results.name}.lock"), blocking=False):
            marks = _mark_all(works, seconds, Store(results / ".marked"))
            if book.is_outdated():  # the teacher has saved a sheet meanwhile
                book = Markbook(results)
            _write_results(book, folder, works, marks)
    except Timeout:
        raise RunError(f"Another grading is writing to {results}. Let it finish first.") from None
    if ungraded := [
        (work, given) for work, given in zip(works, marks, strict=True) if not given.graded
    ]:
        work, given = ungraded[0]
        raise RunError(
            f"{len(ungraded)} of the {len(marks)} files were left without marks in "
            f"{results / MARKS}. The others are graded. The first is {work.file.place}: "
            f"{given.note}"
        )
    return book.marks


# --- Running the notebooks ---


def _mark_all(works: list[Returned], seconds: int, store: Store) -> list[Marks]:
    """Each file's marks. Only notebooks that are new or have changed are run."""
    marks: dict[int, Marks] = {}
    for place, work in enumerate(works):
        if not work.lesson.coded:
            note = work.problem or "This lesson has no exercise with points for code."
            marks[place] = Marks(note=note, graded=not work.file.damage)
        elif stored := store.get(work, seconds):
            marks[place] = stored
    waiting = [place for place in range(len(works)) if place not in marks]
    print(f"{len(waiting)} of the {len(works)} files need to be run.", flush=True)
    if waiting:
        print(CAUTION, flush=True)
        kernel.warm_up()
    called_off = threading.Event()

    def mark_one(work: Returned) -> Marks:
        try:
            given = store.get(work, seconds) or mark(
                work, seconds, called_off
            )  # a copy may be done
        except Exception as error:  # Whatever one notebook causes, the others get their marks.
            return Marks(note=f"Jupyter could not run it: {error!r}", graded=False)
        if given.graded and not called_off.is_set():
            store.put(work, seconds, given)
        return given

    with ThreadPoolExecutor(workers() or min(joblib.cpu_count(), MOST_KERNELS)) as pool:
        running = {pool.submit(mark_one, works[place]): place for place in waiting}
        try:
            while running:
                for future in wait(running, WAKE_SECONDS, FIRST_COMPLETED).done:
                    place = running.pop(future)
                    marks[place] = given = future.result()
                    outcome = (
                        f"{sum(given.points.values()):g} points" if given.points else given.note
                    )
                    count = f"[{len(waiting) - len(running)}/{len(waiting)}]"
                    print(f"{count} {works[place].file.place}: {outcome}", flush=True)
        finally:
            called_off.set()
            pool.shutdown(cancel_futures=True)
    return [marks[place] for place in range(len(works))]


# --- Writing the results ---


def _write_results(book: Markbook, folder: Path, works: list[Returned], marks: list[Marks]) -> None:
    results = book.folder
    lessons = [run.name for run in select(["course"])]
    places = [work.file.place for work in works]
    for_teacher = {}
    for_student = {}  # without printed results, in which a function could repeat a hidden check
    for work, owner, given in zip(works, owners(places, lessons), marks, strict=True):
        answers = answers_in(work)
        outputs = given.outputs()
        rows = _enter(book, folder, work, owner, answers, given)
        for row, answer in zip(rows, answers, strict=True):
            for_teacher[row["id"]] = pages.answer_as_html(answer, work, outputs)
            for_student[row["id"]] = pages.answer_as_html(answer, work, None)
    students = gradebook.settle(book, lessons)

    kept = {results / name: text for name, text in gradebook.gradebook_files(students).items()}
    book.sort_answers()
    web = pages.answer_pages(book.answers, for_teacher)
    web |= pages.feedback_pages(students, for_student, book.details)
    outdated = [results / name for name in book.pages if name not in web]
    book.pages = list(web)
    kept |= book.files()
    for path, given in zip(_marked_paths(places, results / "marked"), marks, strict=True):
        if given.marked:
            kept[path] = given.marked
        elif path.is_file():  # it would contradict the new marks
            outdated.append(path)
    _publish(results, kept, {results / name: text for name, text in web.items()}, outdated)
    _report(results, book, students, list(kept))


def _enter(
    book: Markbook, folder: Path, work: Returned, owner: Owner, answers: list[Answer], given: Marks
) -> list[Row]:
    """Add one file to the book, and return the rows of its answers."""
    shared = {"student": owner.name, "lesson": work.lesson.name, "file": str(work.file.place)}
    rows = [_cells(shared | _answer_cells(answer)) for answer in answers]
    usual = digest(folder, work.file.place, work.lesson.name)
    key = book.id_for(usual, as_cell(shared["file"]), work.lesson.name, rows)
    for row, answer in zip(rows, answers, strict=True):
        row["id"] = f"{key}-{digest(answer.exercise.number, answer.text)}"

    possible = {exercise.number: exercise.points for exercise in work.lesson.coded}
    # What could not be graded is left blank, which no one will take for a zero.
    earned = {number: given.points.get(number, 0) if given.graded else None for number in possible}
    notes = [given.note, *(f"Exercise {n}: {reason}" for n, reason in given.failures.items())]
    notes += [STRAYS] if any(answer.strays for answer in answers) else []
    cells = {
        "points": sum(given.points.values()) if given.graded else None,
        "out of": sum(possible.values()),
        **{f"exercise {number}": points for number, points in earned.items()},
        "note": " ".join(filter(None, notes)),
        "id": key,
    }
    details = {
        "id": usual,
        "owner": owner,
        "number": owner.number,
        "times": list(work.file.times),
        "possible": {str(number): points for number, points in possible.items()},
        "failures": {str(number): reason for number, reason in given.failures.items()},
        "stopped": given.note.partition(" Allow ")[0] if given.graded else "",
    }
    book.add(_cells(shared | cells), rows, details)
    return rows


def _answer_cells(answer: Answer) -> dict[str, object]:
    exercise = answer.exercise
    return {
        "exercise": exercise.number,
        "counts": "",
        "answer": answer.text,
        "out of": exercise.written_points,
        "rubric": "\n".join(exercise.rubric),
        "model answer": "\n".join(exercise.model_answer),
        "code": "\n\n".join(answer.code.values()),
    }


def _cells(values: dict) -> Row:
    return {column: as_cell(value) for column, value in values.items()}


def _marked_paths(places: list[PurePosixPath], folder: Path) -> list[Path]:
    """Where each notebook's marked copy goes: to its own place, if every system can write that."""
    paths = []
    taken = {str(parent).casefold() for place in places for parent in place.parents}
    for place in places:
        is_free = str(place).casefold() not in taken and len(place.parts) <= DEEPEST
        taken.add(str(place).casefold())
        parts = place.parts if is_free else [f"{digest(place)}.ipynb"]
        paths.append(folder.joinpath(*map(writable, parts)))
    return paths


def _publish(
    results: Path, kept: dict[Path, str], derived: dict[Path, str], outdated: list[Path]
) -> None:
    """Write all the files or none. A `kept` one that is replaced is copied to `earlier`."""
    contents = {path: text.encode() for path, text in (kept | derived).items()}
    earlier = {path: path.read_bytes() for path in [*contents, *outdated] if path.is_file()}
    changed = {path: content for path, content in contents.items() if earlier.get(path) != content}
    replaced = [
        path for path in earlier if path in changed and path in kept and path.suffix != ".json"
    ]
    replaced += [path for path in outdated if path in earlier and path.suffix == ".ipynb"]
    folders = (results / "earlier" / str(number) for number in itertools.count(1))
    backup = next(place for place in folders if not place.exists())
    write_together(
        {backup / path.relative_to(results): earlier[path] for path in replaced} | changed
    )
    for path in outdated:
        if results in path.resolve().parents:
            path.unlink(missing_ok=True)


def _report(
    results: Path, book: Markbook, students: list[gradebook.Student], files: list[Path]
) -> None:
    print(
        f"\nWrote {results / 'gradebook.csv'} for {len(students)} students, with their feedback "
        "beside it."
    )
    for path in files:
        if path.parent == results and path.name.startswith("for_"):
            platform = path.stem.removeprefix("for_").title()
            print(
                f"{path.name} has the form that {platform} imports. It was not tried on {platform} "
                "itself."
            )
    if unmarked := sum(student.unmarked for student in students):
        print(
            f"{unmarked} written answers have no mark yet, and are not in the totals. Read them in "
            f"{results / 'answers'}, type your marks in {ANSWERS}, and grade again."
        )
    for doubt in gradebook.doubts(book):
        print(doubt)
