"""The book's pages: where their sources are, and the part that each belongs to."""

import shutil
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from string import Template

import nbformat

import scdesign
from scdesign.basics.files import resource

from .. import notebook
from ..runs import checkout
from .folding import folded

HERE = Path(__file__).parent
SOURCES = {
    "notebooks": ("*.ipynb", "runs/*.ipynb", "course/*.ipynb"),
    "docs": ("*.md",),
    "data": ("*.md",),
}
# In reading order. A page that is not named joins the first pattern that fits it.
PARTS = {
    "course": ("notebooks/course/*", "docs/teaching.md"),
    "paper": (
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
        "notebooks/*",
        "docs/replication.md",
    ),
    "experiment": (
        "notebooks/your_experiment.ipynb",
        "docs/files.md",
        "docs/inference.md",
        "notebooks/calibration.ipynb",
        "docs/saved-designs.md",
    ),
    "reference": (
        "README.md",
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
    ),
}


def pages() -> dict[str, Path]:
    """The file of each page but the front one, under the name that it has in a checkout."""
    found = {"api.md": HERE / "api.md"}
    if (readme := locate("README.md")) and readme.is_file():
        found["README.md"] = readme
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
        title: "\n".join(name for entry in part for name in names if places[name] == entry)
        for title, part in PARTS.items()
    }
