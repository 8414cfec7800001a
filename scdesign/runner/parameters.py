"""From the words on the command line to each run's changed parameters."""

import ast
from pathlib import Path
from typing import Any

from . import RunError
from .notebook import defaults
from .runs import Run

WORDS = {"true": True, "false": False, "none": None}


def changes_by_run(
    runs: list[Run], given: dict[str, str], replications: int | None
) -> dict[str, dict[str, Any]]:
    """For each run, the given values that it takes and that differ from its defaults."""
    accepted = {run.name: defaults(run) for run in runs}
    known = sorted(set().union(*accepted.values()))
    if unknown := [name for name in given if name not in known]:
        raise RunError(
            f"No selected notebook has a parameter {unknown[0]!r}. "
            f"They have: {', '.join(known) or 'none'}."
        )
    if replications:
        given = given | {"replications": str(replications)}
    return {run: _changes(given, values) for run, values in accepted.items()}


def _changes(given: dict[str, str], values: dict[str, Any]) -> dict[str, Any]:
    parsed = {name: _parse(name, given[name], values[name]) for name in values if name in given}
    return {name: value for name, value in parsed.items() if value != values[name]}


def _parse(name: str, text: str, default: Any) -> Any:
    if text and (name == "file" or name.endswith(("_file", "_folder"))):
        # Kernels run in their notebook's folder, not in the user's.
        return str(Path(text).expanduser().resolve())
    if isinstance(default, str):
        return text
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError):
        if default is None:
            return text
        raise RunError(
            f"The parameter {name!r} takes a Python value such as {default!r}, not {text!r}."
        ) from None
