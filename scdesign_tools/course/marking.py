"""Marking one returned notebook. It runs the student's code, with the rights of this user."""

import shutil
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook
from nbgrader.preprocessors import LimitOutput

from .. import kernel, notebook
from ..guard import guarded
from ..regenerate import WAKE_SECONDS
from . import autograde, checking
from .exercises import Exercise

# A function that never ends meets the limit three times: in its quick check, and twice when it is
# marked. So this leaves time for two such functions, and for the rest of the notebook.
LIMITS_PER_NOTEBOOK = 7
START_SECONDS = 60  # for the kernel to start, on a busy computer
EXTENSION = "scdesign_checks"  # a copy of `checking`, which loads without the whole package
REASONS = {"CellTimeoutError": "out of time", "NotImplementedError": "not attempted"}
LONGEST_NOTE = 120  # characters of an error; the marked notebook has the rest


@dataclass(frozen=True)
class Marks:
    """The points for each exercise, why any were lost, and the notebook as it was run."""

    points: dict[int, float] = field(default_factory=dict)
    note: str = ""
    marked: bytes = b""
    graded: bool = True  # False if the fault lay with the tools, and not with the notebook


def mark(
    cells: list[NotebookNode], exercises: list[Exercise], seconds: int, called_off: threading.Event
) -> Marks:
    """Run a student's cells and then the lesson's own checks, allowing each cell `seconds`."""
    # A function is tried after its quick check, before later cells can change what it uses. If it
    # fails there, it is tried again at the end, in case the student has put it elsewhere.
    submitted = [new_code_cell(f"%load_ext {EXTENSION}")]
    waiting = list(exercises)
    for cell in cells:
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
        marked, _ = LimitOutput().preprocess(notebook.read(path), {})

    points: dict[int, float] = {}
    notes = []
    for exercise, check in zip(exercises, marked.cells[-len(exercises) :], strict=True):
        error = check.metadata.reply
        points[exercise.number] = 0 if error else exercise.points
        if error:
            reason = REASONS.get(error.partition(":")[0], error.splitlines()[0].strip(": "))
            notes.append(f"Exercise {exercise.number}: {reason[:LONGEST_NOTE].rstrip('.')}.")
    return Marks(points, " ".join(notes), notebook.saved_form(marked).encode())


def _is_quick_check(cell: NotebookNode, exercise: Exercise) -> bool:
    calls_it = any(f"{name}(" in cell.source for name in exercise.functions)
    return cell.cell_type == "code" and calls_it and "assert " in cell.source


def _check(exercise: Exercise) -> NotebookNode:
    magic = " ".join(["%%checks", *exercise.given])
    return new_code_cell("\n".join([magic, *exercise.checks]))


def _run(path: Path, seconds: int, called_off: threading.Event) -> Marks | None:
    """Run the notebook in place. If it did not reach its end, return marks that say why."""
    folder = path.parent
    variables = kernel.environment(folder, folder / "store", folder / "designs")
    # A python3 kernel in the user's home folder would hide this environment's.
    variables |= {"JUPYTER_DATA_DIR": str(folder / "jupyter"), "JUPYTER_PREFER_ENV_PATH": "1"}
    command = [sys.executable, "-P", autograde.__file__, str(path), str(seconds)]
    limit = START_SECONDS + LIMITS_PER_NOTEBOOK * seconds
    deadline = time.monotonic() + limit
    log = folder / "log"
    with (
        log.open("wb") as file,
        subprocess.Popen(command, cwd=folder, env=variables, stdout=file, stderr=file) as process,
        guarded(process.pid),
    ):
        while process.poll() is None:
            if called_off.wait(WAKE_SECONDS) or time.monotonic() > deadline:
                return Marks(note=f"It was stopped after {limit} s. Allow it more with --timeout.")
    if process.returncode == 0:
        return None
    said = log.read_text("utf-8", errors="replace")
    if "DeadKernelError" in said:
        return Marks(note="Its code crashed or closed Python, so no exercise could be marked.")
    cause = (said.strip().splitlines() or ["it ended without a reason."])[-1]
    return Marks(note=f"Jupyter could not run it: {cause[:LONGEST_NOTE]}", graded=False)
