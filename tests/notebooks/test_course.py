"""The form of the lessons, as saved and as handed to students. nbval checks their results."""

import ast
import itertools
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from scdesign.runner.notebook import read, tagged
from scdesign.runner.students import RELATIVE_LINK, write_student_copies

PROJECT = Path(__file__).resolve().parents[2]
COURSE = PROJECT / "notebooks" / "course"
LESSONS = sorted(COURSE.glob("*.ipynb"))
EXERCISE = re.compile(r"### Exercise (\d+)\n")


@pytest.fixture(params=LESSONS, ids=lambda path: path.stem)
def lesson(request):
    return request.param


@pytest.fixture
def cells(lesson):
    return read(lesson).cells


@pytest.fixture(scope="module")
def student_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("students")
    write_student_copies(folder)
    return folder


def code(cells):
    return [cell for cell in cells if cell.cell_type == "code"]


def prose(cells):
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def nodes(cells):
    return [node for cell in code(cells) for node in ast.walk(ast.parse(cell.source))]


def is_solution(cell):
    return tagged(cell, "solution")


def solutions(cells):
    """The cells of each exercise's solution, by the exercise's number."""
    return {
        int(heading[1]): list(itertools.takewhile(is_solution, cells[position + 1 :]))
        for position, cell in enumerate(cells)
        if (heading := EXERCISE.match(cell.source))
    }


def undefined_names(cells):
    """Ruff's report of the names that these cells use and never define."""
    command = ["ruff", "check", "--isolated", "--quiet", "--select", "F821"]
    run = subprocess.run(
        [sys.executable, "-m", *command, "--stdin-filename", "lesson.ipynb"],
        input=nbformat.writes(nbformat.v4.new_notebook(cells=cells)),
        capture_output=True,
        encoding="utf-8",
    )
    return run.stdout + run.stderr


def test_the_folder_holds_six_lessons_and_nothing_else():
    assert [path.name[:2] for path in LESSONS] == [f"{number}_" for number in range(1, 7)]
    assert sorted(path for path in COURSE.iterdir() if not path.name.startswith(".")) == LESSONS


def test_a_lesson_runs_from_goals_to_key_ideas_and_exercises(lesson, cells):
    assert cells[0].source.startswith(f"# Lesson {lesson.name[0]}: ")
    assert "you will be able to:\n\n- " in cells[0].source
    assert [cell for cell in cells if tagged(cell, "parameters")] == [cells[1]]
    assert re.findall(r"^## (.+)", prose(cells), re.MULTILINE)[-2:] == ["Key ideas", "Exercises"]


def test_a_lesson_is_saved_with_its_figures_and_no_errors(cells):
    assert all(cell.execution_count for cell in code(cells))
    outputs = [output for cell in code(cells) for output in cell.outputs]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 4
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]


def test_only_the_lesson_on_drift_shows_a_warning(lesson, cells):
    texts = [
        out.get("data", {}).get("text/markdown", "") for cell in code(cells) for out in cell.outputs
    ]
    warnings = [text for text in texts if "**Warning.**" in text]
    assert len(warnings) == (lesson.stem == "5_inference")
    assert all("drift" in warning for warning in warnings)


def test_every_exercise_has_a_solution_that_checks_itself(cells):
    worked = solutions(cells)
    assert len(worked) >= 3
    assert list(worked) == list(range(1, len(worked) + 1))
    assert sum(map(len, worked.values())) == sum(map(is_solution, cells))
    for solution in worked.values():
        assert prose(solution)
        checks = [node.test for node in nodes(solution) if isinstance(node, ast.Assert)]
        assert checks
        assert all(any(isinstance(part, ast.Name) for part in ast.walk(test)) for test in checks)


def test_a_collapsed_solution_gives_nothing_away(cells):
    # JupyterLab shows the first line of a collapsed source, and of a collapsed output.
    for number, solution in solutions(cells).items():
        for cell in solution:
            if cell.cell_type == "markdown":
                opening = f"<details>\n<summary>Worked solution to Exercise {number}</summary>"
                assert cell.source.startswith(opening) and cell.source.endswith("</details>")
            else:
                assert cell.source.splitlines()[0] == f"# Code for Exercise {number}"
                assert cell.metadata.jupyter == {"source_hidden": True, "outputs_hidden": True}
        for cell in code(solution):
            shown = cell.outputs[0].data
            text = shown.get("text/html") or shown["text/markdown"]
            assert text.splitlines()[0] in ("**Result**", "<div>")


def test_a_student_copy_keeps_the_exercises_and_needs_no_solution(lesson, cells, student_folder):
    copy = read(student_folder / lesson.name).cells
    assert solutions(copy) == {number: [] for number in solutions(cells)}
    assert not {cell.source for cell in copy} & {cell.source for cell in filter(is_solution, cells)}
    assert not undefined_names(copy)


def test_each_solution_stands_without_the_others(cells):
    body = list(itertools.filterfalse(is_solution, cells))
    for solution in solutions(cells).values():
        assert not undefined_names(body + solution)


def test_a_missing_definition_is_noticed(cells):
    assert "F821" in undefined_names(list(filter(is_solution, cells)))


def test_a_lesson_uses_only_public_names(cells):
    names = []
    for node in nodes(cells):
        match node:
            case ast.Attribute(attr=name) | ast.alias(name=name) | ast.ImportFrom(module=name):
                names += name.split(".")
    assert not [name for name in names if re.match(r"_[a-z]|solvers$", name)]


def test_a_lesson_links_to_its_neighbours(lesson, cells):
    position = LESSONS.index(lesson)
    neighbours = {path.name for path in LESSONS[max(position - 1, 0) : position + 2]}
    links = {link[3] for link in RELATIVE_LINK.finditer(cells[-1].source)}
    assert {link for link in links if "/" not in link} == neighbours - {lesson.name}


def test_sliders_are_tagged_and_there_is_one():
    everything = [cell for path in LESSONS for cell in code(read(path).cells)]
    sliders = [cell for cell in everything if "interact(" in cell.source]
    assert sliders
    assert sliders == [cell for cell in everything if tagged(cell, "interactive")]


def test_the_teachers_guide_lists_every_lesson(lesson):
    guide = (PROJECT / "docs" / "teaching.md").read_text("utf-8")
    assert f"(../notebooks/course/{lesson.name})" in guide
