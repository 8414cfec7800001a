"""One notebook as one HTML page that needs no script and no network."""

import base64
import html
import itertools
import mimetypes
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from pygments.formatters import HtmlFormatter

from scdesign.basics.files import write_atomically

from .notebook import read

STYLE = Path(__file__).with_name("page.css")
PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
{navigation}
{body}
</body>
</html>
"""


def write_report(saved: Path, folder: Path, target: Path) -> None:
    """Write the notebook `saved`, whose links start from `folder`, as one page without its code."""
    write_atomically(target, render(read(saved), folder, {}, code=False))


def render(
    notebook: NotebookNode,
    folder: Path,
    links: Mapping[Path, str],
    navigation: str = "",
    code: bool = True,
) -> str:
    """The page for a notebook in `folder`. `links` gives the address of each file that has one."""
    exporter = HTMLExporter(
        template_name="basic",
        exclude_input=not code,
        exclude_input_prompt=True,
        exclude_output_prompt=True,
        filters={"markdown2html": _markdown},
    )
    # Its one warning, that plots have no alternative text, is nothing a reader can act on.
    exporter.log.setLevel("ERROR")
    body = BeautifulSoup(exporter.from_notebook_node(notebook)[0], "html.parser")
    _fold_solutions(body)
    _fold_presentation(body)
    _resolve_addresses(body, folder, links)
    style = STYLE.read_text("utf-8") + HtmlFormatter().get_style_defs(".highlight")
    heading = html.escape(title(notebook))
    return PAGE.format(title=heading, style=style, navigation=navigation, body=body)


def title(notebook: NotebookNode) -> str:
    """The first heading."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    heading = re.search(r"^#+ +(.+)", prose, re.MULTILINE)
    return heading[1] if heading else "Untitled"


class _MathML(IPythonRenderer):
    """Browsers draw MathML themselves, where MathJax would have to be downloaded."""

    def inline_math(self, body: str) -> str:
        return _formula(body, "inline")

    def block_math(self, body: str) -> str:
        return _formula(body, "block")

    def latex_environment(self, name: str, body: str) -> str:
        return _formula(rf"\begin{{{name}}}{body}\end{{{name}}}", "block")


def _markdown(source: str) -> str:
    return MarkdownWithMath(_MathML(escape=False)).render(source)


def _formula(latex: str, display: str) -> str:
    # latex2mathml lacks `aligned` and \big\|, and would pass a "<" in \text on as markup.
    known = latex.replace("{aligned}", "{align*}").replace("<", r"\lt ")
    known = re.sub(r"(\\[bB]igg?[lr]?)\\\|", r"\1‖", known)
    try:
        return convert(known, display=display)
    except Exception:  # Its errors share no narrower class.
        return f"<code>{html.escape(latex)}</code>"


def _fold_solutions(body: BeautifulSoup) -> None:
    for inner in body.select("div.celltag_solution details"):  # one fold will hold it all
        for summary in inner.select("summary"):
            summary.decompose()
        inner.unwrap()
    cells = body.select("div.cell")
    for solution, group in itertools.groupby(cells, lambda c: "celltag_solution" in c["class"]):
        if solution:
            first, *rest = group
            details = first.wrap(body.new_tag("details"))
            details.insert(0, body.new_tag("summary", string="Solution"))
            details.extend(rest)


def _fold_presentation(body: BeautifulSoup) -> None:
    for source in body.select("div.celltag_hide-input div.input"):
        details = source.wrap(body.new_tag("details"))
        details.insert(0, body.new_tag("summary", string="Show the code"))


def _resolve_addresses(body: BeautifulSoup, folder: Path, links: Mapping[Path, str]) -> None:
    """Embed local images, point local links at their pages, and unlink those that have none."""
    for tag in body.select("a[href], img[src]"):
        address = urlsplit(str(tag.get("href") or tag.get("src") or ""))
        if address.scheme or address.netloc or not address.path:
            continue
        file = (folder / unquote(address.path)).resolve()
        kind = mimetypes.guess_type(file)[0] or ""
        if tag.name == "img" and kind.startswith("image/") and file.is_file():
            tag["src"] = f"data:{kind};base64,{base64.b64encode(file.read_bytes()).decode()}"
        elif tag.name == "a" and file in links:
            tag["href"] = address._replace(path=links[file]).geturl()
        else:
            tag.unwrap()
