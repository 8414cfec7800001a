"""From a download to the gradebook and the feedback, on a course of one tiny lesson.

Most of these tests are about the sheets, so a stand-in runs the notebooks' code in this process.
"""

import base64
import csv
import json
import os
import shutil
import subprocess
import zipfile

import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell

from scdesign_tools.commands import main
from scdesign_tools.course import grading, marking
from scdesign_tools.course.handout import TEXT_STUB
from tests.tools.test_assignments import attempt, handout, lesson, position  # noqa: F401
from tests.tools.tiny import code

pytestmark = pytest.mark.slow

BOTH = ("return 2 * x", "return x**2")  # 2 points, and 3
PICTURE = base64.b64encode(b"\x89PNG picture").decode()
MARKS, ANSWERS = "marks.csv", "written_answers.csv"


class Course:
    def __init__(self, project, folder):
        self.project, self.handout = project, folder
        self.source = project / "week 1"
        self.results = project / "build/grades/week 1"
        self.runs = []

    def work(self, *bodies, says="Because.", extra="pass"):
        document = attempt(self.handout, *bodies, extra=extra)
        document.cells[position(document, TEXT_STUB)].source = says
        if extra == "pass":
            del document.cells[-1]
        return document

    def hand_in(self, files, as_zip=False):
        """A zip's files come with their days, which are all the same unless the name has an @."""
        contents = {
            name: w if isinstance(w, bytes) else json.dumps(w).encode() for name, w in files.items()
        }
        if as_zip:
            self.source = self.project / "week 1.zip"
            with zipfile.ZipFile(self.source, "w") as archive:
                for name, content in contents.items():
                    name, _, day = name.partition("@")
                    archive.writestr(
                        zipfile.ZipInfo(name, (2026, 3, int(day or 1), 9, 0, 0)), content
                    )
        for name, content in {} if as_zip else contents.items():
            (self.source / name).parent.mkdir(parents=True, exist_ok=True)
            (self.source / name).write_bytes(content)
        return self

    def grade(self, *flags, status=0):
        assert main(["grade", str(self.source), *flags]) == status
        return {row["student"]: row["total"] for row in self.rows("gradebook.csv")}

    def rows(self, name):
        with (self.results / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def column(self, name, column):
        return [row[column] for row in self.rows(name)]

    def edit(self, name, changes, encoding="utf-8", separator=",", without=""):
        rows = self.rows(name)
        for place, cells in changes.items():
            rows[place] |= cells
        with (self.results / name).open(
            "w", encoding=encoding, errors="replace", newline=""
        ) as file:
            columns = [column for column in rows[0] if column != without]
            writer = csv.DictWriter(file, columns, delimiter=separator, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(rows)

    def page(self, name):
        return BeautifulSoup((self.results / name).read_text("utf-8"), "html.parser")


@pytest.fixture
def real(project, handout):  # noqa: F811
    return Course(project, handout)


@pytest.fixture
def course(real, monkeypatch):
    def mark(work, seconds, called_off):
        real.runs.append(work.file.place.name)
        text = "".join(cell.source for cell in work.cells)
        return marking.Marks({1: 2 * (BOTH[0] in text), 2: 3 * (BOTH[1] in text)})

    monkeypatch.setattr(grading, "mark", mark)
    return real


def test_the_latest_version_counts_and_the_teacher_can_choose_another(course):
    full, half = course.work(*BOTH), course.work(BOTH[0])
    files = {"ek_7_100_a.ipynb@9": full, "ek_LATE_7_1000_a.ipynb@2": half}
    files |= {
        "li/b.ipynb@2": full,
        "li/a.ipynb@3": half,
        "ng/draft.ipynb": full,
        "ng/final.ipynb": half,
    }
    assert course.hand_in(files, as_zip=True).grade() == {"ek": "2", "li": "2", "ng": "5"}
    assert course.column(MARKS, "counts") == ["no", "yes", "no", "yes", "yes", "no"]
    assert ["could not tell" in note for note in course.column(MARKS, "note")] == [0, 0, 0, 0, 1, 1]
    assert course.column("gradebook.csv", "late") == ["1_why", "", ""]

    course.edit(MARKS, {0: {"counts": "Yes"}, 4: {"counts": "no"}})
    for _ in range(2):
        assert course.grade() == {"ek": "5", "li": "2", "ng": "2"}
    (course.results / ".last-written.json").unlink()
    for _ in range(2):
        assert course.grade() == {"ek": "5", "li": "2", "ng": "2"}
    course.edit(MARKS, {1: {"counts": "yes"}})
    assert course.grade()["ek"] == "2"


def test_marks_and_corrections_reach_the_totals_and_nothing_is_run_twice(course):
    course.hand_in({"ana.ipynb": course.work(BOTH[0]), "bo.ipynb": course.work(*BOTH)}).grade()
    assert course.column("gradebook.csv", "unmarked") == ["1", "1"]
    course.edit(ANSWERS, {0: {"mark": "3,5"}}, separator=";")
    course.edit(MARKS, {0: {"exercise 2": "1,5"}, 1: {"points": "4"}}, separator=";")
    for _ in range(2):
        assert course.grade() == {"ana": "7", "bo": "4"}
    assert course.column(MARKS, "points") == ["3.5", "4"]
    assert course.column("gradebook.csv", "unmarked") == ["0", "1"]
    assert sorted(course.runs) == ["ana.ipynb", "bo.ipynb"]

    course.edit(MARKS, {1: {"points": ""}})
    course.hand_in({"ana.ipynb": course.work(BOTH[0], says="Otherwise.")})
    assert course.grade() == {"ana": "3.5", "bo": "5"}
    assert [row["mark"] for row in course.rows(ANSWERS) if row["counts"] == "replaced"] == ["3.5"]
    assert course.runs[2:] == ["ana.ipynb"]


def test_a_moved_folder_and_a_resubmission_keep_the_marks_once(course):
    course.hand_in({"ek_7_1_a.ipynb": course.work(BOTH[0])}).grade()
    course.edit(ANSWERS, {0: {"mark": "4", "comment": "Good."}})
    course.source = shutil.move(course.source, course.project / "elsewhere/week 1")
    course.source = course.project / "elsewhere/week 1"
    assert course.grade() == {"ek": "6"} and len(course.rows(MARKS)) == 1
    assert course.hand_in({"ek_7_2_a.ipynb": course.work(*BOTH)}).grade() == {"ek": "9"}
    assert "Good." in course.page("feedback/ek.html").text


@pytest.mark.parametrize("record", [None, b'{"r12', b"[]"])
def test_a_lost_record_keeps_the_teachers_cells_and_not_the_old_points(course, record):
    course.hand_in({"ana.ipynb": course.work(BOTH[0]), "bo.ipynb": course.work(BOTH[0])}).grade()
    course.edit(ANSWERS, {0: {"mark": "1"}})
    course.edit(MARKS, {1: {"exercise 2": "3"}})
    path = course.results / ".last-written.json"
    path.write_bytes(record) if record else path.unlink()
    assert course.hand_in({"ana.ipynb": course.work(*BOTH)}).grade() == {"ana": "6", "bo": "5"}


@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        ("cp1252", "Très bien."),
        ("cp1251", "Хорошо, но коротко."),
        ("gbk", "很好"),
        ("utf-16", "ρ!"),
    ],
)
@pytest.mark.parametrize("without", ["", "id", "answer"])
def test_a_spreadsheets_damage_is_undone(course, encoding, comment, without):
    course.hand_in({"Łukasz.ipynb": course.work(*BOTH, says="=ρ is small 😀")}).grade()
    course.edit(ANSWERS, {0: {"mark": "2", "comment": comment}}, encoding, ";", without)
    course.edit(MARKS, {}, encoding, ";", without)
    assert course.grade() == {"Łukasz": "7"}
    first, _ = course.rows(ANSWERS)
    assert (first["answer"], first["comment"]) == ("'=ρ is small 😀", comment)


