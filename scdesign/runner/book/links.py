"""Links to files that are not pages: Python source is listed, and anything else is a download."""

import html
import posixpath
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging
from sphinx.util.osutil import relative_uri

from .contents import locate

LOG = logging.getLogger(__name__)


def project_name(app: Sphinx, address: str) -> str:
    """The name in a checkout of the file that the page being read refers to."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(app.env.docname), address))


def fetch(app: Sphinx, name: str) -> bool:
    """Copy a file of the project to where Sphinx looks for it, and say whether there is one."""
    file = locate(name)
    if name.startswith(("../", "/")) or not file or not file.is_file():
        return False
    copy = app.srcdir / name
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, copy)
    return True


def listing(app: Sphinx, name: str, definition: str) -> str:
    """The address of a fetched source file's listing, at `definition` if the file has that."""
    analyzer = ModuleAnalyzer.for_string((app.srcdir / name).read_text("utf-8"), name)
    analyzer.find_tags()
    address = relative_uri(app.env.docname, f"{name}.html")
    if definition not in analyzer.tags:
        return address
    _, first_line, _ = analyzer.tags[definition]
    return f"{address}#line-{first_line}"


def resolve_links(app: Sphinx, page: nodes.document) -> None:
    """Settle each link that MyST found no page for."""
    for link in list(page.findall(_leaves_the_pages)):
        link.replace_self(_resolved(app, link))


def _leaves_the_pages(node: nodes.Node) -> bool:
    # MyST makes a download of a file that an earlier page had fetched.
    if not isinstance(node, addnodes.pending_xref | addnodes.download_reference):
        return False
    return node["reftype"] == "myst" and not node["refdomain"]


def _resolved(app: Sphinx, link: nodes.Element) -> nodes.Element:
    address = link["reftarget"].partition("#")[0]
    name = project_name(app, address)
    words = link.children[0].children
    # Sphinx would take a fetched document for a page.
    if name.endswith((".md", ".ipynb")) or not fetch(app, name):
        file = locate(name)
        # A folder has no page, and a wheel lacks some files. Only what is missing is a mistake.
        if file and not file.exists():
            LOG.warning(f"The link to {address} leads to no page or file.", location=link)
        return nodes.inline("", "", *words)
    if name.endswith(".py"):
        return nodes.reference(
            "", "", *words, refuri=listing(app, name, link.astext()), internal=True
        )
    return addnodes.download_reference("", "", *words, reftarget=f"/{name}")


def list_sources(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    """A page for each source file that was linked to."""
    formatter = HtmlFormatter(linespans="line")
    for file in sorted(Path(app.srcdir).rglob("*.py")):
        name = file.relative_to(app.srcdir).as_posix()
        code = highlight(file.read_text("utf-8"), PythonLexer(), formatter)
        title = html.escape(name)
        yield name, {"title": title, "body": f"<h1>{title}</h1>{code}"}, "page.html"
