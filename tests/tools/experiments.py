"""Running `design` and `analyse` in the current folder, and reading their reports."""

import re
import shlex
from pathlib import Path
from unittest import mock

import pytest
from bs4 import BeautifulSoup

from scdesign_tools import RunError, experiment


def write(sales, path="sales.csv", columns=("store", "day", "sales")):
    unit, time, outcome = columns
    sales.rename_axis(index=unit, columns=time).stack().rename(outcome).dropna().to_csv(path)


def run(command):
    """Carry out a command, and return the parts of its report's first screen."""
    name, *flags = shlex.split(command)
    Path("build").mkdir(exist_ok=True)
    if not Path("build/random_number.txt").exists():
        Path("build/random_number.txt").write_text("1", "utf-8")
    # Rendering the pictures would take half the time, so only the tests of `main` itself do.
    with mock.patch("matplotlib.figure.Figure.savefig"):
        assert experiment.main(name, ["--out", ".", "--report", "report.html", *flags]) == 0
    return summary()


def refusal(command):
    with pytest.raises(RunError) as stop:
        run(command)
    return str(stop.value)


def page(path="report.html"):
    return BeautifulSoup(Path(path).read_text("utf-8"), "html.parser")


def text(part=None):
    return " ".join((part or page().body).get_text().split())


def summary(path="report.html"):
    return [text(part) for part in page(path).select(".headline")]


def numbers(card):
    """The figures of a card: its own, and then the ends of its range."""
    figures = re.sub(r"\(\d+%\)", "", card.split(": ", 1)[1])
    found = re.findall(r"[−+]?\d[\d,]*\.?\d*", figures)
    return [float(word.replace("−", "-").replace(",", "")) for word in found]
