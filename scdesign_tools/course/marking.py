"""Marking one returned notebook. It runs the student's code, with the rights of this user."""

import contextlib
import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

import psutil
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook

from scdesign import __version__
from scdesign.basics.files import write_atomically

from .. import kernel, notebook
from ..regenerate import WAKE_SECONDS
from . import autograde, checking
from .exercises import Exercise
from .returned import Returned

# A function that never ends meets the limit three times: in its quick check, and twice when it is
# marked. So this leaves time for two such functions, and for the rest of the notebook.
LIMITS_PER_NOTEBOOK = 7
START_SECONDS = 60  # for the kernel to start, on a busy computer
EXTENSION = "scdesign_checks"  # a copy of `checking`, which loads without the whole package
MOST_MEMORY = 4e9  # bytes: some ten times what a lesson needs
OUT_OF_TIME = "out of time"
REASONS = {
    "CellTimeoutError": OUT_OF_TIME,
    "NotImplementedError": "not attempted",
    checking.FurtherCheckFailed.__name__: "it passes the quick check, but fails on other inputs",
}
LONGEST_NOTE = 300  # characters of an error; the marked notebook has the rest
POSITION = "position_as_returned"  # in the metadata of a marked notebook's cells


@dataclass(frozen=True)
class Marks:
    """The points for each exercise, why any were lost, and the notebook as it was run."""

    points: dict[int, float] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)  # in words that a student may read
    note: str = ""  # on the whole file
    marked: str = ""
    graded: bool = True  # False if the fault lay with the tools or the download

    def outputs(self) -> dict[int, list]:
        """What each of the student's cells showed, by its position in the returned notebook."""
        cells = json.loads(self.marked)["cells"] if self.marked else []
        own = [cell for cell in cells if POSITION in cell["metadata"]]
        return {cell["metadata"][POSITION]: cell.get("outputs", []) for cell in own}

    @property
    def met_a_time_limit(self) -> bool:
        """Whether more time might have changed anything."""
        return "--timeout" in self.note or "CellTimeoutError" in self.marked


class Store:
    """The marks of the notebooks that have been run, by their text and the checks that they met."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, work: Returned, seconds: int) -> Marks | None:
        """The stored marks, unless there are none or a longer time limit might change them."""
        try:
            stored = json.loads(self._path(work).read_bytes())
            allowed = stored.pop("seconds")
            for name in ("points", "failures"):
                stored[name] = {int(number): value for number, value in stored[name].items()}
            marks = Marks(**stored)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None
        return None if marks.met_a_time_limit and seconds > allowed else marks

    def put(self, work: Returned, seconds: int, marks: Marks) -> None:
        """Keep one notebook's marks."""
        write_atomically(self._path(work), json.dumps(vars(marks) | {"seconds": seconds}))

    def _path(self, work: Returned) -> Path:
        cells = [(cell.cell_type, cell.source) for cell in work.cells]
        checks = [(each.number, each.points, _check(each).source) for each in work.lesson.coded]
        key = hashlib.sha256(json.dumps([__version__, cells, checks]).encode()).hexdigest()
        return self.folder / f"{key[:24]}.json"


def mark(work: Returned, seconds: int, called_off: threading.Event) -> Marks:
    """Run a student's cells and then the lesson's own checks, allowing each cell `seconds`."""
    exercises = work.lesson.coded
    # A function is tried after its quick check, before later cells can change what it uses. If it
    # fails there, it is tried again at the end, in case the student has put it elsewhere.
    submitted = [new_code_cell(f"%load_ext {EXTENSION}")]
    waiting = list(exercises)
    for position, cell in enumerate(work.cells):
        cell.metadata[POSITION] = position
        submitted.append(cell)
        for exercise in [exercise for exercise in waiting if _is_quick_check(cell, exercise)]:
            submitted.append(_check(exercise))
            waiting.remove(exercise)
    submitted += map(_check, exercises)
    with tempfile.TemporaryDirectory(prefix="scdesign-", ignore_cleanup_errors=True) as name:
        path = Path(name, "lesson.ipynb").resolve()
        notebook.write(new_notebook(cells=submitted), path)
        shutil.copy(checking.__file__, path.with_name(f"{EXTENSION}.py"))
        if failure := _run(path, seconds, called_off):
            return failure
        marked = notebook.read(path)

    points: dict[int, float] = {}
    failures = {}
    for exercise, check in zip(exercises, marked.cells[-len(exercises) :], strict=True):
        error = check.metadata.reply
        points[exercise.number] = 0 if error else exercise.points
        if error:
            words = " ".join(error.removeprefix("AssertionError:").split()).strip(": ")
            reason = REASONS.get(error.partition(":")[0], words or "it fails the quick check")
            reason = reason[:LONGEST_NOTE].rstrip(".")
            failures[exercise.number] = reason if reason.endswith("?") else f"{reason}."
    return Marks(points, failures, marked=notebook.saved_form(marked))


def _is_quick_check(cell: NotebookNode, exercise: Exercise) -> bool:
    calls_it = any(f"{name}(" in cell.source for name in exercise.functions)
    is_check = "assert " in cell.source or "expect(" in cell.source
    return cell.cell_type == "code" and calls_it and is_check


def _check(exercise: Exercise) -> NotebookNode:
    magic = " ".join(["%%checks", *exercise.given])
    quick = "\n".join([magic, *exercise.checks])
    return new_code_cell(quick + checking.FURTHER + "\n".join(exercise.hidden_checks))


def _run(path: Path, seconds: int, called_off: threading.Event) -> Marks | None:
    """Run the notebook in place. If it did not reach its end, return marks that say why."""
    folder = path.parent
    variables = kernel.environment(folder, folder / "store")
    # A python3 kernel in the user's home folder would hide this environment's.
    variables |= {"JUPYTER_DATA_DIR": str(folder / "jupyter"), "JUPYTER_PREFER_ENV_PATH": "1"}
    command = [sys.executable, "-P", autograde.__file__, str(path), str(seconds)]
    limit = START_SECONDS + LIMITS_PER_NOTEBOOK * seconds
    deadline = time.monotonic() + limit
    log = folder / "log"
    with (
        log.open("wb") as file,
        # In a session of its own it does not hear Ctrl-C, which it would take for a cell's error.
        subprocess.Popen(
            command, cwd=folder, env=variables, stdout=file, stderr=file, start_new_session=True
        ) as process,
    ):
        try:
            while process.poll() is None:
                if called_off.wait(WAKE_SECONDS) or time.monotonic() > deadline:
                    note = f"It was stopped after {limit} s. Allow it more with --timeout."
                    return Marks(note=note)
                if _memory_of(process.pid) > MOST_MEMORY:
                    note = f"It was stopped for using over {MOST_MEMORY / 1e9:g} GB of memory."
                    return Marks(note=note)
        finally:
            if process.poll() is None:
                kernel.end_process(process.pid)
    if process.returncode == 0:
        return None
    said = log.read_text("utf-8", errors="replace")
    if "DeadKernelError" in said:
        return Marks(note="Its code crashed or closed Python, so no exercise could be marked.")
    cause = (said.strip().splitlines() or ["it ended without a reason."])[-1]
    return Marks(note=f"Jupyter could not run it: {cause[:LONGEST_NOTE]}", graded=False)


def _memory_of(pid: int) -> float:
    """The bytes that a process holds, with all that it has started."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
    return 0
