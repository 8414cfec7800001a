"""The pages of a grading: the answers for the teacher to read, and each student's feedback.

Whatever a student wrote is shown as text, formulas and pictures. It can add no script, link or
style to a page, and the page's policy keeps the browser from fetching anything.
"""

import base64
import binascii
import html
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from nbconvert.filters.markdown_mistune import MarkdownWithMath

from ..page import PAGE, STYLE, MathML
from .gradebook import Student, Submission, total_of
from .markbook import is_score
from .returned import Answer, Returned
from .sheets import Row, as_cell, as_number, as_text
from .submissions import writable

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
PICTURES = ("image/png", "image/jpeg", "image/gif")
LONGEST_MARKDOWN = 20_000  # characters: a longer text is slow to render, and is shown as it is
LONGEST_OUTPUT = 3_000
MOST_OUTPUTS = 20  # of one cell
UNSAFE_ATTRIBUTE = re.compile(r"href|style|class|id|on.*|.*:.*")
LAYOUT = Path(__file__).with_name("pages.css")


def _page(title: str, parts: Iterable[str]) -> str:
    body = f"<h1>{html.escape(title)}</h1>\n" + "\n".join(parts)
    page = PAGE.format(
        title=html.escape(title),
        style=STYLE.read_text("utf-8") + LAYOUT.read_text("utf-8"),
        body=body,
    )
    policy = f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
    return page.replace("<title>", f"{policy}\n<title>", 1).encode(errors="replace").decode()


# --- A student's words ---


def rendered(markdown: str, attachments: Any = None) -> str:
    """Markdown as inert HTML, with its formulas and the pictures that were pasted into it."""
    try:
        if len(markdown) > LONGEST_MARKDOWN:
            return _verbatim(markdown)
        page = BeautifulSoup(MarkdownWithMath(_Inert(attachments)).render(markdown), "html.parser")
    except Exception:  # Odd Markdown can fail in many ways, and is then shown as it is.
        return _verbatim(markdown)
    for tag in page.find_all(True):
        tag.attrs = {k: v for k, v in tag.attrs.items() if not UNSAFE_ATTRIBUTE.fullmatch(k)}
    return str(page)


class _Inert(MathML):
    """A renderer that shows tags and addresses as text, and only embedded pictures."""

    def __init__(self, attachments: Any) -> None:
        super().__init__(escape=True, exclude_anchor_links=True)
        self.pasted = attachments if isinstance(attachments, dict) else {}

    def link(self, text: str, url: str, title: str | None = None) -> str:
        return text if text == url else f"{text} ({html.escape(url)})"

    def image(self, text: str, url: str, title: str | None = None) -> str:
        name = html.unescape(url).removeprefix("attachment:")
        bundles = [
            found for key, found in self.pasted.items() if name in (key, key.replace(" ", "%20"))
        ]
        if embedded := re.fullmatch(r"data:([\w/]+);base64,(.*)", url, re.DOTALL):
            bundles = [{embedded[1]: embedded[2]}]
        return (
            "".join(map(_picture, bundles))
            or f"[a picture that is not in the notebook: {html.escape(url[:100])}]"
        )

    def block_code(self, code: str, info: str | None = None) -> str:
        return _verbatim(code)

    def block_html(self, html: str) -> str:
        return _verbatim(html)

    def inline_html(self, tag: str) -> str:
        return html.escape(tag)


def _verbatim(text: str, kind: str = "") -> str:
    return f'<pre class="{kind}">{html.escape(text)}</pre>'


def _picture(bundle: Any) -> str:
    for kind in PICTURES:
        try:
            content = base64.b64encode(base64.b64decode("".join(bundle[kind]))).decode()
        except (LookupError, TypeError, ValueError, binascii.Error):
            continue
        return f'<img alt="a picture of the student\'s" src="data:{kind};base64,{content}">'
    return ""


def _output(output: Any) -> str:
    """What a cell printed or drew. A table comes as its text, since HTML could hold anything."""
    try:
        data = output.get("data", {})
        if picture := _picture(data):
            return picture
        if formatted := data.get("text/markdown") or data.get("text/latex"):
            return rendered("".join(formatted))
        error = "ename" in output and f"{output['ename']}: {output.get('evalue')}"
        text = "".join(output.get("text") or data.get("text/plain") or error or "")
    except (AttributeError, TypeError):
        return ""
    return _verbatim(text if len(text) < LONGEST_OUTPUT else f"{text[:LONGEST_OUTPUT]} …", "output")


def answer_as_html(answer: Answer, work: Returned, outputs: dict[int, list] | None) -> str:
    """An answer's cells in order. With `outputs`, each code cell is followed by its results."""
    parts = []
    for position, text in answer.words.items():
        if position in answer.strays[:1] and outputs is not None:
            parts.append("<p><small>What follows was typed outside the exercises.</small></p>")
        cell, saved = work.cells[position], work.saved[position]
        if cell.cell_type == "markdown":
            parts.append(rendered(text, saved.get("attachments")))
            continue
        parts.append(_verbatim(text))
        results = [] if outputs is None else outputs.get(position, saved.get("outputs"))
        parts += map(_output, results[:MOST_OUTPUTS] if isinstance(results, list) else [])
    return "\n".join(parts)


def _words(row: Row, shown: dict[str, str]) -> str:
    """An answer as it was rendered from its notebook or, if that is gone, from the sheet."""
    words = shown.get(row["id"]) or rendered(as_text(row.get("answer", "")))
    return f'<div class="answer">{words}</div>' if words.strip() else "<p><em>No answer.</em></p>"


