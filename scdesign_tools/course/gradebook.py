"""Which submission counts, each student's totals, and the files that Canvas and Moodle import."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from .. import RunError
from .markbook import ANSWERS, MARKS, Markbook, is_score, submission_of
from .sheets import Row, as_cell, as_number, as_text, sheet_text
from .students import Owner, owners

YES = ("yes", "y", "1", "x", "true", "wahr", "ja", "oui")
NO = ("no", "n", "0", "false", "falsch", "nein", "non")
UNDATED = "We could not tell which version is the latest, so the one with more points counts."


@dataclass(eq=False)
class Submission:
    """A row of marks.csv, with its owner and its current answers."""

    row: Row
    owner: Owner
    times: list[str]
    answers: list[Row]

    @property
    def key(self) -> str:
        """Its id."""
        return self.row["id"]

    @property
    def counts(self) -> bool:
        """Whether it is the one that goes into the gradebook."""
        return self.row["counts"] == "yes"

    @property
    def total(self) -> float | None:
        """The points for its code and the marks for its words, or None if the first are unknown."""
        points = as_number(self.row.get("points", ""))
        marks = [as_number(answer.get("mark", "")) or 0 for answer in self.answers]
        return None if points is None else points + sum(marks)


@dataclass
class Student:
    """One person, and all that they handed in."""

    name: str
    submissions: list[Submission] = field(default_factory=list)

    @property
    def counted(self) -> dict[str, Submission]:
        """The submission that counts for each lesson."""
        return {each.row["lesson"]: each for each in self.submissions if each.counts}

    def numbers(self, platform: str) -> list[str]:
        """The student's numbers on a platform. Moodle gives a new one for each assignment."""
        own = [each.owner for each in self.submissions if each.owner.platform == platform]
        return list(dict.fromkeys(owner.number for owner in own))

    @property
    def unmarked(self) -> int:
        """How many answers await a mark. An empty one does only if it may be in some other file."""
        has_other_files = any(not each.row["lesson"] for each in self.submissions)
        answers = [answer for each in self.counted.values() for answer in each.answers]
        return sum(
            as_number(answer.get("mark", "")) is None
            and as_number(answer.get("out of", "")) != 0
            and bool(answer.get("answer") or has_other_files)
            for answer in answers
        )


def total_of(submissions: list[Submission]) -> float | None:
    """The sum of their totals, or None if any is unknown."""
    totals = [submission.total for submission in submissions]
    return None if None in totals else sum(filter(None, totals))


def settle(book: Markbook, lessons: list[str]) -> list[Student]:
    """Choose the submission that counts for each student and lesson, and list the students."""
    book.add_up()
    students = _students(book, lessons)
    for student in students:
        by_lesson = defaultdict(list)
        for submission in student.submissions:
            by_lesson[submission.row["lesson"]].append(submission)
        for lesson, versions in by_lesson.items():
            if lesson:
                _choose(versions, book)
            for submission in [] if lesson else versions:
                submission.row["counts"] = "no"
    book.follow_submissions()
    for submission in (each for student in students for each in student.submissions):
        submission.answers = [row for row in submission.answers if row["counts"] in ("yes", "no")]
    return students


def _students(book: Markbook, lessons: list[str]) -> list[Student]:
    answers = defaultdict(list)
    for row in book.answers:
        answers[submission_of(row)].append(row)
    by_name = defaultdict(list)
    for row in book.marks:
        details = book.details.get(row["id"], {})
        if "owner" in details:
            owner = Owner(*details["owner"])
        else:  # a row of an earlier release
            (owner,) = owners([PurePosixPath(as_text(row.get("file", "")) or "?")], lessons)
        submission = Submission(row, owner, details.get("times", []), answers[row["id"]])
        by_name[as_text(row["student"]).strip()].append(submission)

    students: dict[tuple[str, str], Student] = {}
    for name, submissions in sorted(by_name.items(), key=lambda item: item[0].casefold()):
        has_namesake = _are_several_people(submissions)
        for submission in submissions:
            key = (name, submission.owner.number if has_namesake else "")
            students.setdefault(key, Student(name)).submissions.append(submission)
    return list(students.values())


def _are_several_people(submissions: list[Submission]) -> bool:
    """Whether files under one name carry two Canvas numbers, or two of Moodle's for one lesson."""
    numbers = defaultdict(set)
    for each in submissions:
        scope = each.row["lesson"] if each.owner.platform == "Moodle" else ""
        numbers[each.owner.platform, scope].add(each.owner.number)
    return any(len(found) > 1 for found in numbers.values())


def _choose(versions: list[Submission], book: Markbook) -> None:
    """Set `counts` for the versions of one student's assignment. The teacher's word comes first."""
    said = _teachers_choices(versions, book)
    wanted = [each for each in versions if said.get(each.key)]
    # Of two that the teacher has chosen, the one just typed replaces the earlier choice.
    newly = [each for each in wanted if book.written.get(each.key, {}).get("counts") != "yes"]
    latest = _latest(newly or wanted or [each for each in versions if each.key not in said])
    chosen = max(latest, key=_merit, default=None)
    is_automatic = chosen is max(_latest(versions), key=_merit)

    for submission in versions:
        typed = book.typed.get(submission.key, set())
        if said.get(submission.key) != (submission is chosen):
            typed.discard("counts")
        elif not is_automatic:
            typed.add("counts")
        row = submission.row
        row["counts"] = "yes" if submission is chosen else "no"
        if "note" not in typed:
            note = row.get("note", "").replace(UNDATED, "").strip()
            is_tied = len(latest) > 1 and submission in latest
            row["note"] = f"{note} {UNDATED}".strip() if is_tied else note


