"""All notebooks and the manual as linked HTML pages."""

import html
from pathlib import Path
from urllib.parse import quote

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook

from scdesign.basics.files import resource, write_together

from .. import notebook
from ..report import render, title
from ..runs import catalogue, checkout


def write_book(folder: Path, strict: bool = False) -> None:
    """Write `index.html` and one page for each saved notebook and each page of the manual."""
    sections = _sections()
    pages = {file: page for section in sections.values() for file, page in section.items()}
    documents = {file: _document(file) for file in pages}
    rendered = {}
    for file, page in pages.items():
        up = "../" * page.count("/")
        links = {other: up + quote(address) for other, address in pages.items()}
        navigation = f'<nav><a href="{up}index.html">Contents</a></nav>'
        rendered[folder / page] = render(documents[file], file.parent, links, navigation)
    contents = ["# Synthetic controls for experimental design"]
    for heading, section in sections.items():
        items = (
            f'<li><a href="{quote(page)}">{html.escape(title(documents[file]))}</a> '
            f"<code>{html.escape(file.stem)}</code></li>"
            for file, page in section.items()
        )
        contents.append(f"## {heading}\n\n<ul>{''.join(items)}</ul>")
    addresses = {(folder / page).resolve(): quote(page) for page in pages.values()}
    rendered[folder / "index.html"] = render(_prose("\n\n".join(contents)), folder, addresses)
    write_together(rendered)


def _sections() -> dict[str, dict[Path, str]]:
    """Under each heading of the index, the source files and the addresses of their pages."""
    sections: dict[str, dict[Path, str]] = {}

    def add(heading: str, file: Path, page: Path) -> None:
        if file.is_file():
            sections.setdefault(heading, {})[file.resolve()] = page.with_suffix(".html").as_posix()

    for run in catalogue():
        heading = "The paper" if run.stage == "default" else "Beyond the paper"
        file = resource("notebooks") / run.path
        add("The course" if run.folder else heading, file, "notebooks" / run.path)
    if project := checkout():
        add("The manual", project / "README.md", Path("README.md"))
    for name in ("docs", "data"):
        for file in sorted(resource(name).glob("*.md")):
            add("The manual", file, Path(name, file.name))
    return sections


def _document(file: Path) -> NotebookNode:
    return notebook.read(file) if file.suffix == ".ipynb" else _prose(file.read_text("utf-8"))


def _prose(text: str) -> NotebookNode:
    return new_notebook(cells=[new_markdown_cell(text)])
