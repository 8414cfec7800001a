"""The commands and their flags."""

import argparse
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from .._files import resource, write_atomically
from . import RunError, notebook
from .checks import check_project
from .pages import write_pages
from .parameters import changes_by_run
from .regenerate import regenerate
from .render import render
from .runs import Folders, catalogue, checkout, select
from .students import write_student_copies

SHORTHANDS = ("file", "unit", "time", "outcome")
COMMANDS = {
    "run": "regenerate the paper's notebooks, figures and tables (the default)",
    "test": "run ruff, mypy, pytest and nbval",
    "lab": "open the notebooks in JupyterLab, which receives any further flags",
    "students": "write the lessons without their solutions",
    "html": "write all notebooks and the manual as linked pages",
}


def main(words: list[str] | None = None) -> int:
    """Carry out a command line, and return its exit status."""
    words = sys.argv[1:] if words is None else words
    command, flags = (words[0], words[1:]) if words and words[0] in COMMANDS else ("run", words)
    try:
        if command == "lab":
            return _lab(flags)
        options = _parser(command).parse_args(flags)
        if command == "test":
            return 0 if check_project(options.quick) else 1
        if command == "run":
            _run(options)
        else:
            folder = Folders.choose(options.out, in_place=False).results / command
            (write_pages if command == "html" else write_student_copies)(folder)
            print(f"Wrote {folder / 'index.html' if command == 'html' else folder}")
    except (RunError, OSError) as error:
        print(f"\nError: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted. Finished results and stored replications are kept.", file=sys.stderr)
        return 130
    return 0


def _parser(command: str) -> argparse.ArgumentParser:
    program = "python run_all.py" if checkout() else "python -m scdesign"
    parser = argparse.ArgumentParser(
        prog=program if command == "run" else f"{program} {command}",
        epilog="commands:\n" + "\n".join(f"  {name:10}{text}" for name, text in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    if command == "test":
        add("--quick", action="store_true", help="leave out the long notebooks")
        return parser
    add("--out", type=Path, metavar="DIR", help="write everything below DIR")
    if command == "run":
        add("--list", action="store_true", help="show the runs and what each one makes")
        add("--all", action="store_true", help="also run the lessons and the other notebooks")
        add("--only", action="append", default=[], metavar="NAME", help="run this one; repeatable")
        pair = ("NAME", "VALUE")
        add("-p", "--parameter", action="append", nargs=2, metavar=pair, help="set a parameter")
        add("--replications", type=_count, metavar="N", help="the Monte Carlo's size")
        for name in SHORTHANDS:
            add(f"--{name}", help=f"the {name} for your_experiment")
        add("--report", type=Path, metavar="PATH.html", help="also write the run as one page")
        add("--workers", type=_count, metavar="N", help="processes for the replications")
        add("--scheduler", metavar="ADDRESS", help="run the replications on a Dask cluster")
        add("--timeout", type=_count, default=3600, metavar="SECONDS", help="the limit on a cell")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not {text!r}")
    return int(text)


def _run(options: argparse.Namespace) -> None:
    if options.list:
        width = max(len(run.name) for run in catalogue())
        for run in catalogue():
            print(f"{run.name:{width}}  {run.stage:9}{run.exhibits}{' (Walmart)' * run.walmart}")
        return
    given = {name: text for name in SHORTHANDS if (text := getattr(options, name)) is not None}
    runs = select(options.only or (["your_experiment"] if given else []), options.all)
    changes = changes_by_run(runs, given | dict(options.parameter or ()), options.replications)
    report = options.report
    if report and (len(runs) > 1 or report.suffix.lower() not in (".html", ".htm")):
        raise RunError("--report takes a path ending in .html, and one run, chosen with --only.")
    if options.scheduler:
        if not find_spec("distributed"):
            raise RunError('--scheduler needs the `dask` extra: pip install ".[dask]" in a clone.')
        os.environ["SCDESIGN_SCHEDULER"] = options.scheduler
    if options.workers:
        os.environ["SCDESIGN_WORKERS"] = str(options.workers)
    saved = regenerate(runs, changes, options.out, options.timeout)
    if report:
        if not saved:
            raise RunError(f"{runs[0].name} did not run, so there is no report.")
        page = render(notebook.read(saved[0]), runs[0].source_path.parent, {}, code=False)
        write_atomically(report, page)
        print(f"Report: {report}")


def _lab(flags: list[str]) -> int:
    from jupyterlab.labapp import LabApp

    root = Folders.choose(None).results
    if not checkout():
        # The installed notebooks may be read-only, and are not the place for a reader's edits.
        for file in resource("notebooks").rglob("*.ipynb"):
            copy = root / "notebooks" / file.relative_to(resource("notebooks"))
            if not copy.exists():
                write_atomically(copy, file.read_bytes())
    # Otherwise a python3 kernel in the user's home folder would hide this environment's.
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    opening = [f"--ServerApp.root_dir={root}", "--LabApp.default_url=/lab/tree/notebooks"]
    LabApp.launch_instance([*opening, *flags])
    return 0
