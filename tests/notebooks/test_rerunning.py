"""Every cell of a lesson can be run twice, under other parameters too, and every slider moved."""

import ast
import contextlib
import io
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
import pytest

from scdesign_tools import runs
from tests.notebooks.checks import with_parameters

pytestmark = pytest.mark.slow

SMALL = {"seed": 2, "max_treated": 2, "worlds": 2, "repeats": 4, "trials": 3}
STYLED = ("html.use_mathjax", "precision", "width", "max_columns", "max_colwidth")


def end_of(slider, end, place):
    return slider.options[place] if hasattr(slider, "options") else getattr(slider, end)


def at_both_ends(**sliders):
    """In place of `sliders`, which waits for a reader to move them."""

    def move(function):
        for end, place in (("min", 0), ("max", -1)):
            function(**{name: end_of(slider, end, place) for name, slider in sliders.items()})

    return move


def run(source, names):
    """What a cell prints, with the value of its last line."""
    statements = ast.parse(source).body
    last = (
        statements.pop().value
        if isinstance(statements[-1], ast.Expr)
        else ast.parse("0", mode="eval").body
    )
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(ast.Module(statements, []), "cell", "exec"), names)
        print(eval(compile(ast.Expression(last), "cell", "eval"), names))
    plt.close("all")
    return printed.getvalue()


@pytest.fixture
def own_style():
    """A lesson's `setup` changes these for the whole process."""
    options = [f"display.{name}" for name in STYLED]
    kept = [item for option in options for item in (option, pd.get_option(option))]
    with mpl.rc_context(), pd.option_context(*kept), warnings.catch_warnings(action="ignore"):
        yield


@pytest.mark.parametrize("lesson", runs.select(["course"]), ids=lambda lesson: lesson.name)
def test_a_second_run_of_a_cell_shows_the_same(lesson, own_style, monkeypatch):
    monkeypatch.setattr("scdesign.notebook.sliders", at_both_ends)
    monkeypatch.setattr("scdesign.notebook.say", print)
    names = {}
    for cell in with_parameters(lesson.source_path, SMALL).cells:
        if cell.cell_type == "code":
            assert run(cell.source, names) == run(cell.source, names), cell.source
