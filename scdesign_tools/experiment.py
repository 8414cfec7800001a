"""The commands `design` and `analyse`: their flags, as parameters of `your_experiment`."""

import argparse
import contextlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from scdesign.panel.reading.adding_up import PERIODS
from scdesign.plan import storage

from . import RunError

Parameters = dict[str, Any]
OPENING_BYTES = 100  # of a saved design: they name its format
TITLES = {"design": "Plan of the experiment", "analyse": "Result of the experiment"}
EXAMPLES = {
    "design": "sales.csv --unit city --time week --outcome sales --max-treated 3 --length 8",
    "analyse": "design.json sales.csv --spend 100000",
}


def add_design_flags(parser: argparse.ArgumentParser) -> None:
    """The arguments of `design`."""
    parser.add_argument("file", type=Path, help="the history: CSV, Excel, Stata or Parquet")
    _add_columns(parser, "Give all three, or only --unit or --time for a table that is a grid.")
    parser.add_argument("--every", choices=PERIODS, help="add orders or days up into these periods")
    group = parser.add_argument_group(
        "the experiment", "The markets to treat are drawn at random from the best sets."
    )
    add = group.add_argument
    add("--length", type=int, metavar="N", help="how many periods it will run (default: 8)")
    add("--max-treated", type=int, metavar="N", help="the most markets to treat (default: 2)")
    add("--expected-return", type=_amount, metavar="R", help="extra outcome for each 1 spent")
    _add_markets(group, "--never-treat", "markets that cannot be treated")
    _add_markets(group, "--never-control", "markets that must not serve as a comparison")
    _add_markets(group, "--exclude", "markets, periods or columns to leave out of the file")
    _add_keep(group)
    kinds = group.add_mutually_exclusive_group()
    kinds.add_argument("--optimal", action="store_true", help="take the best set, with no draw")
    _add_markets(kinds, "--treated", "the markets to treat, if they are already chosen")
    add = parser.add_argument
    add("--save", type=Path, metavar="PATH", help="for the design (default: design.json)")
    add("--report", type=Path, metavar="PATH", help="for the report (default: design.html)")


def add_analysis_flags(parser: argparse.ArgumentParser) -> None:
    """The arguments of `analyse`."""
    add = parser.add_argument
    add("design", type=Path, help="the file that the design command saved")
    add("file", type=Path, help="the same data as then, with the experiment's periods added")
    money = parser.add_mutually_exclusive_group().add_argument
    money(
        "--spend", type=_amount, metavar="AMOUNT", help="the treatment's whole cost, for its return"
    )
    money(
        "--saved",
        type=_amount,
        metavar="AMOUNT",
        help="in its place, what pausing advertising saved",
    )
    part = "the part of that money that belongs to excluded test markets"
    add("--excluded-spend", type=float, metavar="AMOUNT", help=part)
    add("--history", type=Path, metavar="FILE", help="the first export, for lost periods")
    _add_markets(parser, "--exclude", "markets or periods to leave out, such as one that closed")
    _add_keep(parser)
    add("--start", metavar="DATE", help="the first treated day or period, if not as planned")
    add("--end", metavar="DATE", help="the last treated day or period, if not as planned")
    add("--report", type=Path, metavar="PATH", help="for the report (default: result.html)")
    _add_columns(parser, "Only if their names have changed, or the design was saved from Python.")


def _add_columns(parser: argparse.ArgumentParser, advice: str) -> None:
    add = parser.add_argument_group("the file's columns", advice).add_argument
    add("--unit", metavar="COLUMN", help="the markets, such as cities or stores")
    add("--time", metavar="COLUMN", help="the dates, or the numbers of the periods")
    add("--outcome", metavar="COLUMN", help="what the treatment should change, such as sales")


def _add_markets(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, action="extend", nargs="+", metavar="NAME", help=text)


def _add_keep(group: Any) -> None:
    text = "markets or periods that are right although they look odd; with no name, all"
    group.add_argument("--keep", action="extend", nargs="*", metavar="NAME", help=text)


def _amount(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a number above zero with no separators, not {text!r}")


def design_parameters(options: argparse.Namespace) -> tuple[Parameters, Path]:
    """The parameters that `design` sets, and where its report goes."""
    given = dict(options.parameter or ())
    save = Path(given.get("save_file") or options.save or Path(options.out or "", "design.json"))
    save = save.expanduser()
    if save.is_dir() or not save.name:
        raise RunError(f"{save} is a folder. Give --save a file's name, such as design.json.")
    names = ("length", "max_treated", "expected_return", "every")
    markets = ("treated", "never_treat", "never_control", "exclude")
    parameters = _given(options, *names, *markets) | {"keep": _kept(options)}
    parameters |= {"save_file": _whole(save), "trials": 0}
    is_settled = options.optimal or options.treated or "treated" in given
    parameters["drawn"] = False if is_settled else "auto"
    report = options.report or save.with_suffix(".html")
    if _whole(report) == _whole(save):
        raise RunError("The report would replace the design. Give --save a path ending in .json.")
    return parameters, report


def analysis_parameters(options: argparse.Namespace) -> tuple[Parameters, Path]:
    """The parameters that `analyse` sets, and where its report goes."""
    try:
        plan = storage.read(options.design).plan
    except FileNotFoundError:
        raise RunError(f"There is no {options.design}. Give the file that was saved.") from None
    except ValueError as error:
        raise RunError(f"{error} The design comes first, and then the data.") from None
    parameters: Parameters = {"design_file": _whole(options.design), **plan.parameters}
    parameters["keep"] = _kept(options)  # what the design kept says nothing of the experiment
    parameters["planned"] = "length" in dict(options.parameter or ())
    if options.spend or options.saved:  # either replaces an amount that the design recorded
        parameters |= {"spend": options.spend, "saved": options.saved}
    parameters |= _given(options, "start", "end", "excluded_spend")
    if options.history:
        parameters["history_file"] = _whole(options.history)
    parameters["leave_out"] = options.exclude
    return parameters, options.report or Path(options.out or "", "result.html")


def refuse_second_design(save: Path, report: Path) -> None:
    """Raise if a design is saved already, unless the command may just make its report again."""
    if not save.exists() or (is_design(save) and not report.exists()):
        return
    again = f" To make its report again, delete {report.name} first." if is_design(save) else ""
    raise RunError(
        f"{save} already exists, and a saved design is never replaced. To plan a different "
        f"experiment, give --save another name.{again}"
    )


def require_place_for_report(report: Path, inputs: Iterable[Any]) -> None:
    """Raise if writing the report would destroy a saved design or one of the `inputs`."""
    report = report.expanduser()
    if report.is_dir():
        raise RunError(f"{report} is a folder. Give --report a file's name.")
    if not report.exists():
        return
    files = [Path(name) for name in inputs if name and Path(name).exists()]
    if is_design(report) or any(map(report.samefile, files)):
        what = "a saved design" if is_design(report) else "your data"
        raise RunError(f"The report would replace {what}, in {report}. Give --report another name.")


def is_design(path: Path) -> bool:
    """Whether a file begins as a saved design does, even if it is damaged further on."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return f'"{storage.FORMAT}"'.encode() in file.read(OPENING_BYTES)
    return False


def _given(options: argparse.Namespace, *names: str) -> Parameters:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _kept(options: argparse.Namespace) -> list[str] | bool | None:
    """What --keep names. Alone, it vouches for everything."""
    return True if options.keep == [] else options.keep


def _whole(path: Path) -> str:
    """A path that a kernel finds, although it runs in its notebook's folder."""
    return str(path.expanduser().resolve())
