"""From the words of `-p NAME VALUE` to the parameters that papermill gives each notebook."""

import ast
import json
from pathlib import Path
from typing import Any

import papermill

from . import WORDS, RunError, notebook
from .runs import Run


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
    changes = {}
    for run, values in accepted.items():
        parsed = {name: _parse(name, given[name], values[name]) for name in given if name in values}
        changes[run] = {name: value for name, value in parsed.items() if value != values[name]}
        if unused := [name for name in given if name not in values]:
            print(f"{run} does not use {', '.join(unused)}.")
    return changes


def defaults(run: Run) -> dict[str, Any]:
    """The parameters that a user can set for a run, with their values."""
    found = papermill.inspect_notebook(notebook.source_of(run))
    try:
        values = {name: ast.literal_eval(found[name]["default"]) for name in found}
    except (SyntaxError, ValueError):
        raise RunError(
            f"The parameters cell of {run.source_path} must hold only lines like `name = literal`."
        ) from None
    return {name: value for name, value in values.items() if name not in run.parameters}


def _parse(name: str, text: str, default: Any) -> Any:
    if text and (name == "file" or name.endswith(("_file", "_folder"))):
        # Kernels run in their notebook's folder, not in the user's.
        return str(Path(text).expanduser().resolve())
    if isinstance(default, str):
        return text
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        # papermill takes what JSON can hold, and would pass a tuple or a set as text.
        return json.loads(json.dumps(ast.literal_eval(text), default=list))
    except (SyntaxError, ValueError, TypeError):
        if default is None:
            return text
        raise RunError(
            f"The parameter {name!r} takes a Python value such as {default!r}, not {text!r}."
        ) from None
