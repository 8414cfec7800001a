"""Checks of the saved notebooks and of the assignments. Each returns the problems that it found."""

import re
import shutil
import subprocess
import sys

from scdesign_tools import kernel, notebook
from scdesign_tools.course import STUDENT_CELL_SECONDS
from scdesign_tools.course.grading import grade
from scdesign_tools.course.handout import write_handout
from scdesign_tools.guard import guarded
from scdesign_tools.runs import resource, select

# As in the package's command line, jsonschema does without a checker that takes seconds to load.
PYTEST = "import sys; sys.modules['rfc3987_syntax'] = None; import pytest; sys.exit(pytest.main())"
PLUGINS = ("-p", "nbval.plugin", "-p", "no:cacheprovider")
NBVAL = ("-c", PYTEST, "-q", *PLUGINS, "--nbval", "--nbval-current-env")
UNATTEMPTED = re.compile(r"(Exercise \d+: not attempted\. ?)+")


def stale_results(run, scratch, store):
    """How a run's saved notebook and tables differ from a fresh computation."""
    project = resource("notebooks").parent
    advice = f"Run `python run_all.py --only {run.name}`."
    cells = notebook.read(run.source_path).cells
    # nbval passes over cells that never ran.
    if any(cell.source.strip() and cell.get("execution_count", 0) is None for cell in cells):
        return [f"{run.path} has cells that were never executed. {advice}"]

    fresh, committed = scratch / "figures", project / "figures"
    if run.reads_figures:
        shutil.copytree(committed, fresh)
    fresh.mkdir(parents=True, exist_ok=True)
    if (committed / "scorecard.csv").is_file():
        shutil.copy(committed / "scorecard.csv", fresh)
    variables = kernel.environment(scratch, store, scratch / "designs")
    variables["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # the others would add a second to each run
    command = [sys.executable, *NBVAL, run.source_path]
    # On Windows a kernel's workers outlive it. They would hold a pipe open, so the output goes to a
    # file, and a guard ends them.
    log = scratch / "nbval.log"
    with (
        log.open("wb") as file,
        subprocess.Popen(command, cwd=project, env=variables, stdout=file, stderr=file) as nbval,
        guarded(nbval.pid),
    ):
        nbval.wait()
    problems = [f"nbval: {log.read_text('utf-8', 'replace')}"] if nbval.returncode else []

    def lines(file):
        return file.read_bytes().splitlines() if file.is_file() else None

    for table in sorted(file.relative_to(fresh) for file in fresh.rglob("*")):
        if table.suffix in (".csv", ".tex") and lines(fresh / table) != lines(committed / table):
            problems.append(f"figures/{table} is not what its notebook writes now. {advice}")
    return problems


def wrong_marks(scratch, parameters):
    """Grade the solutions, which must get every point, and the handout, which must get none.

    The exercises do not depend on a lesson's `parameters`, so these can make the lessons quick.
    """
    returned = scratch / "returned"
    write_handout(returned / "blank")
    for lesson in select(["course"]):
        solutions = notebook.prepare(lesson, parameters)
        # Students have no model answers, and other tests run those.
        solutions.cells = [cell for cell in solutions.cells if not notebook.tagged(cell, "answer")]
        blank = notebook.read(returned / "blank" / lesson.path.name)
        for cell in blank.cells:
            if notebook.tagged(cell, "parameters"):
                cell.source = notebook._rewrite(cell.source, parameters)
        notebook.write(solutions, returned / "solutions" / lesson.path.name)
        notebook.write(blank, returned / "blank" / lesson.path.name)
    marks = grade(returned, scratch / "grades" / "all", STUDENT_CELL_SECONDS)
    wrong = [row for row in marks if not is_marked_correctly(row)]
    return [f"{row['file']}: {row['points']} points. {row['note']}" for row in wrong]


def is_marked_correctly(row):
    if row["student"] == "solutions":
        return row["points"] == row["out of"] != "0"
    # A handout that cannot run would get no points too, and that is no success.
    return row["points"] == "0" and bool(UNATTEMPTED.fullmatch(row["note"]))
