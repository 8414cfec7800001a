"""The test command: the linters, pytest, and the committed results against fresh ones."""

import os
import sys
import tempfile
from pathlib import Path

from scdesign.basics.switches import offline

from . import RunError, kernel, notebook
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
NBVAL = ("pytest", "-q", "--nbval", "--nbval-current-env")


def check_project(quick: bool) -> bool:
    """Run every check, print a summary, and say whether all passed."""
    project = tested_checkout()
    kernel.warm_up()
    passed = {name: _tool(name, command, project) for name, command in TOOLS.items()}
    runs = [run for run in select([], everything=True) if not (quick and run.long)]
    passed |= check_notebooks(runs, project)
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
