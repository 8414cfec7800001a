"""The two sheets of marks: fresh results merged with earlier rows and with the teacher's edits.

A row's `id` names its submission and then, after a hyphen, one answer in that submission. A hidden
record holds each row as it was last written, so that what the teacher has changed since shows.
"""

import hashlib
import itertools
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from .sheets import Row, as_cell, as_number, is_same, read_sheet, sheet_text

MARKS, ANSWERS, RECORD = "marks.csv", "written_answers.csv", ".last-written.json"
FIRST_COLUMNS = ["student", "lesson", "counts", "points", "out of"]
LAST_COLUMNS = ["note", "comment", "file", "id"]
ANSWER_COLUMNS = ["lesson", "exercise", "student", "counts", "answer", "mark", "out of", "comment"]
ANSWER_COLUMNS += ["rubric", "model answer", "code", "file", "id"]
REPLACED = "replaced"  # in `counts`: the student has since changed this answer
MACHINE_NOTES = ("Exercise ", "It ", "Its ", "Jupyter ", "This ")


def digest(*parts: object) -> str:
    """A row's id. The letter in front keeps a spreadsheet from taking it for a number."""
    return "r" + hashlib.sha256(ascii(list(map(str, parts))).encode()).hexdigest()[:10]


def submission_of(row: Row) -> str:
    """The id of the submission that a row of either sheet belongs to."""
    return row["id"].partition("-")[0]


def is_score(column: str) -> bool:
    """Whether a column of marks.csv holds one exercise's points."""
    return column.startswith("exercise ") and column.removeprefix("exercise ").isdecimal()


