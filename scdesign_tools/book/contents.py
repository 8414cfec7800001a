"""The book's pages: where their sources are, their order, and which of their cells are folded."""

import shutil
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from string import Template

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_output

import scdesign

from .. import notebook
from ..notebook import METADATA, shown, tagged
from ..runs import RUNS, checkout, resource

HERE = Path(__file__).parent
SOURCES = {
    "notebooks": ("*.md", "*.ipynb", "runs/*.ipynb", "course/*.ipynb", "course/slides/README.md"),
    "docs": ("*.md",),
    "data": ("*.md",),
}
# Pages that only a checkout has, with the titles that they get in the contents.
EXTRA_PAGES = {
    "README.md": "Getting started",
    "CHANGELOG.md": "Changelog",
    "figures/README.md": "The files of the figures and tables",
}
EXHIBITS = ("Figure", "Table")
# In reading order. A page that is not named joins the first pattern that fits it.
PARTS = {
    "course": (
        "notebooks/course/one_class.ipynb",
        "notebooks/course/[0-9]*",
        "notebooks/course/problem_set.ipynb",
        "notebooks/course/*",
        "docs/glossary.md",
        "docs/reference-card.md",
        "docs/teaching.md",
        "notebooks/course/slides/README.md",
    ),
    "paper": (
        "notebooks/exhibits.ipynb",
        "docs/method.md",
        "notebooks/walmart.ipynb",
        "notebooks/clustering.ipynb",
        "notebooks/single_simulation.ipynb",
        "notebooks/simulation.ipynb",
        "notebooks/runs/simulation_*",
        "notebooks/randomization.ipynb",
        "notebooks/runs/*",
        "notebooks/theory.ipynb",
        "notebooks/revision.ipynb",
        "notebooks/scorecard.ipynb",
        "notebooks/as_printed.ipynb",
        "notebooks/other_designs.ipynb",
        "notebooks/stress_tests.ipynb",
        "notebooks/real_experiment.ipynb",
        "docs/monte-carlo.md",
        "notebooks/*",
        "docs/replication.md",
        "figures/README.md",
    ),
    "experiment": (
        "docs/experiment.md",
        "notebooks/your_experiment.ipynb",
        "docs/files.md",
        "docs/inference.md",
        "notebooks/calibration.ipynb",
        "docs/saved-designs.md",
    ),
    "reference": (
        "README.md",
        "notebooks/README.md",
        "docs/commands.md",
        "docs/interface.md",
        "api.md",
        "docs/code.md",
        "docs/algorithms.md",
        "docs/performance.md",
        "notebooks/benchmark.ipynb",
        "data/*",
        "docs/*",
        "docs/bibliography.md",
        "CHANGELOG.md",
    ),
}

# The project's tag, and MyST-NB's. An answer's output is a fold already.
TAGS = {"solution": "hide-cell", "answer": "remove-input", "interactive": "hide-input"}
SOLUTION_PROMPTS = {
    "code_prompt_show": "Show the solution",
    "code_prompt_hide": "Hide the solution",
}
SLIDER_NOTE = "*The slider needs a running notebook: download this page, and open it in Jupyter.*"


def pages() -> dict[str, Path]:
    """The file of each page but the front one, under the name that it has in a checkout."""
    found = {"api.md": HERE / "api.md"}
    for name in EXTRA_PAGES:
        if (file := locate(name)) and file.is_file():
            found[name] = file
    for folder, patterns in SOURCES.items():
        root = resource(folder)
        for file in (file for pattern in patterns for file in root.glob(pattern)):
            if not file.name.startswith("."):
                found[f"{folder}/{file.relative_to(root).as_posix()}"] = file
    return found


def locate(name: str) -> Path | None:
    """Where a file of the project would be, or None if it is of a kind that a wheel leaves out."""
    top, *rest = PurePosixPath(name).parts or (".",)
    if top == "scdesign":
        return Path(scdesign.__file__).parent.joinpath(*rest)
    if top in SOURCES:
        return resource(top).joinpath(*rest)
    project = checkout()
    return project / name if project else None


def stage(sources: dict[str, Path], folder: Path) -> None:
    """Lay the pages out as in a checkout, so that their links hold, and add the front page."""
    for name, file in sources.items():
        copy = folder / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        if file.suffix == ".ipynb":
            nbformat.write(folded(notebook.read(file)), copy)
        else:
            shutil.copyfile(file, copy)
    front = Template((HERE / "index.md").read_text("utf-8"))
    (folder / "index.md").write_text(front.substitute(_parts(sorted(sources))), "utf-8")


def _parts(names: list[str]) -> dict[str, str]:
    """The pages of each part, one on a line."""
    entries = [entry for part in PARTS.values() for entry in part]
    places = {
        name: name if name in entries else next(e for e in entries if fnmatchcase(name, e))
        for name in names
    }
    return {
        title: "\n".join(_line(name) for entry in part for name in names if places[name] == entry)
        for title, part in PARTS.items()
    }


def _line(name: str) -> str:
    """A page's line in the contents. A notebook of the paper is listed with its exhibits."""
    if name in EXTRA_PAGES:
        return f"{EXTRA_PAGES[name]} <{name}>"
    for run in RUNS:
        if name == f"notebooks/{run.path.as_posix()}" and run.exhibits.startswith(EXHIBITS):
            return f"{run.exhibits}: {notebook.title(notebook.read(run.source_path))} <{name}>"
    return name


# --- The project's cell tags, in the tags and options that MyST-NB knows ---


def folded(notebook: NotebookNode) -> NotebookNode:
    """The notebook as the book shows it."""
    visible = shown(notebook)
    for cell in notebook.cells:
        # An empty cell is not drawn, and keeps the cells' numbers true in a warning.
        if cell not in visible:
            cell.source = ""
        for ours, theirs in TAGS.items():
            if tagged(cell, ours) and not tagged(cell, theirs):
                cell.metadata.tags.append(theirs)
        if tagged(cell, "solution"):
            cell.metadata.mystnb = SOLUTION_PROMPTS
        if tagged(cell, "interactive") and cell.cell_type == "code":
            cell.outputs.append(new_output("display_data", {"text/markdown": SLIDER_NOTE}))
    # Other metadata can hold saved widgets, whose scripts would come from the network.
    notebook.update(metadata=METADATA)
    return notebook
