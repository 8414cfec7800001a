"""The test command: the linters, pytest, the committed results, the book and the assignments."""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from scdesign.basics.files import resource
from scdesign.basics.switches import offline

from . import RunError, kernel, notebook
from .course import STUDENT_CELL_SECONDS
from .extras import require
from .guard import call
from .publish import seed
from .regenerate import walmart_absence
from .runs import Run, select, tested_checkout

TOOLS = {
    "ruff check": ("ruff", "check", "."),
    "ruff format": ("ruff", "format", "--check", "."),
    "import layers": ("scdesign.runner.layers",),
    "mypy": ("mypy",),
    "pytest": ("pytest", "-q"),
}
UNATTEMPTED = re.compile(r"(Exercise \d+: not attempted\. ?)+")
NBVAL = ("pytest", "-q", "--nbval", "--nbval-current-env")


def check_project(quick: bool) -> bool:
    """Run every check, print a summary, and say whether all passed."""
    project = tested_checkout()
    require("book")
    require("grading")
    kernel.warm_up()
    passed = {name: _tool(name, command, project) for name, command in TOOLS.items()}
    runs = [run for run in select([], everything=True) if not (quick and run.long)]
    passed |= check_notebooks(runs, project)
    passed["book"] = check_book()
    passed["assignments"] = check_assignments()
    _heading("summary")
    for name, success in passed.items():
        print(f"{'ok' if success else 'FAILED':8}{name}")
    return all(passed.values())


def check_notebooks(runs: list[Run], project: Path) -> dict[str, bool]:
    """Compare the committed notebooks and tables of `runs` with a fresh computation."""
    _heading("saved notebooks")
    problems = {run.name: problem for run in runs if (problem := _saved_problem(run, project))}
    passed = {"saved notebooks": _report(list(problems.values()))}
    runs = [run for run in runs if run.name not in problems]
    needy = [run.name for run in runs if run.walmart]
    if needy and (absence := walmart_absence()):
        print(f"Skipped for want of the Walmart file: {', '.join(needy)}.\n{absence}")
        runs = [run for run in runs if not run.walmart]
        if os.environ.get("CI") == "true" and not offline():
            passed["the Walmart file, which CI must have"] = False
    if not runs:
        return passed
    with tempfile.TemporaryDirectory(prefix="scdesign-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        seed(scratch, project / "figures")
        variables = kernel.environment(scratch, scratch / "store", scratch / "designs")
        paths = (str(Path("notebooks", run.path)) for run in runs)
        passed["nbval"] = _tool("nbval", (*NBVAL, *paths), project, variables)
        _heading("tables")
        passed["tables"] = _report(_changed_tables(scratch / "figures", project / "figures"))
    return passed


def check_book() -> bool:
    """Build the book, with every warning an error."""
    from .book import write_book

    _heading("book")
    with tempfile.TemporaryDirectory(prefix="scdesign-") as name:
        try:
            write_book(Path(name, "html"), strict=True)
        except RunError as error:
            return _report([str(error)])
    print("No warnings.")
    return True


def check_assignments() -> bool:
    """Grade the full lessons, which must get every point, and the handout, which must get none."""
    from .course.grading import grade
    from .course.handout import write_handout

    _heading("assignments")
    with tempfile.TemporaryDirectory(prefix="scdesign-") as name:
        returned = Path(name, "returned")
        try:
            write_handout(returned / "blank")
            shutil.copytree(resource("notebooks") / "course", returned / "solutions")
            marks = grade(returned, Path(name, "grades", "all"), STUDENT_CELL_SECONDS)
        except RunError as error:
            return _report([str(error)])
    wrong = [row for row in marks.to_dict("records") if not _is_marked_as_due(row)]
    return _report([f"{row['file']}: {row['points']:g} points. {row['note']}" for row in wrong])


def _is_marked_as_due(row: dict) -> bool:
    if row["student"] == "solutions":
        return row["points"] == row["out of"] > 0
    # A handout that cannot run would get no points too, and that is no success.
    return row["points"] == 0 and bool(UNATTEMPTED.fullmatch(row["note"]))


def _saved_problem(run: Run, project: Path) -> str | None:
    """What nbval would miss: it passes cells that never ran."""
    try:
        cells = notebook.read(project / "notebooks" / run.path).cells
    except RunError as error:
        return str(error)
    cure = f"Run `python run_all.py --only {run.name}`."
    if any(cell.source.strip() and cell.get("execution_count", 0) is None for cell in cells):
        return f"{run.path} has cells that were never executed. {cure}"
    return None


def _changed_tables(fresh: Path, committed: Path) -> list[str]:
    def lines(file: Path) -> list[bytes] | None:
        return file.read_bytes().splitlines() if file.is_file() else None

    tables = sorted(file.relative_to(fresh) for file in fresh.rglob("*"))
    return [
        f"figures/{table} is not what its notebook writes now. Run `python run_all.py --all`."
        for table in tables
        if table.suffix in (".csv", ".tex") and lines(fresh / table) != lines(committed / table)
    ]


def _tool(
    name: str, command: tuple[str, ...], project: Path, variables: dict[str, str] | None = None
) -> bool:
    _heading(name)
    return call([sys.executable, "-m", *command], project, variables) == 0


def _report(problems: list[str]) -> bool:
    print("\n".join(problems) or "No differences.")
    return not problems


def _heading(name: str) -> None:
    print(f"\n== {name}", flush=True)
