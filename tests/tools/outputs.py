"""Cells that hold saved outputs, for the pages that show them."""

import base64
import io

from matplotlib.image import imsave
from nbformat.v4 import new_output

from tests.tools.tiny import code


def showing(source, *outputs, tags=(), **metadata):
    cell = code(source, *tags)
    cell.metadata.update(metadata)
    cell.outputs = [new_output("display_data", output) for output in outputs]
    return cell


def picture(shade):
    png = io.BytesIO()
    imsave(png, [[shade]], vmin=0, vmax=9)
    return {"image/png": base64.b64encode(png.getvalue()).decode()}