@pytest.mark.parametrize(
    "content", [b"", b"PK\x03\x04\x00", b'lesson,exercise\n1,"cut', b"a,b\n1,2"]
)
def test_a_damaged_sheet_changes_nothing_and_can_be_made_again(course, capsys, content):
    course.hand_in({"ana.ipynb": course.work(*BOTH)}).grade()
    course.edit(ANSWERS, {0: {"mark": "2"}})
    course.grade()
    (course.results / ANSWERS).write_bytes(content)
    assert course.grade(status=1) == {"ana": "7"}
    assert "written_answers.csv cannot be read" in capsys.readouterr().err
    assert (course.results / ANSWERS).read_bytes() == content
    (course.results / ANSWERS).unlink()
    assert course.grade() == {"ana": "7"}


def test_a_mark_that_is_no_number_is_named(course, capsys):
    course.hand_in({"ana.ipynb": course.work(*BOTH)}).grade()
    course.edit(ANSWERS, {0: {"mark": "good"}, 1: {"mark": "40"}})
    assert course.grade() == {"ana": "45"}
    said = capsys.readouterr().out
    assert (
        "Row 2 of written_answers.csv (ana) has the mark 'good'" in said
        and "'40', out of 4" in said
    )


def test_each_platform_gets_its_file_and_namesakes_stay_apart(course):
    full, half = course.work(*BOTH), course.work(BOTH[0])
    files = {
        "li_7_1_a.ipynb": full,
        "li_8_2_a.ipynb": half,
        "=Bo_77_assignsubmission_file/a.ipynb": half,
    }
    course.hand_in(files).grade()
    assert [list(row.values()) for row in course.rows("for_canvas.csv")] == [
        ["li", "7", "", "", "", "5"],
        ["li", "8", "", "", "", "2"],
    ]
    assert course.rows("for_moodle.csv") == [
        {
            "Identifier": "Participant 77",
            "Full name": "'=Bo",
            "Grade": "2",
            "Last modified (grade)": "-",
        }
    ]
    assert len(list((course.results / "feedback").iterdir())) == 3


