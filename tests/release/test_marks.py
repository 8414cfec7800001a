"""A folder that a release graded, and that a teacher then marked, opens with nothing lost."""

import csv
import shutil
from pathlib import Path

import pytest

from scdesign_tools.commands import main

MARKS = Path(__file__).with_name("marks")
SHEETS = ("marks.csv", "written_answers.csv")


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("release", ["c242d91", "8f497a1", "a173adf"])
def test_a_late_file_joins_the_sheets_and_every_earlier_cell_stays(release, tmp_path):
    graded = shutil.copytree(MARKS / release / "graded", tmp_path / "grades/week 1")
    late = tmp_path / "week 1/student d/answers.pdf"
    late.parent.mkdir(parents=True)
    late.touch()
    assert main(["grade", str(tmp_path / "week 1"), "--out", str(tmp_path)]) == 0

    assert "student d" in [row["student"] for row in rows(graded / "marks.csv")]
    for sheet in SHEETS:
        now = rows(graded / sheet)
        for then in rows(MARKS / release / "graded" / sheet):
            assert any(then.items() <= row.items() for row in now), then


@pytest.mark.slow
@pytest.mark.parametrize("release", ["c242d91", "8f497a1", "a173adf"])
def test_grading_the_same_work_again_keeps_the_teachers_marks_and_comments(release, tmp_path):
    graded = shutil.copytree(MARKS / release / "graded", tmp_path / "grades/week 1")
    returned = shutil.copytree(MARKS / release / "returned", tmp_path / "week 1")
    assert main(["grade", str(returned), "--out", str(tmp_path)]) == 0

    marks = [(row["student"], row["points"], row["extension"]) for row in rows(graded / SHEETS[0])]
    assert ("student b", "0.5", "until Friday") in marks
    answers = [(row["student"], row["mark"], row["comment"]) for row in rows(graded / SHEETS[1])]
    assert ("student a", "2", "Right, and well put.\nNow try ρ ≠ 0.") in answers
    assert ("student b", "0.5", 'Not quite: see "Exercise 1", and the formula.') in answers


@pytest.mark.slow
def test_grading_again_keeps_corrected_points_names_and_choices(tmp_path):
    graded = shutil.copytree(MARKS / "a173adf/graded", tmp_path / "grades/week 1")
    returned = shutil.copytree(MARKS / "a173adf/returned", tmp_path / "week 1")
    assert main(["grade", str(returned), "--out", str(tmp_path)]) == 0

    counted = [row for row in rows(graded / SHEETS[0]) if row["counts"] == "yes"]
    assert [(row["student"], row["points"], row["file"]) for row in counted] == [
        ("student a", "3", "student a/1_randomization.ipynb"),
        ("student b", "0.5", "student b/1_randomization_v2.ipynb"),
        ("student c", "1", "studnet c/1_randomization.ipynb"),
    ]