class Markbook:
    """The sheets in one folder. Reading them changes no file."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._read = self._contents()
        record = _read_record(folder / RECORD)
        # For each row, the columns whose cells the teacher has set.
        self.typed = {key: set(columns) for key, columns in record.pop("typed", {}).items()}
        # For each submission, what has no column: its `times`, and what `failed`.
        self.details: dict[str, dict[str, Any]] = record.pop("details", {})
        self.pages: list[str] = record.pop("pages", {}).get("names", [])
        self.written: dict[str, Row] = record
        self.marks = read_sheet(folder / MARKS, ["student", "lesson", "file"], record.values())
        self.answers = read_sheet(folder / ANSWERS, ["lesson", "exercise"], record.values())
        self._give_ids()
        for name, rows in ((MARKS, self.marks), (ANSWERS, self.answers)):
            if not (folder / name).is_file():
                rows += [
                    dict(row) for key, row in record.items() if ("-" in key) == (name == ANSWERS)
                ]
            for row in rows:
                self._find_edits(row)

    # --- Reading what the teacher saved ---

    def is_outdated(self) -> bool:
        """Whether any of its files has changed since it was read."""
        return self._contents() != self._read

    def _contents(self) -> list[bytes]:
        paths = [self.folder / name for name in (MARKS, ANSWERS, RECORD)]
        return [path.read_bytes() if path.is_file() else b"" for path in paths]

    def _give_ids(self) -> None:
        """Give an id to each row of an early release, and to each that was added by hand."""
        taken: set[str] = set()
        for place, row in enumerate(self.marks + self.answers):
            is_answer = place >= len(self.marks)
            if not row.get("id") or row["id"] in taken:
                key = self._recorded_id(row, is_answer, taken)
                row["id"] = key or self._new_id(row, is_answer, place)
            taken.add(row["id"])

    def _recorded_id(self, row: Row, is_answer: bool, taken: set[str]) -> str:
        columns = ["file", "lesson", *(["exercise", "answer"] if is_answer else [])]
        for key, written in self.written.items():
            is_free = key not in taken and ("-" in key) == is_answer
            if is_free and all(
                is_same(written.get(name, ""), row.get(name, "")) for name in columns
            ):
                return key
        return ""

    def _new_id(self, row: Row, is_answer: bool, place: int) -> str:
        own = digest(place, *row.values())
        if not is_answer:
            return own
        columns = [name for name in ("student", "lesson", "file") if row.get(name)]
        for marks in self.marks:
            if all(marks.get(name) == row[name] for name in columns):
                return f"{marks['id']}-{own}"
        return f"{own}-{own}"

    def _find_edits(self, row: Row) -> None:
        """Note the cells that the teacher has changed, and restore those that were only damaged."""
        written = self.written.get(row["id"])
        if written is not None:
            typed = self.typed.setdefault(row["id"], set())
            for column, cell in row.items():
                if is_same(written.get(column, ""), cell):
                    row[column] = written.get(column, "")
                else:
                    typed.add(column)
            ours = {*FIRST_COLUMNS, *LAST_COLUMNS, *ANSWER_COLUMNS, *filter(is_score, written)}
            row |= {column: written[column] for column in ours & written.keys() - row.keys()}
        for column, cell in row.items():
            if column in ("mark", "points", "counts") or is_score(column):
                if (number := as_number(cell)) is not None:
                    row[column] = as_cell(number)
                if not cell.strip():  # emptying such a cell hands it back to the grader
                    self.typed.get(row["id"], set()).discard(column)

    # --- Adding fresh results ---

    def id_for(self, usual: str, file: str, lesson: str, answers: list[Row]) -> str:
        """A submission's id: the `usual` one, unless it was graded before from another folder."""
        if usual in self.written or any(row["id"] == usual for row in self.marks):
            return usual
        same_place = [r for r in self.marks if is_same(file, r["file"]) and r["lesson"] == lesson]
        for row in same_place:
            if self.details.get(row["id"], {}).get("id") == usual or self._is_unchanged(
                row, answers
            ):
                return row["id"]
        return usual

    def _is_unchanged(self, marks: Row, answers: list[Row]) -> bool:
        """Whether a submission's rows hold these very answers, and this code."""
        earlier = [row for row in self.answers if submission_of(row) == marks["id"]]
        for answer in answers:
            rivals = [row for row in earlier if row["exercise"] == answer["exercise"]]
            if rivals and not any(_says_the_same(answer, row, "answer", "code") for row in rivals):
                return False
        return True

    def add(self, marks: Row, answers: list[Row], details: dict[str, Any]) -> None:
        """Put in one submission's fresh rows, and keep every cell that the teacher has set."""
        key = marks["id"]
        details["is_new"] = not any(row["id"] == key for row in self.marks)
        self.details[key] = details
        self._merge(self.marks, marks, self._is_unchanged(marks, answers))

        earlier = [row for row in self.answers if submission_of(row) == key]
        for answer in answers:
            for row in earlier:
                if row["exercise"] == answer["exercise"] and _says_the_same(answer, row, "answer"):
                    answer["id"] = row["id"]
            self._merge(self.answers, answer, is_unchanged=False)
        current = {answer["id"] for answer in answers}
        for row in earlier:
            if row["id"] in current:
                continue
            row["counts"] = REPLACED
            extra = row.keys() - set(ANSWER_COLUMNS) | {"mark", "comment"}
            if not self.typed.get(row["id"]) and not any(row.get(column) for column in extra):
                self.answers.remove(row)

    def _merge(self, rows: list[Row], fresh: Row, is_unchanged: bool) -> None:
        key = fresh["id"]
        row = next((row for row in rows if row["id"] == key), None)
        if row is None:  # it is new, or was lost from the sheet
            row = dict(self.written.get(key, fresh))
            rows.append(row)
            self.typed.setdefault(key, set())
        if key not in self.typed:
            self.typed[key] = _likely_edits(row, fresh, is_unchanged)
        self.typed[key] -= {name for name in fresh if row.get(name) == fresh[name] != ""}
        self.typed[key] -= {"counts"} if "-" in key else set()
        kept = self.typed[key] | ({"counts"} if "-" not in key else set())
        row |= {column: cell for column, cell in fresh.items() if column not in kept}

    def add_up(self) -> None:
        """Set each row's `points` to the sum of its exercises', unless the teacher has set it."""
        for row in self.marks:
            scores = [as_number(row[name]) for name in row if is_score(name) and row[name].strip()]
            is_ours = "points" not in self.typed.get(row["id"], {"points"})
            if is_ours and scores:
                total = None if None in scores else sum(filter(None, scores))
                row["points"] = as_cell(total)

    def follow_submissions(self) -> None:
        """Give each answer its submission's student and `counts`, and an earlier copy's mark."""
        submissions = {row["id"]: row for row in self.marks}
        latest = {}
        for row in self.answers:
            if row.get("counts") != REPLACED:
                latest[submission_of(row), row["exercise"]] = row["id"]
        alike = defaultdict(list)
        for row in self.answers:
            marks = submissions.get(submission_of(row), {"counts": "no"})
            is_latest = latest.get((submission_of(row), row["exercise"])) == row["id"]
            row["counts"] = marks["counts"] if is_latest else REPLACED
            if "student" in marks and "student" not in self.typed.get(row["id"], ()):
                row["student"] = marks["student"]
            who = self.details.get(submission_of(row), {}).get("number", "")
            alike[
                row.get("student"), who, row["lesson"], row["exercise"], row.get("answer")
            ].append(row)
        for (*_, answer), rows in alike.items():
            marked = next((row for row in rows if row.get("mark")), None)
            for row in rows:
                if answer and marked and row["counts"] == "yes" and not row.get("mark"):
                    row |= {
                        "mark": marked["mark"],
                        "comment": row.get("comment") or marked.get("comment", ""),
                    }
                    self.typed.setdefault(row["id"], set()).update(["mark", "comment"])

    # --- Writing ---

    def sort_answers(self) -> None:
        """Put the answers to one exercise together, so that they can be marked in a row."""
        self.answers.sort(
            key=lambda row: (row["lesson"], row["exercise"].zfill(3), row.get("student", ""))
        )

    def files(self) -> dict[Path, str]:
        """The two sheets and their record."""
        scores = {column for row in self.marks for column in row if is_score(column)}
        in_order = sorted(scores, key=lambda column: int(column.split()[1]))
        rows = {row["id"]: row for row in itertools.chain(self.marks, self.answers)}
        record: dict[str, Any] = dict(rows)
        # A row that came with no record keeps all its cells, until it is graded again.
        record["typed"] = {key: sorted(self.typed[key]) for key in rows if key in self.typed}
        record["details"] = {key: self.details[key] for key in rows if key in self.details}
        record["pages"] = {"names": self.pages}
        for key in rows.keys() - self.typed.keys():
            del record[key]
        return {
            self.folder / MARKS: sheet_text([*FIRST_COLUMNS, *in_order, *LAST_COLUMNS], self.marks),
            self.folder / ANSWERS: sheet_text(ANSWER_COLUMNS, self.answers),
            self.folder / RECORD: json.dumps(record),
        }


