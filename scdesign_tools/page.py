"""One notebook as one HTML page that needs no script and no network."""

import base64
import html
import mimetypes
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook

from .notebook import alt_texts, figures, read, shown, tagged, title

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
{body}
</body>
</html>
"""


def single_page(saved: Path, folder: Path) -> str:
    """A notebook without its code, or a Markdown file, whose links start from `folder`."""
    if saved.suffix == ".md":
        notebook = new_notebook(cells=[new_markdown_cell(saved.read_text("utf-8"))])
    else:
        notebook = read(saved)
    notebook.cells = [cell for cell in shown(notebook) if not tagged(cell, "solution")]
    for cell in notebook.cells:
        _describe_figures(cell)
    exporter = HTMLExporter(
        template_name="basic",
        exclude_input=True,
        exclude_output_prompt=True,
        exclude_input_prompt=True,
        filters={"markdown2html": _markdown},
    )
    # Its one warning, that a plot has no alt text, is nothing that a report's reader can act on.
    exporter.log.setLevel("ERROR")
    body = BeautifulSoup(exporter.from_notebook_node(notebook)[0], "html.parser")
    _stand_alone(body, folder)
    name = html.escape(title(notebook))
    return PAGE.format(title=name, style=STYLE.read_text("utf-8"), body=body)


def _describe_figures(cell: NotebookNode) -> None:
    """Give each figure its own text, where nbconvert would give the cell's whole list to each."""
    for figure, text in zip(figures(cell), alt_texts(cell.metadata), strict=False):
        figure.metadata.alt = text
    cell.metadata.pop("alt", None)


class MathML(IPythonRenderer):
    """Browsers draw MathML themselves, where MathJax would have to be downloaded."""

    def inline_math(self, body: str) -> str:
        return _formula(body, "inline")

    def block_math(self, body: str) -> str:
        return _formula(body, "block")

    def latex_environment(self, name: str, body: str) -> str:
        return _formula(rf"\begin{{{name}}}{body}\end{{{name}}}", "block")


def _markdown(source: str) -> str:
    return MarkdownWithMath(MathML(escape=False)).render(source)


def _formula(latex: str, display: str) -> str:
    # latex2mathml lacks `aligned` and \big\|, and would pass a "<" in \text on as markup.
    known = latex.replace("{aligned}", "{align*}").replace("<", r"\lt ")
    known = re.sub(r"(\\[bB]igg?[lr]?)\\\|", r"\1‖", known)
    try:
        return convert(known, display=display)
    except Exception:  # Its errors share no narrower class.
        return f"<code>{html.escape(latex)}</code>"


def _stand_alone(body: BeautifulSoup, folder: Path) -> None:
    """Embed local images, and turn links to local files into plain text."""
    for tag in body.select("a[href], img[src]"):
        address = urlsplit(str(tag.get("href") or tag.get("src") or ""))
        if address.scheme or address.netloc or not address.path:
            continue
        file = (folder / unquote(address.path)).resolve()
        kind = mimetypes.guess_type(file)[0] or ""
        if tag.name == "img" and kind.startswith("image/") and file.is_file():
            tag["src"] = f"data:{kind};base64,{base64.b64encode(file.read_bytes()).decode()}"
        else:
            tag.unwrap()