def _comment(row: Row) -> str:
    comment = as_text(row.get("comment", "")).strip()
    return f'<p class="comment">{html.escape(comment)}</p>' if comment else ""


def _mark(row: Row, column: str = "mark") -> str:
    number, most = as_number(row.get(column, "")), as_number(row.get("out of", ""))
    if number is None:
        return "not marked yet" if row.get("answer") or column != "mark" else "no mark"
    return as_cell(number) if most is None else f"{as_cell(number)} of {as_cell(most)}"


def _heading(exercise: str) -> str:
    return "Typed before the exercises" if exercise == "0" else f"Exercise {html.escape(exercise)}"


# --- For the teacher ---


def answer_pages(rows: list[Row], shown: dict[str, str]) -> dict[str, str]:
    """For each lesson, a page with the answers that count, in the order of the sheet's rows."""
    lessons: dict[str, dict[str, list[tuple[int, Row]]]] = defaultdict(lambda: defaultdict(list))
    for line, row in enumerate(rows, start=2):
        if row["counts"] == "yes":
            lessons[row["lesson"]][row["exercise"]].append((line, row))
    return {
        f"answers/{writable(lesson)}.html": _page(
            f"Written answers: {lesson}",
            [
                "<p>Type your marks and comments in <code>written_answers.csv</code>, and grade "
                "again.</p>",
                *(_exercise(number, own, shown) for number, own in exercises.items()),
            ],
        )
        for lesson, exercises in lessons.items()
    }


def _exercise(number: str, rows: list[tuple[int, Row]], shown: dict[str, str]) -> str:
    articles = []
    for line, row in rows:
        name = html.escape(as_text(row.get("student", "")))
        code = as_text(row.get("code", ""))
        function = f"<details><summary>The function</summary>{_verbatim(code)}</details>" * bool(
            code
        )
        title = f"<h3>{name} <small>row {line}, {_mark(row)}</small></h3>"
        articles.append(f"<article>{title}{_words(row, shown)}{function}{_comment(row)}</article>")
    guides = {"Rubric": "rubric", "Model answer": "model answer"}
    first = rows[0][1]
    aside = "".join(
        f"<h3>{title}</h3>{rendered(as_text(first[column]))}"
        for title, column in guides.items()
        if first.get(column)
    )
    columns = f"<div>{''.join(articles)}</div><aside>{aside}</aside>"
    return f'<h2>{_heading(number)}</h2><section class="beside">{columns}</section>'


# --- For each student ---


def feedback_pages(
    students: list[Student], shown: dict[str, str], details: dict[str, dict[str, Any]]
) -> dict[str, str]:
    """A page for each student. It has no rubric, no model answer and nothing of a hidden check."""
    pages: dict[str, str] = {}
    for student in students:
        counted = student.counted
        total = total_of(list(counted.values()))
        parts = [
            "<p><strong>Total: "
            f"{'not known yet' if total is None else as_cell(total)}.</strong></p>"
        ]
        if student.unmarked:
            parts.append("<p>Some answers are not marked yet, and are not in that total.</p>")
        for lesson, submission in sorted(counted.items()):
            parts += _assignment(lesson, submission, shown, details.get(submission.row["id"], {}))
        parts += _other_files([each for each in student.submissions if not each.counts])

        stem = writable(student.name or "unnamed")
        if f"feedback/{stem}.html".casefold() in map(str.casefold, pages):
            stem += f" {student.submissions[0].owner.number or student.submissions[0].row['id']}"
        pages[f"feedback/{stem}.html"] = _page(f"Feedback for {student.name}", parts)
    return pages


def _file_name(submission: Submission) -> str:
    return f"<code>{html.escape(as_text(submission.row['file']).rpartition('/')[2])}</code>"


def _assignment(
    lesson: str, submission: Submission, shown: dict[str, str], details: dict[str, Any]
) -> list[str]:
    row = submission.row
    total = "not marked yet" if submission.total is None else as_cell(submission.total)
    possible = sum(as_number(each.get("out of", "")) or 0 for each in [row, *submission.answers])
    late = " It was handed in late." * submission.owner.is_late
    parts = [
        f"<h2>{html.escape(lesson)}: {total} of {as_cell(possible)}</h2>",
        f"<p>This is for {_file_name(submission)}.{late} Points for code: {_mark(row, 'points')}. "
        f"{html.escape(details.get('stopped', ''))}</p>",
        _comment(row),
    ]
    answers = {answer["exercise"]: answer for answer in submission.answers}
    scores = {name.split()[1]: as_number(row[name]) for name in row if is_score(name) and row[name]}
    for number in sorted(answers.keys() | scores.keys(), key=lambda text: text.zfill(3)):
        parts.append(f"<h3>{_heading(number)}</h3>")
        if number in scores:
            most = details.get("possible", {}).get(number)
            out_of = "" if most is None else f" of {most}"
            failure = details.get("failures", {}).get(number, "")
            failure = html.escape(failure[:1].upper() + failure[1:])
            parts.append(
                f"<p><strong>Code: {as_cell(scores[number])}{out_of}.</strong> {failure}</p>"
            )
        if answer := answers.get(number):
            if number != "0" or answer.get("mark"):
                parts.append(f"<p><strong>In words: {_mark(answer)}.</strong></p>")
            parts += [_words(answer, shown), _comment(answer)]
    return parts


def _other_files(submissions: list[Submission]) -> list[str]:
    parts = ["<h2>Files that do not count</h2>"] if submissions else []
    for each in submissions:
        reason = (
            "another version counts" if each.row["lesson"] else "it could not be marked as a lesson"
        )
        parts += [f"<p>{_file_name(each)}: {reason}.</p>", _comment(each.row)]
    return parts
