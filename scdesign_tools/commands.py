"""The commands and their flags."""

import argparse
import ast
import io
import numbers
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from scdesign.basics import environment
from scdesign.basics.advice import LIST_FLAGS
from scdesign.basics.files import folder_lock, write_atomically

from . import EXTRAS, BadInput, RunError, experiment, require
from .course import STUDENT_CELL_SECONDS
from .guard import call
from .notebook import defaults
from .page import headline, write_report
from .regenerate import regenerate
from .runs import SHORTHANDS, Folders, Run, catalogue, checkout, resource, select

PAGE_SUFFIXES = (".html", ".htm")
CELL_SECONDS = 3600  # far beyond any cell here, so that only a hang meets it
SIGNALLED = 128  # as in a shell, a run that a signal ends returns this plus the signal's number
COMMANDS = {
    "run": "regenerate the paper's notebooks, figures and tables (the default)",
    "design": "choose the markets to treat in your own experiment, and save the design",
    "analyse": "estimate and test the effect, once that experiment has run",
    "test": "check the code and the paper's notebooks, or with --all everything",
    "strata": "run the authors' 10,000 searches for strata again, which takes hours",
    "lab": "open the notebooks in JupyterLab, which receives any further flags",
    "students": "write the lessons as assignments, ready to hand out",
    "grade": "mark returned work into a gradebook and feedback; this runs the students' code",
    "html": "write the course, the paper's notebooks and the manual as one book",
}

INPUT_FILES = ("file", "design_file", "history_file")
# Parameters whose values are the user's own names, for one column and for one or several labels.
COLUMNS = ("unit", "outcome", "weight")
LABELS = ("time", "covariates", "leave_out", "must_treat", *LIST_FLAGS)
WORDS = {"true": True, "false": False, "none": None}


def main(words: list[str] | None = None) -> int:
    """Carry out a command line, and return its exit status."""
    words = sys.argv[1:] if words is None else words
    if words[:1] == ["analyze"]:
        words = ["analyse", *words[1:]]
    if not words or words[0] not in COMMANDS:
        words = ["run", *words]
    command, *flags = words
    _print_any_text()
    # Unwinding stops the kernels and removes their scratch folders.
    handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(SIGNALLED + number))
    try:
        return _carry_out(command, flags)
    except (RunError, OSError) as error:
        print(f"\nError: {_in_words(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted. Finished results and stored replications are kept.", file=sys.stderr)
        return SIGNALLED + signal.SIGINT
    finally:
        signal.signal(signal.SIGTERM, handler)