def test_words_outside_the_exercises_are_kept_with_a_note(course):
    work = course.work(*BOTH)
    work.cells.insert(0, new_markdown_cell("My answer to the first, typed at the top."))
    course.hand_in({"ana.ipynb": work}).grade()
    assert "outside the exercises" in course.column(MARKS, "note")[0]
    assert "typed at the top" in course.page("answers/1_why.html").text
    assert course.column("gradebook.csv", "unmarked") == ["1"]


def test_an_interrupted_grading_resumes(course, monkeypatch):
    works = {f"{name}.ipynb": course.work(*BOTH, says=name) for name in ("ana", "bo", "cy")}
    course.hand_in(works)

    def interrupt(line, **_):
        if line.startswith("[2/3]"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(grading, "print", interrupt, raising=False)
        assert main(["grade", str(course.source), "--workers", "1"]) == 130
    assert len(course.grade()) == 3
    assert course.runs.count("ana.ipynb") == course.runs.count("bo.ipynb") == 1


def test_pages_show_answers_as_written_and_feedback_keeps_the_secrets(real):
    says = (
        r"So $\sqrt{x}$. ![](attachment:a.png) <script>alert(1)</script> [go](javascript:alert(1))"
    )
    says += r" ![x](https://example.org/x.png) $\href{javascript:a}{b}$ <img src=x onerror=a()>"
    work = real.work("return 4 if x == 2 else int(f'leak {x}')", says=says)
    work.cells[position(work, "So $")].attachments = {"a.png": {"image/png": PICTURE}}
    work.cells.insert(position(work, "So $"), code("print('<b>', 6 * 7)"))
    real.hand_in({"ana.ipynb": work}).grade()
    real.edit(ANSWERS, {0: {"mark": "3", "comment": "Keep x < y & go on."}})
    real.grade()

    teachers, students = real.page("answers/1_why.html"), real.page("feedback/ana.html")
    for page in (teachers, students):
        assert page.find("msqrt") and "<script>alert(1)</script>" in page.text
        assert [image["src"] for image in page("img")] == [f"data:image/png;base64,{PICTURE}"]
        assert not page.select("script, a, b, [href], [onerror]")
    assert "<b> 42" in teachers.text and "Tells the secret" in teachers.aside.text
    for text in (
        "3 of 4",
        "Keep x < y & go on.",
        "fails on other inputs",
        "Not attempted",
        "Total: 3",
    ):
        assert text in students.text
    assert not [secret for secret in ("secret", "70", "leak") if secret in students.body.text]


def save_with_libreoffice(path, scratch):
    """Open a sheet in a German LibreOffice, and save it in Windows' code page with semicolons."""
    program = [shutil.which("soffice"), f"-env:UserInstallation={(scratch / 'profile').as_uri()}"]
    german = os.environ | {"LC_ALL": "de_DE.UTF-8", "LANG": "de_DE.UTF-8"}
    steps = [
        ["--infilter=CSV:44,34,76,1,,1033", "--convert-to", "ods", "--outdir", scratch, path],
        [
            "--convert-to",
            "csv:Text - txt - csv (StarCalc):59,34,1",
            "--outdir",
            path.parent,
            scratch / f"{path.stem}.ods",
        ],
    ]
    for step in steps:
        subprocess.run([*program, "--headless", *step], env=german, check=True, capture_output=True)


def test_a_class_of_thirty_from_the_download_to_the_feedback(real, tmp_path):
    kinds = [(BOTH, 5), (BOTH[:1], 2), (("return x", BOTH[1]), 3), ((), 0)]
    files, expected = {}, {}
    for number in range(1, 25):
        bodies, expected[f"student{number:02}x"] = kinds[number % 4]
        files[f"student{number:02}x_{number}_{100 + number}_a.ipynb"] = real.work(
            *bodies, says="ρ is 1/2"
        )
    files["student01x_LATE_1_900_a.ipynb"], expected["student01x"] = real.work(*BOTH), 5
    files["student04x_4_50_draft.ipynb"] = real.work()
    odd = {
        "łukasz": (real.work(*BOTH), 5),
        "floods": (real.work(*BOTH, extra="print(list(range(100000)))\nwhile True: print('x')"), 5),
        "loops": (real.work("while True: pass", BOTH[1]), 3),
        "exits": (real.work(*BOTH, extra="import os; os._exit(1)"), 0),
        "nests": (b"[" * 100_000, 0),
        "答" * 100: (real.work(BOTH[0]), 2),
    }
    for number, (name, (work, expected[name])) in enumerate(odd.items(), start=25):
        files[f"{name}_{number}_{100 + number}_a.ipynb"] = work
    files |= {"Icon\r": b"", "__MACOSX/._a.ipynb": b"?", "student02x_2_300_notes.pdf": b"%PDF"}
    totals = real.hand_in(files, as_zip=True).grade("--timeout", "4")
    assert totals == {name: str(points) for name, points in expected.items()}

    rows = real.rows(ANSWERS)
    to_mark = [n for n, row in enumerate(rows) if (row["counts"], row["exercise"]) == ("yes", "1")]
    real.edit(ANSWERS, {place: {"mark": "2.5", "comment": "Schön."} for place in to_mark})
    real.edit(MARKS, {1: {"exercise 1": "0.5"}})
    for name in (MARKS, ANSWERS):
        if shutil.which("soffice"):
            save_with_libreoffice(real.results / name, tmp_path)
            assert b",5;" in (real.results / name).read_bytes()
        else:
            real.edit(name, {}, "cp1252", ";")
    expected["student02x"] += 0.5
    marked = {name: points + 2.5 * (name != "nests") for name, points in expected.items()}
    assert real.grade("--timeout", "4") == {name: f"{points:g}" for name, points in marked.items()}
    assert (
        len(real.rows("for_canvas.csv")) == len(list((real.results / "feedback").iterdir())) == 30
    )
    assert "Schön." in real.page("feedback/łukasz.html").text
    assert "ρ is 1/2" in real.column(ANSWERS, "answer")
