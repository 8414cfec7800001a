"""The book's pictures: each has an alt text, and none comes from the network."""

import base64
from pathlib import PurePosixPath

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

from scdesign.basics.files import write_atomically

from .. import notebook
from ..cells import alt_texts, figures
from .links import fetch, project_name

LOG = logging.getLogger(__name__)


def describe_figures(app: Sphinx, page: nodes.document) -> None:
    """Give the figures of each cell their alt texts."""
    for cell in page.findall(nodes.container):
        if "cell_metadata" not in cell:
            continue
        texts = iter(alt_texts(cell["cell_metadata"]))
        for image in filter(_drawn_by_a_cell, cell.findall(nodes.image)):
            image["alt"] = next(texts, "")
            if not image["alt"]:
                cure = (
                    'Add "alt" to the cell\'s metadata: a text, or a list with one for each figure.'
                )
                LOG.warning(f"A figure has no alt text. {cure}", location=cell)


def fetch_images(app: Sphinx, page: nodes.document) -> None:
    """Bring in the images that the prose shows."""
    for image in page.findall(nodes.image):
        if _drawn_by_a_cell(image):
            continue
        address = image["uri"]
        if not image.get("alt"):
            LOG.warning(f"{address} has no alt text. Write one in ![...].", location=image)
        if "://" in address:
            LOG.warning(f"{address} needs the network. Link to a copy of it.", location=image)
        elif not fetch(app, name := project_name(app, address)):
            _recover_exhibit(app, name)


def _drawn_by_a_cell(image: nodes.image) -> bool:
    return image.parent.get("mime_type", "").startswith("image/")


def _recover_exhibit(app: Sphinx, name: str) -> None:
    """A wheel has no `figures` folder, but the cell that saves a figure there also shows it."""
    path = PurePosixPath(name)
    if path.parent.as_posix() != "figures":
        return
    for file in sorted(app.srcdir.glob("notebooks/*.ipynb")):
        for cell in notebook.read(file).cells:
            if f'"{path.stem}"' in cell.source and (drawn := figures(cell)):
                write_atomically(app.srcdir / name, base64.b64decode(drawn[0].data["image/png"]))
                return