def _in_words(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        advice = "Check the path, your rights to it, and the room on its disk."
        return f"Could not use {error.filename} ({error.strerror}). {advice}"
    return str(error)


def _print_any_text() -> None:
    """Write UTF-8 to a pipe or a file, where Windows would use a code page that lacks even "−"."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_settled = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if is_settled else "utf-8", errors="backslashreplace")


def _carry_out(command: str, flags: list[str]) -> int:
    if command == "lab":
        return _lab(flags)
    if command in ("design", "analyse"):
        from . import experiment

        return experiment.main(command, flags)
    options = _parser(command).parse_args(flags)
    if command == "test":
        return _test(options)
    if command == "run":
        return _list() if options.list else _run(options)
    if command == "strata":
        return _strata(options)
    if command == "design":
        return _experiment(command, options, *experiment.design_parameters(options))
    if command == "analyse":
        return _experiment(command, options, *experiment.analysis_parameters(options))
    results = Folders.choose(options.out, in_place=False).results
    if command == "html":
        _html(results / command)
    elif command == "students":
        _students(results / command)
    else:
        _grade(options, results / "grades")
    return 0


def _test(options: argparse.Namespace) -> int:
    project = checkout()
    if not project:
        raise RunError("The tests are not part of the wheel. Run them in a copy of the project.")
    for extra in EXTRAS:
        require(extra)
    flags = [f"--{name}" for name, chosen in vars(options).items() if chosen]
    return call([sys.executable, "-m", "tests.driver", *flags], project)


def _strata(options: argparse.Namespace) -> int:
    from .strata import complete_strata  # it loads the whole replication

    _choose_workers(options.workers, options.scheduler)
    complete_strata(options.file.expanduser().resolve())
    return 0


# Each of the next three imports its own tools, which are installed only when they are needed.
def _html(folder: Path) -> None:
    require("book")
    from .book import write_book

    write_book(folder)
    print(f"Wrote {folder / 'index.html'}")


def _students(folder: Path) -> None:
    require("grading")
    from .course.handout import write_handout

    write_handout(folder)
    print(f"Wrote {folder}")


def _grade(options: argparse.Namespace, grades: Path) -> None:
    require("grading")
    from .course.grading import grade

    returned = options.folder.expanduser().resolve()
    results = grades / (returned.name if returned.is_dir() else returned.stem)
    _choose_workers(options.workers, None)
    grade(returned, results, options.timeout)


def _parser(command: str) -> argparse.ArgumentParser:
    program = "python run_all.py" if checkout() else "scdesign"
    parser = argparse.ArgumentParser(
        prog=program if command == "run" else f"{program} {command}",
        description=f"{COMMANDS[command].capitalize()}.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    if command == "run":
        parser.epilog = "\n  ".join(["commands:", *(f"{c:10}{t}" for c, t in COMMANDS.items())])
    if command in experiment.EXAMPLES:
        parser.epilog = f"example:\n  {parser.prog} {experiment.EXAMPLES[command]}"
    if command == "design":
        experiment.add_design_flags(parser)
    if command == "analyse":
        experiment.add_analysis_flags(parser)
    if command == "test":
        add = parser.add_mutually_exclusive_group().add_argument
        add("--all", action="store_true", help="add the slow checks, the book and the course")
        add("--quick", action="store_true", help="leave out the long notebooks too")
        add("--lowest", action="store_true", help="run pytest on the lowest declared versions")
        return parser
    if command in ("run", "strata"):
        add("--scheduler", metavar="ADDRESS", help="do the work on a Dask cluster")
    if command in ("run", "strata", "grade"):
        add("--workers", type=_count, metavar="N", help="the most cores to keep busy")
    if command == "strata":
        add("file", type=Path, metavar="FILE.csv", help="the output; rows that it has are kept")
        return parser
    add("--out", type=Path, metavar="DIR", help="write everything below DIR")
    if command in ("run", "design", "analyse"):
        pair = ("NAME", "VALUE")
        add("-p", "--parameter", action="append", nargs=2, metavar=pair, help="set a parameter")
    if command == "run":
        add("--list", action="store_true", help="show the runs and what each one makes")
        add("--all", action="store_true", help="also run the lessons and the other notebooks")
        add("--only", action="append", default=[], metavar="NAME", help="run this one; repeatable")
        add("--replications", type=_count, metavar="N", help="the Monte Carlo's size")
        for name in SHORTHANDS:
            add(f"--{name}", help=f"the {name} for your_experiment")
        add("--report", type=Path, metavar="PATH.html", help="also write the run as one page")
    if command == "grade":
        add("folder", type=Path, metavar="FOLDER", help="the returned notebooks, or a .zip of them")
    if command in ("run", "grade"):
        limit = CELL_SECONDS if command == "run" else STUDENT_CELL_SECONDS
        add("--timeout", type=_count, default=limit, metavar="SECONDS", help="the limit on a cell")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not {text!r}")
    return int(text)


def _list() -> int:
    runs = catalogue()
    width = max(len(run.name) for run in runs)
    for run in runs:
        needs = f" ({run.download})" if run.download else ""
        print(f"{run.name:{width}}  {run.stage:9}{run.exhibits}{needs}")
    return 0


def _run(options: argparse.Namespace) -> int:
    given = _shorthands(options)
    implied = ["your_experiment"] if given else []
    runs = select(options.only or implied, options.all)
    changes = changes_by_run(runs, given | dict(options.parameter or ()), options.replications)
    report = options.report
    if report and (len(runs) > 1 or report.suffix.lower() not in PAGE_SUFFIXES):
        raise RunError("--report takes a path ending in .html, and one run, chosen with --only.")
    if report:
        experiment.require_place_for_report(report, map(changes[runs[0].name].get, INPUT_FILES))
    _choose_workers(options.workers, options.scheduler)
    saved = regenerate(runs, changes, options.out, options.timeout)
    if report:
        _write_report(runs[0], saved, report)
    return 0


def _experiment(
    command: str, options: argparse.Namespace, preset: dict[str, Any], report: Path
) -> int:
    """Run `your_experiment` with a command's own parameters, and then those of -p."""
    if report.suffix.lower() not in PAGE_SUFFIXES:
        raise RunError("--report takes a path ending in .html.")
    (run,) = select(["your_experiment"])
    run = replace(run, flags=tuple(vars(options)))
    given = _shorthands(options) | dict(options.parameter or ())
    changes = changes_by_run([run], given, None)
    changes[run.name] |= {name: value for name, value in preset.items() if name not in given}
    _choose_workers(None, None)
    parameters = changes[run.name]
    save = Path(parameters["save_file"]) if command == "design" else None
    folders = Folders.choose(options.out, in_place=False)
    folders.results.mkdir(parents=True, exist_ok=True)
    # Runs that share a folder take turns, so that none reports another's notebook.
    with folder_lock(folders.results / "notebooks"):
        experiment.require_place_for_report(report, map(parameters.get, INPUT_FILES))
        if save:
            experiment.refuse_second_design(save, report)
        is_new = save is not None and not save.exists()
        try:
            saved = regenerate([run], changes, options.out, CELL_SECONDS)
            summary = headline(saved[0])
            write_report(saved[0], run.source_path.parent, report, experiment.TITLES[command])
        except BadInput as error:
            raise RunError(error.advice) from None
        except (RunError, OSError, KeyboardInterrupt) as error:
            if save and is_new and save.exists():
                raise RunError(
                    f"The design is saved in {save}, but its report is not: {_cause(error)}. Run "
                    "the same command again to make the report."
                ) from None
            raise
    print(f"\n{summary}\n")
    if save:
        print(f"Design: {save}")
    print(f"Report: {report}")
    return 0


def _cause(error: BaseException) -> str:
    """What first went wrong, in a few words."""
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, OSError) and link.filename:
            return f"{link.filename} could not be written ({link.strerror})"
        link = link.__context__
    return "the run was cut short"