def _teachers_choices(versions: list[Submission], book: Markbook) -> dict[str, bool]:
    """Whether each version should count, for those of which the teacher has said so."""
    has_newcomer = any(book.details.get(each.key, {}).get("is_new") for each in versions)
    said = {}
    for submission in versions:
        word = submission.row.get("counts", "").strip().lower()
        # Without a record, the sheet's choice stands until there is a new version.
        stands = submission.key not in book.written and not has_newcomer
        if word and (stands or "counts" in book.typed.get(submission.key, ())):
            if word not in YES + NO:
                raise RunError(
                    f"The row of {submission.row['file']} in {book.folder / MARKS} has {word!r} "
                    "under `counts`. No file was changed. Type yes or no there, and grade again."
                )
            said[submission.key] = word in YES
    return said


def _latest(versions: list[Submission]) -> list[Submission]:
    """The versions than which none is known to be later."""
    return [
        one for one in versions if not any(_is_later(other, one) for other in versions)
    ] or versions


def _is_later(one: Submission, other: Submission) -> bool:
    attachments = one.owner.attachment, other.owner.attachment
    if all(attachments) and attachments[0] != attachments[1]:
        return attachments[0] > attachments[1]
    depth = min(len(one.times), len(other.times))
    return one.times[:depth] > other.times[:depth]


def _merit(submission: Submission) -> tuple[float, bool, int]:
    """More points for code win, then a version that has been marked, and then the longer."""
    is_marked = any(answer.get("mark") for answer in submission.answers)
    length = sum(len(answer.get("answer", "")) for answer in submission.answers)
    return as_number(submission.row.get("points", "")) or 0, is_marked, length


def doubts(book: Markbook) -> list[str]:
    """The cells that should hold a number or a choice and do not, and marks out of range."""
    found = []
    for name, rows in ((MARKS, book.marks), (ANSWERS, book.answers)):
        for line, row in enumerate(rows, start=2):
            for column in [c for c in row if c in ("mark", "points") or is_score(c)]:
                cell = row[column].strip()
                number = as_number(cell)
                most = as_number(row.get("out of", ""))
                where = f"Row {line} of {name} ({row.get('student')}) has the {column} {cell!r}"
                if cell and number is None:
                    found.append(f"{where}, which is no number. It is left out until you fix it.")
                elif number is not None and (number < 0 or (most and number > most)):
                    found.append(f"{where}, out of {most:g}. It counts as it stands.")
    return found


# --- The files ---


def gradebook_files(students: list[Student]) -> dict[str, str]:
    """The gradebook, and the file for each platform that the work came from, by their names."""
    lessons = sorted({lesson for student in students for lesson in student.counted})
    platforms = [name for name in ("Canvas", "Moodle") if any(s.numbers(name) for s in students)]
    rows = []
    for student in students:
        counted = student.counted
        numbers = [number for platform in platforms for number in student.numbers(platform)]
        row = {"student": student.name, "number": " ".join(numbers)}
        row |= {lesson: as_cell(counted[lesson].total) for lesson in lessons if lesson in counted}
        is_unknown = any(
            each.row.get("points") == "" for each in student.submissions if not each.row["lesson"]
        )
        row["total"] = as_cell(None if is_unknown else total_of(list(counted.values())))
        row["late"] = " ".join(lesson for lesson in counted if counted[lesson].owner.is_late)
        row["unmarked"] = as_cell(student.unmarked)
        rows.append(row | {"student": as_cell(student.name)})
    columns = ["student", "number", *lessons, "total", "late", "unmarked"]
    files = {"gradebook.csv": sheet_text(columns, rows)}
    if "Canvas" in platforms:
        files["for_canvas.csv"] = _for_canvas(students, lessons)
    if "Moodle" in platforms:
        files["for_moodle.csv"] = _for_moodle(students)
    return files


def _for_canvas(students: list[Student], lessons: list[str]) -> str:
    """For the Gradebook's "Import", which wants these five columns first, and matches by ID."""
    rows = [
        {"Student": as_cell(student.name), "ID": number}
        | {lesson: as_cell(submission.total) for lesson, submission in student.counted.items()}
        for student in students
        for number in student.numbers("Canvas")
    ]
    return sheet_text(["Student", "ID", "SIS User ID", "SIS Login ID", "Section", *lessons], rows)


def _for_moodle(students: list[Student]) -> str:
    """For an assignment's "Upload grading worksheet", with one grade for each participant."""
    rows = []
    for student in students:
        for number in student.numbers("Moodle"):
            own = [each for each in student.counted.values() if each.owner.number == number]
            grade = as_cell(total_of(own) if own else None)
            row = {"Identifier": f"Participant {number}", "Full name": as_cell(student.name)}
            rows.append(row | {"Grade": grade, "Last modified (grade)": "-"})
    return sheet_text(["Identifier", "Full name", "Grade", "Last modified (grade)"], rows)
