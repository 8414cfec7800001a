"""The package's extras that only some commands need."""

from importlib.util import find_spec

from . import RunError

MODULES = {
    "book": ("myst_nb", "sphinx_book_theme"),
    "grading": ("hatchling", "nbgrader"),
    "dask": ("distributed",),
}


def require(extra: str) -> None:
    """Raise, with the cure, unless an extra is installed."""
    if not all(map(find_spec, MODULES[extra])):
        raise RunError(f'This needs the `{extra}` extra: pip install ".[{extra}]" in a clone.')