def _shorthands(options: argparse.Namespace) -> dict[str, str]:
    values = {name: getattr(options, name) for name in SHORTHANDS}
    return {name: str(value) for name, value in values.items() if value is not None}


def _choose_workers(workers: int | None, scheduler: str | None) -> None:
    """Tell the notebooks, through their environment, where to run the replications."""
    if scheduler:
        require("dask")
        os.environ["SCDESIGN_SCHEDULER"] = scheduler
    if workers:
        os.environ["SCDESIGN_WORKERS"] = str(workers)
    try:
        environment.workers()
    except ValueError as error:
        raise RunError(str(error)) from None


def _write_report(run: Run, saved: list[Path], report: Path) -> None:
    if not saved:
        raise RunError(f"{run.name} did not run, so there is no report.")
    write_report(saved[0], run.source_path.parent, report)
    print(f"Report: {report}")


def _lab(flags: list[str]) -> int:
    require("lab")
    from jupyterlab.labapp import LabApp

    root = Folders.choose(None).results
    if not checkout():
        # The installed notebooks may be read-only, and are not the place for a reader's edits.
        for file in resource("notebooks").rglob("*.*"):
            copy = root / "notebooks" / file.relative_to(resource("notebooks"))
            if not copy.exists():
                write_atomically(copy, file.read_bytes())
    # Otherwise a python3 kernel in the user's home folder would hide this environment's.
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    opening = [f"--ServerApp.root_dir={root}", "--LabApp.default_url=/lab/tree/notebooks"]
    LabApp.launch_instance([*opening, *flags])
    return 0


# --- From the words on the command line to each run's changed parameters ---


def changes_by_run(
    runs: list[Run], given: dict[str, str], replications: int | None
) -> dict[str, dict[str, Any]]:
    """For each run, the given values that it takes and that differ from its defaults."""
    accepted = {run.name: defaults(run) for run in runs}
    known = sorted(set().union(*accepted.values()))
    if unknown := [name for name in given if name not in known]:
        raise RunError(
            f"No selected notebook has a parameter {unknown[0]!r}. "
            f"They have: {', '.join(known) or 'none'}."
        )
    if replications:
        given = given | {"replications": str(replications)}
    return {run: _changes(given, values) for run, values in accepted.items()}


def _changes(given: dict[str, str], values: dict[str, Any]) -> dict[str, Any]:
    parsed = {name: _parse(name, given[name], values[name]) for name in values if name in given}
    return {name: value for name, value in parsed.items() if value != values[name]}


def _parse(name: str, text: str, default: Any) -> Any:
    if text and (name == "file" or name.endswith(("_file", "_folder"))):
        # Kernels run in their notebook's folder, not in the user's.
        return str(Path(text).expanduser().resolve())
    if isinstance(default, str):
        return text
    value = _literal(name, text, default)
    if name == "keep" and isinstance(value, bool):
        return value
    # The column 1.10 is not the number 1.1, and the market 1e3 is not 1000.
    is_number = isinstance(value, numbers.Number) and not (
        type(value) is int and str(value) == text
    )
    if (name in COLUMNS and not isinstance(value, str | None)) or (name in LABELS and is_number):
        return text
    return value


def _literal(name: str, text: str, default: Any) -> Any:
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError):
        if default is None:
            return text
        raise RunError(
            f"The parameter {name!r} takes a Python value such as {default!r}, not {text!r}."
        ) from None