def _says_the_same(fresh: Row, row: Row, *columns: str) -> bool:
    return all(is_same(fresh[column], row[column]) for column in columns if column in row)


def _likely_edits(row: Row, fresh: Row, is_unchanged: bool) -> set[str]:
    """The teacher's cells in a row that has no record.

    If the work is unchanged, any other score must be the teacher's. If not, only a score that the
    grader could not have given is known to be.
    """
    differ = {name for name in row if row[name] and not is_same(fresh.get(name, ""), row[name])}
    edits = {name for name in differ if name not in fresh or name in ("mark", "comment", "student")}
    if "note" in differ and not row["note"].startswith(MACHINE_NOTES):
        edits.add("note")
    scores = {name: as_number(row[name]) or 0 for name in row if is_score(name)}
    if is_unchanged:
        edits |= differ & {"out of", *scores}
    edits |= {name for name, score in scores.items() if score % 1}
    if "points" in differ and as_number(row["points"]) != sum(scores.values()):
        edits.add("points")
    return edits - {"counts"}


def _read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes()) if path.is_file() else {}
        if isinstance(record, dict) and all(isinstance(part, dict) for part in record.values()):
            return record
    except ValueError:
        pass
    print(
        f"{path} is damaged, and is made again. Your marks and comments are kept. Check any points "
        "that you had corrected for work that has changed since."
    )
    return {}
