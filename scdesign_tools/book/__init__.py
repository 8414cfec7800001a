"""The saved notebooks and the manual as one book, built by Sphinx in a scratch folder.

`contents` prepares the pages, `conf` sets up Sphinx, and `extensions` adds the book's own steps.
"""

import base64
import contextlib
import io
import json
import re
import sys
import tempfile
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import SphinxError
from sphinx.util.console import strip_escape_sequences
from sphinx.util.docutils import docutils_namespace, patch_docutils

from scdesign.basics.files import folder_lock, write_together

from .. import RunError
from .contents import HERE, pages, stage

INVENTORY = ".book-files"  # what the last build wrote, which is all that the next may delete
# MyST-NB gives a place in a notebook as 10,000 times the cell's number, plus the line.
PLACE_IN_NOTEBOOK = re.compile(r"\.ipynb:(\d+)\d{4}:")


def write_book(folder: Path, strict: bool = False) -> None:
    """Write the book to `folder`. A warning is shown or, if `strict`, raised as an error."""
    sources = pages()
    with tempfile.TemporaryDirectory(prefix="scdesign-") as temporary:
        scratch = Path(temporary).resolve()
        stage(sources, scratch / "source")
        warnings = _run_sphinx(scratch)
        book = {name: file.read_bytes() for name, file in _files(scratch / "html").items()}
    if warnings and strict:
        raise RunError(f"The book was not written. Fix these, and build it again:\n{warnings}")
    _publish(book | _downloads(sources), folder)
    if warnings:
        print(warnings, file=sys.stderr)


def _run_sphinx(scratch: Path) -> str:
    """Build `html` from `source`, and return the warnings with the project's own file names."""
    source = scratch / "source"
    log = io.StringIO()
    try:
        with patch_docutils(HERE), docutils_namespace():
            folders = (source, HERE, scratch / "html", scratch / "doctrees")
            Sphinx(*folders, buildername="html", status=None, warning=log).build()
    except SphinxError as error:
        raise RunError(f"Sphinx could not build the book, so none was written: {error}") from error
    warnings = strip_escape_sequences(log.getvalue())
    warnings = re.sub(re.escape(str(source)) + r"[/\\]", "", warnings)
    return PLACE_IN_NOTEBOOK.sub(r".ipynb, cell \1:", warnings).strip()


def _downloads(sources: dict[str, Path]) -> dict[str, bytes]:
    """Each page's own file in place of the folded copy, and the scripts for `download.js`."""
    downloads = {}
    for name, file in sources.items():
        content = file.read_bytes()
        downloads[f"_sources/{name}"] = content
        if file.suffix == ".ipynb":
            arguments = json.dumps([file.name, base64.b64encode(content).decode()])
            downloads[f"_sources/{name}.js"] = f"saveNotebook(...{arguments});".encode()
    return downloads


def _files(folder: Path) -> dict[str, Path]:
    found = (path for path in folder.rglob("*") if path.is_file())
    return {file.relative_to(folder).as_posix(): file for file in found}


def _publish(book: dict[str, bytes], folder: Path) -> None:
    """Replace the earlier book, whole or not at all, and leave every other file alone."""
    inventory = folder / INVENTORY
    folder.mkdir(parents=True, exist_ok=True)
    with folder_lock(folder / "book"):  # so that the lock's file lies inside the folder
        earlier = inventory.read_text("utf-8").splitlines() if inventory.exists() else []
        contents: dict[Path, str | bytes] = {folder / name: book[name] for name in book}
        write_together(contents | {inventory: "\n".join(sorted(book))})
        for name, file in _files(folder).items():
            if name in earlier and name not in book:
                file.unlink()
                with contextlib.suppress(OSError):  # The folder stays if anything else is in it.
                    file.parent.rmdir()
