"""The handout and its grading, on a course of one tiny lesson."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_markdown_cell, new_output

from scdesign_tools import notebook
from scdesign_tools.commands import main
from scdesign_tools.course import marking
from scdesign_tools.course.handout import CODE_STUB, TEXT_STUB, first_cell
from scdesign_tools.course.returned import read_returned
from scdesign_tools.runs import select
from tests.notebooks.checks import wrong_marks
from tests.tools.tiny import add_wheel, code, save

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]


def exercise(number, points, name, body, quick, hidden):
    solution = f"def {name}(x):\n    # BEGIN SOLUTION\n    return {body}\n    # END SOLUTION"
    heading = f"### Exercise {number}: To {name} ({points + 4} points)"
    return [
        new_markdown_cell(f"{heading}\n\n**In words (4 points).** Say why it works."),
        code(solution, "solution"),
        code(f"assert {name}{quick}", "check"),
        code(f"assert {name}{hidden}", "hidden-check"),
        new_markdown_cell(f"The secret of {name}.", metadata={"tags": ["answer"]}),
        new_markdown_cell("- 4 points: Tells the secret.", metadata={"tags": ["rubric"]}),
    ]


@pytest.fixture
def lesson(project, monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)  # as under run_all.py, which activates no environment
    for name in ("pyproject.toml", "LICENSE"):
        shutil.copy(ROOT / name, project)
    shutil.copytree(ROOT / "data", project / "data")
    (project / "data/Walmart.csv").write_text("private")
    shutil.copytree(ROOT / "docs", project / "docs")
    save(project / "notebooks/theory.ipynb", "")
    save(project / "notebooks/other_designs.ipynb", "")
    return save(
        project / "notebooks/course/1_why.ipynb",
        "",
        new_markdown_cell(
            "[T](../theory.ipynb), [W](../walmart.ipynb#top), [next](2_how.ipynb), $f[x](y)$"
        ),
        "from math import prod",
        *exercise(1, 2, "double", "x + x", "(2) == 4", "(70) == prod([2, 70])"),
        *exercise(2, 3, "square", "x * x", "(3) == 9", "(-12) == 144"),
        code("assert double(21) == 42", "remove-cell"),
    )


@pytest.fixture
def handout(project, lesson):
    assert main(["students"]) == 0
    return project / "build/students"


def attempt(handout, *bodies, extra="pass"):
    """The handout, with these lines in place of its stubs, and one more cell."""
    document = notebook.read(handout / "1_why.ipynb")
    stubs = [cell for cell in document.cells if "YOUR CODE" in cell.source]
    for cell, body in zip(stubs, bodies, strict=False):
        cell.source = cell.source.replace(CODE_STUB.splitlines()[1], body)
    document.cells = [*document.cells[1:], code(extra)]  # the first would load the whole library
    return document


def grade(project, returned, *flags):
    for name, document in returned.items():
        path = project / "week 1" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(document if isinstance(document, bytes) else json.dumps(document).encode())
    assert main(["grade", str(project / "week 1"), *flags]) == 0
    marks = pd.read_csv(project / "build/grades/week 1/marks.csv", index_col="student")
    return marks.astype({"note": object}).fillna({"note": ""})


def test_the_handout_has_stubs_checks_and_room_but_no_answers(handout):
    text = (handout / "1_why.ipynb").read_text("utf-8")
    assert not [secret for secret in ("x + x", "(70)", "secret", "42") if secret in text]
    _, _, _, links, _, heading, stub, check, _, answer, *_ = nbformat.reads(text, 4).cells
    assert links.source == "[T](theory.html), W, [next](2_how.ipynb), $f[x](y)$"
    assert "On theory" in (handout / "theory.html").read_text("utf-8")
    assert "SUTVA" in (handout / "glossary.html").read_text("utf-8")
    assert "(6 points)" in heading.source
    assert stub.source.startswith("def double(x):\n    # YOUR CODE HERE\n    raise NotImplemented")
    assert "jupyter" not in stub.metadata
    assert (check.source, check.metadata.editable) == ("assert double(2) == 4", False)
    assert (answer.cell_type, answer.source) == ("markdown", TEXT_STUB)


def test_the_students_wheel_has_the_library_and_its_panels_alone(handout, tmp_path):
    (built,) = handout.glob("*.whl")
    assert built.name in notebook.read(handout / "1_why.ipynb").cells[0].source
    with zipfile.ZipFile(built) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "site")
    (about,) = (tmp_path / "site").glob("*.dist-info/METADATA")
    needs = re.findall(r"Requires-Dist: (\w+)", about.read_text("utf-8"))
    assert "numba" in needs and not {"cvxpy", "pyarrow", "pyscipopt"} & set(needs)
    assert not [
        name for name in names if name.endswith(("ipynb", "Walmart.csv")) or "tools" in name
    ]
    script = "import sys; sys.modules.update(cvxpy=None, pyarrow=None, pyscipopt=None)"
    script += "; import scdesign.paper, scdesign.datasets as d; d.california_prop99()"
    script += "; d.texas_housing(); d.flight_delays()"
    variables = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-P", "-c", f"{script}; print(d.__file__)"]
    used = subprocess.check_output(command, env=variables, text=True)
    assert used.startswith(str(tmp_path / "site"))


def test_the_first_cell_installs_only_a_library_that_is_missing_or_older(tmp_path):
    venv.create(tmp_path / "bare", with_pip=True)
    python = tmp_path / "bare" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    name = "scdesign-1-py3-none-any.whl"
    variables = {key: value for key, value in os.environ.items() if not key.startswith("PIP_")}
    variables |= {"PIP_CONFIG_FILE": os.devnull, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "."}

    def run(wheel=name):
        script = first_cell(wheel, ["ipywidgets"])
        script += "\nimport ipywidgets, scdesign; print(scdesign.__version__)"
        command = [python, "-I", "-c", script]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    assert f"{name} is not in" in run().stderr
    add_wheel(tmp_path, 1, "scdesign")
    assert "pip failed" in run().stderr
    add_wheel(tmp_path, 1, "ipywidgets")
    first, second = run(), run()
    assert (first.returncode, second.returncode) == (0, 0)
    assert "Installed" in first.stdout
    assert second.stdout == "1\n"

    add_wheel(tmp_path, "1.10", "scdesign")
    assert run("scdesign-1.10-py3-none-any.whl").stdout.endswith("kernel.\n1.10\n")
    assert run("scdesign-1.9-py3-none-any.whl").stdout == "1.10\n"


def test_a_lesson_that_was_worked_in_survives_a_new_handout(handout):
    worked = attempt(handout, "return 'my work'")
    worked.cells[-1].outputs = [new_output("stream", text="ran")]
    nbformat.write(worked, handout / "1_why.ipynb")
    assert main(["students"]) == 0
    assert "my work" not in (handout / "1_why.ipynb").read_text("utf-8")
    (kept,) = handout.parent.glob("students-earlier-*/1_why.ipynb")
    assert "my work" in kept.read_text("utf-8")


def test_marks_follow_the_code_alone(project, handout, capsys):
    right = attempt(handout, "return 2 * x", "return x**2")
    answer = next(cell for cell in right.cells if cell.source == TEXT_STUB)
    answer.source = "=1+1, voilà"
    bare = attempt(handout, "return 2 * x", "import sys; print(x, file=sys.stderr); return x**2")
    for cell in bare.cells:
        cell.metadata = {}
    forged = attempt(handout, "return 4")
    for cell in forged.cells:
        if cell.source.startswith("assert"):
            cell.source = "pass"
            cell.metadata.nbgrader.points = 100
            cell.metadata.tags = ["skip-execution"]
    returned = {
        "Zoë/1_why.ipynb": b"\xef\xbb\xbf" + json.dumps(right).encode(),
        "Zoë/.ipynb_checkpoints/1_why-checkpoint.ipynb": right,
        "=bare (2).ipynb": bare,
        "forged_1_why.ipynb": forged,
        "half/homework.ipynb": attempt(handout, "return (", "return x**2", extra="1 / 0"),
        "torn.ipynb": json.dumps(right).encode()[:200],
        "other.ipynb": nbformat.v4.new_notebook(),
        "late.zip": b"",
    }
    marks = grade(project, returned)
    points = {"Zoë": 5, "'=bare": 5, "forged": 0, "half": 3, "torn": 0, "other": 0}
    assert marks["points"].to_dict() == points | {"late": 0}
    assert marks.loc["half", ["exercise 1", "exercise 2", "out of"]].tolist() == [0, 3, 5]
    assert (
        marks.loc["forged", "note"]
        == "Exercise 1: it passes the quick check, but fails on other inputs. "
        "Exercise 2: not attempted."
    )
    assert "not a readable notebook" in marks.loc["torn", "note"]
    assert "which lesson" in marks.loc["other", "note"]

    results = project / "build/grades/week 1"
    answers = pd.read_csv(results / "written_answers.csv", index_col=["student", "exercise"])
    first = answers.loc["Zoë", 1]
    assert first[["answer", "out of", "model answer", "rubric"]].tolist() == [
        "'=1+1, voilà",
        4,
        "The secret of double.",
        "'- 4 points: Tells the secret.",
    ]
    assert answers["mark"].isna().all()
    assert "ZeroDivisionError" in (results / "marked/half/homework.ipynb").read_text("utf-8")
    assert "runs the students' code" in capsys.readouterr().out


def position(document, start):
    return next(n for n, cell in enumerate(document.cells) if cell.source.startswith(start))


def sheet(project, name, **options):
    return pd.read_csv(project / "build/grades/week 1" / name, **options)


def test_a_right_function_keeps_its_points_whatever_else_the_notebook_defines(project, handout):
    both = ("return 2 * x", "return x**2")
    shadows = attempt(handout, *both)
    shadows.cells.insert(position(shadows, "def double"), code("prod = 3"))
    reuses = attempt(handout, "return prod([2, x])", both[1], extra="double = prod = square = 0")
    moved = attempt(handout, both[0], extra="def square(x):\n    return x**2")
    marks = grade(project, {"shadows.ipynb": shadows, "reuses.ipynb": reuses, "moved.ipynb": moved})
    assert marks["points"].tolist() == [5, 5, 5]


def test_whatever_is_written_under_an_exercise_is_collected(project, handout):
    work = attempt(handout, "return 2 * x", extra="# under the last exercise")
    work.cells[position(work, "# Room")].source += "\n# in the scratch cell"
    work.cells[position(work, "### Exercise 1")].source += "\n\nIn the question's cell."
    work.cells[position(work, TEXT_STUB)].source += "\nAfter the prompt."
    work.cells.insert(position(work, "### Exercise 2"), new_markdown_cell("In a new cell\ud83d"))
    grade(project, {"ana.ipynb": work})
    first, second = sheet(project, "written_answers.csv").to_dict("records")
    assert first["answer"].split("\n\n") == [
        "In the question's cell.",
        "# in the scratch cell",
        "After the prompt.",
        "In a new cell?",
    ]
    assert "return 2 * x" in first["code"]
    assert second["answer"] == "# under the last exercise"


def zipped(files):
    with io.BytesIO() as content:
        with zipfile.ZipFile(content, "w") as archive:
            for name, member in files.items():
                archive.writestr(name, member)
        return content.getvalue()


def test_a_platforms_archive_gives_a_row_for_every_file(project, handout, monkeypatch):
    work = json.dumps(attempt(handout, "return 2 * x"))
    own_archive = zipped({"homework/1_why.ipynb": work, "__MACOSX/._1_why.ipynb": "?"})
    download = project / "week 1.zip"
    files = {
        "李 明_771_assignsubmission_file/homework.zip": own_archive,
        "Ana Ruiz_772_assignsubmission_file/derivations.pdf": "%PDF",
        "../../Bo Ek_773_assignsubmission_file/1_why.ipynb": work,
    }
    download.write_bytes(zipped(files))
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["grade", str(download)]) == 0
    marks = sheet(project, "marks.csv", index_col="student")
    assert marks["points"].to_dict() == {"李 明": 2, "Ana Ruiz": 0, "Bo Ek": 2}
    assert "no notebook" in marks.loc["Ana Ruiz", "note"]
    assert len(list((project / "build/grades/week 1/marked").rglob("*.ipynb"))) == 2


def test_grading_again_keeps_what_the_teacher_typed(project, handout):
    work = attempt(handout, "return 2 * x")
    work.cells[position(work, TEXT_STUB)].source = "Because."
    grade(project, {"zoë.ipynb": work})
    results = project / "build/grades/week 1"
    answers = sheet(project, "written_answers.csv").assign(mark=["3,5", ""], seen="yes")
    answers.to_csv(results / "written_answers.csv", sep=";", encoding="cp1252", index=False)
    sheet(project, "marks.csv").assign(note="excused").to_csv(results / "marks.csv", index=False)
    typed = (results / "marks.csv").read_bytes()

    better = attempt(handout, "return 2 * x", "return x**2")
    better.cells[position(better, TEXT_STUB)].source = "Because."
    marks = grade(project, {"zoë.ipynb": better})
    assert marks.loc["zoë", ["points", "note"]].tolist() == [5, "excused"]
    answers = sheet(project, "written_answers.csv")
    assert answers.loc[0, ["answer", "mark", "seen"]].tolist() == ["Because.", 3.5, "yes"]
    assert len(answers) == 2
    assert (results / "earlier/1/marks.csv").read_bytes() == typed

    better.cells[position(better, "Because.")].source = "On second thoughts."
    grade(project, {"zoë.ipynb": better})
    given = sheet(project, "written_answers.csv").set_index("answer")["mark"]
    assert given["Because."] == 3.5
    assert pd.isna(given["On second thoughts."])


def test_another_folder_of_the_same_name_keeps_the_first_ones_marks(project, handout):
    grade(project, {"ana.ipynb": attempt(handout, "return 2 * x")})
    other = project / "evening class/week 1"
    notebook.write(attempt(handout), other / "ana.ipynb")
    assert main(["grade", str(other)]) == 0
    assert sheet(project, "marks.csv")["points"].tolist() == [2, 0]


def test_a_notebook_that_crashes_or_never_ends_loses_only_its_own_marks(project, handout):
    both = ("return 2 * x", "return x**2")
    returned = {
        "a_crash.ipynb": attempt(handout, *both, extra="import os; os._exit(1)"),
        "b_quit.ipynb": attempt(handout, extra="exit()"),
        "c_loop.ipynb": attempt(handout, "while True: pass", both[1]),
        "d_right.ipynb": attempt(handout, *both),
    }
    earlier = save(project / "build/grades/week 1/marked/a_crash.ipynb", "")
    marks = grade(project, returned, "--timeout", "5")
    assert not earlier.exists()
    assert marks["points"].tolist() == [0, 0, 3, 5]
    assert "crashed" in marks.loc["a_crash", "note"]
    assert marks.loc["c_loop", "note"] == "Exercise 1: out of time."


def test_code_that_ignores_interruption_is_stopped(project, handout, monkeypatch):
    monkeypatch.setattr(marking, "START_SECONDS", 8)
    monkeypatch.setattr(marking, "LIMITS_PER_NOTEBOOK", 0)
    deaf = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)\nwhile True: pass"
    marks = grade(project, {"deaf.ipynb": attempt(handout, extra=deaf)})
    assert marks.loc["deaf", "points"] == 0
    assert "stopped after 8 s" in marks.loc["deaf", "note"]


def test_a_fault_in_the_tools_is_no_zero_for_the_student(project, handout, monkeypatch, capsys):
    (project / "broken.py").write_text("raise ImportError('no such tool')")
    monkeypatch.setattr(marking.autograde, "__file__", str(project / "broken.py"))
    assert main(["grade", str(handout)]) == 1
    assert "no such tool" in capsys.readouterr().err
    assert pd.read_csv(project / "build/grades/students/marks.csv")["points"].isna().all()


@pytest.mark.parametrize(("folder", "advice"), [("absent", "not a folder"), (".", "no .ipynb")])
def test_a_folder_without_notebooks_is_named(lesson, tmp_path, capsys, folder, advice):
    (tmp_path / "empty").mkdir()
    assert main(["grade", str(tmp_path / "empty" / folder)]) == 1
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "command", "advice"),
    [
        ("# END SOLUTION", "", ["students"], "between `# BEGIN SOLUTION` and"),
        ("Exercise 2", "Exercise 1", ["grade", "."], "stands twice"),
        ('check"', 'other"', ["grade", "."], "points but no check"),
    ],
)
def test_a_badly_formed_lesson_is_named(lesson, capsys, old, new, command, advice):
    lesson.write_text(lesson.read_text("utf-8").replace(old, new), "utf-8")
    assert main(command) == 1
    said = capsys.readouterr().err
    assert lesson.name in said
    assert advice in said


@pytest.mark.parametrize(
    ("old", "new"), [("x * x", "x * 3"), ("assert double", "assert True or double")]
)
def test_the_test_command_notices_a_wrong_solution_or_an_idle_check(lesson, tmp_path, old, new):
    document = notebook.read(lesson)
    for cell in document.cells:
        cell.source = cell.source.replace(old, new)
    nbformat.write(document, lesson)
    assert wrong_marks(tmp_path, {})


def test_a_lesson_is_known_by_its_number_after_its_title_has_changed(tmp_path):
    lessons = select(["course"])
    returned = notebook.read(lessons[6].source_path)
    returned.cells[0].source = "# Lesson 7: An earlier title"
    notebook.write(returned, tmp_path / "homework.ipynb")
    (work,) = read_returned(tmp_path, tmp_path / "grades")
    assert work.lesson.name == lessons[6].name


def test_a_name_that_windows_refuses_still_gets_its_marked_notebook(project, handout):
    names = ["a/why?.ipynb", "a/why*.ipynb", "b./aux.ipynb", f"c/{'答' * 100}.ipynb"]
    with zipfile.ZipFile(project / "week.zip", "w") as archive:
        for name in names:
            archive.writestr(name, json.dumps(attempt(handout, "return 2 * x")))
    assert main(["grade", str(project / "week.zip")]) == 0
    marks = pd.read_csv(project / "build/grades/week/marks.csv")
    assert dict(zip(marks["file"], marks["points"], strict=True)) == {
        f"week.zip/{name}": 2 for name in names
    }
    marked = list(project.glob("build/grades/week/marked/*/*/*.ipynb"))
    assert len(marked) == len(names)
    assert not [file for file in marked if re.search(r"[?*]|b\.[/\\]|aux\.", str(file))]
