"""The folder that a teacher hands out: the lessons as assignments, and the library as a wheel."""

import re
import tempfile
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell
from nbgrader.preprocessors import ClearOutput, ClearSolutions, LockCells

from scdesign.basics.files import resource, write_together

from .. import RunError, notebook
from ..cells import shown
from ..notebook import tagged
from ..report import single_page
from ..runs import select
from .exercises import Exercise, for_nbgrader, opened_by
from .wheel import library_wheel

FIRST_CELL = Path(__file__).with_name("first_cell.py")
README = Path(__file__).with_name("for_students.md")
THEORY_PAGE = "theory.html"  # every lesson refers to it, and students have no other copy
# The suffix keeps formulas such as f[x](y) from passing for links.
RELATIVE_LINK = re.compile(r"(!?)\[([^\]]*)\]\(([\w./-]+\.[a-z]{2,5}(?:#[^)\s]*)?)\)")
CODE_STUB = '# YOUR CODE HERE\nraise NotImplementedError("Replace this line with your code.")'
TEXT_STUB = "*Your answer in words: double-click here, and replace this line.*"
SCRATCH = "# Room to try your function, and to work out your answer."


def write_handout(folder: Path) -> None:
    """Write every lesson to `folder` with no outputs and no solutions, beside the wheel."""
    name, wheel = library_wheel()
    files: dict[Path, str | bytes] = {
        folder / name: wheel,
        folder / "README.md": README.read_bytes(),
    }
    theory = resource("notebooks") / "theory.ipynb"
    files[folder / THEORY_PAGE] = single_page(theory, theory.parent)
    install = FIRST_CELL.read_text("utf-8").replace("WHEEL", name).strip()
    for lesson in select(["course"]):
        document = _assignment(lesson.source_path)
        document.cells.insert(0, new_code_cell(install, metadata={"tags": ["hide-input"]}))
        files[folder / lesson.path.name] = notebook.saved_form(document)
    _keep_work([path for path in files if path.suffix == ".ipynb"], folder)
    write_together(files)


def _assignment(lesson: Path) -> NotebookNode:
    document = notebook.read(lesson)
    cells = []
    exercise = Exercise(0, 0)
    for cell in shown(document):
        exercise = opened_by(cell) or exercise
        cells += _for_students(cell, exercise)
    document.cells = cells
    stubs = ClearSolutions(code_stub={"python": CODE_STUB}, text_stub=TEXT_STUB)
    try:
        for step in (stubs, LockCells(), ClearOutput()):
            document, _ = step.preprocess(document, {})
    except RuntimeError as error:
        raise RunError(
            f"{lesson}: {error}\nIn a cell tagged `solution`, and only there, put the part that "
            "students write between `# BEGIN SOLUTION` and `# END SOLUTION`."
        ) from None
    return document


def _for_students(cell: NotebookNode, exercise: Exercise) -> list[NotebookNode]:
    """What stands in the handout in place of one cell of the lesson."""
    name = f"exercise-{exercise.number}"
    is_prose = cell.cell_type == "markdown"
    if tagged(cell, "answer") or (tagged(cell, "solution") and is_prose):
        written = for_nbgrader(f"{name}-answer", solution=True)
        return [new_code_cell(SCRATCH), new_markdown_cell(metadata=written)]
    if tagged(cell, "solution"):
        source = cell.source.replace("# Solution to", "# Your code for", 1)
        return [new_code_cell(source, metadata=for_nbgrader(f"{name}-code", solution=True))]
    if tagged(cell, "check"):
        role = for_nbgrader(f"{name}-check", points=exercise.points)
        # With this tag, Run All goes on past an exercise that is not done yet.
        return [new_code_cell(cell.source, metadata={**role, "tags": ["raises-exception"]})]
    if is_prose:
        linked = cell.source.replace("](../theory.ipynb", f"]({THEORY_PAGE}")
        cell.source = RELATIVE_LINK.sub(_within_handout, linked)
    return [cell]


def _within_handout(link: re.Match[str]) -> str:
    """A link to another folder of the project would lead nowhere, so only its words stay."""
    return link[2] if "/" in link[3] else link[0]


def _keep_work(copies: list[Path], folder: Path) -> None:
    """Set aside, outside the handout, the earlier copies that someone has run and saved."""
    worked = [path for path in copies if path.is_file() and b'"output_type"' in path.read_bytes()]
    if worked:
        kept = Path(tempfile.mkdtemp(prefix=f"{folder.name}-earlier-", dir=folder.parent))
        write_together({kept / path.name: path.read_bytes() for path in worked})
        print(f"Lessons that had been worked in are kept in {kept}")
