"""The API reference shows public names only, and links each to its source."""

import inspect
import pkgutil
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

import scdesign

from .links import fetch, listing

MODULE_PATH = re.compile(r"(\w+\.)+")
PRIVATE_ARGUMENT = re.compile(r"[( ]_\w")


def public_signature(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, arguments: str | None, returns: Any
) -> tuple[str | None, str | None]:
    """Hide the arguments of a class that only the package makes, and name what a call returns."""
    if kind == "class" and PRIVATE_ARGUMENT.search(arguments or ""):
        return "", None
    if kind in ("function", "method"):
        result = stringify_annotation(inspect.signature(value).return_annotation)
        return arguments, MODULE_PATH.sub("", result)
    return arguments, returns


def source_address(app: Sphinx, about: dict[str, str]) -> str | None:
    """Where a class or a function is defined, in the listing of its file."""
    value = pkgutil.resolve_name(f"{about['module']}:{about['fullname']}")
    if not callable(value):
        return None
    root = Path(scdesign.__file__).parents[1]
    name = Path(inspect.getfile(inspect.unwrap(value))).relative_to(root).as_posix()
    return listing(app, name, value.__qualname__) if fetch(app, name) else None
