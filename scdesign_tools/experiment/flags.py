"""The command line of `design` and `analyse`, and the files that it names."""

import argparse
import ast
import contextlib
import dataclasses
import re
from pathlib import Path
from typing import Any

from scdesign.basics.files import write_atomically
from scdesign.panel.reading.adding_up import PERIODS

from .. import WORDS, RunError
from ..report.page import first_screen, require_place_for_report
from ..runs import Folders, program
from .analysis import AnalysisSettings, analyse
from .exports import READING
from .planning import DesignSettings, design

EXAMPLES = {
    "design": "sales.csv --unit city --time week --outcome sales --max-treated 3 --length 8",
    "analyse": "design.json sales.csv --spend 100000",
}
# Any other setting that looks like a number is a name: the column 1.10 is not the number 1.1.
NUMBERS = (
    *("length", "max_treated", "fit", "blank", "trials", "alpha", "sheet"),
    *("costs", "budget", "expected_return", "spend", "saved", "excluded_spend"),
)
# It follows the library's messages, which name Python's arguments.
AS_FLAGS = (
    "On the command line, exclude=['A', 'B'] is --exclude A B. A setting that has no flag is "
    "-p NAME VALUE."
)


def main(command: str, flags: list[str]) -> int:
    """Carry out `design` or `analyse`, write its report, and print the report's first screen."""
    options = _parser(command).parse_args(flags)
    try:
        page, report = _design(options) if command == "design" else _analyse(options)
    except ValueError as error:
        names_a_setting = re.search(r"\w=", str(error))
        raise RunError(f"{error}\n{AS_FLAGS}" if names_a_setting else str(error)) from None
    print(f"{first_screen(page)}\n\nReport: {report}")
    return 0


def _design(options: argparse.Namespace) -> tuple[str, Path]:
    save = options.save or Path(options.out or "", "design.json")
    if save.is_dir():
        raise RunError(f"{save} is a folder. Give --save a file's name, such as design.json.")
    report = options.report or save.with_suffix(".html")
    require_place_for_report(report, [options.file, save])
    build = Folders.choose(options.out, in_place=False).build
    page = design(options.file, *_settings(options, DesignSettings), save=save, build=build)
    try:
        write_atomically(report, page)
    except OSError as error:
        raise RunError(
            f"The design is saved in {save}, but {report} could not be written "
            f"({error.strerror}). Run the same command again to make the report."
        ) from None
    print(f"Design: {save}\n")
    return page, report


def _analyse(options: argparse.Namespace) -> tuple[str, Path]:
    report = options.report or Path(options.out or "", "result.html")
    require_place_for_report(report, [options.design, options.file, options.history])
    settings, reading = _settings(options, AnalysisSettings)
    page = analyse(options.design, options.file, settings, reading, history=options.history)
    write_atomically(report, page)
    return page, report


def _settings(options: argparse.Namespace, kind: Any) -> tuple[Any, dict[str, Any]]:
    """The command's own settings and the options of `read_panel`, from the flags and from -p."""
    own = [field.name for field in dataclasses.fields(kind)]
    known = sorted([*own, *READING])
    given = {name: vars(options).get(name) for name in known}
    if given["keep"] == []:
        given["keep"] = True
    for name, text in options.parameter:
        if name not in known:
            raise RunError(f"There is no setting {name!r}. Choose from: {', '.join(known)}.")
        given[name] = _value(text, is_number=name in NUMBERS)
    given = {name: value for name, value in given.items() if value is not None}
    settings = kind(**{name: given.pop(name) for name in own if name in given})
    return settings, given


def _value(text: str, is_number: bool = False) -> Any:
    """A list, tuple or dict as Python writes it, or a number where one is wanted, or else text."""
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    with contextlib.suppress(SyntaxError, ValueError, TypeError):
        value = ast.literal_eval(text)
        if is_number or isinstance(value, list | tuple | dict | str):
            return value
    return text


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _existing_path(text: str) -> Path:
    if not _path(text).exists():
        raise RunError(f"There is no {text}. Check its name and its folder.")
    return _path(text)


def _parser(command: str) -> argparse.ArgumentParser:
    name = " ".join([*program(), command])
    parser = argparse.ArgumentParser(
        prog=name,
        epilog=f"example:\n  {name} {EXAMPLES[command]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if command == "design":
        _add_design_flags(parser)
    else:
        _add_analysis_flags(parser)
    add = parser.add_argument
    _add_names(parser, "--exclude", "markets, periods or columns to leave out")
    vouching = "markets or periods that are right although they look odd; with no name, all"
    add("--keep", action="extend", nargs="*", metavar="NAME", help=vouching)
    add("--out", type=_path, metavar="DIR", help="write everything below DIR")
    pairs: dict[str, Any] = {"action": "append", "nargs": 2, "metavar": ("NAME", "VALUE")}
    add("-p", "--parameter", **pairs, default=[], help="a further setting, such as alpha")
    return parser


def _add_design_flags(parser: argparse.ArgumentParser) -> None:
    parser.description = "Choose the markets to treat, and save the design."
    add = parser.add_argument
    add("file", type=_existing_path, help="the history: CSV, Excel, Stata or Parquet")
    _add_columns(parser, "Give all three, or only --unit or --time for a table that is a grid.")
    add("--every", choices=PERIODS, help="add orders or days up into these")
    add("--length", type=int, metavar="N", help="how many periods it will run (default: 8)")
    add("--max-treated", type=int, metavar="N", help="the most markets to treat (default: 2)")
    add("--expected-return", type=float, metavar="R", help="extra outcome for each 1 spent")
    _add_names(parser, "--never-treat", "markets that cannot be treated")
    _add_names(parser, "--never-control", "markets that must not serve as a comparison")
    kinds = parser.add_mutually_exclusive_group()
    kinds.add_argument("--optimal", action="store_true", help="take the best set, with no draw")
    _add_names(kinds, "--treated", "the markets to treat, if they are already chosen")
    add("--save", type=_path, metavar="PATH", help="for the design (default: design.json)")
    add("--report", type=_path, metavar="PATH", help="for the report (default: design.html)")


def _add_analysis_flags(parser: argparse.ArgumentParser) -> None:
    parser.description = "Estimate and test the effect, once the experiment has run."
    add = parser.add_argument
    add("design", type=_existing_path, help="the file that the design command saved")
    add("file", type=_existing_path, help="the same data, with the experiment's periods added")
    _add_columns(parser, "Only if their names have changed, or the design was saved from Python.")
    money: dict[str, Any] = {"type": float, "metavar": "AMOUNT"}
    add("--spend", **money, help="the treatment's whole cost, for its return")
    add("--saved", **money, help="in its place, what pausing advertising saved")
    add("--excluded-spend", **money, help="the part of that money for excluded test markets")
    add("--history", type=_existing_path, metavar="FILE", help="the first export, for lost periods")
    add("--start", metavar="DATE", help="the first treated day or period, if not as planned")
    add("--end", metavar="DATE", help="the last treated day or period, if not as planned")
    add("--report", type=_path, metavar="PATH", help="for the report (default: result.html)")


def _add_columns(parser: argparse.ArgumentParser, advice: str) -> None:
    add = parser.add_argument_group("the file's columns", advice).add_argument
    add("--unit", type=_value, metavar="COLUMN", help="the markets, such as cities or stores")
    add("--time", type=_value, metavar="COLUMN", help="the dates, or the numbers of the periods")
    add("--outcome", metavar="COLUMN", help="what the treatment should change, such as sales")


def _add_names(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, action="extend", nargs="+", metavar="NAME", help=text)
